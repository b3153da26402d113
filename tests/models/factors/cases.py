"""Small factor models with every kind of gap, and their joint Gaussian straight from the definition."""

import numpy as np
import pandas as pd

from jaxss import DynamicFactor

NAMES = list("abcdef")
WEIGHTS = {"growth": np.array([1, 2, 3, 2, 1]) / 3, "level": np.ones(3) / 3}
MODELS = [
    DynamicFactor(2, order=2, series=NAMES),
    DynamicFactor(1, order=0, errors="ar1", standardize=False, series=NAMES),
    DynamicFactor(2, order=6, quarterly=["a"], constant=True, series=NAMES),
    DynamicFactor(
        {"all": 2},
        errors="ar1",
        quarterly={"b": "growth", "f": "level"},
        blocks={"all": NAMES, "few": list("bcf")},
        series=NAMES,
    ),
]


def kinds(model):
    return dict((item, "growth") if isinstance(item, str) else item for item in model.quarterly)


def random_case(model, seed, rows=30):
    """Parameters, and a dated panel with scattered gaps, an empty row, ragged ends and one gap too long to bridge."""
    rng, params = np.random.default_rng(seed), {}
    for name, kind in model.declare().items():
        params[name] = rng.uniform(-0.9, 0.9, kind.shape) / (np.prod(kind.shape[:2]) if "factor_ar" in name else 1)
    params["idiosyncratic_var"], params["loadings"] = (
        rng.uniform(0.2, 2, 6),
        2 * params["loadings"] * model.form.triangular,
    )
    y = pd.DataFrame(rng.normal(size=(rows, 6)), pd.date_range("2001-02", periods=rows, freq="MS"), NAMES)
    y = y.mask(rng.random(y.shape) < 0.2)
    y.iloc[7], y.iloc[:4, 2], y.iloc[-3:, 3], y.iloc[5:21, 4] = np.nan, np.nan, np.nan, np.nan
    y.loc[y.index.month % 3 != 0, list(kinds(model))] = np.nan
    return params, y


def joint(model, params, rows):
    """The mean and the covariance of every cell, row after row, and then of every factor."""
    values, burn = model.values_of(params), 400
    (k, r), lags, n = values.loadings.shape, values.ar.shape[1] // len(values.ar), rows + 4
    responses = [np.zeros((r, r))] * lags + [np.eye(r)]
    for _ in range(burn + n):
        responses.append(values.ar @ np.vstack(responses[: -lags - 1 : -1]))
    responses = np.array(responses[lags:])
    autocov = [np.einsum("sab,scb->ac", responses[lag : lag + burn], responses[:burn]) for lag in range(n)]
    factors = np.block([[autocov[s - t] if s >= t else autocov[t - s].T for t in range(n)] for s in range(n)])
    apart, loadings = np.abs(np.arange(n)[:, None] - np.arange(n)), np.kron(np.eye(n), values.loadings)
    errors, sums = np.zeros((n, k, n, k)), np.zeros((rows, k, n, k))
    for i, name in enumerate(model.series):
        errors[:, i, :, i] = values.error_var[i] / (1 - values.error_ar[i] ** 2) * values.error_ar[i] ** apart
        for lag, weight in enumerate(WEIGHTS.get(kinds(model).get(name), [1])):
            sums[np.arange(rows), i, np.arange(rows) + 4 - lag, i] = weight
    sums = sums.reshape(rows * k, n * k)
    on_factors = np.vstack([sums @ loadings, np.eye(n * r)[4 * r :]])
    cov = on_factors @ factors @ on_factors.T
    cov[: rows * k, : rows * k] += sums @ errors.reshape(n * k, n * k) @ sums.T
    return np.r_[np.tile(params.get("mean", np.zeros(k)), rows), np.zeros(rows * r)], cov


def conditioned(model, params, y):
    """The log-likelihood, and the means and variances of what `joint` describes given `y`."""
    (mean, cov), seen = joint(model, params, len(y)), np.flatnonzero(~np.isnan(y))
    own, errors = cov[np.ix_(seen, seen)], np.ravel(y)[seen] - mean[seen]
    gain = np.linalg.solve(own, cov[seen]).T
    loglik = -0.5 * (np.linalg.slogdet(2 * np.pi * own)[1] + errors @ np.linalg.solve(own, errors))
    return loglik, mean + gain @ errors, np.diagonal(cov) - (gain * cov[:, seen]).sum(1)


def simulated(seed, rows=120, k=6, quarterly=("f",)):
    """A dated panel of one persistent factor, in very different units."""
    rng, factor = np.random.default_rng(seed), np.zeros(rows)
    for t in range(1, rows):
        factor[t] = 0.7 * factor[t - 1] + rng.normal()
    values = (np.outer(factor, rng.uniform(0.5, 1, k)) + rng.normal(size=(rows, k)) + 3) * 10.0 ** np.arange(-2, k - 2)
    y = pd.DataFrame(values, pd.date_range("2001-01", periods=rows, freq="MS"), NAMES[:k])
    for name in quarterly:
        y[name] = y[name].rolling(5).apply(WEIGHTS["growth"].dot, raw=True).where(y.index.month % 3 == 0)
    return y
