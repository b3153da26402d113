"""The posterior density in unconstrained coordinates, which samplers move in."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import distributions
from numpyro.distributions import constraints

from jaxss._support.hints import described
from jaxss._support.records import record
from jaxss.estimate.objective import Objective, objective_of
from jaxss.models.base import BaseModel, typical_values
from jaxss.models.parameters.basic import Parameter
from jaxss.models.parameters.restricted import Restricted
from jaxss.models.protocol import Params


def checked_priors(model: BaseModel, priors: Mapping[str, Any] | None) -> dict[str, Any]:
    """`priors`, once each is known to be a NumPyro distribution that suits a free parameter."""
    kinds = model.parameters
    if not kinds:
        raise ValueError("every parameter of the model is fixed, so there is nothing to sample")
    for name, prior in (priors or {}).items():
        if name not in kinds:
            raise ValueError(f"priors names {name!r}, but the free parameters are {', '.join(kinds)}")
        if not isinstance(prior, distributions.Distribution) or prior.is_discrete:
            raise TypeError(f"priors[{name!r}] must be a continuous numpyro distribution, got {described(prior)}")
        shape = kinds[name].shape
        if prior.shape() != shape[len(shape) - len(prior.shape()) :]:
            raise ValueError(f"priors[{name!r}] has shape {prior.shape()}; expected {shape}")
    return dict(priors or {})


def _own_transform(kind: Parameter, prior: Any) -> Any:
    """The map onto a prior's support, or None if the parameter's own constraint and restrictions are to rule."""
    if prior is None or isinstance(kind, Restricted):
        return None
    support = prior.support
    while isinstance(support, constraints.independent):
        support = support.base_constraint
    return None if isinstance(support, type(constraints.real)) else distributions.biject_to(prior.support)


def _logs_of_roots(kind: Parameter, free: Array) -> Array:
    return jnp.where(kind.roots, jnp.log(jnp.where(kind.roots, jnp.maximum(jnp.abs(free), 1e-4), 1)), free)


@record
class Density:
    """The posterior of the free parameters and of any latent values, as a function of one vector.

    Attributes:
        objective: the likelihood.
        priors: NumPyro distributions on the natural scale. The other parameters have their default priors.
        start: the model's first start values.
        augmented: None, or what `Observations.augmented` gave.
    """

    objective: Objective
    priors: dict[str, Any]
    start: Params
    augmented: Any

    @property
    def _kinds(self) -> dict[str, Parameter]:
        return {name: kind.for_sampling() for name, kind in self.objective.model.parameters.items()}

    def _split(self, position: Array) -> tuple[dict[str, Array], Array]:
        parts, at = {}, 0
        for name, kind in self._kinds.items():
            transform = _own_transform(kind, self.priors.get(name))
            shape = (kind.size,) if transform is None else transform.inverse_shape(kind.shape)
            parts[name], at = position[at : at + math.prod(shape)].reshape(shape), at + math.prod(shape)
        return parts, position[at:]

    def _value_and_log_prior(self, name: str, part: Array, earlier: Params) -> tuple[Array, Array]:
        kind, scale = self._kinds[name], self.objective.scale_of(name, earlier)
        prior: Any = self.priors.get(name)
        if (transform := _own_transform(kind, prior)) is not None:
            value = transform(part)
            density = prior.log_prob(value).sum() + jnp.sum(transform.log_abs_det_jacobian(part, value))
            return value, jnp.where(kind.allows(value), density, -jnp.inf)

        def roots_of_logs(part: Array) -> Array:
            return jnp.where(kind.roots, jnp.exp(jnp.where(kind.roots, part, 0)), part)

        value = kind.constrain(roots_of_logs(part), scale)
        if prior is None:
            density = kind.log_prior(roots_of_logs(part), kind.unconstrain(self.start[name], scale), scale)
            return value, density + jnp.where(kind.roots, part, 0).sum()
        log_jacobian = kind.log_jacobian(roots_of_logs(part), scale) + jnp.where(kind.roots, part, 0).sum()
        density = prior.log_prob(value)
        if isinstance(kind, Restricted):  # The prior is for the entries that are estimated, and may be narrower.
            density = jnp.where(prior.support(value), density, -jnp.inf)
            density = jnp.where(kind.estimated, density, 0) if density.shape == kind.shape else density
        return value, density.sum() + log_jacobian

    def params_and_log_prior(self, position: Array) -> tuple[Params, Array]:
        """Every parameter, the fixed ones included, and the prior's log density at `position`."""
        values, densities = Params(), Params()
        for name, part in self._split(position)[0].items():
            values[name], densities[name] = self._value_and_log_prior(name, part, values)
        params, log_prior = self.objective.model.completed(values), jnp.stack(list(densities.values())).sum()
        return {name: jnp.asarray(value, self.objective.dtype) for name, value in params.items()}, log_prior

    def position(self, params: Params) -> Array:
        """The position of `params`. A value outside its prior's support moves to the middle of it."""
        parts = []
        for name, kind in self._kinds.items():
            if (transform := _own_transform(kind, self.priors.get(name))) is None:
                parts.append(
                    _logs_of_roots(kind, kind.unconstrain(params[name], self.objective.scale_of(name, params)))
                )
            else:
                part = transform.inv(params[name]).reshape(-1)
                parts.append(jnp.where(self.priors[name].support(params[name]).all() & jnp.isfinite(part), part, 0))
        latent = np.zeros(0) if self.augmented is None else self.augmented.start
        return jnp.concatenate([*parts, latent]).astype(float)

    def log_density(self, position: Array) -> Array:
        """The log posterior density, less a constant; -inf where it cannot be computed."""
        params, total = self.params_and_log_prior(position)
        y = self.objective.y
        if self.augmented is not None:
            y, log_jacobian = self.augmented.complete(self._split(position)[1])
            total = total + log_jacobian
        total = total + self.objective.loglik_at(params, y)
        return jnp.where(jnp.isnan(total), -jnp.inf, total).astype(position.dtype)

    def draw(self, position: Array) -> tuple[Params, Any]:
        """What to report of a position: the free parameters, and the latent values or None."""
        model = self.objective.model
        params = model.canonical(self.params_and_log_prior(position)[0])
        latent = None if self.augmented is None else self.augmented.values(self._split(position)[1])
        return {name: params[name] for name in model.parameters}, latent


@jax.jit
def density_of(model: BaseModel, y: Any, x: Any, priors: dict[str, Any], augmented: Any) -> tuple[Density, Array]:
    """The posterior density from checked arguments, and the `Status` of the data."""
    objective = objective_of(model, y, x)
    free, own = objective.starts({}, 1)[0], model.priors_for(typical_values(y).astype(objective.dtype))
    priors = {name: prior for name, prior in own.items() if name in model.parameters} | priors
    return Density(objective, priors, objective.params(free), augmented), objective.data_status(free)
