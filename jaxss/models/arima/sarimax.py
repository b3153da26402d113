"""Seasonal ARIMA models, with regressors."""

import copy
import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import block_diag

from jaxss._support.checks import as_count, check_option, is_traced
from jaxss._support.hints import NO_DATA, described
from jaxss.linear.arma import Process
from jaxss.linear.differences import differenced, is_unbroken
from jaxss.linear.observations import Observations
from jaxss.linear.structure import Sparse, constant_block, join, unit_band
from jaxss.models.arima.algebra import arma_part, integration, with_seasonal
from jaxss.models.arima.starts import partials_of, plans
from jaxss.models.base import Params
from jaxss.models.coefficients import Invertible, from_partials
from jaxss.models.components.regression import Inputs
from jaxss.models.parameters import Parameter, Positive, Real, Stationary
from jaxss.models.parts import Part, Readout
from jaxss.models.regressors import as_names, check_rows
from jaxss.models.scales import Rough
from jaxss.models.structural import Component


def as_orders(argument: str, values: Any, letters: str) -> tuple[int, ...]:
    """`values` as one count for each of `letters`."""
    if not isinstance(values, Sequence | np.ndarray) or len(values) != len(letters):
        hint = f". {NO_DATA}" if hasattr(values, "iloc") or np.size(values) > 4 else ""
        raise ValueError(f"{argument} must be ({', '.join(letters)}), got {described(values)}{hint}")
    return tuple(as_count(f"{letter} in {argument}", value, 0) for letter, value in zip(letters, values, strict=True))


class SARIMAX(Component):
    """A regression whose errors u follow a seasonal ARIMA process. With L the lag operator::

        y[t] = x[t] @ coefs + u[t]
        w[t] = (1 - L)^d (1 - L^s)^D u[t] - mean
        (1 - ar(L)) (1 - seasonal_ar(L^s)) w[t] = (1 + ma(L)) (1 + seasonal_ma(L^s)) e[t]

    The parameters are ``mean``, ``<regressor>_coef``, the vectors ``ar``, ``ma``, ``seasonal_ar`` and
    ``seasonal_ma``, and ``innovation_var``, the variance of e; each is there only if the model has it. Estimates are
    stationary, and invertible or on the edge of it. The log-likelihood is the exact one of the differenced series.
    Gaps may fall anywhere, and forecasts are of y itself. Components can be added to it.

    Args:
        order: (p, d, q).
        seasonal_order: (P, D, Q, s).
        constant: whether the differenced series has a ``mean``. After one difference, that is a drift.
        regressors: their names. The values come as `x`.

    Example:
        >>> airline = SARIMAX((0, 1, 1), (0, 1, 1, 12))
        >>> round(float(mle(airline, np.log(datasets.air_passengers())).loglik), 2)
        244.7
    """

    name = "arima"

    def __init__(
        self,
        order: Sequence[int] = (1, 0, 0),
        seasonal_order: Sequence[int] | None = (0, 0, 0, 0),
        *,
        constant: bool = False,
        regressors: str | Iterable[str] = (),
    ) -> None:
        self.order = as_orders("order", order, "pdq")
        seasonal = as_orders("seasonal_order", (0, 0, 0, 0) if seasonal_order is None else seasonal_order, "PDQs")
        if any(seasonal[:3]) and seasonal[3] < 2:
            raise ValueError(f"the period s in seasonal_order must be at least 2, got {seasonal[3]}")
        self.seasonal_order = seasonal if any(seasonal[:3]) else (0, 0, 0, 0)
        check_option("constant", constant, [False, True])
        self.constant, self.regressors = bool(constant), as_names("regressors", regressors, empty=True)
        self._columns, self._shocks = self.regressors, ("innovation",)
        self._periods = self.seasonal_order[3:] if any(seasonal[:3]) else ()

    @property
    def _lags(self) -> tuple[int, ...]:
        """The lags at which the series is differenced."""
        return (1,) * self.order[1] + self.seasonal_order[3:] * self.seasonal_order[1]

    @property
    def _sizes(self) -> dict[str, int]:
        (p, _, q), (seasonal_p, _, seasonal_q, _) = self.order, self.seasonal_order
        return {"ar": p, "ma": q, "seasonal_ar": seasonal_p, "seasonal_ma": seasonal_q}

    @property
    def _inputs(self) -> Inputs:
        return Inputs(self.regressors)

    def _declare(self) -> dict[str, Parameter]:
        declared: dict[str, Parameter] = {"mean": Real(units=1)} if self.constant else {}
        declared |= self._inputs._declare() if self.regressors else {}
        declared |= {k: (Stationary if k.endswith("ar") else Invertible)(n) for k, n in self._sizes.items() if n}
        return declared | {"innovation_var": Positive()}

    def _polynomials(self, params: Params) -> tuple[Array, Array]:
        """The coefficients of the whole autoregression and of the whole moving average."""
        none, period = jnp.zeros(0, params["innovation_var"].dtype), self.seasonal_order[3]
        ar, ma, seasonal_ar, seasonal_ma = (params.get(name, none) for name in self._sizes)
        return -with_seasonal(-ar, -seasonal_ar, period), with_seasonal(ma, seasonal_ma, period)

    def _part(self, params: Params, x: Any) -> Part:
        """The states are the lags of u that differencing needs, and then those of the ARMA process."""
        part = arma_part(*self._polynomials(params), params["innovation_var"])
        if self._lags:
            part = _integrated(part, integration(self._lags), params["mean"] if self.constant else None)
        terms = [params["mean"][None]] if self.constant else []
        terms += [self._inputs._effect(params, x)[:, None]] if self.regressors else []
        return dataclasses.replace(part, obs_intercept=sum(terms[1:], terms[0])) if terms else part

    def _own_scales(self, rough: Rough) -> Params:
        return self._inputs._own_scales(rough) if self.regressors else {}

    @property
    def _climbs(self) -> int:  # type: ignore[override]
        return len(plans(self._sizes))

    def _guesses(self, rough: Rough, scales: Params) -> list[Params]:
        shared = self._inputs._guesses(rough, scales)[0] if self.regressors else {}
        w, chosen = differenced(rough.y, self._lags), plans(self._sizes)
        shared |= {"mean": jnp.nan_to_num(jnp.nanmean(w))} if self.constant else {}
        tables = {}
        for name, size in self._sizes.items():
            if size:
                partials = partials_of(chosen, name, size, w, self.seasonal_order[3] if "seasonal" in name else 1)
                tables[name] = jax.vmap(from_partials)(partials) * (1 if name.endswith("ar") else -1)
        shared["innovation_var"] = scales["innovation_var"]
        return [shared | {name: table[i] for name, table in tables.items()} for i in range(len(chosen))]

    def _straightened(self, free: Params, y: Array, x: Any, scales: Params, sign: int) -> Params:
        # The optimiser moves the mean at the centre of the regressors, which may lie far from zero.
        if "mean" not in free or not self.regressors:
            return {}
        seen = jnp.where(jnp.isnan(y).reshape(-1, 1), jnp.nan, jnp.asarray(x, free["mean"].dtype))
        centres = zip(
            self._inputs._declare(), jnp.nan_to_num(jnp.nanmean(differenced(seen, self._lags), 0)), strict=True
        )
        shift = sum(free[name] * scales[name] * centre for name, centre in centres if name in free)
        return {"mean": free["mean"] + sign * shift / scales["mean"]}

    def _unbroken(self, y: Any) -> Any:
        return is_unbroken(y, sum(self._lags))

    def _for_data(self, y: Any) -> Self:
        if isinstance(y, Observations) or is_traced(y):
            return self
        special = copy.copy(self)
        special._by_differences = bool(self._unbroken(np.asarray(y).reshape(-1)))
        return special

    def _net(self, params: Params, y: Array, x: Any) -> Array:
        return y - self._inputs._effect(params, jnp.asarray(x, y.dtype)) if self.regressors else y

    def _process(self, params: Params, y: Array, x: Any) -> Process:
        w = differenced(self._net(params, y, x), self._lags) - params.get("mean", 0)
        return Process.arma(*self._polynomials(params), params["innovation_var"], w)

    def _loglik(self, params: Params, y: Any, x: Any) -> Array:
        """If the data were not known beforehand, it decides between differences and states as it runs."""
        by_states = functools.partial(super()._loglik, params, y, x)
        if isinstance(y, Observations) or y.size != len(y) or self._by_differences is False:
            return by_states()
        check_rows(x, len(y))
        values = jnp.asarray(y, params["innovation_var"].dtype).reshape(-1)

        def by_differences() -> Array:
            u, loglik = self._net(params, values, x), self._process(params, values, x).loglik()
            valid = self._unbroken(values) & ~jnp.isinf(values).any() & (jnp.isnan(u) == jnp.isnan(values)).all()
            for name in params.keys() & {"ar", "seasonal_ar"}:
                valid &= Stationary(len(params[name])).allows(params[name])
            return jnp.where(valid, loglik, -jnp.inf)

        return by_differences() if self._by_differences else lax.cond(self._unbroken(values), by_differences, by_states)

    def _diffuse_count(self, params: Params, x: Any) -> int:
        return sum(self._lags)

    def _own_readouts(self, params: Params, x: Any) -> dict[str, Readout]:
        loading = self._part(params, x).design.dense(params["innovation_var"].dtype)[0]
        found = {self.name: Readout(loading, params["mean"] if self.constant else 0.0)}
        effects = self._inputs._own_readouts(params, x) if self.regressors else {}
        return found | {name: Readout(np.zeros(len(loading)), effect.offset) for name, effect in effects.items()}

    def __repr__(self) -> str:
        return super().__repr__().replace(", (0, 0, 0, 0)", "")


def _integrated(arma: Part, weights: np.ndarray, mean: Array | None) -> Part:
    """The process ``u[t] = weights[0] u[t-1] + ... + mean + arma[t]``, whose lags start diffuse."""
    lags, size = len(weights), len(weights) + arma.size
    newest = (*(constant_block(w, 1, 1, 0, j) for j, w in enumerate(weights) if w), unit_band(1, 0, lags))
    shift = Sparse((unit_band(lags - 1, 1, 0),) if lags > 1 else (), (lags, lags))
    assert arma.initial_cov is not None
    return Part(
        transition=Sparse((*newest, *join([shift, arma.transition], diagonally=True).pieces), (size, size)),
        design=Sparse(newest, (1, size)),
        selection=join([Sparse((), (lags, 0)), arma.selection], diagonally=True),
        variances=arma.variances,
        diffuse=(True,) * lags + (False,) * arma.size,
        initial_cov=block_diag(jnp.zeros((lags, lags), arma.initial_cov.dtype), arma.initial_cov),
        state_intercept=None if mean is None else mean * (np.arange(size) == 0),
    )
