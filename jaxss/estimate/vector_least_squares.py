"""Least squares for a vector autoregression, given its first rows. It is plain NumPy, so nothing compiles.

Equation by equation, that maximises the conditional likelihood of a VAR with a constant. With regressors or
restrictions the equations no longer share their regressors, and Gauss-Newton steps on the same likelihood follow:
iterated generalised least squares (Lütkepohl 2005, sections 3.2, 3.4 and 5.2).
"""

import dataclasses
import functools
from typing import Any

import numpy as np

from jaxss._support.status import Status
from jaxss.estimate.maximum_likelihood import Estimate
from jaxss.linear.diffuse import LOG_2PI
from jaxss.linear.observations import check_plain
from jaxss.models.vector.placement import listed, windows
from jaxss.models.vector.varmax import VectorProcess

_MOST_STEPS = 500


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """Of a positive definite matrix of mixed units."""
    unit = np.sqrt(np.diagonal(matrix))
    return np.linalg.inv(matrix / unit / unit[:, None]) / unit / unit[:, None]


@dataclasses.dataclass(frozen=True)
class _Errors:
    """The (rows, k) `errors` at some coefficients, and what they fall by as those rise.

    That is (rows, k, entries) `slopes` for the mean and the regressors' coefficients, and for each equation's own
    autoregressive ones the (rows, order, k) `lags`.
    """

    errors: np.ndarray
    slopes: np.ndarray
    lags: np.ndarray

    @functools.cached_property
    def cov(self) -> np.ndarray:
        return self.errors.T @ self.errors / len(self.errors)

    @property
    def loglik(self) -> float:
        n, k = self.errors.shape
        return float(-n / 2 * (k * (LOG_2PI + 1) + np.linalg.slogdet(self.cov)[1]))

    def scores(self, precision: np.ndarray) -> np.ndarray:
        """(rows, entries)."""
        weighted = self.errors @ precision
        by_lags = (self.lags[:, :, None] * weighted[:, None, :, None]).reshape(len(weighted), -1)
        return np.hstack([np.einsum("ti,tia->ta", weighted, self.slopes), by_lags])

    def information(self, precision: np.ndarray) -> np.ndarray:
        weighted, size = precision @ self.slopes, self.lags[0].size * len(precision)
        first = np.tensordot(self.slopes, weighted, ((0, 1), (0, 1)))
        both = np.tensordot(weighted, self.lags, (0, 0)).transpose(1, 2, 0, 3).reshape(len(first), size)
        second = np.einsum("ljmn,ik->lijmkn", np.tensordot(self.lags, self.lags, (0, 0)), precision)
        return np.block([[first, both], [both.T, second.reshape(size, size)]])


class VectorRegression:
    """A VAR and those rows of its data that have all their lags. The coefficients are held as one vector.

    Args:
        model: one that knows its series.
        y, x: (n, k), and (n, regressors) or None.
        lags: how many earlier rows must be complete, if that is more than the model's order.
    """

    def __init__(self, model: VectorProcess, y: np.ndarray, x: np.ndarray | None, lags: int = 0) -> None:
        self.model, self._declared, names = model, model.declare(), model.series_names or ()
        del self._declared["innovation_cov"]
        y = y.reshape(len(y), -1)[:, [names.index(name) for name in model.series or ()]]
        inputs = np.hstack([np.ones((len(y), int(model.constant))), np.zeros((len(y), 0)) if x is None else x])
        table = windows(np.hstack([y, inputs]), max(lags, model.lags))[:, : model.lags + 1]
        self._y, self._inputs, self._k = table[..., : y.shape[1]], table[..., y.shape[1] :], y.shape[1]
        # A free mean takes up any constant, so the vector holds the mean of y at the average of the regressors.
        self._mean_is_free = model.constant and "mean" not in model.restrictions.names(self._declared)
        self._centres = np.zeros(inputs.shape[1])
        if self._mean_is_free and len(table):
            self._centres[1:] = self._inputs[:, 0, 1:].mean(0)
            self._inputs = self._inputs - self._centres
        self._labels = [label for name, kind in self._declared.items() for label in kind.labels(name)]

    def _params(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        stops = np.cumsum([kind.size for kind in self._declared.values()], dtype=int)
        pairs = zip(self._declared.items(), stops, strict=True)
        return {name: vector[stop - kind.size : stop].reshape(kind.shape) for (name, kind), stop in pairs}

    def _vector(self, params: Any) -> np.ndarray:
        return np.concatenate([np.zeros(0), *(np.ravel(params[name]) for name in self._declared)])

    def _shifted(self, vectors: np.ndarray, sign: int) -> np.ndarray:
        """Coefficients, down the first axis, for the centred regressors (`sign` 1) or back for those given (-1)."""
        if not self._mean_is_free:
            return vectors
        effects = vectors[: self._k * len(self._centres)].reshape(-1, self._k, *vectors.shape[1:])
        return np.r_[effects[0] + sign * np.tensordot(self._centres, effects, 1), vectors[self._k :]]

    @functools.cached_property
    def _estimated(self) -> np.ndarray:
        kinds = self.model.parameters
        return (
            self._vector(
                {n: kinds[n].estimated if n in kinds else np.zeros(k.shape) for n, k in self._declared.items()}
            )
            > 0
        )

    @functools.cached_property
    def _directions(self) -> np.ndarray:
        """A column for each estimated entry: how all the entries move with it."""
        found = np.eye(len(self._labels))
        for label, (leader, factor) in self.model.restrictions.ties.items():
            found[self._labels.index(label), self._labels.index(leader)] = factor
        return found[:, self._estimated]

    def _parts(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (inputs, k) mean and coefficients, and the lag polynomial's (1 + order, k, k) matrices."""
        k, split = self._k, self._k * self._inputs.shape[-1]
        return vector[:split].reshape(-1, k), np.r_[np.eye(k)[None], -vector[split:].reshape(-1, k, k)]

    def _errors(self, vector: np.ndarray) -> _Errors:
        effects, polynomial = self._parts(vector)
        u = self._y - self._inputs @ effects
        slopes = (
            np.tensordot(self._inputs, polynomial, (1, 0)).transpose(0, 2, 1, 3).reshape(len(u), self._k, effects.size)
        )
        return _Errors(np.tensordot(u, polynomial, ((1, 2), (0, 2))), slopes, u[:, 1:])

    def _unrestricted(self) -> np.ndarray:
        """Least squares of the series on the regressors, and then of what is left on its lags."""
        k, constant, rows = self._k, self.model.constant, len(self._y)
        effects = _regressed(self._inputs[:, 0], self._y[:, 0], constant)
        u = self._y - self._inputs @ effects
        found = _regressed(np.c_[np.ones((rows, int(constant))), u[:, 1:].reshape(rows, -1)], u[:, 0], constant)
        ar = found[constant:].reshape(-1, k, k).mT
        if constant:
            effects[0] += np.linalg.solve(np.eye(k) - ar.sum(0), found[0])
        return np.r_[effects.ravel(), ar.ravel()]

    def _moved(self, vector: np.ndarray, step: np.ndarray) -> np.ndarray:
        """``vector + step``, but with a free mean's step taken in the intercept, which a unit root does not disturb."""
        new, k = vector + step, self._k
        if self._mean_is_free:
            before, after = (self._parts(each)[1].sum(0) for each in (vector, new))
            new[:k] = vector[:k] + np.linalg.solve(after, before @ step[:k])
        return new

    def _maximised(self, vector: np.ndarray) -> tuple[np.ndarray, Status, int]:
        at, directions = self._errors(vector), self._directions
        for iterations in range(_MOST_STEPS):
            precision = _inverse(at.cov)
            score = at.scores(precision).sum(0) @ directions
            step = _inverse(directions.T @ at.information(precision) @ directions) @ score
            if score @ step < 1e-14:
                return vector, Status.OK, iterations
            trials = (self._moved(vector, directions @ step * 0.5**i) for i in range(30))
            better = next((new for new in trials if self._errors(new).loglik > at.loglik), None)
            if better is None:
                return vector, Status.OK if score @ step < 1e-6 else Status.STALLED, iterations
            vector, at = better, self._errors(better)
        return vector, Status.MAX_ITERATIONS, _MOST_STEPS

    @property
    def freedom(self) -> np.ndarray:
        """The degrees of freedom of each equation."""
        effects, polynomial = self._parts(self._estimated * 1.0)
        return len(self._y) - effects.sum(0) + polynomial[1:].sum((0, 2))

    @property
    def rows(self) -> int:
        return len(self._y)

    def estimate(self) -> Estimate:
        """The coefficients, and a covariance that allows for them. The likelihood is at the one that does not."""
        vector, status, iterations = self._unrestricted(), Status.OK, 0
        if self.model.restrictions or self.model.regressors:
            whole = self.model.completed(self._params(vector) | {"innovation_cov": np.eye(self._k)})
            vector, status, iterations = self._maximised(self._vector(whole).astype(float))
        at, correction = self._errors(vector), np.sqrt(self.rows / self.freedom)
        params: Any = self._params(self._shifted(vector, -1))
        params["innovation_cov"] = at.cov * np.outer(correction, correction)
        numbers: Any = at.loglik, status == Status.OK, status.value, iterations
        return Estimate(params, *numbers)

    def covariance(self, params: Any, errors: str) -> np.ndarray:
        """That of the estimated entries of `params`, by the ``"hessian"``, ``"opg"`` or ``"sandwich"`` formula."""
        at = self._errors(self._shifted(self._vector(params), 1))
        cov, directions = params["innovation_cov"], self._directions
        precision, (i, j), count = _inverse(cov), np.tril_indices(self._k), directions.shape[1]
        information = at.information(precision)
        found = np.zeros((count + len(i),) * 2)
        found[:count, :count] = _inverse(
            directions.T @ information @ directions if self.model.restrictions else information
        )
        found[count:, count:] = (
            cov[np.ix_(i, i)] * cov[np.ix_(j, j)] + cov[np.ix_(i, j)] * cov[np.ix_(j, i)]
        ) / self.rows
        if errors != "hessian":
            squares = (at.errors[:, i] * at.errors[:, j] - at.cov[i, j]) / self.rows
            influence = np.hstack([at.scores(precision) @ directions @ found[:count, :count], squares])
            if errors == "opg" and self.rows <= len(found):
                raise ValueError(
                    f'errors="opg" needs more rows than the {len(found)} parameters; there are {self.rows}'
                )
            sandwich = influence.T @ influence
            found = sandwich if errors == "sandwich" else found @ _inverse(sandwich) @ found
        if self._centres.any():
            back = self._shifted(directions, -1)[self._estimated]
            found[:count] = back @ found[:count]
            found[:, :count] = found[:, :count] @ back.T
        lower = np.zeros(cov.shape, int)
        lower[i, j] = lower[j, i] = count + np.arange(len(i))
        every = np.r_[:count, lower.ravel()]
        return found[np.ix_(every, every)]


def _regressed(columns: np.ndarray, y: np.ndarray, constant: bool) -> np.ndarray:
    """Least-squares coefficients whatever the units and the offsets. With `constant`, the first column is of ones."""
    rest = columns[:, constant:]
    centres, level = rest.mean(0) * constant, y.mean(0) * constant
    lengths = np.linalg.norm(rest - centres, axis=0)
    slopes = np.linalg.lstsq((rest - centres) / lengths, y - level)[0] / lengths[:, None]
    return np.r_[(level - centres @ slopes)[None][:constant], slopes]


def least_squares(model: Any, y: Any, x: Any) -> Estimate:
    """What ``fit(..., method="ols")`` runs, on checked and concrete data."""
    if not isinstance(model, VectorProcess) or model.averages:
        raise TypeError(f'method="ols" takes a VAR alone, which {model!r} is not. Use method="mle".')
    check_plain(y, 'method="ols"', 'Use method="mle".')
    if model.restrictions.bounds or "innovation_cov" in model.restrictions.names(model.declare()):
        raise ValueError('method="ols" takes no bounds, and no restrictions on innovation_cov. Use method="mle".')
    gaps = np.isnan(y := y.reshape(len(y), -1))
    first, last = np.flatnonzero(~gaps.all(1))[[0, -1]]
    if (inner := gaps[first : last + 1]).any():
        names = listed(name for name, has in zip(model.series_names or (), inner.any(0), strict=True) if has)
        raise ValueError(
            f'method="ols" needs complete rows, but {inner.sum()} value(s) of {names} are missing. The default, '
            'method="mle", takes any gaps.'
        )
    regression = VectorRegression(model, y, x)
    if regression.freedom.min() < y.shape[1]:
        raise ValueError(Status.TOO_MANY_LAGS.message)
    return regression.estimate()
