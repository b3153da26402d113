"""The censored values themselves, and the likelihood by importance sampling."""

import warnings
from typing import Any

from jax import Array
from jax.typing import ArrayLike

from jaxss._support.checks import is_traced
from jaxss._support.notices import outside
from jaxss._support.promotion import usual_promotion
from jaxss._support.status import Status
from jaxss.inference.censored.bounds import Bounds
from jaxss.inference.censored.data import Censored
from jaxss.inference.censored.imputation import Imputed, imputed
from jaxss.inference.censored.programs import bounds_in, checked
from jaxss.inference.engine import OtherSystem, System
from jaxss.inference.verbs import engine_for
from jaxss.linear.calls import reported
from jaxss.linear.results import SampledLikelihood
from jaxss.linear.system import StateSpace


def as_bounds(y: Any) -> Bounds:
    """The bounds of `y`, which may be plain values."""
    return bounds_in(y if isinstance(y, Censored) else Censored(y, y))


@usual_promotion
def impute(system: StateSpace, y: Censored | ArrayLike, *, level: float = 0.95) -> Imputed:
    """Each censored value given all the data, by expectation propagation, and whether that converged.

    If it did not, this warns and returns the last sweep's values.

    Args:
        system: the system.
        y: the observations.
        level: the probability of each interval.

    Example:
        >>> system = StateSpace(transition=0.0, design=1.0, state_cov=1.0, obs_cov=0.0, initial_cov=1.0)
        >>> impute(system, Censored.from_strings(["0.3", "<0"])).mean.round(3).tolist()
        [0.3, -0.798]
    """
    if not is_traced(level) and not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level}")
    bounds = as_bounds(y)
    found = imputed(checked(system, bounds), bounds, level)
    if not is_traced(found.status) and found.status == Status.NOT_SETTLED:
        warnings.warn(Status.NOT_SETTLED.message, stacklevel=outside())
        return found
    return reported(found)  # type: ignore[type-var]


@usual_promotion
def importance_loglik(
    key: Array, system: System, y: Censored | ArrayLike, *, draws: int = 1000, values: bool = False
) -> SampledLikelihood:
    """The log-likelihood by importance sampling, which converges to the exact one as `draws` grows.

    For censored data this is the GHK simulator, guided by expectation propagation. For a family such as `Poisson` it
    corrects Laplace's approximation with opposite pairs of paths (Durbin and Koopman 1997). For one key it is a smooth
    function of the system, and can be differentiated. Its cost is linear in the length of `y` and in `draws`.

    Args:
        key: a JAX random key.
        system: the system.
        y: the observations.
        draws: the number of paths.
        values: also return the paths.

    Example:
        >>> system = StateSpace(transition=0.0, design=1.0, state_cov=1.0, obs_cov=0.0, initial_cov=1.0)
        >>> found = importance_loglik(jax.random.key(0), system, Censored.from_strings(["<0", "<0"]))
        >>> round(float(jnp.exp(found.loglik)), 3)
        0.25
    """
    data = y if isinstance(system, OtherSystem) or isinstance(y, Censored) else Censored(y, y)
    return engine_for(system, data).importance_loglik(key, draws, bool(values))
