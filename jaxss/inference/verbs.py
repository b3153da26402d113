"""The public functions of a system and its data: each checks its arguments and calls a compiled algorithm."""

import abc
import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxss._support.checks import as_count, check_key, is_traced, refuse_if_not_finite
from jaxss._support.status import Status
from jaxss.linear.calls import checked_call, prepared, reported
from jaxss.linear.filtering import kalman_forecast
from jaxss.linear.matrices import Matrices
from jaxss.linear.methods import choose
from jaxss.linear.observations import Observations
from jaxss.linear.results import Filtered, Forecast, Simulation, Smoothed
from jaxss.linear.simulation import draw_series, draw_states
from jaxss.linear.start import symmetrised
from jaxss.linear.system import StateSpace, stored_form
from jaxss.linear.validation import check_steps


class OtherSystem(abc.ABC):
    """A system that is not linear and Gaussian. Such a pytree stands wherever a `StateSpace` does in the verbs."""

    _has_regimes = False
    """Whether it has parts that stay alike if they start alike, so that an estimator must start them apart."""

    @abc.abstractmethod
    def _answer(self, verb: str, **arguments: Any) -> Any:
        """The result of the public function named `verb`, given its other arguments, unchecked, by keyword."""


System = StateSpace | OtherSystem


@functools.partial(jax.jit, static_argnames=("verb", "method", "cov", "disturbances", "lag_one"))
def _run(system: Matrices, y: Array, verb: str, method: str, **options: bool) -> Any:
    return getattr(choose(method, system), verb)(*prepared(system, y), **options)


@functools.partial(jax.jit, static_argnames="steps")
def _forecast(system: Matrices, y: Array, steps: int) -> Forecast:
    return kalman_forecast(*prepared(system, y), steps)


@functools.partial(jax.jit, static_argnames="steps")
def _simulate(key: Array, system: Matrices, steps: int) -> Simulation:
    return draw_series(key, symmetrised(system), steps)


@jax.jit
def _sample_states(key: Array, system: Matrices, y: Array) -> Smoothed:
    return draw_states(key, *prepared(system, y))


def loglik(system: System, y: ArrayLike | Observations, *, method: str = "auto") -> Array:
    """The exact diffuse log-likelihood of `y`.

    An observation that resolves a diffuse state has no log(2 pi) term, as in KFAS. The result is -inf, with a zero
    gradient, if the data are impossible or a traced system is invalid; `filter` tells which. It can be
    differentiated to any order with respect to every array of the system and to `y`.

    Args:
        system: the system.
        y: (n,) or (n, p), with NaN for a missing entry.
        method: "kalman"; "information", for many series; "square_root", for float32 and ill-conditioned systems;
            "parallel", of depth log n; or "auto", the fastest on a CPU. All give the same result. "information" and
            "parallel" refuse some singular systems: they raise, or give -inf under tracing. A `NonlinearSystem` takes
            "extended", "iterated" or "unscented" instead, which are approximations, and "auto" for its own choice.

    Example:
        >>> system = StateSpace(transition=1.0, design=1.0, state_cov=1469.1, obs_cov=15099.0)
        >>> round(float(loglik(system, datasets.nile())), 2)
        -632.55
    """
    if isinstance(system, OtherSystem):
        return system._answer("loglik", y=y, method=method)
    if isinstance(y, Observations):
        return y._answer("loglik", system, method=method)
    stored, y = checked_call(system, y)
    value = _run(stored, y, verb="loglik", method=method)
    may_be_refusal = choose(method, stored).status and not is_traced(value) and value == -jnp.inf
    if may_be_refusal and _run(stored, y, verb="status", method=method) == Status.UNSUPPORTED:
        raise ValueError(Status.UNSUPPORTED.message)
    return value


def filter(system: System, y: ArrayLike | Observations, *, method: str = "auto") -> Filtered:
    """The distribution of each state given the data up to it, with the innovations. Arguments are as for `loglik`."""
    if isinstance(system, OtherSystem):
        return system._answer("filter", y=y, method=method)
    if isinstance(y, Observations):
        return y._answer("filter", system, method=method)
    return reported(_run(*checked_call(system, y), verb="filter", method=method))


def smooth(
    system: System,
    y: ArrayLike | Observations,
    *,
    method: str = "auto",
    cov: bool = True,
    disturbances: bool = False,
    lag_one: bool = False,
) -> Smoothed:
    """The distribution of each state given all the data.

    Args:
        system, y, method: as for `loglik`.
        cov: if False, return means only, in O(n m) memory.
        disturbances: also return the smoothed observation and state noise.
        lag_one: also return the covariances of consecutive states.
    """
    if lag_one and not cov:
        raise ValueError("lag_one=True asks for covariances, so it needs cov=True")
    options = {"cov": cov, "disturbances": disturbances, "lag_one": lag_one}
    if isinstance(system, OtherSystem):
        return system._answer("smooth", y=y, method=method, **options)
    if isinstance(y, Observations):
        return y._answer("smooth", system, method=method, **options)
    return reported(_run(*checked_call(system, y), verb="smooth", method=method, **options))


def forecast(system: System, y: ArrayLike | Observations, steps: int) -> Forecast:
    """The distribution of the next `steps` observations and states. Time-varying arrays need n + `steps` rows."""
    steps = as_count("steps", steps)
    if isinstance(system, OtherSystem):
        return system._answer("forecast", y=y, steps=steps)
    if isinstance(y, Observations):
        return y._answer("forecast", system, steps=steps)
    return reported(_forecast(*checked_call(system, y, steps), steps=steps))


def simulate(key: Array, system: System, steps: int) -> Simulation:
    """Draw states and observations. A diffuse state starts from `initial_mean` and `initial_cov` alone."""
    check_key(key)
    steps = as_count("steps", steps)
    if isinstance(system, OtherSystem):
        return system._answer("simulate", key=key, steps=steps)
    stored = stored_form(system)
    check_steps(stored, steps, "one for each step to simulate")
    found = _simulate(key, stored, steps=steps)
    refuse_if_not_finite(
        found, "the draws are not finite: the states overflow, or a covariance is not positive semi-definite"
    )
    return found


def sample_states(key: Array, system: System, y: ArrayLike | Observations) -> Array:
    """One (n, m) draw of the states given all the data. For many, `jax.vmap` over keys."""
    check_key(key)
    if isinstance(system, OtherSystem):
        return system._answer("sample_states", y=y, key=key)
    if isinstance(y, Observations):
        return y._answer("sample_states", system, key=key)
    return reported(_sample_states(key, *checked_call(system, y))).mean
