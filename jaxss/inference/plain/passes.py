"""The recursions of `linear/forward.py` and `linear/backward.py` in NumPy, for the usual case.

They keep no covariance for each row, but only the moments of the combinations of states that are asked for. So their
memory grows with the number of states, and not with its square. Whatever is unusual, such as an observation without
variance or a state that the data leave open, is left to the compiled recursions.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy

from jaxss.inference.dense import DenseSystem, StateMoments, depends_on, diagonals
from jaxss.inference.plain.unknowns import RecursiveRegression, solve_transposed
from jaxss.linear.collapse import WELL_DETERMINED
from jaxss.linear.diffuse import LOG_2PI

_MANY_STATES = 64
_MOST_NUMBERS = 40_000_000
_LEAST_PIVOT = 1e-10


class Unusual(Exception):
    """The system or the data need the compiled recursions."""


class AugmentedState(NamedTuple):
    """The state has the mean ``means @ [1, unknowns]`` and the covariance `cov`."""

    means: np.ndarray
    cov: np.ndarray


class WhitenedRow(NamedTuple):
    """The k observed entries of a row, made independent and of unit variance.

    Attributes:
        design, gain, innovations: (k, m), (k, m) and (k, 1 + d).
        deviations: (k,), what each was divided by.
    """

    design: np.ndarray
    gain: np.ndarray
    innovations: np.ndarray
    deviations: np.ndarray


@dataclasses.dataclass(frozen=True)
class Errors:
    """What `Filtered` has under the same names, and the state at the last row."""

    standardized_innovation: np.ndarray
    diffuse: np.ndarray
    step_loglik: np.ndarray
    last: StateMoments


class _AtRows:
    """`function` of some matrices of a system at each row, which is computed once if they do not vary."""

    def __init__(self, system: DenseSystem, function: Callable[..., Any], *names: str) -> None:
        self._system, self._function, self._names, self._constant = system, function, names, None
        if not any(map(system.varies, names)):
            self._constant = self(0)

    def __call__(self, row: int) -> Any:
        if self._constant is not None:
            return self._constant
        return self._function(*(self._system.at(name, row) for name in self._names))


class PlainPasses:
    """The filter and the smoother of a concrete `system` for (n, p) values `y`."""

    def __init__(self, system: DenseSystem, y: np.ndarray) -> None:
        self._system, self._rows, self._seen = system, range(len(y)), ~np.isnan(y)
        self._y = y - system.at("obs_intercept", np.arange(len(y)))
        self._transition = _AtRows(system, _for_products, "transition")
        self._noise = _AtRows(system, _sandwich, "selection", "state_cov")
        self._first, self._added, self._floor = self._start()

    def _start(self) -> tuple[AugmentedState, np.ndarray, np.ndarray]:
        """The first state, the variance added to each diffuse state, and for each series one that may be rounding.

        As `linear/start.py` explains, the added variances affect only rounding, and should be near one step's noise.
        """
        system, rows = self._system, np.array(self._rows)
        design, transition = (system.at(name, rows) ** 2 for name in ("design", "transition"))
        direct, moves = (squares.mean(0) if squares.ndim == 3 else squares for squares in (design, transition))
        reach, own = np.where(direct > 0, direct, direct @ moves), diagonals(np.atleast_2d(system.at("obs_cov", rows)))
        shocks = np.mean([np.diagonal(self._noise(row)) for row in rows[:: len(rows) // 8 + 1]], 0)
        own = np.atleast_2d(own).min(0)
        if not ((noise := own + reach @ shocks) > 0).all() or not reach.any():
            raise Unusual
        precision = (reach / noise[:, None]).max(0)
        added = system.starts_diffuse / np.where(precision > 0, precision, precision.max())
        means = np.column_stack([system.initial_mean, np.eye(len(added))[:, system.starts_diffuse]])
        cov = system.initial_cov + np.diag(added)
        return (
            AugmentedState(means, cov),
            added[system.starts_diffuse],
            _LEAST_PIVOT * (own == 0) * (reach @ np.diagonal(cov)),
        )

    def _updated(self, state: AugmentedState, row: int) -> tuple[AugmentedState, WhitenedRow]:
        seen, (means, cov) = self._seen[row], state
        design = self._system.at("design", row)[seen]
        loaded, innovations = design @ cov, -design @ means
        innovations[:, 0] += self._y[row, seen]
        variance = loaded @ design.T + self._system.at("obs_cov", row)[seen][:, seen]
        if len(variance) == 1 and variance[0, 0] > self._floor[seen]:
            deviations = np.sqrt(variance[0])
            update = WhitenedRow(design / deviations, loaded / deviations, innovations / deviations, deviations)
        else:
            root = _checked_root(variance, self._floor[seen])
            parts = np.hsplit(
                solve_transposed(root.T, np.hstack([design, loaded, innovations])), [len(cov), 2 * len(cov)]
            )
            update = WhitenedRow(parts[0], parts[1], parts[2], np.diagonal(root))
        return AugmentedState(
            means + _outer(update.gain, update.innovations), cov - _outer(update.gain, update.gain)
        ), update

    def _predicted(self, state: AugmentedState, row: int) -> AugmentedState:
        transition = self._transition(row)
        means = transition @ state.means
        means[:, 0] += self._system.at("state_intercept", row)
        return AugmentedState(means, _sandwich(transition, state.cov) + self._noise(row))

    def _filter(
        self, before: Callable[..., Any] | None = None
    ) -> Iterator[tuple[AugmentedState, RecursiveRegression, WhitenedRow, list[Any]]]:
        """Each row's filtered state, the regression, the update, and what the regression made of its entries.

        `before` is shown each row, its predicted state and the regression. Once the unknowns are well determined they
        are merged into the state, as in `linear/collapse.py`.
        """
        state, unknowns = self._first, RecursiveRegression(self._added)
        due = 2 * unknowns.size
        for row in self._rows:
            if row == due > 0:
                due *= 2
                spread = unknowns.mixed(np.eye(unknowns.size, unknowns.size + 1, 1))[1]
                if not unknowns.is_open and ((spread**2).sum(1) <= WELL_DETERMINED * unknowns.added).all():
                    merged = _moments(state, unknowns)
                    state, unknowns, due = (
                        AugmentedState(merged.mean[:, None], merged.cov),
                        RecursiveRegression(np.zeros(0)),
                        -1,
                    )
            if before:
                before(row, state, unknowns)
            state, update = self._updated(state, row)
            yield state, unknowns, update, list(map(unknowns.absorb, update.innovations))
            state = self._predicted(state, row)

    @functools.cached_property
    def errors(self) -> Errors:
        """The results of the filter. It raises `Unusual` unless all the methods here can serve."""
        entries = []
        with np.errstate(all="ignore"):
            for state, unknowns, update, absorbed in self._filter():  # noqa: B007
                entries += [(*pair, deviation) for pair, deviation in zip(absorbed, update.deviations, strict=True)]
            errors, growth, deviations = np.reshape(entries, (-1, 3)).T
            terms = growth + 2 * np.log(deviations) + np.where(np.isnan(errors), 0, LOG_2PI + errors**2)
            last = _moments(state, unknowns)
        if unknowns.is_open or not np.isfinite([terms.sum(), last.mean.sum(), last.cov.sum()]).all():
            raise Unusual
        standardized, loglik = np.full(self._seen.shape, np.nan), np.zeros(self._seen.shape)
        standardized[self._seen], loglik[self._seen] = errors, -0.5 * terms
        return Errors(standardized, self._seen & np.isnan(standardized), loglik.sum(1), last)

    def predictions(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The (n, p) mean and variance of each row given those before it; and the (n, m) states determined after it."""
        found = []

        def before(row: int, state: AugmentedState, unknowns: RecursiveRegression) -> None:
            mean, variance = _combined(state, unknowns, self._system.at("design", row))
            found.append(
                (mean + self._system.at("obs_intercept", row), variance + np.diagonal(self._system.at("obs_cov", row)))
            )

        determined = [unknowns.determined(state.means) for state, unknowns, *_ in self._filter(before)]
        means, variances = map(np.array, zip(*found, strict=True))
        return means, variances, np.array(determined)

    def filtered_at(self, rows: np.ndarray) -> StateMoments:
        """The states at some `rows`, given the data up to each."""
        wanted = set(rows.tolist())
        pairs = zip(range(max(wanted) + 1), self._filter(), strict=False)
        found = {row: vars(_moments(now[0], now[1])).values() for row, now in pairs if row in wanted}
        return StateMoments(*map(np.array, zip(*map(found.get, rows.tolist()), strict=True)))  # type: ignore[arg-type]

    def filtered(self, loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`StateMoments.combined` for (n, q, m) `loadings`, given the data up to each row."""
        found = [
            (*_combined(state, unknowns, own), depends_on(own, ~unknowns.determined(state.means)))
            for own, (state, unknowns, *_) in zip(loadings, self._filter(), strict=True)
        ]
        return tuple(map(np.array, zip(*found, strict=True)))  # type: ignore[return-value]

    def smoothed(self, loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`StateMoments.combined` for (n, q, m) `loadings`, given all the data."""
        batches = np.array_split(loadings, min(-(-loadings.size // _MOST_NUMBERS), loadings.shape[1]), 1)
        means, variances = map(np.hstack, zip(*map(self._smoothed, batches), strict=True))
        return means, variances, np.zeros(means.shape, bool)

    def _smoothed(self, loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        state, kept = self._first, []
        for row, own in enumerate(loadings):
            state, update = self._updated(state, row)
            kept.append((update, own @ state.means, own @ state.cov))
            state = self._predicted(state, row)
        mixing = _mixing(np.concatenate([update.innovations for update, *_ in kept]))
        score, information, found = np.zeros_like(state.means), np.zeros_like(state.cov), []
        for row in reversed(self._rows):
            (design, gain, innovations, _), means, cov = kept.pop()
            back = self._transition(row).T
            score, information = back @ score, _sandwich(back, information)
            mixed = means @ mixing + cov @ score
            variance = ((loadings[row] - cov @ information) * cov).sum(1) + (mixed[:, 1:] ** 2).sum(1)
            found.append((mixed[:, 0], variance))
            pull = gain @ information
            half = _outer(design, pull - 0.5 * (np.eye(len(gain)) + pull @ gain.T) @ design)
            score, information = (
                score + _outer(design, innovations @ mixing - gain @ score),
                information - half - half.T,
            )
        return tuple(map(np.array, zip(*found[::-1], strict=True)))  # type: ignore[return-value]


def _for_products(matrix: np.ndarray) -> Any:
    is_sparse = len(matrix) > _MANY_STATES and np.count_nonzero(matrix) < matrix.size / 16
    return scipy.sparse.csr_array(matrix) if is_sparse else matrix


def _outer(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The sum of the outer products of their rows."""
    return left.T * right if len(left) == 1 else left.T @ right


def _sandwich(matrix: Any, cov: np.ndarray) -> np.ndarray:
    """``matrix @ cov @ matrix.T``, made exactly symmetric."""
    product = matrix @ (matrix @ cov).T
    return 0.5 * (product + product.T)


def _checked_root(variance: np.ndarray, floor: np.ndarray) -> np.ndarray:
    try:
        root = np.linalg.cholesky(variance)
    except np.linalg.LinAlgError:
        raise Unusual from None
    if not (np.diagonal(root) ** 2 > floor + _LEAST_PIVOT * np.diagonal(variance)).all():
        raise Unusual
    return root


def _mixing(innovations: np.ndarray) -> np.ndarray:
    """`Unknowns.mixing`, from the innovations of a whole series that determines every unknown."""
    size = innovations.shape[1] - 1
    triangle: Any = np.linalg.qr(np.roll(innovations, -1, 1), "r")[:size]
    root = solve_transposed(triangle[:, :size], np.eye(size)).T
    return np.vstack([np.eye(1, 1 + size), np.column_stack([-root @ triangle[:, size], root])])


def _combined(
    state: AugmentedState, unknowns: RecursiveRegression, loadings: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    mean, root = unknowns.mixed(loadings @ state.means)
    return mean, ((loadings @ state.cov) * loadings).sum(1) + (root * root).sum(1)


def _moments(state: AugmentedState, unknowns: RecursiveRegression) -> StateMoments:
    mean, root = unknowns.mixed(state.means)
    return StateMoments(mean, state.cov + root @ root.T, unknowns.determined(state.means))
