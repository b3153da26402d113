"""Vector autoregressions, with or without a moving average."""

import copy
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxss._support.algebra import product
from jaxss._support.checks import as_array, as_count, as_orders, float_type, is_traced
from jaxss._support.hints import described
from jaxss._support.status import Status
from jaxss.inference.labels import Readout
from jaxss.linear.observations import Observations
from jaxss.linear.stationary import solve_lyapunov
from jaxss.linear.structure import sparse_matrix
from jaxss.models.base import typical_values, with_series
from jaxss.models.blocks import Block
from jaxss.models.component import Component
from jaxss.models.identification import check_effects
from jaxss.models.parameters.basic import Parameter, Real
from jaxss.models.parameters.matrices import Covariance
from jaxss.models.protocol import Params
from jaxss.models.regressors import check_rows
from jaxss.models.scales import Rough
from jaxss.models.traits import Traits
from jaxss.models.vector.coefficients import InvertibleMatrices, StationaryMatrices, companion
from jaxss.models.vector.lagged import LaggedModel
from jaxss.models.vector.likelihood import is_one_run, state_form, varma_loglik
from jaxss.models.vector.starts import minnesota_moments, rough_process

_AVERAGES = 0.0, -0.5, -0.85
"""With both polynomials, a search starts from least squares given each of these as every series' own MA coefficient."""

_AMONG_OTHERS = (0.5, 0.5), (0.9, 0.2)
"""In a sum, further starts: each series' own AR coefficient, and the process's share of the variance."""


class VectorProcess(LaggedModel):
    """A regression of several series whose errors follow a stationary VARMA process."""

    _is_alone = True
    _without_filter = False

    def __init__(self, p: int, q: int, constant: bool, regressors: str | Iterable[str], series: Any) -> None:
        super().__init__(p, constant, regressors, series)
        self.averages = q

    def among(self, others: Sequence[Component]) -> Self:
        new = copy.copy(self)
        new._is_alone = False
        return new

    @property
    def _first_averages(self) -> tuple[float, ...]:
        return _AVERAGES if self.lags and self.averages else _AVERAGES[:1]

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        searches = len(self._first_averages) + (0 if self._is_alone else len(_AMONG_OTHERS))
        return Traits(searches=searches, regressors_act="directly", rowwise=True, series=self._where.positions)

    @property
    def _blocks_of_states(self) -> int:
        return max(self.lags, self.averages + 1)

    def _count_states(self, series: int) -> int:
        return series * self._blocks_of_states

    @property
    def states(self) -> Sequence[str]:  # type: ignore[override]
        words = [self.name, *(f"{self.name}_ahead_{i}" for i in range(1, self._blocks_of_states))]
        return [name for word in words for name in self._where.names(word)]

    @property
    def shocks(self) -> Sequence[str]:  # type: ignore[override]
        return self._where.own

    @property
    def _effects(self) -> list[str]:
        return [f"{name}_coef" for name in self.regressors]

    def declare(self) -> dict[str, Parameter]:
        own = self._where.own
        declared: dict[str, Parameter] = dict.fromkeys(
            ["mean"] * self.constant + self._effects, Real(len(own), units=1).along(own)
        )
        for name, kind, order in ("ar", StationaryMatrices, self.lags), ("ma", InvertibleMatrices, self.averages):
            declared |= {name: kind(order, len(own)).along(None, own, own)} if order else {}
        return declared | {"innovation_cov": Covariance(len(own)).along(own, own)}

    def _polynomials(self, params: Params) -> tuple[Any, Any]:
        none = params["innovation_cov"][None][:0]
        return params.get("ar", none), params.get("ma", none)

    def _expected(self, params: Params, x: Any) -> Any:
        """The (k,) mean of its series, or (n, k) with regressors. NumPy arrays stay so."""
        mean = params["mean"] if self.constant else np.zeros(len(self._where.own), params["innovation_cov"].dtype)
        return sum((x[:, i, None] * params[name] for i, name in enumerate(self._effects)), mean)

    def block(self, params: Params, x: Any) -> Block:
        """The first k states are the deviations from the mean. The others are what the past adds to later ones."""
        (ar, ma), cov, place = self._polynomials(params), params["innovation_cov"], self._where.matrix
        transition, selection = state_form(ar, ma)
        size, k = selection.shape
        return Block(
            sparse_matrix((size, size), blocks={(0, 0): ar.reshape(-1, k)}, bands={(0, k): np.ones(size - k)}),
            sparse_matrix((len(place), size), blocks={(0, 0): place}),
            cov,
            selection=sparse_matrix((size, k), blocks={(k, 0): ma.reshape(-1, k)}, bands={(0, 0): np.ones(k)}),
            obs_intercept=(self._expected(params, x)[..., None, :] * place).sum(-1),
            initial_cov=solve_lyapunov(transition, product(selection, cov, selection.T)),
        )

    def readouts(self, params: Params, x: Any) -> dict[str, Readout]:
        unit, found = np.eye(len(self._where.own) * self._blocks_of_states), {}
        for i, name in enumerate(self._where.names(self.name)):
            found[name] = Readout(unit[i], params["mean"][i] if self.constant else 0.0)
        for j, regressor in enumerate(self.regressors):
            for i, name in enumerate(self._where.names(f"{regressor}_effect")):
                found[name] = Readout(0 * unit[0], x[:, j] * params[f"{regressor}_coef"][i])
        return found

    def for_data(self, y: Any) -> Self:
        if is_traced(y):  # Any choice was made when the data were concrete.
            return self
        new, plain = copy.copy(self), not isinstance(y, Observations) and y.size == len(y) * len(self._where.own)
        new._without_filter = plain and bool(is_one_run(np.reshape(y, (len(y), -1))))
        return new

    def loglik_at(self, params: Params, y: Any, x: Any) -> Array:
        if not self._without_filter or isinstance(y, Observations):
            return super().loglik_at(params, y, x)
        check_rows(x, len(y))
        y = self._where.columns_of(jnp.asarray(y, float_type(params, y)))
        expected = self._expected(params, None if x is None else jnp.asarray(x, y.dtype))
        loglik = varma_loglik(*self._polynomials(params), params["innovation_cov"], y - expected)
        return jnp.where(jnp.isfinite(expected).all(), loglik, -jnp.inf)

    def _rough(self, rough: Rough) -> tuple[Rough, Array, Any]:
        """The rough regression of its own series, their means, and an autoregression of what is left."""
        own = rough.of_series(self._where.positions)
        mean = jnp.nan_to_num(jnp.nanmean(own.y, 0)) * self.constant
        return own, mean, rough_process(own.y - mean, self.lags)

    def scales(self, rough: Rough) -> Params:
        own, _, process = self._rough(rough)
        variances = jnp.diagonal(process.cov)
        found = {"innovation_cov": variances, "ar": process.root, "ma": process.root}
        found["mean"] = jnp.sqrt(jnp.fmax(jnp.nanvar(own.y, 0), variances))
        found |= {name: jnp.sqrt(variances / own.spread[i]) for i, name in enumerate(self._effects)}
        return {name: found[name] for name in self.declare()}

    def starts(self, rough: Rough, scales: Params) -> list[Params]:
        own, mean, process = self._rough(rough)
        k, p, q = len(mean), self.lags, self.averages

        def first_lag(order: int, value: float) -> Array:
            return jnp.asarray(value * np.eye(order, 1)[:, :, None] * np.eye(k), mean.dtype)

        shared = {"mean": mean} | {name: own.coefs[i] for i, name in enumerate(self._effects)}
        guesses = [{"ar": process.ar, "ma": first_lag(q, 0), "innovation_cov": process.cov}]
        if others := self._first_averages[1:]:
            given = lax.map(lambda ma: rough_process(own.y - mean, p, ma), np.array(others, mean.dtype))
            guesses += [
                {"ar": given.ar[i], "ma": first_lag(q, ma), "innovation_cov": given.cov[i]}
                for i, ma in enumerate(others)
            ]
        for ar, share in () if self._is_alone else _AMONG_OTHERS:
            guesses.append(guesses[0] | {"ar": first_lag(p, ar), "innovation_cov": share * process.cov})
        return [{name: (shared | guess)[name] for name in self.declare()} for guess in guesses]

    def preconditioned(self, free: Params, y: Array, x: Any, scales: Params, sign: int) -> Params:
        # The optimiser moves the mean at the centre of the regressors, which may lie far from zero.
        whole = [name for name, part in free.items() if self.parameters[name].size == self.declare()[name].size]
        if not (self.regressors and "mean" in whole) or self.restrictions.bounds:
            return {}
        seen = ~jnp.isnan(y.reshape(len(y), -1)).all(1, keepdims=True)
        centres = jnp.nan_to_num(jnp.nanmean(jnp.where(seen, jnp.asarray(x, y.dtype), jnp.nan), 0))
        shift = sum(free[name] * scales[name] * centres[i] for i, name in enumerate(self._effects) if name in whole)
        return {"mean": free["mean"] + sign * shift / scales["mean"]}

    def data_status(self, params: Params, y: Array, x: Any) -> ArrayLike:
        if "innovation_cov" not in self.parameters:
            return Status.OK.value
        y = self._where.columns_of(y)
        least = self.lags + self._coefficients_of_an_equation() + y.shape[1]
        deviations, root = jnp.nanstd(y, 0), rough_process(y - jnp.nanmean(y, 0), 0).root
        alike = (jnp.diagonal(root) < 2 * jnp.finfo(y.dtype).eps ** 0.3 * deviations) | (
            jnp.nanmax(y, 0) == jnp.nanmin(y, 0)
        )
        status = jnp.where(alike.any(), Status.COLLINEAR_SERIES.value, Status.OK.value)
        return jnp.where((~jnp.isnan(y)).sum(0).min() < least, Status.TOO_MANY_LAGS.value, status)

    def check_estimable(self, y: np.ndarray, x: Any) -> None:
        if self.regressors:  # Only the means can stand in for a regressor, so no system need be made.
            free = self.parameters["mean"].estimated if "mean" in self.parameters else np.zeros(len(self._where.own))
            check_effects(self, y, x, np.tile((self._where.matrix @ (1.0 * free))[:, None], (len(y), 1, 1)))

    def _coefficients_of_an_equation(self) -> int:
        kinds = {name: kind for name, kind in self.parameters.items() if name != "innovation_cov"}
        counts = (
            kind.estimated.sum((0, 2)) if name in ("ar", "ma") else kind.estimated for name, kind in kinds.items()
        )
        return int(np.max(sum(counts)))

    def intercept(self, params: Mapping[str, Any]) -> Any:
        """The (k,) constants of the equations, ``(I - sum(ar)) @ mean``, which statsmodels reports for the mean."""
        if not self.constant:
            raise ValueError(f"{self!r} has no constant")
        mean = as_array("mean", params["mean"])
        return mean - (as_array("ar", params["ar"]).sum(0) * mean).sum(1) if self.lags else mean

    def eigenvalues(self, params: Mapping[str, Any]) -> np.ndarray:
        """The inverse roots of the autoregression at concrete `params`, the largest first."""
        found = np.linalg.eigvals(companion(np.asarray(params["ar"], float))) if self.lags else np.zeros(0)
        return found[np.argsort(-np.abs(found), kind="stable")]

    def autocorrelation_parameters(self) -> int:
        return self.lags + self.averages

    def priors_for(self, y: Array) -> dict[str, Any]:
        return {"ar": self._minnesota(y)} if self.lags else {}

    def _minnesota(
        self, y: Array, tightness: float = 0.2, cross: float = 0.5, decay: float = 1.0, own_lag: Any = None
    ) -> Any:
        from numpyro.distributions import Normal  # It takes a second to load.

        return Normal(*minnesota_moments(self._where.columns_of(y), self.lags, tightness, cross, decay, own_lag))

    def minnesota_prior(
        self, y: Any, *, tightness: float = 0.2, cross: float = 0.5, decay: float = 1.0, own_lag: Any = None
    ) -> Any:
        """The Minnesota prior of ``ar`` (Litterman 1986), to pass as ``priors={"ar": ...}``. These are the defaults.

        The coefficients are independent normal, and cut to the stationary ones. That of series j at lag l in equation i
        has the standard deviation ``tightness / l**decay``, times ``cross * s[i] / s[j]`` if the series differ. Here s
        is the error of each series' own first-order autoregression.

        Args:
            y: the series.
            tightness, cross, decay: as above.
            own_lag: the mean of each series' own first lag, or one number for all; the other means are zero. By default
                it is 1, a random walk, where the first autocorrelation is above 0.5, and otherwise 0.

        Example:
            >>> y = datasets.us_macro()[["infl", "unemp"]]
            >>> VAR(4).minnesota_prior(y, tightness=0.5).scale.shape
            (4, 2, 2)
        """
        for name, value in ("tightness", tightness), ("cross", cross), ("decay", decay):
            if not (
                isinstance(value, numbers.Real) and (value >= 0 if name == "decay" else value > 0) and value < np.inf
            ):
                raise ValueError(f"{name} must be a positive number, got {described(value)}")
        if not self.lags:
            raise ValueError(f"{self!r} has no autoregressive coefficients")
        model, data = with_series(self, y)
        if own_lag is not None:
            own_lag = model._by_series("own_lag", own_lag)
        return model._minnesota(typical_values(data), tightness, cross, decay, own_lag)

    def _by_series(self, argument: str, values: Any) -> Any:
        """One number for each of its series, from one for all, from a list, or by name."""
        own = self._where.own
        if hasattr(values, "keys"):
            values = {str(name): values[name] for name in values.keys()}  # noqa: SIM118
            if values.keys() != set(own):
                raise ValueError(f"{argument} names {', '.join(values)}, but the series are {', '.join(own)}")
            values = [values[name] for name in own]
        kind = Real(len(own)).along(own)
        return kind.check(argument, kind.for_each_series(values))


class VAR(VectorProcess):
    """A vector autoregression of k series, with regressors::

        y[t] = mean + coefs @ x[t] + u[t]
        u[t] = ar[0] @ u[t-1] + ... + ar[order-1] @ u[t-order] + e[t],    e[t] ~ N(0, innovation_cov)

    The parameters are ``mean`` and ``<regressor>_coef``, each (k,); ``ar``, (order, k, k), by lag, equation and series;
    and ``innovation_cov``. The mean is that of the series, not the intercept of its equation. The likelihood is the
    exact one from a stationary start, gaps may fall anywhere, and estimates are stationary. `fit` also takes
    ``method="ols"``, and with ``method="nuts"`` the coefficients have a `minnesota_prior`. Components can be added.

    Args:
        order: the number of lags. `select_order` chooses it.
        constant: whether there is a ``mean``.
        regressors: their names. The values come as `x`.
        series: the columns of y that it describes; by default all. Where there is no y, this names them.

    Example:
        >>> result = fit(VAR(2), datasets.us_macro()[["infl", "unemp"]].dropna(), method="ols")
        >>> result.params["ar"].shape
        (2, 2, 2)
    """

    name = "var"

    def __init__(
        self, order: int = 1, *, constant: bool = True, regressors: str | Iterable[str] = (), series: Any = None
    ) -> None:
        self.order = as_count("order", order, 0)
        super().__init__(self.order, 0, constant, regressors, series)


class VARMAX(VectorProcess):
    """A `VAR` whose errors are a moving average, ``e[t] + ma[0] @ e[t-1] + ... + ma[q-1] @ e[t-q]``.

    It has the further parameter ``ma``, (q, k, k), and its estimates are invertible. Where the two polynomials nearly
    cancel, the data determine the forecasts but hardly the coefficients, and the likelihood has several peaks. It is
    therefore searched from several starts.

    Args:
        order: (p, q).
        constant, regressors, series: as for `VAR`.
    """

    name = "varma"

    def __init__(
        self,
        order: Sequence[int] = (1, 0),
        *,
        constant: bool = True,
        regressors: str | Iterable[str] = (),
        series: Any = None,
    ) -> None:
        self.order = as_orders("order", order, "pq")
        super().__init__(self.order[0], self.order[1], constant, regressors, series)
