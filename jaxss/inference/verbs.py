"""The public functions of a system and its data: each chooses an engine and asks it."""

from typing import Any

from jax import Array
from jax.typing import ArrayLike

from jaxss._support.checks import as_count, check_key
from jaxss._support.limits import as_horizon, check_numbers
from jaxss._support.promotion import usual_promotion
from jaxss.inference.engine import Engine, OtherSystem, System
from jaxss.inference.kalman import KalmanEngine
from jaxss.linear.observations import Observations
from jaxss.linear.results import Filtered, Forecast, Simulation, Smoothed
from jaxss.linear.system import StateSpace, stored_form


def engine_type(system: System, y: Any = None) -> type[Engine]:
    """The engine that suits a system and its data."""
    if isinstance(system, OtherSystem):
        return system.engine_type()
    return y.engine_type() if isinstance(y, Observations) else KalmanEngine


def engine_for(system: System, y: Any = None, context: Any = None) -> Engine:
    """The engine of a system and its data. For reports it needs a `Context`."""
    return engine_type(system, y)(system, y, context)


def _width(system: System) -> int:
    """How many states and series a linear system has together; for another kind, the fewest that it can have."""
    return sum(stored_form(system).design.shape) if isinstance(system, StateSpace) else 2


@usual_promotion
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
    return engine_for(system, y).loglik(method)


@usual_promotion
def filter(system: System, y: ArrayLike | Observations, *, method: str = "auto") -> Filtered:
    """The distribution of each state given the data up to it, with the innovations. Arguments are as for `loglik`."""
    return engine_for(system, y).filter(method)


@usual_promotion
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
    return engine_for(system, y).smooth(method, cov, disturbances, lag_one)


@usual_promotion
def forecast(system: System, y: ArrayLike | Observations, steps: int) -> Forecast:
    """The distribution of the next `steps` observations and states. Time-varying arrays need n + `steps` rows."""
    steps = as_horizon(steps)
    check_numbers("the forecast", steps * _width(system) ** 2)
    return engine_for(system, y).forecast(steps)


@usual_promotion
def simulate(key: Array, system: System, steps: int) -> Simulation:
    """Draw states and observations. A diffuse state starts from `initial_mean` and `initial_cov` alone."""
    check_key(key)
    steps = as_count("steps", steps)
    check_numbers("the simulation", steps * _width(system))
    return engine_for(system).simulate(key, steps)


@usual_promotion
def sample_states(key: Array, system: System, y: ArrayLike | Observations) -> Array:
    """One (n, m) draw of the states given all the data. For many, `jax.vmap` over keys."""
    check_key(key)
    return engine_for(system, y).sample_states(key)
