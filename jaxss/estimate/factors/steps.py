"""From start values to a peak of a factor model's likelihood: steps of EM, and then quasi-Newton steps.

An EM step is the gradient over the information of the complete data. The quasi-Newton steps are L-BFGS with
that same information as their first guess of the curvature, so they begin where EM left off, and learn only what
it gets wrong. The factors' scale and rotation stay free throughout, which makes both far quicker.
"""

import collections
import functools
from collections.abc import Callable, Iterator

import numpy as np

from jaxss._support.status import Status
from jaxss.inference.factors.form import FactorValues
from jaxss.inference.factors.pattern import GapPattern
from jaxss.inference.factors.posterior import FactorPosterior
from jaxss.inference.factors.scores import Scores

FLOOR = 1e-6
"""The least error variance of a standardised series during the search. Below it the gradient loses its digits."""

_EM_STEPS, _EM_GAIN = 50, 1e-4
"""EM ends after so many steps, or once one gains less than this for each observed value."""

_MEMORY = 40
_CONVERGED, _NEARLY = 1e-7, 1e-3
"""How much log-likelihood may be left to gain at a peak, and at a point from which rounding hides the way up."""

_DAMPING = 0.02
"""As a variance vanishes, the information of complete data grows without bound and that of the real data does not."""


class Position:
    """The parameters of a standardised panel `y`, with its `mean`, and the likelihood there.

    As a flat `point`, an error's coefficient is stretched over the whole line, and its variance is the `FLOOR` plus a
    square. A peak at the floor is then an ordinary one.
    """

    def __init__(self, pattern: GapPattern, y: np.ndarray, values: FactorValues, mean: np.ndarray | None) -> None:
        self._pattern, self._y, self.values, self.mean = pattern, y, values, mean
        try:
            self._posterior = FactorPosterior(pattern, values, y if mean is None else y - mean)
            self.loglik = self._posterior.loglik
        except np.linalg.LinAlgError:
            self.loglik = -np.inf

    def at(self, values: FactorValues) -> "Position":
        """The same panel at other `values`."""
        return Position(self._pattern, self._y, values, self.mean)

    @functools.cached_property
    def _scores(self) -> Scores:
        return Scores(self._posterior)

    @functools.cached_property
    def _inverses(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the information on each series' loadings, and of the moments of the lagged factors within each block."""
        form, scores, lags = self._pattern.form, self._scores, self._posterior.lags
        own = form.members[:, :, None] & form.members[:, None]
        loadings = np.linalg.inv(np.where(own, scores.loadings_information, np.eye(own.shape[1])))
        return loadings, np.linalg.inv(scores.lagged_moments * np.tile(form.together, (lags, lags)))

    def _over_information(self, slopes: FactorValues) -> FactorValues:
        values, (loadings, lagged) = self.values, self._inverses
        return FactorValues(
            (loadings @ slopes.loadings[..., None])[..., 0],
            values.cov @ slopes.ar @ lagged,
            values.cov @ (slopes.cov + slopes.cov.T) @ values.cov / len(self._pattern.seen),
            slopes.error_ar / self._scores.error_ar_information,
            slopes.error_var * 2 * values.error_var**2 / self._counts,
        )

    @functools.cached_property
    def _counts(self) -> np.ndarray:
        return self._pattern.counted.sum(0)

    def em_step(self, length: float) -> "Position":
        """The position after this much of an EM step."""
        step = self._over_information(self._scores.gradient)
        new = FactorValues(*(value + length * change for value, change in zip(self.values, step, strict=True)))
        return self.at(new._replace(error_var=np.maximum(new.error_var, 2 * FLOOR)))

    def _flat(self, parts: FactorValues, mean: np.ndarray | None) -> np.ndarray:
        return np.concatenate([part.ravel() for part in (*parts, mean) if part is not None])

    def _parts(self, flat: np.ndarray) -> tuple[FactorValues, np.ndarray | None]:
        *parts, mean = np.split(flat, np.cumsum([value.size for value in self.values]))
        shaped = (part.reshape(value.shape) for part, value in zip(parts, self.values, strict=True))
        return FactorValues(*shaped), None if self.mean is None else mean

    @functools.cached_property
    def point(self) -> np.ndarray:
        """Its flat coordinates."""
        ar, root = self.values.error_ar, np.sqrt(self.values.error_var - FLOOR)
        return self._flat(self.values._replace(error_ar=ar / np.sqrt(1 - ar**2), error_var=root), self.mean)

    def moved(self, direction: np.ndarray, length: float) -> "Position":
        """The position whose `point` lies `length` times `direction` further."""
        parts, mean = self._parts(point := self.point + length * direction)
        ar, var = parts.error_ar / np.sqrt(1 + parts.error_ar**2), FLOOR + parts.error_var**2
        new = Position(self._pattern, self._y, parts._replace(error_ar=ar, error_var=var), mean)
        new.point = point
        return new

    @functools.cached_property
    def gradient(self) -> np.ndarray:
        """That of the log-likelihood in the `point`."""
        slopes, root = self._scores.gradient, self._parts(self.point)[0].error_var
        ar = slopes.error_ar * (1 - self.values.error_ar**2) ** 1.5
        mean = None if self.mean is None else -self._posterior.slopes_in_data().sum(0)
        return self._flat(slopes._replace(error_ar=ar, error_var=2 * root * slopes.error_var), mean)

    def preconditioned(self, flat: np.ndarray) -> np.ndarray:
        """The step that a gradient calls for, if the curvature is the damped information of the complete data."""
        (slopes, mean), values = self._parts(flat), self.values
        step, damped = self._over_information(slopes), values.error_var + _DAMPING
        step = step._replace(
            loadings=step.loadings * (damped / values.error_var)[:, None],
            error_ar=step.error_ar / np.maximum(1 - values.error_ar**2, _DAMPING) ** 3,
            error_var=slopes.error_var * damped / (2 * self._counts),
        )
        return self._flat(step, None if mean is None else mean / self._counts)


def _better(trial: Callable[[float], Position], loglik: float, slope: float) -> Position | None:
    """The first `trial` of ever shorter lengths that gains a share of what its `slope` promises."""
    for length in 0.3 ** np.arange(12):
        if (new := trial(length)).loglik > loglik + 1e-4 * length * slope:
            return new
    return None


def _direction(now: Position, memory: collections.deque[tuple[np.ndarray, np.ndarray, float]]) -> np.ndarray:
    """The two loops of L-BFGS, over the remembered steps, the falls of the gradient in them, and their products."""
    direction, weights = now.gradient.copy(), []
    for step, fall, product in reversed(memory):
        weights.append(step @ direction / product)
        direction -= weights[-1] * fall
    direction = now.preconditioned(direction)
    if memory:
        _, fall, product = memory[-1]
        direction *= product / (fall @ now.preconditioned(fall))
    for (step, fall, product), weight in zip(memory, reversed(weights), strict=True):
        direction += (weight - fall @ direction / product) * step
    return direction


def ascent(now: Position, observed: int) -> Iterator[tuple[Position, Status]]:
    """The start, and then each step, every one higher than the last. Each comes with what to say if it is the last."""
    yield now, Status.MAX_ITERATIONS
    for _ in range(_EM_STEPS):
        if (new := _better(now.em_step, now.loglik, 0)) is None:
            break
        gain, now = new.loglik - now.loglik, new
        yield now, Status.MAX_ITERATIONS
        if gain < _EM_GAIN * observed:
            break
    memory: collections.deque[tuple[np.ndarray, np.ndarray, float]] = collections.deque(maxlen=_MEMORY)
    while (slope := (direction := _direction(now, memory)) @ now.gradient) > 2 * _CONVERGED:
        if (new := _better(functools.partial(now.moved, direction), now.loglik, slope)) is None:
            if not memory:
                break
            memory.clear()
            continue
        step, fall, now = new.point - now.point, now.gradient - new.gradient, new
        if (product := step @ fall) > 0:
            memory.append((step, fall, product))
        yield now, Status.MAX_ITERATIONS
    yield now, Status.OK if slope < 2 * _NEARLY else Status.STALLED
