"""The models, scenarios and simulated series of Pardo Ruiz (2015)."""

import functools
import itertools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag

import jaxss
from jaxss import Interval, Positive, Real

HORIZONS = {50: 10, 100: 20, 1000: 100}
COEFFICIENTS = (0.75, 0.95, 1.0)
STATE_VARIANCES = (1000.0, 1.0, 0.01)
STATES = {"level": 1, "trend": 2, "cycle": 4}
PRIORS = ("uniform", "inverse gamma")
ESTIMATORS = ("ML", "EM", *PRIORS)
INITIAL_VARIANCE = 100.0


def build(params: dict[str, Array], first: Array) -> jaxss.StateSpace:
    """Any of the three systems. A step before the `first` observation, the state is N((first, 0, ...), 100 I)."""
    transition, design, shocks = params["phi"].reshape(1, 1), [1.0], [params["var_eta"]]
    if "phi_slope" in params:
        transition = jnp.array([[params["phi"], 1], [0, params["phi_slope"]]])
        design, shocks = [*design, 0.0], [*shocks, params["var_xi"]]
    if "rho" in params:
        cos, sin = params["rho"] * jnp.cos(params["lambda"]), params["rho"] * jnp.sin(params["lambda"])
        transition = block_diag(transition, jnp.array([[cos, sin], [-sin, cos]]))
        design, shocks = [*design, 1.0, 0.0], [*shocks, params["var_kappa"], params["var_kappa"]]
    variances = jnp.stack(shocks)
    return jaxss.StateSpace(
        transition,
        np.array([design]),
        jaxss.diagonal_matrix(variances),
        params["var_eps"],
        initial_mean=transition[:, 0] * first,
        initial_cov=INITIAL_VARIANCE * transition @ transition.T + jnp.diag(variances),
    )


# The coefficients are free, and may exceed one. Their start values are the same in every scenario.
_LEVEL: dict[str, Any] = {"phi": Real(start=0.9), "var_eps": Positive(), "var_eta": Positive()}
_TREND = _LEVEL | {"phi_slope": Real(start=0.8), "var_xi": Positive()}
_CYCLE = _TREND | {"rho": Positive(start=0.9, units=0), "lambda": Interval(0, math.pi), "var_kappa": Positive()}
MODELS = {"level": jaxss.Model(build, _LEVEL), "trend": jaxss.Model(build, _TREND), "cycle": jaxss.Model(build, _CYCLE)}


class Scenario(NamedTuple):
    """A model, a length, the value of every coefficient, and that of every state variance."""

    model: str
    n: int
    coefficient: float
    state_variance: float

    @property
    def truth(self) -> dict[str, float]:
        names = MODELS[self.model].parameters
        params = {name: self.state_variance if name.startswith("var") else self.coefficient for name in names}
        return params | {"var_eps": 1.0}

    @property
    def label(self) -> str:
        return "{}-{}-{:g}-{:g}".format(*self)


SCENARIOS = [Scenario(*values) for values in itertools.product(MODELS, HORIZONS, COEFFICIENTS, STATE_VARIANCES)]


@functools.partial(jax.jit, static_argnames=("model", "replications"))
def _simulate(key: Array, model: str, truth: dict[str, float], replications: int) -> tuple[Array, Array]:
    system = MODELS[model].system(truth, 0.0)
    system = system.replace(initial_cov=system.state_cov)
    steps = max(n + horizon for n, horizon in HORIZONS.items())
    drawn = jax.vmap(lambda i: jaxss.simulate(jax.random.fold_in(key, i), system, steps))(jnp.arange(replications))
    return drawn.observations[..., 0], drawn.states


def simulate(scenario: Scenario, replications: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Series that run on to the forecast horizon, and their states, which follow a state of zero.

    A replication is the same series however many are asked for.
    """
    key = jax.random.fold_in(jax.random.key(seed), SCENARIOS.index(scenario))
    series, states = jax.device_get(_simulate(key, scenario.model, scenario.truth, replications))
    steps = scenario.n + HORIZONS[scenario.n]
    return series[:, :steps], states[:, :steps]
