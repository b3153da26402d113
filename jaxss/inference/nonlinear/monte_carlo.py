"""The public particle methods: each checks its arguments and calls a compiled algorithm."""

import dataclasses
import functools
import numbers
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxss._support.checks import as_count, check_key, float_type, is_traced
from jaxss._support.limits import check_numbers
from jaxss._support.promotion import usual_promotion
from jaxss.inference.engine import System
from jaxss.inference.families.distributions import Distribution
from jaxss.inference.families.system import NonGaussianSystem
from jaxss.inference.nonlinear.checks import checked_series, report
from jaxss.inference.nonlinear.functions import Function, traced
from jaxss.inference.nonlinear.particles import ParticleFiltered, ParticleSmoothed, run_filter, run_smoother
from jaxss.inference.nonlinear.parts import Parts
from jaxss.inference.nonlinear.system import NonlinearSystem, row_of
from jaxss.linear.observations import Observations
from jaxss.linear.system import StateSpace, stored_form

LogDensity = Callable[[Any, Any, Any, Any], Any]


def _linear_parts(system: Any, y: Any) -> Parts:
    if not isinstance(system, StateSpace | NonGaussianSystem):
        hint = "; a model gives one by model.system(params)" if hasattr(system, "system") else ""
        raise TypeError(f"system must be a StateSpace or a NonlinearSystem, got {type(system).__name__}{hint}")
    stored = stored_form(system) if isinstance(system, StateSpace) else system.linear
    if stored.diffuse:
        raise ValueError(
            "particles cannot be drawn from a diffuse start, such as that of a level or a regression coefficient. "
            "A StateSpace gets a proper one by system.replace(initial_mean=..., initial_cov=..., diffuse=False)."
        )
    dtype = float_type(system, y)
    return Parts(stored if dtype == stored.dtype else stored.astype(dtype))


def _of_distribution(y: Array, signal: Array, _params: None, dist: Distribution) -> Array:
    invalid = functools.reduce(operator.or_, dist.faults(y).values(), False)
    return jnp.where(dist.informative(), jnp.where(invalid, jnp.nan, dist.log_density(y, signal)), 0)


def _problem(system: Any, y: Any, obs_logpdf: LogDensity | None) -> tuple[Parts, Any, LogDensity | None]:
    """The stored system, checked y, and the density of y if it is not Gaussian."""
    if isinstance(y, Observations):
        raise TypeError(
            f"particles take no {type(y).__name__} data. For a StateSpace, use importance_loglik or smooth."
        )
    if not isinstance(system, NonGaussianSystem):
        parts = system._parts if isinstance(system, NonlinearSystem) else _linear_parts(system, y)
        return parts, checked_series(parts, y, any_width=obs_logpdf is not None), obs_logpdf
    if obs_logpdf is not None:
        raise ValueError("obs_logpdf cannot be given for a system whose family of observations has a density already")
    if system.linear.obs_cov.pieces:
        raise ValueError("particles cannot take Noise() beside a family. Make it a state: ARMA(0, 0, name='noise').")
    parts = _linear_parts(system, y := system.checked(y))
    dist = jax.tree.map(lambda leaf: jnp.broadcast_to(jnp.asarray(leaf, parts.linear.dtype), len(y)), system.dist)
    return dataclasses.replace(parts, inputs=dist), y, _of_distribution


def _density(obs_logpdf: LogDensity, parts: Parts, y: Any) -> Function:
    width = (y.shape[1:] or (1,))[0]
    row, signal = (jax.ShapeDtypeStruct((size,), parts.linear.dtype) for size in (width, parts.linear.n_series))
    arguments = row, signal, parts.params, row_of(parts.inputs)
    density = traced("obs_logpdf", obs_logpdf, "(y, signal, params, input)", *arguments, rank=0)
    if density.shape not in ((), (width,)):
        raise ValueError(f"obs_logpdf returns shape {density.shape}; expected ({width},) for each entry of y, or ()")
    return density


def _checked(key: Array, system: Any, y: Any, obs_logpdf: LogDensity | None, threshold: Any) -> tuple[Any, ...]:
    check_key(key)
    if not is_traced(threshold):
        is_number = isinstance(threshold, numbers.Real | np.ndarray | Array) and not getattr(threshold, "ndim", 0)
        if not (is_number and 0 <= threshold <= 1):
            raise ValueError(f"threshold must be a share of the particles, from 0 to 1; got {threshold!r}")
        threshold = float(threshold)
    parts, y, obs_logpdf = _problem(system, y, obs_logpdf)
    return key, parts, y, None if obs_logpdf is None else _density(obs_logpdf, parts, y), threshold


@usual_promotion
def particle_filter(
    key: Array,
    system: System,
    y: ArrayLike,
    *,
    particles: int = 1000,
    obs_logpdf: LogDensity | None = None,
    threshold: float = 0.5,
    keep: bool = False,
) -> ParticleFiltered:
    """The bootstrap particle filter, with adaptive systematic resampling.

    `jax.grad` of its `loglik` is a consistent estimate of the score (Ścibior and Wood 2021), even with singular state
    noise, provided that the functions and the observation density are continuous. It is not the slope of the
    estimate for a fixed key, which jumps, so it suits stochastic optimisers and not line searches. On a long series
    it is noisy, and that of `particle_smooth` is far better.

    Args:
        key: a JAX random key.
        system: a `NonlinearSystem`, or with no diffuse state a `StateSpace` or the system of a model such as
            ``ARMA(1) + Poisson()``.
        y: (n,) or (n, p), with NaN for a missing entry.
        particles: how many to use.
        obs_logpdf: a function of ``(y, signal, params, input)`` that replaces the Gaussian noise of `obs_cov`. It gets
            one row of y and what the system would have for its mean. It returns the log density of each entry, or,
            if no row is partly missing, that of the row.
        threshold: resample when the effective number of particles is below this share of them.
        keep: also return the `particles` and their `weights` at every step.

    Returns:
        ``filtered_mean``, ``filtered_cov``, ``ess``, ``step_loglik``, ``loglik`` and ``status``. A failure raises, and
        an `ess` below 2 warns. Under tracing both give a `status`, and a failure a `loglik` of -inf.

    Example:
        >>> system = StateSpace(0.9, 1.0, 0.19, 1.0, initial_cov=1.0)
        >>> particle_filter(jax.random.key(0), system, [0.3, -0.2, 0.8]).ess.shape
        (3,)
    """
    arguments = _checked(key, system, y, obs_logpdf, threshold)
    check_numbers("the filter", as_count("particles", particles, 2) * (np.shape(y)[0] if keep else 8))
    result = run_filter(*arguments, count=int(particles), keep=bool(keep))
    report(result.status)
    return result


@usual_promotion
def particle_smooth(
    key: Array,
    system: System,
    y: ArrayLike,
    *,
    particles: int = 1000,
    draws: int = 100,
    obs_logpdf: LogDensity | None = None,
    threshold: float = 0.5,
) -> ParticleSmoothed:
    """Paths of the states given all the data, by sampling backward through a `particle_filter`.

    Every state needs noise: a singular state noise is refused. The cost of a step is `particles` times `draws`.
    `jax.grad` of its `loglik` is Fisher's identity over these paths, an estimate of the score that is consistent as
    both numbers grow, and on a long series less noisy than the filter's.

    Args:
        key, system, y, particles, obs_logpdf, threshold: as for `particle_filter`.
        draws: how many paths to draw.

    Returns:
        ``states`` (draws, n, m), their ``mean`` and ``cov``, and the filter's ``ess``, ``loglik`` and ``status``.
    """
    arguments = _checked(key, system, y, obs_logpdf, threshold)
    check_numbers("the smoother", (as_count("particles", particles, 2) + as_count("draws", draws)) * np.shape(y)[0])
    result = run_smoother(*arguments, count=int(particles), draws=int(draws))
    report(result.status)
    return result
