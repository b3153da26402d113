"""The information filter and smoother, whose loops never see the number of series.

Each row enters only through its information ``G = Z' H^-1 Z`` and ``g = Z' H^-1 y``, formed for all rows at once.
An update adds that to the information of the prediction. The prediction itself is made on the covariance, so that
`transition`, `state_cov` and `initial_cov` may be singular. The diffuse unknowns start with exactly zero information.
The smoother runs a second information filter backwards, from zero information, and adds the two (Fraser and
Potter 1969).

The likelihood needs no p x p matrix either. With the residual e of the filtered mean and ``r = Z' F^-1 v``::

    log |F| = log |H| + log |I + P G|            v' F^-1 v = e' H^-1 e + r' P r

Neither term of the second can be negative, so nothing cancels when the data are far from zero.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxss._compile.kernel import one_kernel
from jaxss._support.algebra import matmul, product
from jaxss._support.status import Status
from jaxss.linear.backward import Score
from jaxss.linear.derivatives import shortcut, with_surrogate
from jaxss.linear.diffuse import LOG_2PI, regress
from jaxss.linear.forms.conditioning import Information, add_information, innovations, variances
from jaxss.linear.forms.finishing import (
    Pass,
    as_filtered,
    as_smoothed,
    dense_state_noise,
    judged,
    one_step_ahead,
    own_scores,
    state_surrogate,
    strain,
    strain_limit,
)
from jaxss.linear.forms.obs_noise import is_diagonal, weighted_rows
from jaxss.linear.forward import Belief, Entries, Observed, observed, predict, update
from jaxss.linear.matrices import Matrices, over_time, scan_time
from jaxss.linear.results import Filtered, Smoothed
from jaxss.linear.start import start_of
from jaxss.linear.structure import Sparse, band


def _forward(system: Matrices, y: Observed) -> tuple[Pass, Information, Array]:
    """The pass, each row's information, and whether the results are as accurate as the plain filter's."""
    start, weighted = start_of(system), weighted_rows(system, y)
    rows = weighted.information()
    state_noise = None if system.selection.varies or system.state_cov.varies else system.state_noise()

    def step(predicted: Belief, now: Matrices, row: Information) -> tuple[Belief, Any]:
        found, logdet = add_information(predicted, row)
        return predict(found.belief, now, state_noise), (predicted, found, logdet)

    dynamics = _state_equation(system)
    _, (predicted, found, logdets) = one_kernel(lambda: scan_time(step, start.belief, dynamics, rows))

    def products(mixing: Array | None) -> Array:
        means, pull = (a if mixing is None else product(a, mixing) for a in (found.belief.means, found.pull))
        return weighted.residual_products(means) + product(pull.mT, predicted.cov, pull).sum(0)

    unknowns, term = regress(products, start.added)
    squares = products(unknowns.mixing[:, :1])[0, 0]
    total = LOG_2PI * y.seen.sum().astype(system.dtype) + weighted.logdet + logdets.sum() + squares + term
    forward = Pass(predicted, found, unknowns, start.added, *judged(system, y, -0.5 * total))

    eps = float(jnp.finfo(system.dtype).eps)
    growth, signal_to_noise = strain(rows.matrix, found.belief.cov), strain(rows.matrix, predicted.cov)
    # Growth that comes from the state noise, unlike that from a vague start, costs the gradient twice the digits.
    lasting = jnp.minimum(growth, strain(rows.matrix, dense_state_noise(system))).max()
    trusted = ((growth + eps * signal_to_noise).max() <= strain_limit(system.dtype)) & (lasting <= eps**-0.4)
    forward = forward.refused_unless(trusted)
    # The gradient with respect to obs_cov loses as many digits as the usual signal-to-noise ratio has.
    usual = 2 * (signal_to_noise > eps**-0.4).sum() <= y.seen.any(1).sum()
    accurate = usual & ((growth + eps**0.5 * signal_to_noise).max() <= eps**-0.3) & (forward.loglik > -jnp.inf)
    return forward, rows, accurate


def _state_equation(system: Matrices) -> Matrices:
    """The system without the arrays that grow with the number of series."""
    nothing = Sparse((), system.design.shape), Sparse((), system.obs_cov.shape)
    return system.replace(design=nothing[0], obs_cov=nothing[1], obs_intercept=None)


def _surrogate(system: Matrices, forward: Pass) -> Callable[[Matrices, Observed], Array]:
    """The expected log density of states and data, whose gradient is the likelihood's by Fisher's identity."""

    def back(ahead: Score, x: tuple[Array, Score]) -> tuple[Score, Score]:
        loop, own = x
        score = Score(
            own.value + matmul(loop.T, ahead.value), own.variance + matmul(loop.T, matmul(ahead.variance, loop))
        )
        return score, score

    loop, own = own_scores(system, forward)
    last = Score(jnp.zeros_like(own.value[0]), jnp.zeros_like(own.variance[0]))
    _, scores = one_kernel(lambda: lax.scan(back, last, (loop, own), reverse=True))
    of_states, score, means = state_surrogate(system, forward, scores)
    filtered = forward.update.belief.cov
    cov = filtered - product(filtered, score.variance, filtered)

    def surrogate(system: Matrices, y: Observed) -> Array:
        rows = weighted_rows(system, y)
        squares = jnp.trace(rows.residual_products(means)) + (rows.information().matrix * cov).sum()
        return of_states(system) - 0.5 * (rows.logdet + squares)

    return surrogate


def _backward(system: Matrices, rows: Information) -> Information:
    """For each step, what the later rows say about its state."""

    def step(later: Information, now: Matrices, row: Information) -> tuple[Information, Information]:
        drift = jnp.zeros(now.n_states, now.dtype) if now.state_intercept is None else now.state_intercept
        both = Information(later.matrix + row.matrix, later.vector + row.vector)
        found, _ = add_information(Belief(drift[:, None], now.state_noise()), both)
        later = Information(now.transition.T.sandwich(found.curvature), now.transition.T.apply(found.pull)[:, 0])
        return later, later

    nothing = Information(jnp.zeros_like(rows.matrix[0]), jnp.zeros_like(rows.vector[0]))
    following = one_step_ahead(rows)
    return one_kernel(lambda: scan_time(step, nothing, _state_equation(system), following, reverse=True))[1]


def _entries(system: Matrices, predicted: Belief, y: Observed) -> Entries:
    """Each entry's innovation, which the recursion has no need of but `Filtered` reports."""

    def of_diagonal(system: Matrices, predicted: Belief, y: Observed) -> Entries:
        floor = jnp.zeros(system.n_series, system.dtype)
        return over_time(lambda now, belief, row: update(belief, now, row, floor)[1], system, predicted, y)

    def as_diagonal(system: Matrices, *rest: Any) -> Entries:
        diagonal = Sparse((band(variances(system.obs_cov.dense(system.dtype))),), system.obs_cov.shape)
        return of_diagonal(system.replace(obs_cov=diagonal), *rest)

    if system.obs_cov.is_diagonal:
        return of_diagonal(system, predicted, y)
    applies = is_diagonal(jnp.asarray(system.obs_cov.dense(system.dtype)))
    return shortcut(applies, as_diagonal, lambda *given: innovations(*given).entries(), system, predicted, y)


def checked_loglik(system: Matrices, y: Array) -> tuple[Array, Array]:
    """The log-likelihood of `y`, (n, p), and whether it is as accurate as the plain filter's."""

    def run(system: Matrices, y: Observed) -> tuple[Array, Any]:
        forward, _, accurate = _forward(system, y)
        return jnp.stack([forward.loglik, accurate.astype(system.dtype)]), lambda: _surrogate(system, forward)

    loglik, accurate = with_surrogate(run, system.replace(obs_intercept=None), observed(system, y))
    return loglik, accurate > 0


def checked_filter(system: Matrices, y: Array) -> tuple[Filtered, Array]:
    """Filter `y`, and say whether the result is as accurate as the plain filter's."""
    data = observed(system, y)
    forward, _, accurate = _forward(system, data)
    found = as_filtered(system, y, forward, _entries(system, forward.predicted, data))
    return found, accurate & (found.loglik > -jnp.inf)


def checked_smoother(system: Matrices, y: Array, **options: bool) -> tuple[Smoothed, Array]:
    """Smooth `y`, and say whether the result is as accurate as the plain smoother's."""
    data = observed(system, y)
    forward, rows, accurate = _forward(system, data)
    found, growth = as_smoothed(system, data, forward, _backward(system, rows), **options)
    accurate &= found.status != Status.LOW_PRECISION.value
    return found, accurate & (growth <= jnp.finfo(system.dtype).eps ** -0.3)


def information_status(system: Matrices, y: Array) -> Array:
    """Why the log-likelihood is -inf, if it is."""
    return _forward(system, observed(system, y))[0].status
