"""Which ARIMA model extended a dated series, or why none did."""

import dataclasses

import numpy as np
import pandas as pd

from jaxss._compile.sizes import length_class, padded
from jaxss._support.notices import warn
from jaxss._support.precision import on_host
from jaxss.models.arima.sarimax import SARIMAX, lags_of
from jaxss.results.outputs.labels import ParameterSeries, entries_of, labels_of
from jaxss.seasonal import arima
from jaxss.series import dates
from jaxss.series.timeline import Timeline

_FAULTS = {
    "converged": "did not converge",
    "forecast_error": f"forecast error not under {arima.FORECAST_LIMIT:g}%",
    "ljung_box": "autocorrelated residuals",
    "ma_sum": "overdifferenced",
    "positive": "forecasts not positive",
}


@dataclasses.dataclass(frozen=True, eq=False)
class Extension:
    """The ARIMA extension behind an X-11 adjustment.

    Attributes:
        message: which model was used, or why none was.
        model: that model, or None.
        logs: whether it is for the logs.
        params: its estimates.
        forecasts, backcasts: the dated values added, without prior and trading-day factors. Either may be empty.
        trials: one row for each model tried, with ``forecast_error`` and ``backcast_error`` in percent, the
            ``ljung_box`` p-value, ``ma_sum``, and its ``faults`` by the rules of the automatic choice.
    """

    message: str
    model: SARIMAX | None = None
    logs: bool = False
    params: pd.Series | None = None
    forecasts: pd.Series = dataclasses.field(default_factory=lambda: pd.Series(dtype=float))
    backcasts: pd.Series = dataclasses.field(default_factory=lambda: pd.Series(dtype=float))
    trials: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)

    def __repr__(self) -> str:
        return self.message


def _name(model: SARIMAX, logs: bool) -> str:
    orders = [model.order, *([model.seasonal_order[:3]] if model.seasonal_order[3] else [])]
    return "log " * logs + "".join(map(str, orders)).replace(" ", "") + " with a constant" * model.constant


def extend_series(series: pd.Series, period: int, mode: str, extend: bool | SARIMAX, backcast: bool) -> Extension:
    """Forecast a series without gaps, by a given model or the automatic choice. JAX is in float64 mode."""
    if extend is False:
        return Extension("The series was not extended, since extend=False.")
    given = None if extend is True else extend
    models = arima.candidates(period, mode, given)
    if given is None and len(series) < arima.FEWEST_YEARS * period:
        return Extension("The series was not extended: choosing an ARIMA model needs five years of data.")
    if given is not None and len(series) < (lost := sum(lags_of(given))):
        raise ValueError(
            f"{given!r} needs {lost} observations for its differences, but y has {len(series)}. "
            "Try another, or extend=False."
        )
    y = padded(series.to_numpy(), length_class(len(series)))
    found = on_host(arima.x11_extend(y, period=period, mode=mode, model=given, backcast=backcast))

    figures = ["forecast_error", *["backcast_error"] * backcast, "ljung_box", "ma_sum"]
    rows = {}
    for candidate, trial in zip(models, found.trials, strict=False):
        faults = [_FAULTS[rule] for rule, met in trial.checks(mode != "additive").items() if not met]
        row = {name: float(getattr(trial, name)) for name in figures}
        rows[_name(*candidate)] = row | {"faults": ", ".join(faults if trial.converged else faults[:1])}
    trials = pd.DataFrame.from_dict(rows, orient="index")
    if found.choice < 0:
        reasons = "; ".join(f"{name}: {faults}" for name, faults in trials["faults"].items())
        if given is not None:
            raise ValueError(
                f"{given!r} gives no forecasts that X-11 can use ({reasons}). Try another, or extend=False."
            )
        return Extension(f"The series was not extended, since no ARIMA model was accepted. {reasons}.", trials=trials)

    (model, logs), trial = models[int(found.choice)], found.trials[int(found.choice)]
    if not trial.converged:
        warn(f"The estimates of {model!r}, which extends the series, did not converge.")
    added = "forecasts and of backcasts" if found.backcasts else "forecasts"
    source = "chosen automatically" if given is None else "as given"
    message = f"The series was extended by a year of {added} from the ARIMA model {_name(model, logs)}, {source}."
    if backcast and not found.backcasts:
        cause = "are not positive" if np.min(trial.backcasts) <= 0 and mode != "additive" else "err by 18% or more"
        message += f" Its backcasts were not used, since they {cause}."
    kinds = model.declare()
    return Extension(
        message=message,
        model=model,
        logs=logs,
        params=ParameterSeries(entries_of(kinds, trial.params), labels_of(kinds), name="estimate"),
        forecasts=pd.Series(trial.forecasts, dates.following(series.index, period)),
        backcasts=pd.Series(trial.backcasts, Timeline(series.index).preceding(period))[: int(found.backcasts)],
        trials=trials,
    )
