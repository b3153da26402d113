"""The conjugate Gibbs sampler for the variances of a linear model.

Given the states, a variance v that scales N independent disturbances with the sum of squares S has the likelihood
``v ** (-N / 2) * exp(-S / (2 v))``. Which disturbances those are is read from the system: if v multiplies a noise of
its own within a covariance C, then ``inv(C) @ dC/dlog(v)`` is the projection onto that noise. Its trace counts the
disturbances. If it is no projection, v has no conjugate update.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpyro import distributions

from jaxss._support.algebra import product
from jaxss._support.checks import as_count, is_traced
from jaxss._support.promotion import usual_promotion
from jaxss._support.records import record
from jaxss._support.status import Status
from jaxss.estimate.complete_data import (
    Equation,
    equations_of,
    jacobian_of,
    noise_sizes,
    precision_of,
    system_at,
    terms_used,
)
from jaxss.estimate.objective import Objective, checked_inputs, refuse_if_hopeless
from jaxss.estimate.samplers.chains import run_chains
from jaxss.estimate.samplers.density import Density, checked_priors, density_of
from jaxss.estimate.samplers.posterior import Posterior, posterior_of
from jaxss.inference import verbs
from jaxss.linear.observations import Observations
from jaxss.linear.system import from_stored
from jaxss.models.base import BaseModel
from jaxss.models.layout import check_linear
from jaxss.models.parameters.basic import Positive


@record
class _Sums:
    """The `count` N of each variance, and the `forms` and `used` terms that give its S, for each regression.

    A form is (variances, time, rows) or (variances, time, rows, rows); None if no variance enters that regression.
    """

    count: Array
    forms: list[Any]
    used: tuple[Array, ...]


def _observed_equations(objective: Objective, free: Array) -> tuple[Equation, ...]:
    """The regressions, with the missing entries cut out of a full observation covariance."""
    *others, last = equations_of(system_at(objective, free))
    if last.cov.ndim == 3:
        seen = ~jnp.isnan(objective.y).reshape(len(objective.y), -1)
        last = dataclasses.replace(last, cov=jnp.where(seen[:, None] & seen[..., None], last.cov, 0))
    return *others, last


def _flat(values: Mapping[str, Array], objective: Objective) -> Array:
    return jnp.concatenate([values[name].reshape(-1) for name in objective.model.parameters])


@jax.jit
def _sums_of(objective: Objective) -> tuple[_Sums, Array]:
    """The sums, and whether every variance is conjugate, judged at a point with no special values."""
    free = jnp.asarray(np.random.default_rng(0).uniform(0.4, 0.9, len(objective.roots)), objective.dtype)
    values, tolerance = _flat(objective.params(free), objective), jnp.finfo(free.dtype).eps ** (1 / 3)
    equations, changes = jacobian_of(lambda logs: _observed_equations(objective, free * jnp.exp(logs / 2)), 0 * free)
    used, count, conjugate = terms_used(objective, equations[-1].cov), 0 * free, jnp.array(True)
    forms: list[Any] = []
    for equation, change, size, terms in zip(equations, changes, noise_sizes(objective, free), used, strict=True):
        for coefficients in jax.tree.leaves((change.slope, change.intercept)):
            conjugate &= (coefficients == 0).all()
        if change.cov is None:
            forms.append(None)
            continue
        precision, diagonal = precision_of(equation.cov, size), equation.cov.ndim == 2
        times = jnp.multiply if diagonal else product
        share = times(precision, change.cov)
        # Each share is a projection, and so is their sum, or two variances would scale one noise.
        shares = jnp.concatenate([share, share.sum(0, keepdims=True)])
        excess = times(shares, shares) - shares
        excess = jnp.abs(excess if diagonal else jnp.trace(excess, axis1=-2, axis2=-1))
        conjugate &= (excess <= tolerance * len(size)).all()
        count += (terms * (share if diagonal else jnp.diagonal(share, axis1=-2, axis2=-1))).sum((1, 2))
        forms.append(times(share, precision) * values.reshape(-1, *[1] * precision.ndim))
    return _Sums(jnp.round(count), forms, used), conjugate & (count > 0.5).all()


def _squares(objective: Objective, sums: _Sums, key: Array, free: Array) -> Array:
    """Draw the states, and return each variance's sum of squares."""
    system = system_at(objective, free)
    states = verbs.sample_states(key, from_stored(system), objective.y)
    outcomes = states[:1], jnp.roll(states, -1, 0), objective.y.reshape(len(states), -1)
    total = jnp.zeros_like(free)
    for outcome, equation, form, used in zip(outcomes, equations_of(system), sums.forms, sums.used, strict=True):
        if form is not None:
            noise = outcome if equation.intercept is None else outcome - equation.intercept
            noise = noise if equation.slope is None else noise - (equation.slope * states[:, None]).sum(-1)
            noise = jnp.where((used > 0) & ~jnp.isnan(outcome), noise, 0)
            squares = noise * noise if form.ndim == 3 else noise[:, None] * noise[..., None]
            squares = squares.sum(0, keepdims=True) if form.shape[1] == 1 else squares
            total += (form * squares).reshape(len(free), -1).sum(1)
    return total


def _nearest_inverse_gamma(prior: Any) -> tuple[Any, Any]:
    """The (a, b) of the density ``v ** (-a - 1) * exp(-b / v)`` that is the prior, or stands in for it in proposals."""
    if isinstance(prior, distributions.InverseGamma):
        return prior.base_dist.concentration, prior.base_dist.rate
    return (-1.0 if isinstance(prior, distributions.Uniform) else -0.5), 0.0


@record
class _Gibbs:
    density: Density
    sums: _Sums

    def _by_name(self, values: Array) -> dict[str, Array]:
        objective = self.density.objective
        return {
            name: part.reshape(objective.model.parameters[name].shape) for name, part in objective.split(values).items()
        }

    def _log_prior(self, values: Array) -> Array:
        """That of each variance, as a density of its logarithm."""
        objective, found = self.density.objective, {}
        for name, value in self._by_name(values).items():
            kind, prior = objective.model.parameters[name], self.density.priors.get(name)
            if prior is None:
                root = kind.unconstrain(value, objective.scales[name])[:, None]
                found[name] = jax.vmap(kind.log_prior, (0, 0, None))(root, root, 1) + jnp.log(root[:, 0])
            else:
                found[name] = jnp.where(prior.support(value), prior.log_prob(value) + jnp.log(value), -jnp.inf)
        return _flat(found, objective).astype(values.dtype)

    def init(self, key: Array) -> tuple[Array, Array]:
        jitter, key = jax.random.split(key)
        position = self.density.position(self.density.start)
        position = position + jax.random.uniform(jitter, position.shape, minval=-0.5, maxval=0.5)
        return key, _flat(self.density.params_and_log_prior(position)[0], self.density.objective)

    def step(self, state: tuple[Array, Array]) -> tuple[tuple[Array, Array], Any]:
        (key, values), objective, priors = state, self.density.objective, self.density.priors
        key, for_states, for_gamma, for_tests = jax.random.split(key, 4)
        half_count = self.sums.count / 2
        half_sum = _squares(objective, self.sums, for_states, objective.free(self._by_name(values))) / 2
        kinds = objective.model.parameters
        pairs = {name: _nearest_inverse_gamma(priors.get(name)) for name in kinds}
        a, b = (
            _flat({name: jnp.full(kinds[name].shape, pairs[name][i], values.dtype) for name in kinds}, objective)
            for i in (0, 1)
        )
        shape, rate = jnp.where(half_count + a > 0, half_count + a, 0.5), half_sum + b
        drawn = rate / jax.random.gamma(for_gamma, shape, dtype=values.dtype)
        uniform = jax.random.uniform(for_tests, (3, len(values)), values.dtype)

        def target(values: Array) -> Array:
            return self._log_prior(values) - half_count * jnp.log(values) - half_sum / values

        def weight(values: Array) -> Array:
            return self._log_prior(values) + (shape - half_count) * jnp.log(values) + b / values

        # The weight is constant under an inverse-gamma prior, and inside the bounds of a uniform one.
        probability = jnp.nan_to_num(jnp.exp(jnp.minimum(weight(drawn) - weight(values), 0)))
        values = jnp.where(uniform[0] < probability, drawn, values)
        if not all(isinstance(priors.get(name), distributions.InverseGamma) for name in kinds):
            # Where the prior is at odds with the states, few such draws pass. A small step keeps the chain moving.
            nearby = values * jnp.exp((2 * uniform[1] - 1) * 3 * jax.lax.rsqrt(half_count))
            values = jnp.where(jnp.log(uniform[2]) < target(nearby) - target(values), nearby, values)
        return (key, values), (
            (self._by_name(values), None),
            jnp.array(False),
            probability.mean(),
            -target(values).sum(),
        )


def _check(model: BaseModel, y: Any, x: Any, priors: dict[str, Any]) -> None:
    check_linear(model, x, "conjugate_gibbs", "Use nuts.")
    if not model.restrictions.only_whole(model.declare()):
        raise ValueError("conjugate_gibbs takes no bounds, ties or single fixed entries. Use metropolis or nuts.")
    if isinstance(y, Observations):
        raise TypeError(f"conjugate_gibbs needs y as an array, got {type(y).__name__}. Use metropolis or nuts.")
    if others := [name for name, kind in model.parameters.items() if not isinstance(kind, Positive)]:
        raise ValueError(
            f"conjugate_gibbs samples variances only. Fix {', '.join(others)} by model.fix, or use metropolis or nuts."
        )
    for name, prior in priors.items():
        if prior.event_shape:
            raise ValueError(f"priors[{name!r}] must treat each entry alone, but has event shape {prior.event_shape}")


@usual_promotion
def conjugate_gibbs(
    key: Array,
    model: BaseModel,
    y: ArrayLike,
    x: Any = None,
    *,
    priors: Mapping[str, Any] | None = None,
    warmup: int = 1000,
    draws: int = 5000,
    chains: int = 4,
    progress: bool | None = None,
) -> Posterior:
    """Sample the variances of a linear model, by drawing the states and the variances in turn.

    Under an inverse-gamma prior a variance is drawn exactly. Under any other, the inverse-gamma draw passes a
    Metropolis test, so the posterior is the same as that of `nuts`. A variance near zero mixes slowly: read `ess`.
    It works under `jit` and `vmap`, and warns if the chains disagree.

    Args:
        key, y, x, priors, warmup, draws, chains, progress: as for `nuts`.
        model: a linear model whose free parameters are variances, each of a noise of its own.

    Example:
        >>> from numpyro.distributions import InverseGamma
        >>> priors = {"level_var": InverseGamma(2.0, 3000.0), "noise_var": InverseGamma(2.0, 30000.0)}
        >>> posterior = conjugate_gibbs(jax.random.key(0), Level() + Noise(), datasets.nile(), priors=priors)
    """
    model, y, x = checked_inputs(model, y, x)
    warmup, draws, chains = as_count("warmup", warmup, 0), as_count("draws", draws, 4), as_count("chains", chains)
    priors = checked_priors(model, priors)
    _check(model, y, x, priors)
    density, status = density_of(model, y, x, priors, None)
    refuse_if_hopeless(status)
    sums, conjugate = _sums_of(density.objective)
    if not is_traced(conjugate) and not conjugate:
        raise ValueError(Status.NOT_CONJUGATE.message)
    status = jnp.where((status == Status.OK.value) & ~conjugate, Status.NOT_CONJUGATE.value, status)
    options: dict[str, Any] = {"warmup": warmup, "draws": draws, "chains": chains, "progress": progress}
    return posterior_of(run_chains(key, _Gibbs(density, sums), stretch=250, **options), status)
