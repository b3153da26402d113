"""The velocity of money (Bomhoff 1991) by the four estimators, on yearly US data in place of Colombia's.

    log velocity[t] = level[t] + theta log interest[t] + noise

The level moves by a trend, and both have shocks. The states are the level, the trend and the constant elasticity theta.
"""

from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

import jaxss
from studies.pardo_ruiz.criteria import Results, forecast_losses
from studies.pardo_ruiz.design import INITIAL_VARIANCE, PRIORS
from studies.pardo_ruiz.estimators import CHAINS, priors_of

TRANSITION = np.array([[1.0, 1, 0], [0, 1, 0], [0, 0, 1]])
SELECTION = np.array([[1.0, 1], [0, 1], [0, 0]])
FIRST_YEAR, LAST_YEAR = "1959", "2008"
FEWEST_YEARS, STEPS = 28, 5  # The thesis's length and horizon.


def build(params: dict[str, Array], x: dict[str, Array]) -> jaxss.StateSpace:
    """The study's prior is on the year before the first observation, so it is moved one step on."""
    shocks = jnp.diag(jnp.stack([params["var_level"], params["var_trend"]]))
    design = jnp.stack([jnp.ones_like(x["interest"]), jnp.zeros_like(x["interest"]), x["interest"]], 1)
    return jaxss.StateSpace(
        TRANSITION,
        design[:, None],
        shocks,
        params["var_noise"],
        selection=SELECTION,
        initial_mean=TRANSITION @ x["prior_mean"],
        initial_cov=INITIAL_VARIANCE * TRANSITION @ TRANSITION.T + SELECTION @ shocks @ SELECTION.T,
    )


MODEL = jaxss.Model(build, {name: jaxss.Positive() for name in ("var_noise", "var_level", "var_trend")})


def read_m2(path: Path) -> pd.Series:
    """The column M2SL of a CSV file whose first column holds the dates, as FRED gives it."""
    table = pd.read_csv(path, index_col=0, parse_dates=True)
    if "M2SL" not in table or not isinstance(table.index, pd.DatetimeIndex):
        raise ValueError(f"{path} must have dates in its first column, and a column M2SL")
    months = table["M2SL"].sort_index().reindex(pd.date_range(FIRST_YEAR, f"{LAST_YEAR}-12", freq="MS"))
    if months.isna().any():
        raise ValueError(f"{path} has no M2SL for {months.isna().idxmax():%Y-%m-%d}")
    return months


def load(money: pd.Series) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The log velocity of this stock of money, and the model's inputs, from yearly means."""
    yearly = jaxss.datasets.us_macro()[:LAST_YEAR].resample("YS").mean()
    velocity = np.log(yearly["cpi"] * yearly["realgdp"] / money[:LAST_YEAR].resample("YS").mean()).to_numpy()
    interest = np.log(yearly["tbilrate"]).to_numpy()
    return velocity, {"interest": interest, "prior_mean": np.array([velocity[0], 0, interest[0]])}


def estimate(estimator: str, y: np.ndarray, x: dict[str, np.ndarray], seed: int) -> dict[str, Any]:
    """The variances by one estimator."""
    if estimator in PRIORS:
        options: dict[str, Any] = {"priors": priors_of(list(MODEL.parameters), estimator), **CHAINS}
        posterior = jaxss.metropolis(jax.random.key(seed), MODEL, y, x, progress=False, **options)
        return {name: np.mean(draws) for name, draws in posterior.samples.items()}
    found = jaxss.mle(MODEL, y, x) if estimator == "ML" else jaxss.em(MODEL, y, x)
    if not found.converged:
        raise RuntimeError(f"{estimator}: {found.message}")
    return found.params


def analyse(estimator: str, money: pd.Series, seed: int) -> dict[str, Any]:
    """The estimates from all the years, and forecasts from each earlier year with the estimates of that time.

    The forecasts know the interest rates to come.
    """
    velocity, x = load(money)
    params = estimate(estimator, velocity, x, seed)
    last = jaxss.filter(MODEL.system(params, x), velocity)
    figures = [*(params[name] for name in MODEL.parameters), last.loglik]
    figures += [last.filtered_mean[-1, 2], np.sqrt(last.filtered_cov[-1, 2, 2])]

    origins, forecasts = np.arange(FEWEST_YEARS, len(velocity) - STEPS + 1), []
    for origin in origins:
        known = np.where(np.arange(len(velocity)) < origin, velocity, np.nan)
        states = jaxss.filter(MODEL.system(estimate(estimator, known, x, seed), x), known).predicted_mean
        forecasts.append(np.asarray(states[:, 0] + states[:, 2] * x["interest"])[origin : origin + STEPS])
    actual = velocity[origins[:, None] + np.arange(STEPS)]
    errors = {"error": actual - forecasts, "naive_error": actual - velocity[origins - 1, None]}
    return {"figures": figures, "actual": actual, **errors}


def estimate_table(results: Results) -> pd.DataFrame:
    columns = [*MODEL.parameters, "loglik", "elasticity", "elasticity_stderr"]
    return pd.DataFrame([own["figures"] for own in results.values()], pd.Index(results, name="estimator"), columns)


def forecast_table(results: Results) -> pd.DataFrame:
    tables = {name: pd.DataFrame(forecast_losses(own), range(1, STEPS + 1)) for name, own in results.items()}
    return pd.concat(tables, names=["estimator", "step"])
