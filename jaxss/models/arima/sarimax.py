"""Seasonal ARIMA models, with regressors."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag

from jaxss._support.checks import as_orders, check_option
from jaxss._support.limits import check_states
from jaxss.inference.labels import Readout
from jaxss.linear.arma import Process
from jaxss.linear.differences import differenced, is_unbroken
from jaxss.linear.structure import Sparse, join, sparse_matrix
from jaxss.models.arima.starts import partials_of, plans
from jaxss.models.arma_algebra import arma_block, integration, with_seasonal
from jaxss.models.blocks import Block
from jaxss.models.component import Component
from jaxss.models.components.regression import Inputs
from jaxss.models.parameters.basic import Parameter, Positive, Real
from jaxss.models.parameters.dynamics import Invertible, Stationary, from_partials
from jaxss.models.protocol import Params
from jaxss.models.regressors import as_names
from jaxss.models.scales import Rough
from jaxss.models.traits import Traits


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
        p, d, q = (plain + seasonal[3] * yearly for plain, yearly in zip(self.order, seasonal, strict=False))
        check_states(f"SARIMAX({self.order}, {self.seasonal_order})", d + max(p, q + 1))
        check_option("constant", constant, [False, True])
        self.constant, self.regressors = bool(constant), as_names("regressors", regressors, empty=True)
        self.shocks = ("innovation",)

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        periods = self.seasonal_order[3:] if any(self.seasonal_order) else ()
        return Traits(searches=len(plans(sizes_of(self))), periods=periods, regressors_act="directly", rowwise=True)

    @property
    def _inputs(self) -> Inputs:
        return Inputs(self.regressors)

    def declare(self) -> dict[str, Parameter]:
        declared: dict[str, Parameter] = {"mean": Real(units=1)} if self.constant else {}
        declared |= self._inputs.declare() if self.regressors else {}
        declared |= {k: (Stationary if k.endswith("ar") else Invertible)(n) for k, n in sizes_of(self).items() if n}
        return declared | {"innovation_var": Positive()}

    def _polynomials(self, params: Params) -> tuple[Array, Array]:
        """The coefficients of the whole autoregression and of the whole moving average."""
        none, period = jnp.zeros(0, params["innovation_var"].dtype), self.seasonal_order[3]
        ar, ma, seasonal_ar, seasonal_ma = (params.get(name, none) for name in sizes_of(self))
        return -with_seasonal(-ar, -seasonal_ar, period), with_seasonal(ma, seasonal_ma, period)

    def block(self, params: Params, x: Any) -> Block:
        """The states are the lags of u that differencing needs, and then those of the ARMA process."""
        part = arma_block(*self._polynomials(params), params["innovation_var"])
        if lags_of(self):
            part = _integrated(part, integration(lags_of(self)), params["mean"] if self.constant else None)
        terms = [params["mean"][None]] if self.constant else []
        terms += [self._inputs._effect(params, x)[:, None]] if self.regressors else []
        return dataclasses.replace(part, obs_intercept=sum(terms[1:], terms[0])) if terms else part

    def scales(self, rough: Rough) -> Params:
        return self._inputs.scales(rough) if self.regressors else {}

    def starts(self, rough: Rough, scales: Params) -> list[Params]:
        shared = self._inputs.starts(rough, scales)[0] if self.regressors else {}
        w, chosen = differenced(rough.y, lags_of(self)), plans(sizes_of(self))
        shared |= {"mean": jnp.nan_to_num(jnp.nanmean(w))} if self.constant else {}
        tables = {}
        for name, size in sizes_of(self).items():
            if size:
                partials = partials_of(chosen, name, size, w, self.seasonal_order[3] if "seasonal" in name else 1)
                tables[name] = jax.vmap(from_partials)(partials) * (1 if name.endswith("ar") else -1)
        shared["innovation_var"] = scales["innovation_var"]
        return [shared | {name: table[i] for name, table in tables.items()} for i in range(len(chosen))]

    def preconditioned(self, free: Params, y: Array, x: Any, scales: Params, sign: int) -> Params:
        # The optimiser moves the mean at the centre of the regressors, which may lie far from zero.
        if "mean" not in free or not self.regressors:
            return {}
        seen = jnp.where(jnp.isnan(y).reshape(-1, 1), jnp.nan, jnp.asarray(x, free["mean"].dtype))
        centres = zip(
            self._inputs.declare(), jnp.nan_to_num(jnp.nanmean(differenced(seen, lags_of(self)), 0)), strict=True
        )
        shift = sum(free[name] * scales[name] * centre for name, centre in centres if name in free)
        return {"mean": free["mean"] + sign * shift / scales["mean"]}

    @property
    def differencing(self) -> "_Differences":
        return _Differences(self)

    def readouts(self, params: Params, x: Any) -> dict[str, Readout]:
        weights, size = integration(lags_of(self)), max(len(c) + i for i, c in enumerate(self._polynomials(params)))
        loading = np.concatenate([weights, np.eye(size)[0]])
        found = {self.name: Readout(loading, params["mean"] if self.constant else 0.0)}
        effects = self._inputs.readouts(params, x) if self.regressors else {}
        return found | {name: Readout(np.zeros(len(loading)), effect.offset) for name, effect in effects.items()}

    def __repr__(self) -> str:
        return super().__repr__().replace(", (0, 0, 0, 0)", "")


def lags_of(model: SARIMAX) -> tuple[int, ...]:
    """The lags at which `model` differences the series."""
    return (1,) * model.order[1] + model.seasonal_order[3:] * model.seasonal_order[1]


def sizes_of(model: SARIMAX) -> dict[str, int]:
    """The order of each of the four polynomials of `model`, by the name of its coefficients."""
    (p, _, q), (seasonal_p, _, seasonal_q, _) = model.order, model.seasonal_order
    return {"ar": p, "ma": q, "seasonal_ar": seasonal_p, "seasonal_ma": seasonal_q}


@dataclasses.dataclass(frozen=True)
class _Differences:
    """The `Differencing` of an ARIMA model."""

    model: SARIMAX
    log_jacobian = 0.0
    repays_compiling = True

    @property
    def lost(self) -> int:
        return sum(lags_of(self.model))

    def takes(self, dtype: Any) -> bool:
        return True

    def suits(self, y: np.ndarray) -> bool:
        return True

    def suits_at(self, params: Mapping[str, Array], y: Array) -> Array:
        return is_unbroken(y, self.lost)

    def _net(self, params: Any, y: Array, x: Any) -> Array:
        return y - self.model._inputs._effect(params, jnp.asarray(x, y.dtype)) if self.model.regressors else y

    def process(self, params: Any, y: Array, x: Any) -> Process:
        w = differenced(self._net(params, y, x), lags_of(self.model)) - params.get("mean", 0)
        return Process.arma(*self.model._polynomials(params), params["innovation_var"], w)

    def loglik(self, params: Any, y: Array, x: Any) -> Array:
        valid = is_unbroken(y, self.lost) & ~jnp.isinf(y).any()
        valid &= (jnp.isnan(self._net(params, y, x)) == jnp.isnan(y)).all()
        for name in params.keys() & {"ar", "seasonal_ar"}:
            valid &= Stationary(len(params[name])).allows(params[name])
        return jnp.where(valid, self.process(params, y, x).loglik(), -jnp.inf)


def _integrated(arma: Block, weights: np.ndarray, mean: Array | None) -> Block:
    """The process ``u[t] = weights[0] u[t-1] + ... + mean + arma[t]``, whose lags start diffuse."""
    lags, size = len(weights), len(weights) + arma.transition.shape[0]
    newest = sparse_matrix(
        (1, size),
        blocks={(0, j): np.full((1, 1), w) for j, w in enumerate(weights) if w},
        bands={(0, lags): np.ones(1)},
    )
    shift = sparse_matrix((lags, lags), bands={(1, 0): np.ones(lags - 1)})
    return Block(
        Sparse((*newest.pieces, *join([shift, arma.transition], diagonally=True).pieces), (size, size)),
        newest,
        arma.state_cov,
        selection=join([sparse_matrix((lags, 0)), arma.selection], diagonally=True),
        diffuse=np.arange(size) < lags,
        initial_cov=block_diag(jnp.zeros((lags, lags), arma.initial_cov.dtype), arma.initial_cov),
        state_intercept=None if mean is None else mean * (np.arange(size) == 0),
    )
