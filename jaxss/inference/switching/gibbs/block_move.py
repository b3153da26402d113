"""A Metropolis move of the whole path of regimes, with the states integrated out.

It leaves the states stale, so a sweep redraws the states before anything that conditions on them.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxss._compile import small
from jaxss.inference.switching.gibbs import block, paths
from jaxss.inference.switching.gibbs.franchise import Franchise
from jaxss.inference.switching.gibbs.paths import Modes, Series


def frozen_emissions(series: Series, modes: Modes, regimes: Array) -> tuple[Array, Array]:
    """Each date's predictive log density under each regime's noise and regressors, and log p(y | regimes).

    The distribution of the state is frozen at the Kalman prediction under ``regimes``.
    """
    predicted, _, loglik = paths.filter_path(series, modes, regimes)
    mean, cov, y, seen, design = (
        jnp.moveaxis(a, 0, -1)[..., None] for a in (*predicted, series.y, series.seen, series.design)
    )
    candidates = paths.last(modes)
    design = design * candidates.included[None, :, None]
    cov = small.sandwich(design, cov) + small.mask_cov(candidates.noise_cov[:, :, None], seen)
    return small.log_density(y - small.matvec(design, mean), cov), loglik


def block_log_ratio(series: Series, modes: Modes, chain: Franchise, old: Array, new: Array) -> Array:
    """The Metropolis-Hastings log ratio of ``move_block``. The prior of the paths cancels."""

    def weight(start: Array, end: Array) -> Array:
        emissions, loglik = frozen_emissions(series, modes, start)
        evidence = block.forward(emissions, chain.log_rows, chain.log_shared)[1].sum()
        return loglik + jnp.take_along_axis(emissions, end[:, None], 1).sum() - evidence

    return weight(new, old) - weight(old, new)


def move_block(key: Array, series: Series, modes: Modes, chain: Franchise, regimes: Array) -> tuple[Array, Array]:
    """Propose a whole path as Saldaña Zepeda (2017) does, and accept or reject it.

    The proposal treats the frozen predictive densities as the emissions of a hidden Markov model. They in
    fact depend on the whole earlier path, so always accepting would not target the posterior.
    """
    path_key, accept_key = jax.random.split(key)
    proposal, _ = block.draw_path(path_key, frozen_emissions(series, modes, regimes)[0], chain)
    accept = jnp.log(jax.random.uniform(accept_key)) < block_log_ratio(series, modes, chain, regimes, proposal)
    return jnp.where(accept, proposal, regimes), accept
