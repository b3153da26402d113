"""cuthbert's side: its square-root Kalman filter, run in sequence, which on a CPU is quicker than in parallel."""

import cuthbert
import inputs
import jax
import jax.numpy as jnp
import numpy as np
from cuthbert.gaussian import kalman

jax.config.update("jax_enable_x64", True)


def dense_value(states, series, n):
    @jax.jit
    def loglik(matrices, y):
        roots = {name: jnp.linalg.cholesky(matrices[name]) for name in ("state_cov", "obs_cov")}

        def dynamics(row):  # Its start lies one step before the first observation, so that step does nothing.
            transition = jnp.where(row[1], np.eye(states), matrices["transition"])
            return transition, jnp.zeros(states), jnp.where(row[1], 0, roots["state_cov"])

        def observation(row):
            return matrices["design"], jnp.zeros(series), roots["obs_cov"], row[0]

        chosen = kalman.build_filter(jnp.zeros(states), jnp.eye(states), dynamics, observation)
        return cuthbert.filter(chosen, (y, jnp.arange(n) == 0), chosen.init_prepare()).log_normalizing_constant[-1]

    args = jax.device_put(inputs.dense_system(states, series, n))
    return lambda: loglik(*args).block_until_ready()
