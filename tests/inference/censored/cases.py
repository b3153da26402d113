"""Data sets, models and dense answers shared by the tests of censored observations."""

from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import stats

import jaxss
from jaxss import Censored, StateSpace
from tests import oracle

TIME = np.arange(1.0, 44.0)
AMMONIUM_MLE = {"b0": 4.381655, "b1": 0.025022, "phi": 0.398348, "var": 1.477903}
AMMONIUM_STDERR = {"b0": 0.6174, "b1": 0.02444, "phi": 0.1481, "var": 0.3719}
AMMONIUM_LOGLIK = -61.598061


def ammonium():
    return Censored.from_strings(jaxss.datasets.ammonium()).log()


def phosphorus(shared):
    frame = pd.read_csv(shared / "data" / "west-fork-cedar-phosphorus.csv", dtype={"p_mg_l": str})
    return Censored.from_strings(frame["p_mg_l"]).log(), np.log(frame["discharge_cfs"].to_numpy())


def cloud(shared):
    frame = pd.read_csv(shared / "data" / "san-francisco-cloud-ceiling.csv", dtype={"ceiling": str})
    return Censored.from_strings(frame["ceiling"]).log()


def ar1(theta, x):
    """A regression on `x` with AR(1) errors and noise; theta is (b0, b1, noise variance, phi, variance)."""
    b0, b1, noise, phi, var = theta
    return StateSpace(phi, 1.0, var, noise, obs_intercept=(b0 + b1 * x)[:, None], initial_cov=var / (1 - phi**2))


def _build(params, x):
    return ar1((params["b0"], params["b1"], 0.0, params["phi"], params["var"]), jnp.asarray(x))


REGRESSION = jaxss.Model(
    _build,
    {
        "b0": jaxss.Real(start=4.0),
        "b1": jaxss.Real(start=0.0),
        "phi": jaxss.Interval(-1, 1),
        "var": jaxss.Positive(),
    },
)


def censor(y, where, seed):
    """`y` with the entries at the (row, column) pairs `where` censored below, above and to an interval in turn."""
    rng, lower, upper = np.random.default_rng(seed), y.copy(), y.copy()
    for k, at in enumerate(where):
        limit = rng.normal()
        lower[at], upper[at] = [(-np.inf, limit), (limit, np.inf), (limit, limit + 1.5)][(k + seed) % 3]
    return Censored(lower, upper)


def dense_distribution(system, y):
    """The joint normal distribution of the censored values given the exact ones, and the exact ones' log-likelihood.

    Their log density is quadratic, so its values at a few points give the distribution, whatever the start.
    """
    lower, upper, hidden = y.lower.reshape(len(y), -1), y.upper.reshape(len(y), -1), y.is_censored.reshape(len(y), -1)
    k = int(hidden.sum())

    def given(values):
        filled = lower.copy()
        filled[hidden] = values
        return oracle.condition(system, filled)

    unit, base = np.eye(k), given(np.zeros(k)).loglik
    up, down = (np.array([given(sign * e).loglik for e in unit]) for sign in (1, -1))
    precision = np.array([[up[i] + up[j] - base - given(unit[i] + unit[j]).loglik for j in range(k)] for i in range(k)])
    cov, slope = np.linalg.inv(precision), (up - down) / 2
    loglik = base + 0.5 * slope @ cov @ slope + 0.5 * np.linalg.slogdet(2 * np.pi * cov)[1]
    return SimpleNamespace(
        mean=cov @ slope, cov=cov, loglik=loglik, lower=lower[hidden], upper=upper[hidden], given=given
    )


def exact_loglik(dist):
    normal = stats.multivariate_normal(dist.mean, dist.cov, seed=0, abseps=1e-30, releps=1e-6, maxpts=200_000)
    return dist.loglik + np.log(normal.cdf(dist.upper, lower_limit=dist.lower))


def dense_propagation(dist):
    """Textbook expectation propagation, one site at a time: the log-likelihood, mean and covariance."""
    k, prior = len(dist.mean), np.linalg.inv(dist.cov)
    precision, shift, terms = np.zeros(k), np.zeros(k), np.zeros(k)
    for i in list(range(k)) * 40:
        cov = np.linalg.inv(prior + np.diag(precision))
        mean = cov @ (prior @ dist.mean + shift)
        v = 1 / (1 / cov[i, i] - precision[i])
        m = v * (mean[i] / cov[i, i] - shift[i])
        a, b = (dist.lower[i] - m) / v**0.5, (dist.upper[i] - m) / v**0.5
        new_m, new_v = stats.truncnorm.stats(a, b, m, v**0.5)
        precision[i], shift[i] = 1 / new_v - 1 / v, new_m / new_v - m / v
        mass = stats.norm.cdf(b) - stats.norm.cdf(a) if a < 0 else stats.norm.sf(a) - stats.norm.sf(b)
        terms[i] = np.log(mass) + 0.5 * (np.log(v / new_v) + m * m / v - new_m * new_m / new_v)
    gaussian = np.linalg.slogdet(cov @ prior)[1] + mean @ np.linalg.solve(cov, mean) - dist.mean @ prior @ dist.mean
    return dist.loglik + 0.5 * gaussian + terms.sum(), mean, cov
