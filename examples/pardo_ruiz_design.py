"""The models, priors and scenarios of Pardo Ruiz (2015), and one replication as a function that JAX can map."""

import functools
import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import block_diag
from numpyro.distributions import Distribution, Uniform, constraints

import jaxss
from jaxss import Interval, Positive, Real

HORIZONS = {50: 10, 100: 20, 1000: 100}
COEFFICIENTS = (0.75, 0.95, 1.0)
STATE_VARIANCES = (1000.0, 1.0, 0.01)
ESTIMATORS = ("ML", "EM", "uniform", "inverse gamma")
DRAWS, WARMUP, WANTED_ESS = 500, 200, 100


def build(params, first):
    """Any of the three systems. A step before the `first` observation, the state is N((first, 0, ...), 100 I)."""
    transition, design, variances = params["phi"].reshape(1, 1), [1.0], [params["var_eta"]]
    if "phi_slope" in params:
        transition = jnp.array([[params["phi"], 1], [0, params["phi_slope"]]])
        design, variances = [*design, 0.0], [*variances, params["var_xi"]]
    if "rho" in params:
        cos, sin = params["rho"] * jnp.cos(params["lambda"]), params["rho"] * jnp.sin(params["lambda"])
        transition = block_diag(transition, jnp.array([[cos, sin], [-sin, cos]]))
        design, variances = [*design, 1.0, 0.0], [*variances, params["var_kappa"], params["var_kappa"]]
    variances = jnp.stack(variances)
    return jaxss.StateSpace(
        transition,
        np.array([design]),
        jaxss.diagonal_matrix(variances),
        params["var_eps"],
        initial_mean=transition[:, 0] * first,
        initial_cov=100 * transition @ transition.T + jnp.diag(variances),
    )


# The coefficients are free, and may exceed one. Their start values are the same in every scenario.
_LEVEL = {"phi": Real(start=0.9), "var_eps": Positive(), "var_eta": Positive()}
_TREND = _LEVEL | {"phi_slope": Real(start=0.8), "var_xi": Positive()}
_CYCLE = _TREND | {"rho": Positive(start=0.9, units=0), "lambda": Interval(0, math.pi)}
MODELS = {
    "level": jaxss.Model(build, _LEVEL),
    "trend": jaxss.Model(build, _TREND),
    "cycle": jaxss.Model(build, _CYCLE | {"var_kappa": Positive()}),
}


class VariancePrior(Distribution):
    """U(0, 10000) if `flat`, else inverse gamma (0.5, 500). One family for both lets them share compiled code."""

    pytree_data_fields = ("flat",)

    def __init__(self, flat):
        self.flat = flat
        super().__init__()

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self):
        return constraints.interval(0.0, jnp.where(self.flat, 1e4, 1e15))

    def log_prob(self, value):
        return jnp.where(self.flat, 0, -1.5 * jnp.log(value) - 500 / value)


def scenarios(lengths):
    """Rows of (n, coefficient, state variance)."""
    return np.array(list(itertools.product(lengths, COEFFICIENTS, STATE_VARIANCES)))


def true_params(model, coefficient, variance):
    params = {name: variance if name.startswith("var") else coefficient for name in model.parameters}
    return params | {"var_eps": 1.0}


def simulate(key, model, coefficient, variance, steps):
    """States and observations that follow a state of zero."""
    system = model.system(true_params(model, coefficient, variance), 0.0)
    return jaxss.simulate(key, system.replace(initial_cov=system.state_cov), steps)


def start_values(model, y):
    """The cycle's likelihood has many peaks, so its search begins at the best point of a grid."""
    if "lambda" not in model.parameters:
        return {}
    points = itertools.product(np.arange(0.5, 16) * math.pi / 16, (1, 0.1, 0.01), (0.1, 0.0001))
    frequency, share, decay = np.array(list(points)).T
    size = jnp.nanvar(jnp.diff(y, 2)) / 6
    grid = {name: size * share for name in ("var_eta", "var_xi", "var_kappa")}
    grid |= {"var_eps": jnp.full(len(share), size / 2), "lambda": frequency}
    grid |= {"phi": 1 - decay, "phi_slope": 1 - 2 * decay, "rho": 1 - decay}
    best = jnp.argmax(jax.vmap(model.loglik, (0, None, None))(grid, y, y[0]))
    return {name: jnp.asarray(values)[best] for name, values in grid.items()}


def effective_size(draws):
    """That of the worst column of one chain, from its autocorrelations up to the first that is not positive."""
    centred, count = draws - draws.mean(0), len(draws)
    covariance = jnp.fft.irfft(jnp.abs(jnp.fft.rfft(centred, 2 * count, 0)) ** 2, axis=0)[:count]
    leading = jnp.cumprod(covariance > 0, 0)
    return jnp.nan_to_num(count * covariance[0] / (2 * (covariance * leading).sum(0) - covariance[0])).min()


def posterior_mean(key, model, y, start, variance_prior, longest):
    """Run Metropolis again with more proposals for each draw, until the chain is worth `WANTED_ESS` or is `longest`."""
    priors = {name: variance_prior if name.startswith("var") else Uniform(0.0, 10.0) for name in model.parameters}
    priors |= {"lambda": Uniform(0.0, math.pi)} if "lambda" in priors else {}
    most = jnp.maximum(longest // DRAWS, 1)

    def unfinished(chain):
        _, size, thin = chain
        return (size < WANTED_ESS) & (thin < most)

    def longer(chain):
        _, size, thin = chain
        thin = jnp.where(thin == 0, 2 * len(priors), jnp.ceil(thin * 1.5 * WANTED_ESS / jnp.maximum(size, 1)))
        # Under vmap a finished chain runs on beside the others and is ignored, so make that cheap.
        thin = jnp.where(unfinished(chain), jnp.minimum(thin, most), 1).astype(int)
        options = {"priors": priors, "warmup": WARMUP, "draws": DRAWS, "chains": 1, "thin": thin}
        samples = jaxss.metropolis(key, model, y, y[0], start=start, **options).samples
        draws = jnp.stack([samples[name][0] for name in priors], 1)
        return draws.mean(0), effective_size(draws), thin

    mean, size, thin = lax.while_loop(unfinished, longer, (jnp.zeros(len(priors)), 0.0, 0))
    return mean, size >= WANTED_ESS, thin * DRAWS


def maximum(estimator, model, y, start):
    found = estimator(model, y, y[0], start=start)
    return jnp.stack([found.params[name] for name in model.parameters]), found.converged, found.iterations.astype(int)


def replicate(model, length, compiled, choice, longest, key, scenario):
    """Simulate one scenario, apply ``ESTIMATORS[choice]`` and score it. Only the first `compiled` can be chosen.

    A series shorter than `length` ends in gaps, so that lengths share a program. Each estimator gives a vector,
    whether it converged, and its iterations or proposals.
    """
    n, coefficient, variance = scenario
    for_data, for_chain = jax.random.split(key)
    time, ahead = np.arange(length + HORIZONS[length]), n.astype(int) + np.arange(HORIZONS[length])
    truth = simulate(for_data, model, coefficient, variance, len(time))
    series = truth.observations[:, 0]
    y = jnp.where(time < n, series, jnp.nan)

    sample = y[:length]
    start = start_values(model, sample)
    estimators = [
        lambda: maximum(jaxss.mle, model, sample, start),
        lambda: maximum(jaxss.em, model, sample, start),
        lambda: posterior_mean(for_chain, model, sample, start, VariancePrior(choice == 2), longest),
    ]
    values, converged, effort = lax.switch(jnp.minimum(choice, 2), estimators[:compiled])
    system = model.system(dict(zip(model.parameters, values, strict=True)), y[0])
    filtered = jaxss.filter(system, y)

    # A noise variance of zero leaves the filter certain up to rounding, and any error infinitely far.
    error = filtered.filtered_mean - truth.states
    distance = lax.map(lambda at: at[1] @ jnp.linalg.solve(*at), (filtered.filtered_cov, error))
    distance = jnp.where(time < n, jnp.where((distance >= 0) & (distance < 1e12), distance, jnp.inf), 0).sum() / n
    settled = jaxss.convergence_time(system, max_steps=length)
    return {
        "estimate": values,
        "converged": converged,
        "effort": effort,
        "loglik": filtered.loglik,
        "distance": distance,
        "settled": jnp.where(settled <= n, settled, jnp.inf),
        "actual": series[ahead],
        "error": series[ahead] - (filtered.predicted_mean @ system.design[0])[ahead],
        "naive_error": series[ahead] - series[ahead[0] - 1],
    }


@functools.cache
def program(model, length, compiled):
    """`replicate` as a function of (choice, longest, key, scenario). The same object is compiled only once."""
    return functools.partial(replicate, model, length, compiled)
