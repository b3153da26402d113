"""`compare`."""

import contextlib
import dataclasses
import functools
import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxss._support.checks import check_option
from jaxss._support.hints import described
from jaxss._support.notices import warn
from jaxss._support.precision import in_float64
from jaxss.inference.engine import NoStepLikelihood
from jaxss.inference.predictive import Levels
from jaxss.results.backtest import BacktestPlan, backtest, season_of
from jaxss.results.base import Fit
from jaxss.results.many.result import Fits
from jaxss.results.solution import Solution
from jaxss.results.statistics.evaluation import diebold_mariano, scores
from jaxss.series import dates

_LOSSES = {"squared": "rmse", "absolute": "mae", "crps": "crps"}


def _named(fits: Any) -> dict[Hashable, Any]:
    listed = list(fits.values()) if isinstance(fits, Mapping) else fits
    if not (
        isinstance(listed, list | tuple) and any(all(isinstance(one, kind) for one in listed) for kind in (Fit, Fits))
    ):
        raise TypeError(f"fits must be a list or a dict of results of fit, or of fit_many; got {described(fits)}")
    if len(listed) < 2:
        raise ValueError("compare needs two fits or more. For one, use its evaluate.")
    if isinstance(fits, Mapping):
        return dict(fits)
    names = [
        repr(one.model) + (f", power {one.power:g}" if isinstance(one, Fit) and one.power is not None else "")
        for one in listed
    ]
    return {
        f"{name} ({i})" if names.count(name) > 1 else name: one
        for i, (name, one) in enumerate(zip(names, listed, strict=True))
    }


def _common_rows(solutions: Sequence[Solution]) -> tuple[pd.Index, list[np.ndarray]]:
    """The dates that all the fits have, and the rows of each for those, once they are known to hold the same values."""
    if any(len(solution.data.names) > 1 for solution in solutions):
        raise ValueError("compare takes fits of one series each. For a model of several, use its evaluate.")
    first = solutions[0].data.index
    places = [dates.rows_of(solution.data.index, first) for solution in solutions]
    shared = np.flatnonzero(np.min(places, 0) >= 0)
    rows = [own[shared] for own in places]
    if len(shared) < 2 or any((np.diff(own) != 1).any() for own in rows):
        raise ValueError("the fits have no run of dates in common")
    values = np.array([solution.data.values[own, 0] for solution, own in zip(solutions, rows, strict=True)])
    if (differs := ~(np.isclose(values, values[0], rtol=1e-9, atol=0) | np.isnan(values + values[0])).all(0)).any():
        raise ValueError(
            f"the fits are of data that disagree at {dates.label(first[shared[differs.argmax()]])}. To set a "
            'model of the logarithms against one of y, fit it to y with transform="log".'
        )
    return first[shared[0] : shared[-1] + 1], rows


def _terms(solutions: Sequence[Solution], plan: BacktestPlan) -> list[dict[str, np.ndarray]]:
    """For each fit, the (origins, steps) terms of its scores, for the forecasts that every fit has an outcome for.

    The scale of the errors and the naive forecast are the first fit's, so that they are the same for all.
    """
    index, rows = _common_rows(solutions)
    plan = plan.within(len(index) - 1 - int(plan.origins(index)[0]))
    tests = [backtest(solution, plan, own[plan.origins(index)]) for solution, own in zip(solutions, rows, strict=True)]
    first = dataclasses.replace(tests[0], period=max(map(season_of, solutions)))
    found = [dataclasses.replace(first, summaries=test.summaries).terms() for test in tests]
    inside = plan.origins(index)[:, None] + np.arange(1, plan.steps + 1) < len(index)
    known = functools.reduce(np.logical_and, (~np.isnan(terms["count"][..., 0]) for terms in found), inside)
    return [{name: np.where(known, term[..., 0], np.nan) for name, term in terms.items()} for terms in found]


def _criteria(solutions: Sequence[Solution]) -> list[float]:
    """Akaike's, from the one-step densities of the values that every fit predicts; or NaN for a fit that has none."""
    terms = {}
    for number, (solution, rows) in enumerate(zip(solutions, _common_rows(solutions)[1], strict=True)):
        if len(jax.tree.leaves(solution.data.y)) == 1:
            with contextlib.suppress(NoStepLikelihood):
                own = solution.step_loglik(solution.estimation.params)
                terms[number] = np.where(np.isnan(solution.standardized[:, 0]), np.nan, own)[rows]
    scored = ~np.isnan(sum(terms.values(), 0.0))
    return [2 * (each.n_params - terms[i][scored].sum()) if i in terms else np.nan for i, each in enumerate(solutions)]


def _of_one_series(solutions: Sequence[Solution], plan: BacktestPlan, loss: str) -> list[dict[str, Any]]:
    terms, rows = _terms(solutions, plan), list[dict[str, Any]]()
    known = ~np.isnan(terms[0]["count"]).all(1)
    for own, criterion in zip(terms, _criteria(solutions), strict=True):
        row = scores(own, None) | {"aic": criterion}
        test = diebold_mariano(np.nanmean((own[loss] - terms[0][loss])[known], 1), -(-plan.steps // plan.every))
        rows.append(row | dict(zip(("dm_statistic", "p_value"), test if rows else (np.nan, np.nan), strict=True)))
    if np.isnan(rows[1]["p_value"]):
        warn(f"{known.sum()} origins are too few for Diebold and Mariano's test. Pass an earlier first_date.")
    return rows


def _of_panels(panels: Sequence[Fits], plan: BacktestPlan, loss: str) -> list[dict[str, Any]]:
    """The means over the series. The test takes each series' losses as shares of their mean over the fits."""
    found, faults = [], []
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for name in panels[0]:
            try:
                terms = _terms([panel[name].solution for panel in panels], plan)
                found.append([scores(own, None) | {"loss": np.nanmean(own[loss])} for own in terms])
            except (ValueError, KeyError) as error:
                faults.append(f"{name!r}: {error}")
    if not found:
        raise ValueError(f"no series can be compared. The first is {faults[0]}")
    if faults:
        warn(f"Of {len(panels[0])} series, {len(faults)} are left out of the comparison. The first is {faults[0]}")
    tables = [pd.DataFrame(list(own), dtype=float) for own in zip(*found, strict=True)]
    losses = np.array([table.pop("loss") for table in tables])
    shares = (losses - losses[0]) / np.where(losses.any(0), losses.mean(0), 1)
    tests = [(np.nan, np.nan), *(diebold_mariano(own, 1) for own in shares[1:])]
    return [
        dict(table.mean()) | {"count": int(table["count"].sum()), "dm_statistic": statistic, "p_value": p_value}
        for table, (statistic, p_value) in zip(tables, tests, strict=True)
    ]


@in_float64
def compare(
    fits: Any,
    steps: int = 1,
    *,
    first_date: Any = None,
    refit: bool | int = True,
    level: Levels = 0.95,
    window: int | None = None,
    every: int = 1,
    loss: str = "squared",
) -> pd.DataFrame:
    """Set fits against each other by their forecasts of the same values from the same origins, with a row for each.

    The columns are those of `Fit.evaluate`, over all the steps, and then:

    - ``aic``, from only the values that every fit predicts. Unlike each fit's own, it can be compared between models
      that start differently, such as an ARIMA model and `ETS`. It is NaN for `Auto` and for censored data.
    - ``dm_statistic`` and ``p_value``, Diebold and Mariano's (1995) test that a fit forecasts as well as the first. A
      negative statistic favours the fit in that row. The test is not meant for one model nested in another.

    Args:
        fits: a list of results of `fit` for one series, or a dict of them by name. They may cover different spans. For
            results of `fit_many` the scores are means over the series, and the test takes those as independent.
        steps, first_date, refit, level, window, every: as for `Fit.rolling_forecasts`.
        loss: that of the test, which is averaged over the steps: ``"squared"`` or ``"absolute"`` error, or ``"crps"``.

    Example:
        >>> y = datasets.air_passengers()
        >>> table = compare({"theta": fit(Theta(), y), "auto": fit(Auto(), y)}, steps=12, every=6)
        >>> table["mase"].idxmin()
        'auto'
    """
    check_option("loss", loss, _LOSSES)
    named, plan = _named(fits), BacktestPlan(steps, first_date, refit, level, window, every)
    listed = list(named.values())
    if isinstance(listed[0], Fits):
        rows = _of_panels(listed, plan, _LOSSES[loss])
    else:
        rows = _of_one_series([one.solution for one in listed], plan, _LOSSES[loss])
    return pd.DataFrame(rows, pd.Index(list(named), name="model", tupleize_cols=False), dtype=float).astype(
        {"count": int}
    )
