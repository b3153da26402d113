"""dynamax's side. It has no diffuse start, so it gets a wide known one."""

import inputs
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from dynamax.linear_gaussian_ssm import inference
from numpyro.infer import MCMC, NUTS

jax.config.update("jax_enable_x64", True)


def _loglik(y, spread, transition, design, state_cov, obs_cov):
    start = np.zeros(len(transition)), spread * np.eye(len(transition))
    params = inference.make_lgssm_params(*start, transition, state_cov, design, obs_cov)
    return inference.lgssm_filter(params, y).marginal_loglik


def _structural(period, params, y):
    transition, design, selection = inputs.structural_matrices(period)
    shocks = jnp.stack([params[name] for name in list(inputs.variances(period))[1:]])
    return _loglik(
        y, inputs.WIDE, transition, design, selection * shocks @ selection.T, params["noise_var"] * np.eye(1)
    )


def structural_gradient(period, n, by_states=False):
    both = jax.jit(jax.value_and_grad(lambda params, y: _structural(period, params, y)))
    args = jax.device_put((inputs.variances(period), inputs.structural_series(period, n)))
    return lambda: jax.block_until_ready(both(*args))[1]


def dense_gradient(states, series, n):
    def gradient(matrices, y):
        value, found = jax.value_and_grad(lambda matrices: _loglik(y, 1.0, **matrices))(matrices)
        return value, {name: (g + g.T) / 2 if name.endswith("cov") else g for name, g in found.items()}

    both, args = jax.jit(gradient), jax.device_put(inputs.dense_system(states, series, n))
    return lambda: jax.block_until_ready(both(*args))[1]


def nuts():
    """With the sampler's settings that `jaxss.nuts` has."""
    y, prior = jnp.asarray(inputs.structural_series(12, 144)), numpyro.distributions.Gamma(0.5, inputs.PRIOR_RATE)

    def model():
        numpyro.factor("y", _structural(12, {name: numpyro.sample(name, prior) for name in inputs.variances(12)}, y))

    @jax.jit
    def sample(key):
        kernel = NUTS(model, dense_mass=True, target_accept_prob=0.9)
        chain = MCMC(kernel, num_warmup=inputs.WARMUP, num_samples=inputs.DRAWS, progress_bar=False)
        chain.run(key)
        return chain.get_samples(group_by_chain=True)

    return lambda: jax.block_until_ready(sample(jax.random.key(0)))
