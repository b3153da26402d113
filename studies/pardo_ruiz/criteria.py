"""The four criteria of Pardo Ruiz (2015): estimation, filtering, convergence and forecasts.

The thesis names them without formulas. In all that follows, a smaller loss is better.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

import jaxss
from studies.pardo_ruiz.design import ESTIMATORS, MODELS, STATES, Scenario

CRITERIA = ("estimation", "filtering", "convergence", "forecasts")
TIED = 1e-3  # Losses whose relative difference is less than this are equal.

Results = dict[str, dict[str, np.ndarray]]
"""For each estimator of one scenario, its estimates and their `scores`, with one row for each replication."""


@functools.partial(jax.jit, static_argnames=("model", "n"))
def scores(model: str, n: int, estimates: Array, series: Array, states: Array) -> dict[str, Array]:
    """Filter the first `n` values of each series at its estimates, by both filters, and forecast the rest."""

    def score(values: Array, whole: Array, state: Array) -> dict[str, Array]:
        y, actual = whole[:n], whole[n:]
        system = MODELS[model].system(dict(zip(MODELS[model].parameters, values, strict=True)), y[0])
        filtered, other = (jaxss.filter(system, y, method=method) for method in ("kalman", "information"))
        # A noise variance of zero leaves the filter certain up to rounding, and any error infinitely far.
        errors = filtered.filtered_mean - state[:n]
        distances = lax.map(lambda at: at[1] @ jnp.linalg.solve(*at), (filtered.filtered_cov, errors))
        settled = jaxss.convergence_time(system, max_steps=n)
        gap = jnp.abs(other.filtered_mean - filtered.filtered_mean).max() / jnp.abs(y).max()
        return {
            "loglik": filtered.loglik,
            "distance": jnp.where((distances >= 0) & (distances < 1e12), distances, jnp.inf).mean(),
            "settled": settled,
            "filter_gap": jnp.where(other.status == jaxss.Status.OK, gap, jnp.nan),
            "actual": actual,
            "error": actual - jaxss.forecast(system, y, len(actual)).mean[:, 0],
            "naive_error": actual - y[-1],
        }

    return lax.map(lambda row: score(*row), (estimates, series, states))


def estimation_distances(scenario: Scenario, results: Results, estimator: str) -> np.ndarray:
    """Each estimate's Mahalanobis distance from the truth.

    All estimators share the covariance of the ML estimates, since an estimator's own covariance would reward noise.
    """
    spread = results["ML"]["estimate"].std(0)
    unit = np.where(spread > 0, spread, np.inf)  # A variance that ML always puts at zero gives no yardstick.
    errors = (results[estimator]["estimate"] - list(scenario.truth.values())) / unit
    return (errors @ np.linalg.pinv(np.cov((results["ML"]["estimate"] / unit).T)) * errors).sum(1)


def forecast_losses(found: dict[str, Any]) -> dict[str, np.ndarray]:
    """Five losses at each step ahead, from (forecasts, steps) arrays of errors and of the values forecast."""
    error, naive, actual = (np.abs(found[field]) for field in ("error", "naive_error", "actual"))
    rmse = np.sqrt((error**2).mean(0))
    return {
        "rmse": rmse,
        "mae": error.mean(0),
        "mape": 100 * (error / actual).mean(0),
        "theil_u": rmse / np.sqrt((naive**2).mean(0)),
        "not_beating_no_change": (error >= naive).mean(0),
    }


def _defeats(cells: np.ndarray) -> np.ndarray:
    """From (estimators, cells) losses, the share of the cells that each loses to its strongest rival."""
    own, rival = cells[:, None], cells[None]
    lost = np.where(np.isclose(own, rival, rtol=TIED, atol=0), 0.5, own > rival).mean(-1)
    return np.where(np.eye(len(cells), dtype=bool), 0, lost).max(1)


def winners(scenario: Scenario, results: Results) -> np.ndarray:
    """(criteria, estimators): 1 for the best of `ESTIMATORS` by each of `CRITERIA`. Equals share it.

    Forecasts are compared in pairs, over every loss and step, so that ML and EM do not split their cells.
    """
    found = [results[estimator] for estimator in ESTIMATORS]
    losses = np.array(
        [
            [estimation_distances(scenario, results, estimator).mean() for estimator in ESTIMATORS],
            # At the true parameters the distance averages the number of states, and a smaller one is no better.
            [abs(np.log(np.median(own["distance"]) / STATES[scenario.model])) for own in found],
            [np.median(own["settled"]) for own in found],
            _defeats(np.array([np.concatenate(list(forecast_losses(own).values())) for own in found])),
        ]
    )
    best = losses <= losses.min(1, keepdims=True) * (1 + TIED)
    return best / best.sum(1, keepdims=True)


def resampled_winners(rng: np.random.Generator, scenario: Scenario, results: Results, count: int) -> np.ndarray:
    """The `winners` of `count` bootstrap samples of the replications, the same ones for every estimator."""
    replications = len(results["ML"]["estimate"])

    def resampled(rows: np.ndarray) -> Results:
        return {name: {field: values[rows] for field, values in own.items()} for name, own in results.items()}

    return np.array([winners(scenario, resampled(rng.integers(replications, size=replications))) for _ in range(count)])
