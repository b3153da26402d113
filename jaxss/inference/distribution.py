"""A system's observations as a NumPyro distribution."""

import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution, biject_to, constraints, transforms

from jaxss._support.checks import as_array, as_count
from jaxss._support.promotion import usual_promotion
from jaxss.inference.verbs import loglik, simulate
from jaxss.linear.observations import Observations
from jaxss.linear.system import StateSpace, stored_form


class _RealOrMissing(constraints.Constraint):
    """Any number, or NaN for a gap."""

    def __call__(self, value: Any) -> Any:
        return jnp.ones(jax.tree.leaves(value)[0].shape, bool) if isinstance(value, Observations) else ~jnp.isinf(value)

    def feasible_like(self, prototype: Any) -> Array:
        return jnp.zeros_like(prototype)

    def tree_flatten(self) -> Any:
        return (), ((), {})


@biject_to.register(_RealOrMissing)
def _unconstrained(_constraint: _RealOrMissing) -> transforms.Transform:
    return transforms.IdentityTransform()


class StateSpaceDistribution(Distribution):
    """The distribution of `steps` observations of `system`, with the states integrated out.

    An event has shape (steps,) for one series and (steps, p) for more; NaN marks a gap. `log_prob` is `loglik`, and
    `sample` is `simulate`, so a diffuse state is drawn from `initial_mean` on. A system built under `jax.vmap`
    gives a batch of distributions, for use in a plate.

    Example:
        >>> import numpyro, numpyro.distributions as dist
        >>> def local_level(y):
        ...     level_sd = numpyro.sample("level_sd", dist.HalfNormal(100.0))
        ...     system = StateSpace(1.0, 1.0, level_sd**2, 15099.0)
        ...     numpyro.sample("y", StateSpaceDistribution(system, len(y)), obs=y)
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    pytree_data_fields = ("system",)

    def __init__(self, system: StateSpace, steps: int, *, validate_args: bool | None = None) -> None:
        stored, self.system = stored_form(system), system
        event = (as_count("steps", steps),) + ((stored.n_series,) if stored.n_series > 1 else ())
        super().__init__(stored.initial_mean.shape[:-1], event, validate_args=validate_args)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """That of the system's arrays, to which `jax.vmap` and NumPyro's `scan` add or from which they take an axis."""
        mean = stored_form(self.system).initial_mean
        return mean.shape[:-1] if hasattr(mean, "shape") else self._batch_shape

    @property
    def support(self) -> Any:
        return constraints.independent(_RealOrMissing(), self.event_dim)

    def _map(self, function: Any, shape: tuple[int, ...], values: Array) -> Array:
        """``function(system, value)`` over a batch of `shape`, of which `values` has one row for each member."""
        rank, count = len(self.batch_shape), math.prod(shape)
        system = self.system
        if rank:
            spread = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape + leaf.shape[rank:]), system)
            system = jax.tree.map(lambda leaf: leaf.reshape(count, *leaf.shape[len(shape) :]), spread)
        out = (
            jax.vmap(function, (0 if rank else None, 0))(system, values) if shape else function(system, values[0])[None]
        )
        return out.reshape(shape + out.shape[1:])

    @usual_promotion
    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        def draw(system: StateSpace, key: Array) -> Array:
            return simulate(key, system, self.event_shape[0]).observations.reshape(self.event_shape)

        shape = (*sample_shape, *self.batch_shape)
        return self._map(draw, shape, jax.random.split(key, math.prod(shape)))

    @usual_promotion
    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        if isinstance(value, Observations):
            return loglik(self.system, value)
        value, event = as_array("y", value), self.event_shape
        if len(event) == 1 and value.shape[-2:] == (*event, 1):
            value = value[..., 0]
        if value.shape[-len(event) :] != event:
            raise ValueError(f"y has shape {value.shape}; expected it to end in {event}")
        shape = jnp.broadcast_shapes(value.shape[: -len(event)], self.batch_shape)
        return self._map(loglik, shape, jnp.broadcast_to(value, shape + event).reshape(-1, *event))
