"""The four estimators, applied to all the replications of a scenario, and Metropolis as a check on the posteriors."""

import functools
import itertools
import math
import warnings
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import InverseGamma, Uniform

import jaxss
from studies.pardo_ruiz.design import MODELS, PRIORS, SCENARIOS, Scenario
from studies.pardo_ruiz.posterior import GAMMA_SCALE, GAMMA_SHAPE, posterior_moments, upper_limit

CHAINS: dict[str, Any] = {"chains": 4, "draws": 1100, "thin": 25}  # The thesis's 110,000 proposals.


@functools.partial(jax.jit, static_argnames="model")
def start_values(model: str, y: Array) -> dict[str, Array]:
    """The cycle's likelihood has many peaks, so its search begins at the best point of a grid."""
    if model != "cycle":
        return {}
    points = itertools.product(np.arange(0.5, 16) * math.pi / 16, (1, 0.1, 0.01), (0.1, 0.0001))
    frequency, share, decay = np.array(list(points)).T
    size = jnp.var(jnp.diff(y, 2)) / 6
    grid = {name: size * share for name in ("var_eta", "var_xi", "var_kappa")}
    grid |= {"var_eps": jnp.full(len(share), size / 2), "lambda": frequency}
    grid |= {"phi": 1 - decay, "phi_slope": 1 - 2 * decay, "rho": 1 - decay}
    best = jnp.argmax(jax.vmap(MODELS[model].loglik, (0, None, None))(grid, y, y[0]))
    return {name: jnp.asarray(values)[best] for name, values in grid.items()}


@functools.partial(jax.jit, static_argnames=("model", "estimator"))
def maxima(model: str, estimator: str, samples: Array) -> dict[str, Array]:
    """The estimates by ``"ML"`` or ``"EM"`` from each row of `samples`. Both begin at the same values."""

    def maximum(y: Array) -> dict[str, Array]:
        maximise = jaxss.mle if estimator == "ML" else jaxss.em
        found = maximise(MODELS[model], y, y[0], start=start_values(model, y))
        estimate = jnp.stack([found.params[name] for name in MODELS[model].parameters])
        return {"estimate": estimate, "converged": found.converged}

    return jax.vmap(maximum)(samples)


def posterior_means(scenario: Scenario, prior: str, samples: np.ndarray, seed: int, run: int = 0) -> dict[str, Any]:
    """The posterior means and standard deviations. Another `run` has other random numbers."""
    found = []
    for replication, y in enumerate(samples):
        rng = np.random.default_rng([seed, SCENARIOS.index(scenario), PRIORS.index(prior), replication, run])
        found.append(posterior_moments(rng, scenario.model, prior, y))
    return {"estimate": np.array([f.mean for f in found]), "deviation": np.array([f.deviation for f in found])}


def estimates(scenario: Scenario, estimator: str, samples: np.ndarray, seed: int) -> dict[str, Any]:
    """Any estimator's results, with a row of ``"estimate"`` for each row of `samples`."""
    if estimator in PRIORS:
        return posterior_means(scenario, estimator, samples, seed)
    return maxima(scenario.model, estimator, samples)


def priors_of(names: Sequence[str], prior: str) -> dict[str, Any]:
    """One of `PRIORS`, for the parameters with these names, as `jaxss.metropolis` takes it."""
    priors: dict[str, Any] = {name: Uniform(0.0, upper_limit(name)) for name in names}
    if prior == "inverse gamma":
        priors |= {name: InverseGamma(GAMMA_SHAPE, GAMMA_SCALE) for name in names if name.startswith("var")}
    return priors


def by_metropolis(scenario: Scenario, prior: str, y: np.ndarray, seed: int) -> dict[str, Any]:
    """The same posterior by the thesis's sampler, from the mode nearest the truth, with the chains' diagnostics."""
    model = MODELS[scenario.model]
    names, key = list(model.parameters), jax.random.fold_in(jax.random.key(seed + 1), SCENARIOS.index(scenario))
    options: dict[str, Any] = {"priors": priors_of(names, prior), "start": scenario.truth}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The chains have not mixed")  # R-hat goes into the table.
        found = jaxss.metropolis(key, model, y, y[0], progress=False, **options, **CHAINS)
    draws, ess, r_hat = ([values[name] for name in names] for values in (found.samples, found.ess, found.r_hat))
    return {"estimate": np.mean(draws, (1, 2)), "deviation": np.std(draws, (1, 2)), "ess": ess, "r_hat": r_hat}
