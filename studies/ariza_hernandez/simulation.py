"""The simulation of Ariza Hernández (2010): an AR(1) with noise, censored below a fixed limit."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

import jaxss
from studies.ariza_hernandez import published

TRUTH = {"mean": 30.0, "noise_var": 2.0, "ar": 0.9, "state_var": 1.0}
LENGTHS = (100, 500)
LIMITS = {0: -np.inf, 10: 26.61427, 20: 27.77274, 40: 29.33665}
MONTE_CARLO: dict[str, dict[str, Any]] = {
    "EM": {"method": "em", "draws": 32},
    "MCEM": {"method": "mcem", "draws": 50},
    "SEM": {"method": "sem", "draws": 32, "max_iterations": 100},
    "IS": {"method": "importance", "draws": 100},
}
ESTIMATORS = ("ML", "substitution", *MONTE_CARLO)
INDEX = ["n", "censored", "estimator", "parameter"]


def build(params: dict[str, Array], _x: None) -> jaxss.StateSpace:
    system = jaxss.StateSpace(params["ar"], 1.0, params["state_var"], params["noise_var"], obs_intercept=params["mean"])
    return jaxss.stationary(system)


MODEL = jaxss.Model(
    build,
    {
        "mean": jaxss.Real(units=1),
        "noise_var": jaxss.Positive(),
        "ar": jaxss.Interval(-1, 1, start=0.5),
        "state_var": jaxss.Positive(),
    },
)


@functools.partial(jax.jit, static_argnames=("n", "replicates"))
def simulate(n: int, replicates: int, seed: int) -> tuple[Array, Array]:
    """The uncensored series, and a key for each one's estimators. Neither depends on the number of replicates."""

    def replicate(number: Array) -> tuple[Array, Array]:
        for_data, for_estimator = jax.random.split(
            jax.random.fold_in(jax.random.fold_in(jax.random.key(seed), n), number)
        )
        return jaxss.simulate(for_data, MODEL.system(TRUTH), n).observations[:, 0], for_estimator

    return jax.vmap(replicate)(jnp.arange(replicates))


def _censored(y: Array, limit: float) -> jaxss.Censored:
    return jaxss.Censored.from_flags(jnp.maximum(y, limit), below=y < limit)


def _outcome(found: Any) -> dict[str, Array]:
    return {"estimate": jnp.stack([found.params[name] for name in TRUTH]), "converged": found.converged}


@jax.jit
def _substituted(series: Array, limit: float) -> dict[str, Array]:
    return jax.vmap(lambda y: _outcome(jaxss.mle(MODEL, y, start={"mean": y.mean()})))(jnp.maximum(series, limit))


@jax.jit
def _direct(series: Array, limit: float) -> dict[str, Array]:
    def estimate(y: Array) -> dict[str, Array]:
        return _outcome(jaxss.mle(MODEL, _censored(y, limit), start={"mean": jnp.maximum(y, limit).mean()}))

    return jax.vmap(estimate)(series)


@functools.partial(jax.jit, static_argnames="estimator")
def monte_carlo(estimator: str, series: Array, keys: Array, limit: float, starts: Array) -> dict[str, Array]:
    """One of the thesis's four estimators on each series, from its row of `starts`."""

    def estimate(y: Array, key: Array, values: Array) -> dict[str, Array]:
        start = dict(zip(TRUTH, values, strict=True))
        return _outcome(jaxss.monte_carlo_mle(key, MODEL, _censored(y, limit), start=start, **MONTE_CARLO[estimator]))

    return jax.vmap(estimate)(series, keys, starts)


def estimates(n: int, percent: int, estimator: str, replicates: int, seed: int) -> dict[str, Array]:
    """One row of the thesis's tables, replicate by replicate. As there, its estimators start from substitution."""
    (series, keys), limit = simulate(n, replicates, seed), LIMITS[percent]
    if estimator == "substitution" or not percent:
        return _substituted(series, limit)
    if estimator == "ML":
        return _direct(series, limit)
    return monte_carlo(estimator, series, keys, limit, _substituted(series, limit)["estimate"])


def bias_table(results: dict[tuple[int, int, str], dict[str, np.ndarray]]) -> pd.DataFrame:
    """The bias and mean squared error with their Monte Carlo errors, and the root mean square distance from ML."""
    tables = {}
    for (n, percent, estimator), found in results.items():
        errors = pd.DataFrame(found["estimate"] - list(TRUTH.values()), columns=list(TRUTH))
        theirs = np.array(published.SIMULATION.get((n, percent, estimator), np.full((len(TRUTH), 2), np.nan)))
        columns = {
            "bias": errors.mean(),
            "bias_stderr": errors.sem(),
            "mse": (errors**2).mean(),
            "mse_stderr": (errors**2).sem(),
            "published_bias": theirs[:, 0],
            "published_mse": theirs[:, 1],
            "from_ml": np.sqrt(((found["estimate"] - results[n, percent, "ML"]["estimate"]) ** 2).mean(0)),
            "not_converged": (~found["converged"]).sum(),
            "replicates": len(errors),
        }
        tables[n, percent, estimator] = pd.DataFrame(columns)
    return pd.concat(tables, names=INDEX)
