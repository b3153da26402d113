"""Maximum likelihood for any model."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxss._compile.batching import one_at_a_time
from jaxss._compile.kernel import one_kernel
from jaxss._compile.options import lean_jit
from jaxss._support.algebra import product
from jaxss._support.checks import as_count, is_traced
from jaxss._support.hints import described
from jaxss._support.promotion import custom_jvp, usual_promotion
from jaxss._support.records import record
from jaxss._support.status import Status
from jaxss.estimate.lbfgs import lbfgs
from jaxss.estimate.line_search import Point
from jaxss.estimate.objective import Objective, checked_inputs, objective_of, refuse_if_hopeless
from jaxss.estimate.optimise import Minimum, unit_of, with_optax
from jaxss.linear.observations import Observations
from jaxss.models.base import BaseModel
from jaxss.models.protocol import Params
from jaxss.models.self_fitting import SelfFitting

if TYPE_CHECKING:
    import optax


@record
class Estimate:
    """The result of `mle` or `em`. Under `vmap`, every field has a leading batch axis.

    Attributes:
        params: every parameter by name, on its natural scale, the fixed ones included.
        loglik: the log-likelihood there.
        converged: whether that is a local maximum, to the precision of the float type.
        status: a `Status` code, which `message` puts in words.
        iterations: how many steps the optimiser took.
        path: the log-likelihood at each step, if `em` was asked for it; else None.
    """

    params: Params
    loglik: Array
    converged: Array
    status: Array
    iterations: Array
    path: Array | None = None

    @property
    def message(self) -> str:
        """Why the optimiser stopped, for a single fit."""
        return Status(int(self.status)).message


def local_search(objective: Objective, start: Array, limit: Array, optimizer: Any) -> Minimum:
    start = objective.preconditioned(start, 1)
    unit = unit_of(start, objective.roots)
    own = functools.partial(lbfgs, full_memory=objective.model.search_plan(objective.x).full_memory)
    minimise = own if optimizer is None else functools.partial(with_optax, optimizer)

    def free(x: Array) -> Array:
        return objective.preconditioned(x * unit, -1)

    found = minimise(lambda x: -objective.loglik(free(x)), start / unit, objective.roots, objective.observed, limit)
    return dataclasses.replace(found, point=dataclasses.replace(found.point, x=free(found.point.x)))


def best_of(results: Minimum) -> Minimum:
    """The best of a stack of local searches, in NumPy or in JAX. Among equal maxima it prefers one that converged."""
    values = results.point.value
    loss = values.__array_namespace__().nan_to_num(values, nan=jnp.inf) + 1e-6 * (results.status != Status.OK.value)
    return jax.tree.map(lambda leaf: leaf[loss.argmin()], results)


def judged(objective: Objective, free: Array, found: Minimum) -> Array:
    """The status of a search that ended at the coordinates `free`, unless that is an exact fit."""
    # Only an exact fit keeps gaining as every variance falls to rounding level.
    collapsed = jnp.where(objective.roots, free**2, 0).max(initial=0) < jnp.finfo(free.dtype).eps ** 1.5
    collapsed &= found.status != Status.OK.value
    # A search can also converge on the variance of the data's own rounding, as that of a differenced series does.
    exact = (collapsed | objective.fits_to_rounding(-found.point.value)) & objective.can_collapse
    return objective.vouched(jnp.where(exact, Status.NO_VARIATION.value, found.status), free)


def _search(optimiser: Callable[..., Minimum], objective: Objective, starts: Array, limit: Array) -> Minimum:
    """The best of the local searches from `starts`."""
    refusal = one_kernel(objective.data_status, starts[0])
    if not starts.size:
        return Minimum(Point(starts[0], -objective.loglik(starts[0]), starts[0]), refusal, jnp.zeros((), jnp.int32))
    search = functools.partial(optimiser, objective, limit=jnp.where(refusal, 0, limit))
    found = search(starts[0]) if len(starts) == 1 else best_of(lax.map(search, starts))
    status = jnp.where(refusal, refusal, judged(objective, found.point.x, found))
    return dataclasses.replace(found, status=objective.blamed(status, starts[0], -found.point.value))


@custom_jvp
def _at_maximum(objective: Objective, free: Array, loglik: Array) -> tuple[Array, Array]:
    """A maximum's coordinates and value, which follow the data and the fixed values under differentiation."""
    return free, loglik


@_at_maximum.defjvp
def _implicit_derivative(primals: Any, tangents: Any) -> Any:
    objective, change = primals[0], tangents[0]
    free, loglik = _at_maximum(*primals)
    value_and_score = jax.value_and_grad(Objective.loglik, 1)
    gain, shift = jax.jvp(lambda objective: value_and_score(objective, free), (objective,), (change,))[1]
    curvature = jax.jacfwd(jax.grad(objective.loglik))(free)
    return (free, loglik), (-product(jnp.linalg.inv(curvature), shift), gain)


@custom_jvp
def _unmoved(value: Array) -> Array:
    """A result of the search. Its inputs are frozen, so only a value hidden in the model's code can move it."""
    return value


@_unmoved.defjvp
def _refuse_derivative(_primals: Any, _tangents: Any) -> Any:
    raise TypeError(
        "an estimate cannot be differentiated with respect to a value that the model's function closes over. "
        "Pass that value in x, or declare it as a parameter and give it to model.fix."
    )


def estimate_by(
    optimiser: Callable[..., Minimum], objective: Objective, start: Params, limit: Array, searches: int
) -> tuple[Estimate, Minimum]:
    """The estimate that ``optimiser(objective, start, limit)`` leads to, and the search that found it."""
    frozen = lax.stop_gradient(objective)
    found = one_at_a_time(functools.partial(_search, optimiser), frozen, frozen.starts(start, searches), limit)
    free, loglik = _at_maximum(objective, found.point.x, -_unmoved(found.point.value))
    params = objective.model.canonical(objective.params(free))
    return Estimate(params, loglik, found.status == Status.OK.value, found.status, found.iterations), found


def maximise(model: BaseModel, y: Any, x: Any, start: Params, limit: Array, optimizer: Any, searches: int) -> Estimate:
    """`mle`, for checked arguments."""
    optimiser = functools.partial(local_search, optimizer=optimizer)
    return estimate_by(optimiser, objective_of(model, y, x), start, limit, searches)[0]


_maximise = lean_jit(maximise, static_argnames=("optimizer", "searches"))


def checked_search(
    model: BaseModel, x: Any, start: Any = None, optimizer: Any = None, max_iterations: Any = None, searches: Any = None
) -> tuple[Params, Any, int]:
    """From the options of `mle`: the start values, the most iterations and the number of searches."""
    if optimizer is not None:
        import optax

        if not isinstance(optimizer, optax.GradientTransformation):
            raise TypeError(
                f"optimizer must be an optax optimiser, such as optax.adam(0.05); got {described(optimizer)}"
            )
    if max_iterations is None:
        max_iterations = model.search_plan(x).iterations if optimizer is None else 10_000
    limit = max_iterations if is_traced(max_iterations) else as_count("max_iterations", max_iterations, 0)
    searches = model.search_plan(x).searches if searches is None else as_count("searches", searches)
    return {} if start is None else model.checked_values(start), limit, searches


@custom_jvp
def _chosen_from(y: Array) -> Array:
    """The data of a model whose form they choose."""
    return y


@_chosen_from.defjvp
def _refuse_choice(_primals: Any, _tangents: Any) -> Any:
    raise TypeError("a choice of model cannot be differentiated. Name its form, or use the `model` of a fit.")


def _own(model: SelfFitting, y: Any, x: Any, limit: Any, searches: int | None, plain: bool) -> Estimate:
    """The estimate of a model that the data have yet to complete."""
    if model.restrictions or not plain:
        raise TypeError(
            f"{model!r} is completed by the data, so only fit takes it with start, optimizer or restrictions"
        )
    limit = limit if limit is None or is_traced(limit) else as_count("max_iterations", limit, 0)
    searches = None if searches is None else as_count("searches", searches)
    params, loglik, status, iterations = model.own_estimate(_chosen_from(y) if is_traced(y) else y, x, limit, searches)
    refuse_if_hopeless(status)
    return Estimate(params, loglik, status == Status.OK.value, status, iterations)


@usual_promotion
def mle(
    model: BaseModel,
    y: ArrayLike | Observations,
    x: Any = None,
    *,
    start: Mapping[str, ArrayLike] | None = None,
    optimizer: "optax.GradientTransformation | None" = None,
    max_iterations: int | None = None,
    searches: int | None = None,
) -> Estimate:
    """Maximise the likelihood. It works under `jit` and `vmap`, and the estimate can be differentiated.

    Start values and scales come from the data, so units do not matter, and a variance can end at exactly zero.
    Data that cannot be fitted raise a ValueError; under tracing they give a `status` instead.

    Args:
        model: any model.
        y: (n,) or (n, p), with NaN for a missing entry.
        x: regressors, if the model has any.
        start: start values for some or all parameters.
        optimizer: an optax optimiser in place of L-BFGS. It sees the mean loss per observation, in coordinates of
            order one. Reuse one object: each new one is compiled anew.
        max_iterations: by default 500, or more for a large model of several series, or 10,000 with an `optimizer`.
        searches: try up to this many of the model's start values, and keep the best maximum. A `Model`, or a
            `Component` without start values of its own, gets as many as are asked for, scattered around the first. By
            default there is one, unless the model is known to have false peaks.

    Example:
        >>> estimate = mle(Level() + Noise(), datasets.nile())
        >>> round(float(estimate.loglik), 2)
        -632.55
    """
    model, y, x = checked_inputs(model, y, x)
    if isinstance(model, SelfFitting) and model.is_open:
        return _own(model, y, x, max_iterations, searches, start is None and optimizer is None)
    values, limit, searches = checked_search(model, x, start, optimizer, max_iterations, searches)
    estimate = _maximise(model, y, x, values, limit, optimizer, searches)
    refuse_if_hopeless(estimate.status)
    return estimate
