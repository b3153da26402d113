"""The tables of a fit's impulse responses and decompositions."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxss._support.limits import check_numbers
from jaxss._support.notices import warn
from jaxss.inference.predictive import GaussianMixture, check_level
from jaxss.inference.shocks import Shocks, shocks_of
from jaxss.linear import responses
from jaxss.linear.responses import Dynamics
from jaxss.results.estimates import ParameterUncertainty
from jaxss.results.estimation import completed
from jaxss.results.outputs.frames import columns_by_series
from jaxss.results.outputs.labels import entries_of, estimated_entries
from jaxss.results.scenarios import check_gaussian
from jaxss.results.solution import Solution
from jaxss.results.statistics.uncertainty import BOUNDARY
from jaxss.series import dates

_STEP = 1e-5  # In standard errors.


def row_at(solution: Solution, at: Any) -> int:
    """The row of the date `at`, by default the last."""
    index = solution.data.index
    if at is None:
        return len(index) - 1
    row = dates.row_after(index, at, "at")
    if not 0 <= row < len(index) or (row == 0 and dates.is_before(index, at)):
        span = f"{dates.label(index[0])} to {dates.label(index[-1])}"
        raise ValueError(f"at must be among the rows of the data, which run from {span}; got {at!r}")
    return row


def ranked(shocks: Shocks, identify: str | None, order: Any) -> list[int] | None:
    """The positions of all the shocks in Cholesky's order, from the names of those that come first."""
    if order is None:
        return None
    if identify != "cholesky":
        raise ValueError('order matters only with identify="cholesky"')
    known, wanted = shocks.sources, list(map(str, [order] if isinstance(order, str) else order))
    if len(set(wanted)) < len(wanted) or not set(wanted) <= set(known):
        raise ValueError(f"order must list different shocks, among {', '.join(dict.fromkeys(known))}; got {wanted}")
    return sorted(range(len(known)), key=lambda i: wanted.index(known[i]) if known[i] in wanted else len(wanted))


@dataclasses.dataclass(frozen=True)
class Impulses:
    """The responses that a user asked for. The fields are the checked options of `impulse_responses`."""

    steps: int
    identify: str | None
    cumulative: bool
    order: list[int] | None
    row: int

    def of(self, system: Dynamics, like: np.ndarray | None = None) -> np.ndarray:
        """(steps + 1, ..., p, r)."""
        impact = responses.impacts(system.state_cov, self.identify, self.order, like)
        found = responses.responses(system, impact, self.steps)
        return found.cumsum(0) if self.cumulative else found


def _delta_method(uncertainty: ParameterUncertainty, function: Callable[[Any], np.ndarray]) -> np.ndarray:
    """The variance of each entry of a function of the parameters. An estimate on the boundary is held there."""
    model, params = uncertainty.solution.model, uncertainty.solution.estimation.params
    kinds, found = model.parameters, uncertainty.covariance("hessian")
    pairs = list(zip(uncertainty.labels, found.notes, strict=True))
    if any(note not in ("", BOUNDARY) for _, note in pairs):
        warn("The bands are NaN, since some parameters have no standard error.")
        return np.full_like(function(params), np.nan)
    chosen = np.flatnonzero(estimated_entries(kinds))
    positive = entries_of(kinds, {name: kind.positive for name, kind in kinds.items()})[chosen]
    if held := [label for (label, note), is_variance in zip(pairs, positive, strict=True) if note and not is_variance]:
        warn(f"The bands are too narrow: they take {held[0]}, and whatever else is on the boundary, as known.")
    cov = np.nan_to_num(found.cov)
    unit = np.sqrt(np.where(np.diagonal(cov) > 0, np.diagonal(cov), 1))
    values, vectors = np.linalg.eigh(cov / unit / unit[:, None])
    centre, stops = entries_of(kinds, params), np.cumsum([params[name].size for name in kinds], dtype=int)

    def at(shift: np.ndarray) -> np.ndarray:
        entries = centre.copy()
        entries[chosen] += shift
        parts = zip(kinds.items(), np.split(entries, stops)[:-1], strict=True)
        return function(completed(model, {name: part.reshape(kind.shape) for (name, kind), part in parts}))

    shifts = (
        _STEP * np.sqrt(value) * unit * way for value, way in zip(values, vectors.T, strict=True) if value > 1e-14
    )
    return sum((((at(shift) - at(-shift)) / (2 * _STEP)) ** 2 for shift in shifts), np.zeros_like(function(params)))


def _summaries(
    solution: Solution, uncertainty: ParameterUncertainty, asked: Impulses, level: float | None, stderr: bool
) -> dict[str, np.ndarray]:
    """The (steps + 1, p, r) responses, and on request their standard errors and the ends of their bands."""
    each = [shocks_of(engine) for engine in solution.engines()]
    draws = np.stack([asked.of(shocks.at(asked.row)) for shocks in each], 1)
    found = {"mean": draws.mean(1)}
    if level is None and not stderr:
        return found
    if each[0].draws(asked.row) is not None:
        drawn: Any = (shocks.draws(asked.row) for shocks in each)
        draws = np.concatenate([asked.of(system) for system in drawn], 1)
    if draws.shape[1] > 1:
        found |= {"stderr": draws.std(1)} if stderr else {}
        ends = {} if level is None else {"lower": (1 - level) / 2, "upper": (1 + level) / 2}
        return found | {name: np.quantile(draws, share, axis=1) for name, share in ends.items()}
    like = each[0].at(asked.row).state_cov
    variance = _delta_method(uncertainty, lambda p: asked.of(shocks_of(solution.engine_at(p)).at(asked.row), like))
    return GaussianMixture.of([(found["mean"], variance)]).summaries(level, stderr)


def _check_size(solution: Solution, what: str, rows: int) -> None:
    """Raise if so many rows, with a number for each series and shock, are too many."""
    check_numbers(what, rows * len(solution.data.names) * len(shocks_of(solution.engine).sources))


def response_table(
    solution: Solution, uncertainty: ParameterUncertainty, asked: Impulses, level: float | None, stderr: bool
) -> pd.DataFrame:
    """What `impulse_responses` returns."""
    if level is not None:
        check_level(level)
    _check_size(solution, "the table of responses", asked.steps * (1 + 2 * (level is not None) + stderr))
    found = _summaries(solution, uncertainty, asked, level, stderr)
    named = [(i, name) for i, name in enumerate(shocks_of(solution.engine).names) if name]
    mean = found.pop("mean")
    columns = {name: mean[..., i] for i, name in named}
    columns |= {f"{name}_{what}": array[..., i] for i, name in named for what, array in found.items()}
    index, series = pd.RangeIndex(asked.steps + 1, name="step"), solution.data.names
    table = columns_by_series(columns, index, series) if columns else pd.DataFrame(index=index)
    return table.rename_axis(columns=["shock", "series"]) if asked.identify and table.columns.nlevels > 1 else table


def _by_source(parts: np.ndarray, sources: Sequence[str], index: pd.Index, series: Sequence[Any]) -> pd.DataFrame:
    """(rows, p, shocks) as a frame with each series over its shocks, of which those that share a name are added up."""
    names = list(dict.fromkeys(sources))
    sums = np.stack([parts[..., [source == name for source in sources]].sum(-1) for name in names], -1)
    columns = pd.MultiIndex.from_product([pd.Index(series, tupleize_cols=False), names], names=["series", "shock"])
    table = pd.DataFrame(sums.reshape(len(index), -1), index, columns)
    return table if len(series) > 1 else table.droplevel(0, axis=1)


def _mean(arrays: Iterable[np.ndarray]) -> np.ndarray:
    return np.mean(list(arrays), 0)


def variance_table(solution: Solution, steps: int, identify: str, order: Any, at: Any) -> pd.DataFrame:
    """What `variance_decomposition` returns."""
    check_gaussian(solution, "a variance decomposition")
    _check_size(solution, "the variance decomposition", steps)
    shocks, row = shocks_of(solution.engine), row_at(solution, at)
    order, sources = ranked(shocks, identify, order), shocks.sources + shocks.noises
    systems = (shocks_of(engine).at(row) for engine in solution.engines())
    shares = _mean(responses.variance_shares(system, identify, order, steps) for system in systems)
    count = len(shocks.sources)
    shares = np.concatenate([shares[..., :count], shares[..., shares.shape[-1] - len(shocks.noises) :]], -1)
    return _by_source(shares, sources, pd.RangeIndex(1, steps + 1, name="step"), solution.data.names)


def history_table(solution: Solution, identify: str | None, order: Any) -> pd.DataFrame:
    """What `historical_decomposition` returns."""
    check_gaussian(solution, "a historical decomposition")
    _check_size(solution, "the historical decomposition", len(solution.data))
    shocks = shocks_of(solution.engine)
    order, has_noise = ranked(shocks, identify, order), bool(shocks.noises)
    if taken := {"baseline", *["noise"] * has_noise} & set(shocks.sources):
        raise ValueError(
            f"a historical decomposition has its own column {taken.pop()!r}, so rename that series or shock"
        )

    def parts(engine: Any) -> np.ndarray:
        system, disturbances, signal, noise = shocks_of(engine).history()
        found = responses.contributions(system, responses.impacts(system.state_cov, identify, order), disturbances)
        found = found[..., : len(shocks.sources)]
        return np.concatenate([(signal - found.sum(-1))[..., None], found, *[noise[..., None]] * has_noise], -1)

    sources = ["baseline", *shocks.sources, *["noise"] * has_noise]
    return _by_source(_mean(map(parts, solution.engines())), sources, solution.data.index, solution.data.names)
