"""`Auto`."""

import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from jax import Array

from jaxss._support.checks import is_traced
from jaxss._support.hints import described
from jaxss._support.status import Status
from jaxss.forecasting.automatic import result as _result  # noqa: F401  (It makes AutoFit the result for this model.)
from jaxss.forecasting.automatic.engine import NOT_TRACEABLE, AverageSystem
from jaxss.forecasting.automatic.members import Members
from jaxss.forecasting.automatic.notes import notes_on
from jaxss.forecasting.automatic.structure import MOST_PERIODS
from jaxss.linear.observations import check_plain
from jaxss.models.parameters.basic import Interval, Parameter
from jaxss.models.protocol import Params
from jaxss.models.regressors import as_names, named_columns, stacked
from jaxss.models.self_fitting import OwnEstimate, SelfFitting

_SCALES = {"plain_weight": 1.0, "root_weight": 0.5, "log_weight": 0.0}


def _as_periods(period: Any) -> tuple[float, ...]:
    given = list(period) if isinstance(period, list | tuple | np.ndarray) else [period]
    if not all(isinstance(each, numbers.Real) and (each == 1 or 2 <= each < np.inf) for each in given):  # type: ignore[operator]
        raise ValueError(
            f"period must be the rows in a cycle, such as 12 or (24, 168), or 1 for none; got {described(period)}"
        )
    if len(found := sorted({float(each) for each in given if each != 1})) > MOST_PERIODS:
        raise ValueError(f"period may list up to {MOST_PERIODS} cycles, got {len(found)}")
    return tuple(int(each) if each.is_integer() else each for each in found)


class Auto(SelfFitting):
    """A forecast without a choice of model: an average of some hundreds of structural models, on three scales.

    Each model is a level with a drift and a damped slope, an evolving seasonal for each period, an autoregression, the
    regressors' effects and noise. They differ in the ratios of their variances, and are fitted to y, its square root
    and its logarithm. The forecast is their mixture, weighted by their likelihoods, so its intervals allow for doubt of
    the model too. It takes gaps, zeros, counts and series as short as one value, and compiles nothing.

    The parameters are the weights of the scales: ``plain_weight``, ``root_weight`` and ``log_weight``.

    Args:
        period: the rows in a seasonal cycle, which need not be whole; up to three of them, as in ``(24, 168)``; or 1
            for none. By default they come from the dates: the year; for daily data the week too; for hourly data, the
            day and the week.
        regressors: the columns of x to use. By default they are all of them.
        power: use only the scale of this power, from 0 for the logarithm to 1. ``transform=`` in `fit` sets it too.

    Example:
        >>> list(fit(Auto(), datasets.air_passengers()).forecast(12))
        ['mean', 'lower', 'upper', 'median']
    """

    releases_interpreter, averages_parameters = False, True

    def __init__(
        self,
        *,
        period: float | Sequence[float] | None = None,
        regressors: str | Iterable[str] | None = None,
        power: float | None = None,
    ) -> None:
        if power is not None and not (isinstance(power, numbers.Real) and 0 <= float(power) <= 1):
            raise ValueError(f"the power of Auto's scale must be from 0 to 1, got {described(power)}")
        self.period = None if period is None else _as_periods(period)
        self.regressors = None if regressors is None else as_names("regressors", regressors, empty=True)
        self.power = None if power is None else float(power)

    def __repr__(self) -> str:
        period = self.period[0] if self.period and len(self.period) == 1 else self.period
        settings = {"period": period or None, "regressors": list(self.regressors or ()) or None, "power": self.power}
        return f"Auto({', '.join(f'{name}={value!r}' for name, value in settings.items() if value is not None)})"

    def for_calendar(self, cycles: Sequence[float]) -> Self:
        return self.with_settings(period=_as_periods(list(cycles)[:MOST_PERIODS])) if self.period is None else self

    def for_regressors(self, names: Sequence[str]) -> Self:
        return self.with_settings(regressors=as_names("x", names, empty=True))

    def for_transform(self, power: float | str) -> Self:
        if isinstance(power, str):
            return self
        if self.power not in (None, power):
            raise ValueError(f"{self!r} has its own power, so leave out transform")
        return type(self)(period=self.period, regressors=self.regressors, power=power)

    @property
    def regressor_names(self) -> tuple[str, ...] | None:
        return self.regressors

    def checked_x(self, x: Any) -> Any:
        return stacked(named_columns(x, self.regressors)) if self.regressors else None

    @property
    def periods(self) -> tuple[int, ...]:
        return tuple(round(period) for period in self.period or ())

    @property
    def _powers(self) -> dict[str, float]:
        return _SCALES if self.power is None else {"weight": self.power}

    def declare(self) -> dict[str, Parameter]:
        return dict.fromkeys(self._powers, _WEIGHT)

    def with_restrictions(self, restrictions: Any) -> Self:
        if restrictions:
            raise ValueError(
                "Auto() has nothing to fix, bound or tie. To use one scale alone, pass power= or transform=."
            )
        return super().with_restrictions(restrictions)

    def fewest_values(self) -> int:
        return 1

    def system_at(self, params: Params, x: Any) -> AverageSystem:
        powers = self._powers
        return AverageSystem(tuple(params[name] for name in powers), x, tuple(powers.values()), self.period or ())

    def scales_for(self, y: Array, x: Any) -> Params:
        raise TypeError(NOT_TRACEABLE)

    def own_estimate(self, y: Any, x: Any, limit: Any, searches: int | None) -> OwnEstimate:
        if is_traced(y, x):
            raise TypeError(NOT_TRACEABLE)
        if limit is not None or searches is not None:
            raise TypeError("Auto() searches for no maximum, so it has no option max_iterations or searches")
        rows = np.flatnonzero(~np.isnan(y))[-1] + 1
        known = np.empty((rows, 0)) if x is None else x[:rows]
        members = Members(y[:rows], known, self.period or (), dict.fromkeys(self._powers.values(), 1.0), 0)
        weights = members.best_weights()
        params = {name: np.array(weights.get(power, 0.0)) for name, power in self._powers.items()}
        return OwnEstimate(params, members.loglik(), Status.OK.value, 0)

    def check_data(self, y: Any, x: Any, date: Callable[[int], str]) -> None:
        check_plain(y, "Auto()", "Use a structural model, such as Level() + Seasonal(12) + Noise().")
        if y.ndim > 1:
            raise ValueError(f"y has {y.shape[1]} series, but Auto() describes one. To fit each, use fit_many.")
        if self.power not in (None, 1) and (bad := np.flatnonzero(y < 0)).size:
            raise ValueError(
                f"the power {self.power:g} needs values of zero or more, but y is {y[bad[0]]:g} at {date(bad[0])}"
            )

    def notes(self, params: Mapping[str, np.ndarray], y: np.ndarray, x: Any) -> list[str]:
        weights = {power: float(params[name]) for name, power in self._powers.items()}
        return notes_on(y, x, self.regressors or (), self.period or (), weights)

    def autocorrelation_parameters(self) -> int:
        return 0


_WEIGHT = Interval(0, 1)
