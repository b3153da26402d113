"""West and Harrison's dynamic linear model: discount factors, and an unknown scale with Student t forecasts.

If every covariance is a known multiple of s2, and 1 / s2 has a gamma prior, the filter runs with s2 = 1. Each
standardised innovation then adds 1/2 to the gamma's shape and half its square to the rate.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int
from scipy.special import stdtrit

from jaxss._compile.kernel import one_kernel
from jaxss._support.algebra import product, safe_divide
from jaxss._support.checks import as_array, as_count, is_traced
from jaxss._support.limits import as_horizon
from jaxss._support.promotion import usual_promotion
from jaxss._support.records import record
from jaxss._support.status import Status
from jaxss.linear.calls import prepared, reported
from jaxss.linear.extensions.discount import discounted_pass, inflation
from jaxss.linear.extensions.inputs import checked
from jaxss.linear.filtering import filtered_from, forecast_from, observation_moments, unknowns_over_time
from jaxss.linear.forward import Belief, forward_pass, observed, predict
from jaxss.linear.matrices import Matrices, scan_time
from jaxss.linear.results import Filtered
from jaxss.linear.start import start_of
from jaxss.linear.system import StateSpace


@record
class StudentLaws:
    """A multivariate Student t distribution for each of some steps; normal where `dof` is infinite.

    Attributes:
        mean: the centre.
        scale: the scale matrix, in the units of a covariance.
        dof: the degrees of freedom. While they are 0 nothing is known of the scale, and `scale` is infinite.
    """

    mean: Float[Array, "steps size"]
    scale: Float[Array, "steps size size"]
    dof: Float[Array, " steps"]

    @property
    def cov(self) -> Array:
        """The covariance, which is infinite unless `dof` is above 2."""
        dof = self.dof[..., None, None]
        return jnp.where(dof > 2, self.scale / (1 - 2 / jnp.where(dof > 2, dof, 3)), jnp.inf)

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """The lower and upper ends of each entry's central interval. The quantile is SciPy's, held constant."""
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, got {level}")

        def quantile(dof: Any) -> np.ndarray:
            return np.where(np.asarray(dof) > 0, stdtrit(np.asarray(dof), (1 + level) / 2), np.inf).astype(dof.dtype)

        dof = jax.lax.stop_gradient(self.dof)
        width = jax.pure_callback(quantile, dof, dof, vmap_method="expand_dims") if is_traced(dof) else quantile(dof)
        half = width[..., None] * jnp.sqrt(jnp.maximum(jnp.diagonal(self.scale, axis1=-2, axis2=-1), 0))
        return self.mean - half, self.mean + half


@record
class DLMResult:
    """The result of `dlm`. As in `Filtered`, a state that is not yet `determined` shows its finite part only.

    Attributes:
        filtered: the distribution of x[t] given y[:t+1].
        one_step: the distribution of y[t] given y[:t]; it too is a finite part while a diffuse state is being resolved.
        forecast, state_forecast: the distributions of y and x in the steps after the last row; None if none were asked
            for.
        variance: the estimate rate / shape of the unknown scale s2 given y[:t+1]; 1 if the scale is known.
        determined: whether y[:t+1] determines each state.
        step_loglik: the log density of y[t] given y[:t], with the scale integrated out.
        loglik: their sum, by which to choose the discount.
        status: a `Status` code.
    """

    filtered: StudentLaws
    one_step: StudentLaws
    forecast: StudentLaws | None
    state_forecast: StudentLaws | None
    variance: Float[Array, " n"]
    determined: Bool[Array, "n m"]
    step_loglik: Float[Array, " n"]
    loglik: Float[Array, ""]
    status: Int[Array, ""]


def _learn_scale(unit: Filtered, constants: Array, prior: Array) -> tuple[Array, Array, Array]:
    """The degrees of freedom and the estimate of s2 given 0, 1, ..., n rows, and each row's log density.

    `constants` are the rows' normal log densities at a zero innovation.
    """
    counted = ~jnp.isnan(unit.standardized_innovation)
    squares = (jnp.where(counted, unit.standardized_innovation, 0) ** 2).sum(1)
    news = 0.5 * jnp.stack([counted.sum(1).astype(squares.dtype), squares], 1)
    shape, rate = jnp.cumsum(jnp.concatenate([prior[None], news]), 0).T
    proper = (shape > 0) & (rate > 0)
    safe_shape, safe_rate = jnp.where(proper, shape, 1), jnp.where(proper, rate, 1)
    # The change in log(gamma(shape) / rate^shape), written so that no large terms cancel.
    growth = jnp.where(proper[:-1], jnp.log1p(news[:, 1] / safe_rate[:-1]), 0)
    gained = jnp.where(proper[:-1], news[:, 0], shape[1:])
    change = jnp.diff(gammaln(safe_shape)) - shape[:-1] * growth - gained * jnp.log(safe_rate[1:])
    change = jnp.where(proper[1:], change, 0)
    return (
        jnp.where(proper, 2 * shape, 0),
        jnp.where(proper, safe_divide(rate, shape, proper), jnp.inf),
        constants + change,
    )


def _student(mean: Array, cov: Array, dof: Array, variance: Array) -> StudentLaws:
    known = (dof > 0)[:, None, None]
    return StudentLaws(mean, jnp.where(known, cov * jnp.where(known, variance[:, None, None], 1), jnp.inf), dof)


@functools.partial(jax.jit, static_argnames=("blocks", "steps"))
def _dlm(system: Matrices, y: Array, discount: Any, prior: Any, blocks: Any, steps: int) -> DLMResult:
    system, y = prepared(system, y)
    n, dtype = len(y), system.dtype
    past, future = system.window(0, n), system.window(n, n + steps)
    start, data = start_of(past), observed(past, y)
    factor = jnp.ones((), dtype) if discount is None else inflation(discount.astype(dtype), blocks)
    if discount is None:
        last, entries, beliefs = forward_pass(past, start.belief, data, start.floor, emit=lambda a, b, _: (a, b))
    else:
        last, entries, beliefs = discounted_pass(past, start, data, factor)
    unit = filtered_from(past, y, start.added, entries, beliefs)

    valid = jnp.isfinite(factor).all()
    dof, variance, step_loglik = jnp.full(n + 1, jnp.inf, dtype), jnp.ones(n + 1, dtype), unit.step_loglik
    if prior is not None:
        centred = dataclasses.replace(entries, innovation=entries.innovation.at[..., 0].set(0))
        constants = unknowns_over_time(centred, data, start.added)[1].loglik.sum(1)
        dof, variance, learnt = _learn_scale(unit, constants, prior.astype(dtype))
        step_loglik = jnp.where(unit.step_loglik > -jnp.inf, learnt, -jnp.inf)
        valid &= _is_prior(prior)
    status = jnp.where(valid, unit.status, Status.INVALID_SYSTEM.value)
    if prior is not None:  # With no prior rate and no error, the scale has no posterior.
        usable = (status == Status.OK.value) | (status == Status.UNDETERMINED.value)
        why = jnp.where(
            jnp.isnan(unit.standardized_innovation).all(), Status.TOO_FEW_OBSERVATIONS.value, Status.NO_VARIATION.value
        )
        status, valid = jnp.where(usable & (dof[-1] == 0), why, status), valid & (dof[-1] > 0)
    step_loglik = jnp.where(valid, step_loglik, -jnp.inf)

    forecasts: list[Any] = [None, None]
    if steps:
        # The noise that the discount implies for the first step ahead is kept for all of them.
        transition = jnp.asarray(past.map_time(lambda _name, array: array[-1]).transition.dense(dtype))
        implied = (factor - 1) * product(transition, unit.filtered_cov[-1], transition.T)

        def step(belief: Belief, now: Matrices, _: None) -> tuple[Belief, Belief]:
            return predict(belief, now, now.state_noise() + implied), belief

        _, ahead = one_kernel(lambda: scan_time(step, last, future, None, length=steps))
        unknowns = jax.tree.map(lambda array: array[-1], unknowns_over_time(entries, data, start.added)[0])
        found = forecast_from(future, ahead, unknowns, start.added, status)
        final = jnp.full(steps, dof[-1]), jnp.full(steps, variance[-1])
        forecasts = [_student(found.mean, found.cov, *final), _student(found.state_mean, found.state_cov, *final)]

    expected, _ = observation_moments(past, unit.predicted_mean, unit.predicted_cov)
    return DLMResult(
        filtered=_student(unit.filtered_mean, unit.filtered_cov, dof[1:], variance[1:]),
        one_step=_student(expected, unit.innovation_cov, dof[:-1], variance[:-1]),
        forecast=forecasts[0],
        state_forecast=forecasts[1],
        variance=variance[1:],
        determined=unit.determined,
        step_loglik=step_loglik,
        loglik=step_loglik.sum(),
        status=status.astype(jnp.int32),
    )


def _is_prior(prior: Any) -> Any:
    return ((prior > 0) & (prior < np.inf)).all() | (prior == 0).all()


def _checked_discount(system: Matrices, discount: Any, blocks: Sequence[int] | None) -> tuple[Any, Any]:
    if discount is None:
        if blocks is not None:
            raise ValueError("blocks says which states share a discount, so it needs a discount")
        return None, None
    discount = as_array("discount", discount)
    sizes = None if blocks is None else tuple(as_count("each size in blocks", size) for size in blocks)
    if sizes is not None and sum(sizes) != system.n_states:
        raise ValueError(f"blocks must add up to the {system.n_states} states, got {sizes}")
    if discount.shape not in ((), (len(sizes or ()) or -1,)):
        raise ValueError(f"discount has shape {discount.shape}; expected a number, or one for each of `blocks`")
    if not is_traced(discount) and not ((discount > 0) & (discount <= 1)).all():
        raise ValueError(f"discount must lie in (0, 1], got {discount}")
    if sizes is None or len(sizes) == 1:
        return discount.reshape(()), None
    if system.diffuse:
        raise ValueError(
            "discounting by blocks needs a proper start: inflating one block of a diffuse covariance makes it "
            "diffuse again. Give the system an initial_cov and diffuse=False, or use one discount for all states."
        )
    return discount, sizes


@usual_promotion
def dlm(
    system: StateSpace,
    y: ArrayLike,
    *,
    discount: ArrayLike | None = None,
    blocks: Sequence[int] | None = None,
    scale_prior: tuple[ArrayLike, ArrayLike] | None = None,
    steps: int = 0,
) -> DLMResult:
    """Filter and forecast with a discount factor, an unknown common scale, or both (West and Harrison 1997).

    Args:
        system, y: as for `filter`. Time-varying arrays need n + `steps` rows.
        discount: in (0, 1], usually 0.9 to 0.99: the share of the information that survives a step. The predicted
            covariance is ``T P T' / discount`` plus the system's own state noise, which is usually set to zero.
        blocks: the sizes of consecutive groups of states to discount separately, each by its entry of `discount`.
            It needs a start that is not diffuse.
        scale_prior: (shape, rate). The system's three covariances are then multiples of an unknown s2, and 1 / s2
            has this gamma prior. (0, 0) is the reference prior, with density 1 / s2.
        steps: how many steps to forecast.

    Example:
        >>> level = StateSpace(transition=1.0, design=1.0, state_cov=0.0, obs_cov=1.0)
        >>> result = dlm(level, datasets.nile(), discount=0.8, scale_prior=(0, 0), steps=5)
        >>> lower, upper = result.forecast.interval(0.9)
    """
    steps = as_horizon(steps, 0)
    stored, y = checked("dlm", system, y, steps)
    discount, sizes = _checked_discount(stored, discount, blocks)
    prior = None if scale_prior is None else as_array("scale_prior", scale_prior)
    if prior is not None and (prior.shape != (2,) or not (is_traced(prior) or _is_prior(prior))):
        raise ValueError(f"scale_prior must be (shape, rate), both positive or both zero; got {scale_prior}")
    return reported(_dlm(stored, y, discount, prior, blocks=sizes, steps=steps))
