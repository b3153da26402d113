"""Inflation persistence that changes over time (Álvarez, Dorta and Guerra 2000), on US data in place of Venezuela's.

    inflation[t] = alpha[t] + beta[t] inflation[t-1] + delta[t] money_growth[t-1] + noise

The coefficients are random walks, whose variances are either calibrated or estimated. Calibrated paths are smooth,
and their t-ratios large, only because `tau` says so.
"""

import jax
import numpy as np
import pandas as pd

import jaxss
from jaxss import Noise, Regression, StateSpace

jax.config.update("jax_enable_x64", True)
NAMES = ["alpha", "beta", "delta"]


def load():
    growth = 100 * np.log(jaxss.datasets.us_macro()[["cpi", "m1"]]).diff()
    x = pd.DataFrame({"alpha": 1.0, "beta": growth["cpi"].shift(), "delta": growth["m1"].shift()}).dropna()
    return growth["cpi"][x.index], x


def calibrated(y, x, tau=0.001, first=40):
    """The start and the noise come from least squares on the first rows; steps have `tau` of the start's variance."""
    inputs = x[:first].to_numpy()
    coefficients, squares = np.linalg.lstsq(inputs, y[:first])[:2]
    noise_var = squares[0] / (first - 3)
    cov = noise_var * np.linalg.inv(inputs.T @ inputs)
    steps = tau * np.diag(np.diag(cov))
    return StateSpace(np.eye(3), x.to_numpy()[:, None], steps, noise_var, initial_mean=coefficients, initial_cov=cov)


def describe(system, y):
    """The last coefficients with their t-ratios, and the fit of the one-step predictions."""
    filtered = jaxss.filter(system, y)
    last, errors = np.asarray(filtered.filtered_mean[-1]), np.asarray(filtered.innovation)[12:, 0]
    ratios = last / np.sqrt(np.diag(filtered.filtered_cov[-1]))
    row = dict(zip(NAMES, last, strict=True)) | {f"t({name})": t for name, t in zip(NAMES, ratios, strict=True)}
    row["adjusted R2"] = 1 - (errors @ errors) / (len(errors) - 3) / y[12:].var()
    return row | {"Durbin-Watson": (np.diff(errors) ** 2).sum() / (errors @ errors)}


def main():
    y, x = load()
    model = Regression(NAMES, dynamics="random_walk") + Noise()
    estimate = jaxss.mle(model, y, x, searches=4)
    systems = {"calibrated": calibrated(y, x), "estimated": model.system(estimate.params, x)}
    table = pd.DataFrame({name: describe(system, y) for name, system in systems.items()})
    print("Coefficients in 2009Q3, and the fit after the first three years", table.round(3), sep="\n")
    print("Estimated variances:", {name: round(float(value), 5) for name, value in estimate.params.items()})
    return table, estimate, systems


if __name__ == "__main__":
    main()
