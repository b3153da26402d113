"""`monte_carlo_mle`: its checks, and the choice of the method."""

import functools
import warnings
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxss._support.checks import as_count, check_key, check_option, is_traced
from jaxss._support.notices import outside
from jaxss._support.promotion import custom_jvp, usual_promotion
from jaxss._support.records import record
from jaxss._support.status import Status
from jaxss.estimate.maximum_likelihood import mle
from jaxss.estimate.monte_carlo.censored import censored_estimate
from jaxss.estimate.monte_carlo.families import family_estimate
from jaxss.estimate.objective import Objective, check_model, checked_inputs, objective_of, refuse_if_hopeless
from jaxss.inference.censored.data import Censored
from jaxss.inference.censored.programs import CANDIDATES
from jaxss.inference.kalman import KalmanEngine
from jaxss.linear.observations import check_plain
from jaxss.models.base import BaseModel
from jaxss.models.layout import layout_of
from jaxss.models.non_gaussian import NonGaussian
from jaxss.models.protocol import Params

DRAWS = {"em": 64, "mcem": 500, "sem": CANDIDATES // 4, "importance": 1000}


@record
class MonteCarloEstimate:
    """The result of `monte_carlo_mle`.

    Attributes:
        params: every parameter by name, the fixed ones included.
        stderr: the standard errors of those that are not fixed: by Louis's identity for censored data, and otherwise
            from the sampled likelihood's Hessian. That of a variance at zero is NaN, and the others hold it there.
        loglik, loglik_stderr: the log-likelihood at `params` by importance sampling, and its Monte Carlo error.
        converged, status, iterations: as for `mle`.
        chain: for stochastic EM, each free parameter's value after every step, with the steps on the first axis;
            otherwise None. `raftery_lewis` says how long it should be.
    """

    params: Params
    stderr: Params
    loglik: Array
    loglik_stderr: Array
    converged: Array
    status: Array
    iterations: Array
    chain: Params | None = None

    @property
    def message(self) -> str:
        """Why the estimator stopped, for a single fit."""
        return Status(int(self.status)).message


@custom_jvp
def _no_derivative(objective: Objective) -> Objective:
    return objective


@_no_derivative.defjvp
def _refuse(_primals: Any, _tangents: Any) -> Any:
    raise TypeError("monte_carlo_mle cannot be differentiated. The estimate of mle can.")


@functools.partial(jax.jit, static_argnames=("method", "draws", "length"))
def _estimate(
    key: Array, model: BaseModel, y: Any, x: Any, start: Params, limit: Array, method: str, draws: int, length: int
) -> MonteCarloEstimate:
    objective = _no_derivative(objective_of(model, y, x))
    first = objective.starts(lax.stop_gradient(start), 1)[0]
    refusal = objective.data_status(first)
    limit = jnp.where(refusal, 0, limit)
    if isinstance(model, NonGaussian):
        found = family_estimate(key, objective, first, limit, draws)
    else:
        found = censored_estimate(key, objective, first, limit, method, draws, length)
    status = jnp.where(refusal, refusal, found.status).astype(jnp.int32)
    return MonteCarloEstimate(
        params=model.canonical(objective.params(found.free)),
        stderr=found.stderr,
        loglik=found.loglik,
        loglik_stderr=found.loglik_stderr,
        converged=status == Status.OK.value,
        status=status,
        iterations=found.iterations,
        chain=found.chain,
    )


@usual_promotion
def monte_carlo_mle(
    key: Array,
    model: BaseModel,
    y: ArrayLike | Censored,
    x: Any = None,
    *,
    method: str = "importance",
    draws: int | None = None,
    start: Mapping[str, ArrayLike] | None = None,
    max_iterations: int = 200,
) -> MonteCarloEstimate:
    """Maximum likelihood by sampling, for `Censored` data or a family such as `Poisson`.

    For these, `mle` maximises an approximation, and is much faster. All methods here but ``"em"`` converge to the
    exact maximum instead, which matters if the censored runs are long or the counts are small. It works under `jit`
    and `vmap`.

    Args:
        key: a JAX random key.
        model, y, x, start: as for `mle`. With censored data, the model is linear and Gaussian.
        method: ``"importance"`` maximises `importance_loglik` with fixed random numbers, from the estimate of `mle`.
            The others are for censored data only.
            ``"mcem"`` is Monte Carlo EM on weighted paths, with fixed uniforms. ``"sem"`` is stochastic EM: each step
            fits one completed series, and the estimate is the mean of the steps after the first quarter. ``"em"``
            takes the censored values' mean and covariance from expectation propagation, and so ends where `mle` does.
        draws: the paths of one step: by default 1000, 500 and 32, of which ``"sem"`` picks one. ``"em"`` uses 64
            fixed series, which carry the covariance between values fewer than ``draws / 2`` censored entries apart.
        max_iterations: the most steps to take; for ``"sem"``, their number.

    Example:
        >>> y = Censored.from_strings(datasets.ammonium()).log()
        >>> estimate = monte_carlo_mle(jax.random.key(0), SARIMAX((1, 0, 0), constant=True), y, method="mcem")
        >>> round(float(estimate.params["ar"][0]), 1)
        0.4
    """
    check_key(key)
    check_option("method", method, DRAWS)
    check_model(model)
    if isinstance(model, NonGaussian):
        check_option("With a family of observations, method", method, ["importance"])
    elif not isinstance(y, Censored):
        raise TypeError(
            "y must be Censored, unless the model has a family such as Poisson(). "
            "Otherwise there is nothing to sample: use mle."
        )
    checked_model, data, checked_x = checked_inputs(model, y, x)
    if layout_of(checked_model, checked_x).engine is not KalmanEngine:
        check_plain(y, repr(model))
    if not checked_model.parameters:
        raise ValueError("every parameter of the model is fixed, so there is nothing to estimate")
    draws = DRAWS[method] if draws is None else as_count("draws", draws, 2)
    limit = as_count("max_iterations", max_iterations, 8 if method == "sem" else 0)
    given = {} if start is None else checked_model.checked_values(start)
    if method == "importance":
        given = mle(model, y, x, start=given).params
    found = _estimate(key, checked_model, data, checked_x, given, limit, method, draws, limit if method == "sem" else 0)
    refuse_if_hopeless(found.status)
    if is_traced(found) or not found.converged:
        return found
    inside = [error for name, error in found.stderr.items() if np.any(found.params[name])]
    if inside and all(np.isnan(error).all() for error in inside):
        warnings.warn(
            "The standard errors are NaN: the likelihood is flat or curves upward here.", stacklevel=outside()
        )
    return found
