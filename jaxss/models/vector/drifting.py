"""A vector autoregression with drifting coefficients."""

import collections
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NoReturn, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._support.checks import as_count, float_type
from jaxss._support.notices import warn
from jaxss.inference.drifting import DriftingSystem
from jaxss.inference.labels import Labels, Readout
from jaxss.models.component import Component
from jaxss.models.identification import check_independent
from jaxss.models.parameters.basic import Parameter, Positive
from jaxss.models.parameters.matrices import Covariance
from jaxss.models.protocol import Params
from jaxss.models.scales import Rough
from jaxss.models.traits import Traits
from jaxss.models.vector.lagged import LaggedModel
from jaxss.models.vector.placement import listed, windows
from jaxss.models.vector.starts import rough_process

_SHARES = 0.01, 0.3
"""For each start, how much one step of all an equation's coefficients adds to the variance of its error."""


class DriftingVAR(LaggedModel):
    """A vector autoregression of k series whose coefficients are independent random walks, started diffuse::

        y[t] = intercept[t] + coefs[t] @ x[t] + ar[t][0] @ y[t-1] + ... + e[t],    e[t] ~ N(0, innovation_cov)

    The parameters are ``innovation_cov`` and the variances of the coefficients' steps: ``intercept_var`` and
    ``<regressor>_var``, each (k,), and ``ar_var``, (order, k, k), by lag, equation and series. Many usually end at
    zero. The coefficients are states, so `components` gives their paths.

    The likelihood takes the first `order` rows as given, and likewise those after a gap. Forecasts need no future lags:
    they average over 2,000 paths of the coefficients, drawn with a fixed seed. Impulse responses hold the coefficients
    at their smoothed values for one date. Nothing can be added to this model, and its data cannot be censored.

    Args:
        order: the number of lags.
        constant: whether there is an intercept.
        regressors: their names. The values come as `x`.
        series: the names of the series, where there is no y.
    """

    name = "drifting_var"
    traits = Traits(searches=len(_SHARES), rowwise=True)

    def __init__(
        self, order: int = 1, *, constant: bool = True, regressors: str | Iterable[str] = (), series: Any = None
    ) -> None:
        self.order = as_count("order", order)
        super().__init__(self.order, constant, regressors, series)
        if taken := {"ar", "intercept"} & set(self.regressors):
            raise ValueError(f"{taken.pop()!r} is the name of the model's own coefficients, so rename that regressor")

    def for_series(self, names: tuple[Hashable, ...]) -> Self:
        new = super().for_series(names)
        if rest := [name for name in new._where.every if name not in new._where.own]:
            raise ValueError(f"y has the series {listed(rest)}, which {self!r} does not describe")
        return new

    def among(self, others: Sequence[Component]) -> NoReturn:
        raise TypeError("a DriftingVAR is a whole model, to which nothing can be added. It takes regressors.")

    def block(self, params: Params, x: Any) -> NoReturn:
        self.among(())

    @property
    def _inputs(self) -> list[str]:
        return ["intercept"] * self.constant + list(self.regressors)

    def _count_states(self, series: int) -> int:
        return series * (series * self.order + len(self._inputs))

    def declare(self) -> dict[str, Parameter]:
        own, k = self._where.own, len(self._where.own)
        declared: dict[str, Parameter] = {f"{name}_var": Positive(k).along(own) for name in self._inputs}
        declared["ar_var"] = Positive((self.order, k, k), units=0).along(None, own, own)
        return declared | {"innovation_cov": Covariance(k).along(own, own)}

    def _by_equation(self, inputs: list[Any], ar: Any, xp: Any) -> Any:
        """(k, c): an entry for each coefficient, with the series in the order of the columns of y."""
        at = np.argsort(self._where.positions)
        lags = ar[:, at[:, None], at].transpose(1, 0, 2).reshape(len(at), -1)
        return xp.concatenate([*(values[at, None] for values in inputs), lags], 1)

    def system_at(self, params: Params, x: Any) -> DriftingSystem:
        at, dtype = np.argsort(self._where.positions), float_type(params, x)
        variances = self._by_equation([params[f"{name}_var"] for name in self._inputs], params["ar_var"], jnp)
        inputs = jnp.zeros((1, 0), dtype) if x is None else jnp.asarray(x, dtype)
        inputs = jnp.pad(inputs, ((0, 0), (int(self.constant), 0)), constant_values=1)
        return DriftingSystem(variances, params["innovation_cov"][at[:, None], at], inputs, self.order)

    def labelled_system(self, params: Params, x: Any, series: tuple[Hashable, ...]) -> tuple[DriftingSystem, Labels]:
        words = ["intercept"] * self.constant + [f"{name}_coef" for name in self.regressors]
        lags = np.array(self.declare()["ar_var"].named_labels("ar"), object).reshape(params["ar_var"].shape)
        names = self._by_equation([np.array(self._where.names(word), object) for word in words], lags, np).ravel()
        paths = (Readout(row, role="path") for row in np.eye(len(names)))
        readouts = collections.OrderedDict(zip(names, paths, strict=True))  # A plain dict would leave `jit` sorted.
        return self.system_at(params, x), Labels(readouts, tuple(names), tuple(names), tuple(names))

    def _rough_cov(self, rough: Rough) -> tuple[Rough, Array]:
        own = rough.of_series(self._where.positions)
        return own, rough_process(own.y - jnp.nanmean(own.y, 0) * self.constant, self.order).cov

    def scales(self, rough: Rough) -> Params:
        own, cov = self._rough_cov(rough)
        variances = jnp.diagonal(cov)
        found = {"innovation_cov": variances} | ({"intercept_var": variances} if self.constant else {})
        found |= {f"{name}_var": variances / own.size[i] for i, name in enumerate(self.regressors)}
        ratios = variances[:, None] / jnp.nanmean(own.y**2, 0)
        return found | {"ar_var": jnp.broadcast_to(ratios, (self.order, *ratios.shape))}

    def starts(self, rough: Rough, scales: Params) -> list[Params]:
        cov, count = self._rough_cov(rough)[1], self._coefficients_of_an_equation()
        return [
            {name: share / count * scales[name] for name in self.declare()} | {"innovation_cov": (1 - share) * cov}
            for share in _SHARES
        ]

    def check_series(self, y: np.ndarray) -> None:
        super().check_series(y)
        if (count := len(windows(y, self.order))) <= (least := self._coefficients_of_an_equation()):
            raise ValueError(
                f"too few observations: only {count} rows of y are complete with all their lags, but {self!r} needs "
                f"more than {least}. A VAR takes any gaps."
            )

    def check_estimable(self, y: np.ndarray, x: Any) -> None:
        if self.regressors:
            columns = x[: len(y)][~np.isnan(y).all(1)]
            ones = np.full((len(columns), 1), len(columns) ** -0.5)
            check_independent(columns, self.regressors, ones if self.constant else None)

    def review(self, params: Mapping[str, np.ndarray]) -> None:
        deviations = np.sqrt(np.diagonal(cov := params["innovation_cov"]))
        if not deviations.all() or np.linalg.eigvalsh(cov / deviations / deviations[:, None])[0] < 1e-6:
            warn(
                "innovation_cov is singular: the drift of the coefficients has taken the place of an innovation, whose "
                "impulse responses are then zero. To let them drift less, bound or fix their variances."
            )

    def autocorrelation_parameters(self) -> int:
        return self.order
