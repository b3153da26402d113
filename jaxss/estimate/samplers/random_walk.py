"""Random-walk Metropolis from the posterior mode, for any model."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxss._compile.batching import one_at_a_time
from jaxss._support.checks import as_count, is_traced
from jaxss._support.promotion import usual_promotion
from jaxss._support.records import record
from jaxss.estimate.lbfgs import lbfgs
from jaxss.estimate.objective import checked_inputs, refuse_if_hopeless
from jaxss.estimate.samplers.chains import run_chains
from jaxss.estimate.samplers.density import Density, checked_priors, density_of
from jaxss.estimate.samplers.posterior import Posterior, posterior_of
from jaxss.linear.observations import Observations
from jaxss.models.base import BaseModel
from jaxss.models.protocol import Params

_ACCEPTANCE = 0.3
_LEAST_CURVATURE = 0.1  # The coordinates are of order one, so a flat direction gets steps of a few units.
_MODE_ITERATIONS = 200


@record
class _Walker:
    """A chain at `position`, with the `energy` -log density. It proposes ``position + root @ normal``."""

    key: Array
    position: Array
    energy: Array
    root: Array
    proposals: Array


@record
class _RandomWalk:
    density: Density
    first: _Walker
    warmup: Array
    thin: Array

    def init(self, key: Array) -> _Walker:
        return _Walker(key, self.first.position, self.first.energy, self.first.root, self.first.proposals)

    def _propose(self, _: Array, carry: tuple[_Walker, Array]) -> tuple[_Walker, Array]:
        at, accepted = carry
        size, dtype = len(at.position), at.position.dtype
        # One draw of uniforms serves the step and its test: every further draw costs as much as a short filter.
        least = jnp.finfo(dtype).eps
        uniform = jax.random.uniform(jax.random.fold_in(at.key, at.proposals), (size + 1,), dtype, least - 1, 1)
        normal = 2**0.5 * lax.erf_inv(uniform[1:])
        step = (at.root * normal).sum(1)
        energy = -self.density.log_density(at.position + step)
        probability = jnp.where(jnp.isfinite(energy), jnp.exp(jnp.minimum(at.energy - energy, 0)), 0)
        accept = (1 + uniform[0]) / 2 < probability

        # Vihola (2012): stretch the proposal along this step if it did better than the target, else shrink it.
        rate = jnp.minimum(1, size * (at.proposals + 20).astype(dtype) ** (-2 / 3))
        rate = jnp.where(at.proposals < self.warmup * self.thin, rate, 0)
        stretch = jnp.sqrt(1 + rate * (probability - _ACCEPTANCE)) - 1
        root = at.root + stretch * step[:, None] * normal / jnp.maximum((normal * normal).sum(), least)
        position, energy = jnp.where(accept, at.position + step, at.position), jnp.where(accept, energy, at.energy)
        return _Walker(at.key, position, energy, root, at.proposals + 1), accepted + probability

    def step(self, state: _Walker) -> tuple[_Walker, Any]:
        state, accepted = lax.fori_loop(0, self.thin, self._propose, (state, jnp.zeros_like(state.energy)))
        return state, (self.density.draw(state.position), jnp.array(False), accepted / self.thin, state.energy)


def _at_mode(density: Density, starts: Array) -> _Walker:
    """A chain at the best mode found from `starts`, whose proposal is shaped by the curvature there."""
    size = starts.shape[1]
    energy = jax.jit(lambda position: -density.log_density(position))

    def search(start: Array) -> Any:
        return lbfgs(energy, start, np.zeros(size, bool), density.objective.observed, jnp.array(_MODE_ITERATIONS)).point

    modes = lax.map(search, starts)
    mode = jax.tree.map(lambda leaf: leaf[jnp.argmin(jnp.nan_to_num(modes.value, nan=jnp.inf))], modes)
    # Differences of the gradient compile several times faster than a Hessian, and only shape the proposal.
    width = jnp.finfo(starts.dtype).eps ** 0.5 * 4 * (1 + jnp.abs(mode.x))
    change = lax.map(jax.grad(energy), mode.x + jnp.diag(width)) - mode.gradient
    curvature = jnp.nan_to_num(change / width[:, None], posinf=0, neginf=0)
    unit = lax.rsqrt(jnp.maximum(jnp.abs(jnp.diagonal(curvature)), _LEAST_CURVATURE))
    values, vectors = jnp.linalg.eigh(curvature * unit * unit[:, None])
    directions = unit[:, None] * vectors
    root = directions * lax.rsqrt(jnp.maximum(jnp.abs(values), _LEAST_CURVATURE * (directions**2).sum(0)))
    return _Walker(None, mode.x, mode.value, 2.38 / size**0.5 * root, jnp.zeros((), int))  # type: ignore[arg-type]


@jax.jit
def _first(density: Density, start: Params) -> _Walker:
    objective = density.objective
    free = objective.starts(start, objective.model.search_plan(objective.x).searches)
    starts = jnp.stack([density.position(objective.params(row)) for row in free])
    return one_at_a_time(functools.partial(_at_mode, density), starts)


@usual_promotion
def metropolis(
    key: Array,
    model: BaseModel,
    y: ArrayLike | Observations,
    x: Any = None,
    *,
    priors: Mapping[str, Any] | None = None,
    start: Mapping[str, ArrayLike] | None = None,
    warmup: int = 500,
    draws: int = 1000,
    chains: int = 4,
    thin: int = 10,
    progress: bool | None = None,
) -> Posterior:
    """Sample the posterior by random-walk Metropolis, with the states integrated out. It works under `jit` and `vmap`.

    Every chain starts at the posterior mode, with Gaussian proposals shaped by the inverse Hessian there, in the
    unconstrained coordinates that `nuts` uses. The warm-up tunes them to an acceptance rate of 0.3. It suits models
    with a few parameters, and warns if the chains disagree.

    Args:
        key, model, y, x, priors, warmup, draws, chains, progress: as for `nuts`.
        start: where the search for the mode begins, for some or all parameters.
        thin: the proposals made for each draw, and for each step of the warm-up. It may be traced.

    Example:
        >>> posterior = metropolis(jax.random.key(0), Level() + Noise(), datasets.nile())
        >>> posterior.hpd(0.95)["level_var"].shape
        (2,)
    """
    model, y, x = checked_inputs(model, y, x)
    warmup, draws, chains = as_count("warmup", warmup, 0), as_count("draws", draws, 4), as_count("chains", chains)
    proposals = jnp.maximum(thin, 1).astype(int) if is_traced(thin) else as_count("thin", thin)
    augmented = y.augmented() if isinstance(y, Observations) else None
    density, status = density_of(model, y, x, checked_priors(model, priors), augmented)
    refuse_if_hopeless(status)
    first = _first(density, {} if start is None else model.checked_values(start))
    sampler = _RandomWalk(density, first, jnp.asarray(warmup), jnp.asarray(proposals))
    return posterior_of(run_chains(key, sampler, warmup=warmup, draws=draws, chains=chains, progress=progress), status)
