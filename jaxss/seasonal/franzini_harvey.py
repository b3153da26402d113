"""Franzini and Harvey's (1983) test of whether trend and seasonal are fixed."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, linalg, optimize

from jaxss._support.promotion import usual_promotion
from jaxss.seasonal.inputs import columns_for, seasonal_series


@dataclass(frozen=True)
class FranziniHarvey:
    """The outcome of ``franzini_harvey``.

    Attributes:
        statistic: The residual sum of squares under the alternative over that under the null. Small values
            speak against fixed components.
        p_value: The exact chance of one as small, with fixed components and Gaussian noise.
        critical_value: The value under which the statistic rejects at 5%.
        variance_ratio: The alternative's disturbance variances, as a ratio to the noise's.
    """

    statistic: float
    p_value: float
    critical_value: float
    variance_ratio: float


@usual_promotion
def franzini_harvey(
    y: ArrayLike, x: ArrayLike | None = None, *, period: int | None = None, slope: bool = False
) -> FranziniHarvey:
    """Test a straight line plus fixed seasonal dummies against a level and seasonal that drift.

    If the test does not reject, regression on dummies adjusts the series as well as any filter. It is the
    most powerful invariant test against the basic structural model in which the drifting components explain
    as much as the noise does. Its cost grows with the cube of the length.

    Args:
        y: The series, dated or with a ``period``; gaps are allowed. Take logs first if it is multiplicative.
        x: Regressors, one row a date, that enter under both hypotheses.
        period: The number of observations in a seasonal cycle. By default it follows from the dates.
        slope: Whether the slope drifts too under the alternative (the paper's test b+ rather than b).
    """
    series, cycle = seasonal_series(y, period)
    if cycle != int(cycle):
        raise ValueError(f"the test uses seasonal dummies, so period must be a whole number; got {cycle}")
    period, n = int(cycle), len(series)
    seen = series.notna().to_numpy()
    values = series.to_numpy()[seen]
    t = np.arange(n)
    design = np.column_stack([t, t[:, None] % period == np.arange(period), columns_for(y, x)])[seen]
    sizes = np.linalg.norm(design, axis=0)
    contrasts = linalg.null_space((design / np.where(sizes > 0, sizes, 1)).T)
    if contrasts.shape[1] < 2:
        raise ValueError(f"the test needs at least {design.shape[1] + 2} observations; got {len(values)}")

    responses = [np.ones(n), 1.0 * (t % period == 0) - (t % period == 1), *([t] if slope else [])]
    shocks = [contrasts.T @ linalg.toeplitz(response, np.zeros(n))[seen] for response in responses]
    variances, directions = np.linalg.eigh(sum(effect @ effect.T for effect in shocks))
    squares = (directions.T @ (contrasts.T @ (values - values.mean()))) ** 2
    if squares.sum() <= len(values) * (1e-13 * np.abs(values).max()) ** 2:
        raise ValueError("y is exactly a straight line plus a fixed seasonal, so there is nothing to test")
    ratio = 1 / variances.mean()
    shrinkage = 1 / (1 + ratio * variances)
    statistic = squares @ shrinkage / squares.sum()
    critical = optimize.brentq(
        lambda c: _chance_negative(shrinkage - c) - 0.05, shrinkage.min(), shrinkage.max(), xtol=1e-8
    )
    return FranziniHarvey(float(statistic), _chance_negative(shrinkage - statistic), critical, float(ratio))


def _chance_negative(weights: np.ndarray) -> float:
    """The chance that a weighted sum of squared standard normals is negative (Imhof 1961), to about 1e-9."""
    weights = weights / np.linalg.norm(weights)

    def integrand(log_u: float) -> float:
        scaled = weights * np.exp(log_u)
        return np.sin(np.arctan(scaled).sum() / 2) * np.exp(-np.log1p(scaled**2).sum() / 4)

    integral = integrate.quad(integrand, -30, 50, points=(-5, 0, 5), epsabs=1e-10, limit=400)[0]
    return float(np.clip(0.5 - integral / np.pi, 0, 1))
