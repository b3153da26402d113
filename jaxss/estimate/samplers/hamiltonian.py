"""Posterior sampling by NumPyro's No-U-Turn sampler, for any model."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from jaxss._support.checks import as_count
from jaxss._support.promotion import usual_promotion
from jaxss._support.records import record, static
from jaxss.estimate.objective import checked_inputs, refuse_if_hopeless
from jaxss.estimate.samplers.chains import run_chains
from jaxss.estimate.samplers.density import Density, checked_priors, density_of
from jaxss.estimate.samplers.posterior import Posterior, posterior_of
from jaxss.linear.observations import Observations
from jaxss.models.base import BaseModel

_DENSE_MASS_LIMIT = 20


@record
class _NoUTurn:
    density: Density
    warmup: int = static()
    target_accept: float = static()

    def _potential(self, position: Array) -> Array:
        return -self.density.log_density(position)

    def _kernel(self, key: Array, point: ParamInfo) -> tuple[Any, Any]:
        """A first state, and NumPyro's step, which works only once its partner has made one."""
        init, step = hmc(self._potential, algo="NUTS")
        dense = len(point.z) <= _DENSE_MASS_LIMIT
        options = {"dense_mass": dense, "target_accept_prob": self.target_accept, "trajectory_length": None}
        return init(point, self.warmup, rng_key=key, **options), step

    def init(self, key: Array) -> Any:
        jitter, key = jax.random.split(key)
        centre = self.density.position(self.density.start)
        # Chains start apart, or R-hat would say little; but only as far as the density stays finite.
        spread = jax.random.uniform(jitter, centre.shape, minval=-0.5, maxval=0.5)
        positions = centre + jnp.array([1, 0.1, 0])[:, None] * spread
        energies, slopes = jax.lax.map(jax.value_and_grad(self._potential), positions)
        chosen = jnp.argmax(jnp.isfinite(energies))
        return self._kernel(key, ParamInfo(positions[chosen], energies[chosen], slopes[chosen]))[0]

    def step(self, state: Any) -> tuple[Any, Any]:
        state = self._kernel(state.rng_key, ParamInfo(state.z, state.potential_energy, state.z_grad))[1](state)
        return state, (self.density.draw(state.z), state.diverging, state.accept_prob, state.energy)


@usual_promotion
def nuts(
    key: Array,
    model: BaseModel,
    y: ArrayLike | Observations,
    x: Any = None,
    *,
    priors: Mapping[str, Any] | None = None,
    warmup: int = 500,
    draws: int = 1000,
    chains: int = 4,
    target_accept: float = 0.9,
    progress: bool | None = None,
) -> Posterior:
    """Sample the posterior of the parameters, with the states integrated out. It works under `jit` and `vmap`.

    It warns if transitions diverge or the chains disagree.

    Args:
        key: a JAX random key.
        model, y, x: as for `mle`.
        priors: NumPyro distributions by name, on the natural scale, each cut to its parameter's constraint. The
            other parameters have the default priors of their kinds, which are scaled to the data.
        warmup, draws, chains: the steps to discard and to keep in each chain, and the number of chains.
        target_accept: the acceptance probability that the step size is tuned to.
        progress: whether to show a progress bar. By default it appears in a terminal or a notebook.

    Example:
        >>> posterior = nuts(jax.random.key(0), Level() + Noise(), datasets.nile())
        >>> posterior.samples["level_var"].shape
        (4, 1000)
    """
    model, y, x = checked_inputs(model, y, x)
    warmup, draws, chains = as_count("warmup", warmup, 0), as_count("draws", draws, 4), as_count("chains", chains)
    if not 0 < target_accept < 1:
        raise ValueError(f"target_accept must lie between 0 and 1, got {target_accept}")
    augmented = y.augmented() if isinstance(y, Observations) else None
    density, status = density_of(model, y, x, checked_priors(model, priors), augmented)
    refuse_if_hopeless(status)
    sampler = _NoUTurn(density, warmup, target_accept)
    kept = run_chains(key, sampler, warmup=warmup, draws=draws, chains=chains, progress=progress)
    return dataclasses.replace(posterior_of(kept, status), energy=kept[-1])
