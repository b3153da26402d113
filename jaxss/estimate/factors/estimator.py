"""The estimator behind `fit` for a `DynamicFactor`."""

import contextlib
import itertools
import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxss._support.checks import as_count, check_option
from jaxss._support.progress import progress_bar
from jaxss._support.status import Status
from jaxss.estimate.by_size.estimator import mle_by_size
from jaxss.estimate.factor_gradient import own_rows
from jaxss.estimate.factors.steps import FLOOR, Position, ascent
from jaxss.estimate.maximum_likelihood import Estimate, mle
from jaxss.inference.factors.pattern import GapPattern
from jaxss.inference.factors.posterior import FactorPosterior
from jaxss.models.factors.model import DynamicFactor
from jaxss.models.factors.starts import identified, principal_start
from jaxss.models.vector.placement import listed

_ITERATIONS = 3000
_QUIET_SECONDS = 2.0
_NEAR_ZERO = 100 * FLOOR


class _Progress(contextlib.ExitStack):
    """A count of the steps, with the log-likelihood. Unless it is asked for, it appears only once a fit is long."""

    def __init__(self, show: bool | None) -> None:
        super().__init__()
        self._show, self._steps, self._began = show, 0, time.monotonic()
        self._bar: Any = None

    def step(self, loglik: float) -> None:
        self._steps += 1
        if self._bar is None and (self._show or time.monotonic() - self._began > _QUIET_SECONDS):
            self._bar = self.enter_context(progress_bar(0, "Fitting the factors", self._show))
        if self._bar is not None:
            self._bar.set_postfix_str(f"log-likelihood {loglik:.3f}", refresh=False)
            self._bar.update(self._steps - self._bar.n)


def _starts(model: DynamicFactor, y: np.ndarray, given: Mapping[str, Any]) -> Iterator[Position]:
    """The principal components, with any `given` values; and then those of the series under random weights."""
    (centre, scale), form, rng = model.centre_and_scale(y), model.form, np.random.default_rng(0)
    panel = (y - centre) / scale
    pattern, values = GapPattern(form, ~np.isnan(y)), principal_start(form, panel)
    mean = np.zeros(len(centre)) if model.constant else None
    if given:
        params = model.params_of(identified(form, values).rescaled(scale), centre)
        params |= {name: np.asarray(value, float) for name, value in given.items()}  # type: ignore[misc]
        values = model.values_of(params).rescaled(1 / scale)
        values = values._replace(error_var=np.maximum(values.error_var, 2 * FLOOR))
        mean = (np.asarray(params["mean"]) - centre) / scale if model.constant else None
    while True:
        yield Position(pattern, panel, values, mean)
        values = principal_start(form, panel, emphasis=np.exp(rng.normal(size=len(centre))))


def _with_zeros(best: Position, names: tuple[str, ...]) -> Position:
    """The peak with each variance that has sunk to the floor of the search at zero, unless that is lower."""
    var = best.values.error_var
    if not (sunk := var < _NEAR_ZERO).any():
        return best
    exact = best.at(best.values._replace(error_var=np.where(sunk, 0, var)))
    if exact.loglik > best.loglik + 5:  # A bounded likelihood can gain only its slope times those small variances.
        raise ValueError(
            f"the series {listed(itertools.compress(names, sunk))} are collinear, so the factors fit them exactly "
            "and the likelihood has no maximum. Leave one of them out."
        )
    return exact if exact.loglik > best.loglik - 1e-4 else best


def _at_fixed_values(model: DynamicFactor, y: np.ndarray) -> Estimate:
    """The result for a model that has nothing left to estimate, except perhaps the sample's means."""
    y = own_rows(model, y)
    given = model.completed(dict.fromkeys(model.parameters, model.centre_and_scale(y)[0]))
    params: Any = {name: np.asarray(value, float) for name, value in given.items()}
    try:
        found = FactorPosterior(
            GapPattern(model.form, ~np.isnan(y)), model.values_of(params), y - params.get("mean", 0)
        )
    except np.linalg.LinAlgError:
        raise ValueError(Status.INVALID_SYSTEM.message) from None
    numbers: Any = found.loglik, True, int(Status.OK), 0
    return Estimate(params, *numbers)


def factor_mle(
    model: DynamicFactor,
    y: Any,
    x: Any = None,
    *,
    start: Mapping[str, Any] | None = None,
    max_iterations: int | None = None,
    searches: int | None = None,
    progress: bool | None = None,
) -> Estimate:
    """The highest of the peaks that so many `searches` reach, for concrete data.

    EM knows nothing of restrictions, so a model that has any, like censored data, goes to the general optimiser.
    """
    check_option("progress", progress, [None, True, False])
    if model.restrictions or not isinstance(y, np.ndarray):
        if progress:
            raise ValueError("a factor model with restrictions or censored values cannot show its progress")
        if any(kind.size for kind in model.parameters.values()):
            return mle_by_size(model, y, x, start=start, max_iterations=max_iterations, searches=searches)
        return _at_fixed_values(model, y) if isinstance(y, np.ndarray) else mle(model, y, x)
    limit = _ITERATIONS if max_iterations is None else as_count("max_iterations", max_iterations, 0)
    count, y = 1 if searches is None else as_count("searches", searches), own_rows(model, y)
    (centre, scale), counts = model.centre_and_scale(y), (~np.isnan(y)).sum(0)
    offset, peak = -float(counts @ np.log(scale)), None
    with _Progress(progress) as bar:
        for first in itertools.islice(_starts(model, y, {} if start is None else model.checked_values(start)), count):
            if not np.isfinite(first.loglik):
                raise ValueError(Status.BAD_START.message)
            for steps, (now, status) in enumerate(ascent(first, counts.sum())):
                bar.step(now.loglik + offset)
                if steps == limit or status != Status.MAX_ITERATIONS:
                    break
            if peak is None or now.loglik > peak[0].loglik:
                peak = now, status, steps
    assert peak is not None
    best, status = _with_zeros(peak[0], model.placement.own), peak[1]
    mean = centre if best.mean is None else centre + scale * best.mean
    numbers: Any = best.loglik + offset, status == Status.OK, int(status), peak[2]
    return Estimate(model.params_of(identified(model.form, best.values).rescaled(scale), mean), *numbers)
