"""What `Auto` says of the parts of a series that it left out or treated specially."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxss.forecasting.automatic.average import extent, varying_columns
from jaxss.forecasting.automatic.members import Nature


def scale_name(power: float) -> str:
    """What a report calls the scale of this power."""
    return {1: "y", 0.5: "square root of y", 0: "logarithm of y"}.get(power, f"y to the power {power:g}")


def notes_on(
    y: np.ndarray,
    x: np.ndarray | None,
    regressors: Sequence[str],
    periods: Sequence[float],
    weights: Mapping[float, float],
) -> list[str]:
    """The notes on one series, given the `weights` that its scales got, by power."""
    nature, (structure, first), notes = Nature.of(y), extent(y, periods), []
    if nature.constant:
        notes.append("The series is constant, so its forecast is that value, with no interval around it.")
    elif nature.unchanged:
        notes.append("The series has not yet changed, so its intervals are a guess: a step moves it by about a fifth.")
    elif nature.intermittent and nature.powers(list(weights)) == [1]:
        kind = "whole numbers" if nature.whole else "values"
        notes.append(
            f"The series is often zero or near it, so it is not transformed. Its forecasts are {kind} from zero up."
        )
    if x is not None:
        varying = varying_columns(y[first:], x[first:])
        dropped = [name for name, varies in zip(regressors, varying, strict=True) if not varies]
        notes += [f"The regressor {name!r} never varies in this series, so it was dropped." for name in dropped]
    kept = [structure.phases, *(period * structure.phases for period, _ in structure.seasons)]
    notes += [
        f"The series is too short for a season of {period:g} rows, which was left out."
        for period in periods
        if not np.isclose(period, kept).any()
    ]
    if np.count_nonzero(~np.isnan(y[:first])) >= structure.phases:
        notes.append(f"Only the last {len(y) - first} rows are used.")
    failed = [scale_name(power) for power in nature.powers(list(weights)) if weights[power] == 0]
    return notes + [
        f"The models of the {name} failed, so the forecast falls back on the other scales." for name in failed
    ]
