"""What the Dirichlet-process models share: checks of data and options, and priors scaled to the data."""

import dataclasses
from typing import Any

import jax
import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from jaxss._support.checks import as_array, as_count, is_traced
from jaxss._support.limits import check_states
from jaxss.inference.switching.gibbs.conjugate import Conjugate
from jaxss.inference.switching.gibbs.franchise import FranchisePrior
from jaxss.inference.switching.gibbs.hdp_hmm import RegressionRows

Hyperprior = float | tuple[float, float]
_WINDOW_DF = 10


def concrete(name: str, values: Any) -> NDArray:
    """``values`` as a float array with no infinities."""
    if is_traced(values):
        raise TypeError(f"{name} is being traced, but Gibbs samplers cannot run under jit, vmap or grad")
    if hasattr(values, "lower") and hasattr(values, "upper"):
        raise TypeError(
            f"{name} must hold numbers: models of unknown regimes do not take censored data. "
            "For a known number of regimes, use MarkovRegression with nuts or metropolis."
        )
    with jax.enable_x64(True):
        array = np.asarray(as_array(name, values, data=False), float)
    if np.isinf(array).any():
        raise ValueError(f"{name} contains infinity; mark a missing value with NaN")
    return array


def as_columns(name: str, values: Any) -> NDArray:
    """``values`` with one row for each observation."""
    array = concrete(name, values)
    if array.ndim not in (1, 2):
        raise ValueError(f"{name} must have one or two dimensions, but has shape {array.shape}")
    return array[:, None] if array.ndim == 1 else array


def read_rows(y: Any, x: Any, constant: bool, single: str | None = None) -> RegressionRows:
    """Check the data. A row with a missing regressor is a gap. ``single`` names a model of one series."""
    y = as_columns("y", y)
    if single and y.shape[1] != 1:
        raise ValueError(f"{single} takes one series, but y has shape {y.shape}")
    x = np.zeros((len(y), 0)) if x is None else as_columns("x", x)
    if len(x) != len(y):
        raise ValueError(f"x must have one row for each of the {len(y)} rows of y, but has {len(x)}")
    inputs = np.hstack([np.ones((len(y), int(constant))), x])
    if not inputs.shape[1]:
        raise ValueError("with constant=False the model needs regressors x")
    seen = ~np.isnan(y) & ~np.isnan(inputs).any(1, keepdims=True)
    return RegressionRows(np.where(seen, y, 0), seen, np.nan_to_num(inputs))  # type: ignore[arg-type]


def _quiet_variance(inputs: NDArray, y: NDArray, at_most: float) -> float:
    """The variance of the noise in the quietest tenth of the series, from regressions in short windows.

    A prior that is scaled to this leaves room for a quiet regime, and its long upper tail for the loud ones.
    """
    width, found = inputs.shape[1] + _WINDOW_DF, []
    for start in range(0, len(y) - width + 1, width // 2):
        rows = slice(start, start + width)
        coefs, _, rank, _ = np.linalg.lstsq(inputs[rows], y[rows], rcond=1e-9)
        # The divisor is the lowest decile of chi-squared, so that noise of one size gives its own variance.
        found.append(((y[rows] - inputs[rows] @ coefs) ** 2).sum() / scipy.special.chdtri(width - rank, 0.9))
    noisy = [variance for variance in found if variance > 1e-12 * at_most]  # Repeated values have no noise.
    return min(float(np.quantile(noisy, 0.1)), at_most) if noisy else at_most


def static_fit(rows: RegressionRows) -> tuple[NDArray, NDArray, NDArray]:
    """For each series: least-squares coefficients, the residuals' variance, and that of the quietest noise.

    The last is at most what differences of neighbouring residuals suggest, which a few breaks hardly affect.
    """
    found = []
    for y, seen in zip(np.asarray(rows.y).T, np.asarray(rows.seen).T, strict=True):
        inputs, y = np.asarray(rows.inputs)[seen], y[seen]
        if len(y) <= inputs.shape[1]:
            raise ValueError(f"y has {len(y)} observed values; at least {inputs.shape[1] + 1} are needed")
        sizes = np.sqrt((inputs**2).mean(0))
        if not sizes.all():
            raise ValueError("a column of x is zero wherever y is observed: drop it")
        coefs = np.linalg.lstsq(inputs / sizes, y)[0] / sizes
        residuals = y - inputs @ coefs
        local = np.abs(np.diff(residuals)).mean() * np.sqrt(np.pi) / 2
        if local <= 100 * np.finfo(float).eps * np.abs(y).max():
            raise ValueError("y is constant, or an exact function of x, so it has no noise to model")
        found.append((coefs, (residuals**2).mean(), _quiet_variance(inputs / sizes, residuals, local**2)))
    coefs, total, quiet = map(np.array, zip(*found, strict=True))
    return coefs, total, quiet


def positive(name: str, value: Any, shape: tuple[int, ...] = ()) -> NDArray:
    """``value`` as an array of positive numbers, broadcast to ``shape``."""
    array = np.asarray(value, float)
    if array.shape not in ((), shape) or not (np.isfinite(array) & (array > 0)).all():
        wanted = f"a positive number or an array of them with shape {shape}" if shape else "a positive number"
        raise ValueError(f"{name} must be {wanted}, but is {value!r}")
    return np.broadcast_to(array, shape)


def pair(name: str, value: Any, meaning: str) -> tuple[Any, Any]:
    """Require the two parameters of a prior."""
    if np.isscalar(value) or len(value) != 2:
        raise ValueError(f"{name} must be a pair {meaning}, but is {value!r}")
    return value[0], value[1]


def hyperprior(name: str, value: Hyperprior) -> Any:
    """A positive fixed value, or the two positive parameters of its prior."""
    if np.ndim(value) == 0:
        return positive(name, value)
    return tuple(positive(name, part) for part in pair(name, value, "of prior parameters, or a fixed value"))


def covariance(name: str, value: ArrayLike, size: int) -> NDArray:
    """A positive definite matrix, from itself, its diagonal or a multiple of the identity."""
    array = np.asarray(value, float)
    if array.ndim < 2:
        return np.diag(positive(name, value, (size,)))
    if array.shape != (size, size) or not np.allclose(array, array.T) or np.linalg.eigvalsh(array)[0] <= 0:
        raise ValueError(f"{name} must be a positive definite matrix of shape {(size, size)}, but is {value!r}")
    return array


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class StickyOptions:
    """The prior of the transitions. Each hyperparameter is a fixed number or a pair of prior parameters."""

    max_regimes: int = 20
    concentration: Hyperprior = (1.0, 0.01)
    diversity: Hyperprior = (1.0, 1.0)
    stickiness: Hyperprior = (10.0, 1.0)

    def __post_init__(self) -> None:
        check_states(f"max_regimes={self.max_regimes}", as_count("max_regimes", self.max_regimes, 1))
        self._chain_prior()

    def _chain_prior(self) -> FranchisePrior:
        stickiness: Any = np.asarray(self.stickiness, float)
        if stickiness.ndim:
            stickiness = hyperprior("stickiness", self.stickiness)
        elif not 0 <= stickiness < 1:
            raise ValueError(f"a fixed stickiness must be at least 0 and below 1, but is {self.stickiness!r}")
        concentration = hyperprior("concentration", self.concentration)
        return FranchisePrior(concentration, hyperprior("diversity", self.diversity), stickiness)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class BaseMeasureOptions:
    """The prior of one regime's or cluster's regression. What is left as None is scaled to the data.

    With one series, 1 / variance ~ Gamma(noise_df / 2, noise_df * noise_var / 2) and the coefficients are
    N(coef_mean, variance * coef_spread).
    """

    constant: bool = True
    coef_mean: ArrayLike | None = None
    coef_spread: ArrayLike | None = None
    noise_df: float = 2.0
    noise_var: ArrayLike | None = None

    def _base(self, rows: RegressionRows, ordered: bool) -> Conjugate:
        mean, total, quiet = static_fit(rows)
        r, q = mean.shape
        typical = quiet / 4 if ordered else total / 25
        noise = np.diag(typical) if self.noise_var is None else covariance("noise_var", self.noise_var, r)
        if self.coef_spread is None:
            inputs = np.asarray(rows.inputs)[np.asarray(rows.seen).any(1)]
            if np.linalg.matrix_rank(inputs / np.linalg.norm(inputs, axis=0), tol=1e-7) < q:
                raise ValueError("the regressors are collinear: drop one, or give coef_spread")
            precision = inputs.T @ inputs / len(inputs) * (np.diag(noise) / total).min()
        else:
            precision = np.linalg.inv(covariance("coef_spread", self.coef_spread, q))
        if self.coef_mean is not None:
            given = np.asarray(self.coef_mean, float)
            if given.shape not in ((), (q,), (r, q)) or not np.isfinite(given).all():
                raise ValueError(f"coef_mean must be a number or {q} numbers, but is {self.coef_mean!r}")
            mean = np.broadcast_to(given, (r, q))
        df = positive("noise_df", self.noise_df)
        return Conjugate(mean, precision, df + r - 1, df * noise)  # type: ignore[arg-type]
