"""The distribution of the values that follow a state of exponential smoothing.

Means and variances are exact for all but an additive error with a multiplicative seasonal (Hyndman and others 2008,
chapter 6). With an additive error and seasonal the distribution is normal. Otherwise its shape is simulated.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
import scipy

from jaxss._support.limits import check_numbers
from jaxss.inference.mixtures import Tabulated
from jaxss.inference.predictive import midpoints
from jaxss.models.ets.recursion import Equations

_PATHS, _MANY_PATHS = 1024, 8192
_SCORES, _BANDWIDTH = np.linspace(-3, 3, 25), 0.6


class Origin(NamedTuple):
    """Where forecasts start.

    Attributes:
        equations, variance: those of the model, and the variance of its innovation.
        state: the level, the slope and the coming seasonals.
        cov: its covariance, or None if no gap has left it in doubt.
    """

    equations: Equations
    variance: Any
    state: Any
    cov: Any

    @property
    def period(self) -> int:
        return len(self.state) - 2

    def _outline(self, steps: int) -> tuple[Any, Any, Any, Any]:
        """At each step: the sum of the powers of phi, the place of its seasonal, the trend, and that seasonal."""
        reach, places = (self.equations.phi ** np.arange(1, steps + 1)).cumsum(), 2 + np.arange(steps) % self.period
        return reach, places, self.state[0] + reach * self.state[1], self.state[places]

    def _inherited(self, reach: Any, places: Any, of_trend: Any, of_season: Any) -> Any:
        """The variance at each step that comes from doubt of the state, given the derivatives of the prediction."""
        if (cov := self.cov) is None:
            return 0 * reach
        trend, shared = (
            cov[0, 0] + 2 * reach * cov[0, 1] + reach**2 * cov[1, 1],
            cov[0, places] + reach * cov[1, places],
        )
        return of_trend**2 * trend + 2 * of_trend * of_season * shared + of_season**2 * cov[places, places]

    def linear_moments(self, steps: int, relative: bool) -> tuple[Any, Any]:
        """The means and variances if the seasonal is additive, or is a fixed factor of both the trend and the error."""
        xp, equations = self.state.__array_namespace__(), self.equations
        reach, places, trend, season = self._outline(steps)
        factor = equations.factors(0, 0, season)[0]
        mean, inherited = trend * factor + (1 - equations.product) * season, self._inherited(reach, places, 1, 1)
        echoes = (equations.alpha + equations.beta * reach + equations.gamma * (places == len(self.state) - 1)) ** 2
        if not relative:
            return mean, factor**2 * (inherited + self.variance * (1 + echoes.cumsum() - echoes))
        squares = mean**2 + inherited  # The mean square of each prediction, to which earlier errors then add.
        extra, lagged = 0 * squares, xp.concatenate([xp.zeros(steps, echoes.dtype), self.variance * echoes])
        for step in range(steps - 1):
            extra = extra + (squares[step] + extra[step]) * lagged[steps - 1 - step : 2 * steps - 1 - step]
        return mean, inherited + extra + self.variance * (squares + extra)

    def product_moments(self, steps: int) -> tuple[Any, Any]:
        """The means and variances if both the error and the seasonal are multiplicative.

        The level and the slope times one seasonal make a vector, which each step multiplies by a random matrix that is
        independent of it. So its first two moments follow a linear recursion, with another matrix when that seasonal
        has its turn.
        """
        xp, (alpha, beta, gamma, phi), variance = self.state.__array_namespace__(), self.equations[:4], self.variance
        loading = xp.asarray([1, phi])
        moves, shock = xp.asarray([[1, phi], [0, phi]]), xp.asarray([alpha, beta])[:, None] * loading

        def square(a: Any, b: Any) -> Any:
            return (a[:, None, :, None] * b[:, None]).reshape(4, 4)

        def operator(gamma: Any) -> Any:
            first, second = shock + gamma * moves, gamma * shock
            mean = moves + variance * second
            squares = square(mean, mean) + variance * square(first, first) + 2 * variance**2 * square(second, second)
            return xp.vstack([xp.hstack([mean, xp.zeros((2, 4))]), xp.hstack([xp.zeros((4, 2)), squares])])

        count = min(steps, self.period)
        trend, seasons = self.state[:2], self.state[2 : 2 + count]
        means = trend[:, None] * seasons
        squares = means[:, None] * means
        if (cov := self.cov) is not None:
            shared, own = cov[:2, 2 : 2 + count], cov.diagonal()[2 : 2 + count]
            means, mixed = means + shared, means[:, None] * shared
            squares = means[:, None] * means + cov[:2, :2, None] * seasons**2 + mixed + mixed.transpose(1, 0, 2)
            squares = squares + (trend[:, None] * trend)[..., None] * own
        moments, found = xp.vstack([means, squares.reshape(4, -1)]), []
        resting, acting, turns = operator(0), operator(gamma), np.eye(count, dtype=bool)
        for step in range(steps):
            found.append(moments[:, step % self.period])
            moments = xp.where(turns[step % self.period], acting @ moments, resting @ moments)
        table = xp.stack(found)
        mean = table[:, :2] @ loading
        return mean, (1 + variance) * (table[:, 2:] @ (loading[:, None] * loading).reshape(4)) - mean**2

    def paths(self, normals: np.ndarray) -> np.ndarray:
        """(steps, paths) values from standard `normals`. If the state is in doubt, the last rows of those draw it."""
        state, steps = self.state, len(normals) - self.doubtful_states
        if self.cov is not None:
            sizes, axes = np.linalg.eigh(self.cov)
            state = state[:, None] + axes * np.sqrt(np.maximum(sizes, 0)) @ normals[steps:]
        (level, slope, *seasons), found = state, np.empty((steps, normals.shape[1]))
        equations = Equations(*map(float, self.equations))
        for step, innovation in enumerate(normals[:steps] * np.sqrt(self.variance)):
            mean, scale = equations.prediction(level, slope, season := seasons[step % len(seasons)])
            found[step] = mean + (error := scale * innovation)
            level, slope, seasons[step % len(seasons)] = equations.updated(level, slope, season, error)
        return found

    @property
    def doubtful_states(self) -> int:
        """How many rows of normals `paths` needs besides one for each step."""
        return 0 if self.cov is None else len(self.state)

    def simulated(self, steps: int, moments: tuple[np.ndarray, np.ndarray] | None) -> tuple[np.ndarray, ...]:
        """The means, the standard deviations and (scores, steps) quantiles, always from the same random numbers.

        The part of each value that is linear in those numbers is normal. What the simulation gets wrong of that part's
        quantiles is taken off the whole's, which leaves little error. Exact `moments` replace the simulated ones.
        """
        normals = _fixed_normals(steps + self.doubtful_states, _MANY_PATHS if moments is None else _PATHS)
        paths, count = self.paths(normals), normals.shape[1]
        centre, spread = paths.mean(1), paths.std(1)
        weights = paths @ normals.T / count
        excess = _smoother(count) @ (np.sort(paths) - np.sort(weights @ normals)).T
        quantiles = excess + _SCORES[:, None] * np.linalg.norm(weights, axis=1)
        mean, deviation = (centre, spread) if moments is None else (moments[0], np.sqrt(np.maximum(moments[1], 0)))
        return mean, deviation, np.maximum.accumulate(quantiles + mean - centre)


@functools.lru_cache(maxsize=8)
def _fixed_normals(rows: int, paths: int) -> np.ndarray:
    """(rows, paths or more) normals in opposite pairs, whose sample covariance is exactly the identity."""
    check_numbers("the simulation of these intervals", 2 * rows * max(paths, 4 * rows))
    half, triangle = np.linalg.qr(np.random.default_rng(2008).standard_normal((rows, max(paths // 2, 2 * rows))).T)
    half = (half * np.sign(np.diagonal(triangle))).T  # So that more rows leave the first as they were.
    return np.ascontiguousarray(np.hstack([half, -half])) * np.sqrt(half.shape[1])


@functools.lru_cache(maxsize=8)
def _smoother(count: int) -> np.ndarray:
    """(scores, count): the weights of a local quadratic regression of so many sorted values on their normal scores."""
    distances = scipy.special.ndtri(midpoints(count)) - _SCORES[:, None]
    roots = np.exp(-((distances / _BANDWIDTH) ** 2) / 4)
    return np.linalg.pinv(roots[..., None] * distances[..., None] ** np.arange(3))[:, 0] * roots


def tabulated(origins: list[tuple[np.ndarray, ...]]) -> Tabulated:
    """The (origins, steps, 1) distribution, from what `Origin.simulated` gave for each."""
    means, deviations, quantiles = (np.stack(parts, -2)[..., None] for parts in zip(*origins, strict=True))
    return Tabulated(means, deviations, _SCORES, quantiles)
