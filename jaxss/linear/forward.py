"""The forward recursion, which every Kalman result starts from.

Two devices shape it.

*One observation at a time* (Koopman and Durbin 2000). Nothing is factored inside the loop, and a missing entry
is skipped. Correlated observation noise joins the state for the length of one time step, so it may be singular.

*Diffuse unknowns ride along* (de Jong 1991). The state's mean is ``means @ [1, delta]``, where delta holds the
d diffuse unknowns, so `means` is (m, 1 + d) and each innovation is a row of 1 + d numbers. `diffuse.py`
integrates delta out afterwards. There is no diffuse phase, so no step has to decide whether it has ended.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._compile.algebra import psd_root
from jaxss._compile.kernel import one_kernel
from jaxss._support.algebra import combine_rows, diagonal, safe_divide, symmetric
from jaxss._support.records import record
from jaxss.linear.matrices import Matrices, scan_time

_FEW_LOADINGS = 4
_UNROLLED_SERIES = 2


@record
class Belief:
    """The distribution of the state given the diffuse unknowns: mean ``means @ [1, delta]`` and covariance `cov`."""

    means: Array
    cov: Array


@record
class Entries:
    """What each observed entry contributed, with leading axes (p,) for one step and (n, p) for a series.

    `variance` is exactly zero where the entry was already known; `gain` and `rows` are kept on request.
    """

    innovation: Array
    variance: Array
    gain: Any = None
    rows: Any = None


@record
class Observed:
    """Observations less their intercept with zeros in the gaps, and which of them were `seen`."""

    values: Array
    seen: Array


def observed(system: Matrices, y: Array) -> Observed:
    """Clean the gaps before any arithmetic, or gradients would turn NaN where values do not."""
    seen = ~jnp.isnan(y)
    values = jnp.where(seen, y, 0)
    return Observed(values if system.obs_intercept is None else values - system.obs_intercept, seen)


def noise_in_state(system: Matrices) -> bool:
    """Whether the observation noise is correlated, and so joins the state during an update."""
    return not system.obs_cov.is_diagonal


def loadings(now: Matrices) -> Array:
    """One row for each series: what it loads on, among the states and any noise that has joined them."""
    design = jnp.asarray(now.design.dense(now.dtype))
    return lax.concatenate([design, np.eye(now.n_series, dtype=now.dtype)], 1) if noise_in_state(now) else design


def grow(matrix: Array, rows: int, cols: int) -> Array:
    """`matrix` with zero rows and columns appended."""
    return lax.pad(matrix, np.zeros((), matrix.dtype), [(0, rows, 0), (0, cols, 0)])


def each_series(step: Callable[[Any, Any], Any], carry: Any, xs: Any, reverse: bool = False) -> Any:
    """`lax.scan` over the series of one time step, unrolled if they are few."""
    count = len(jax.tree.leaves(xs)[0])
    if count > _UNROLLED_SERIES:
        return lax.scan(step, carry, xs, reverse=reverse)
    outs: list[Any] = [None] * count
    for i in range(count)[:: -1 if reverse else 1]:
        carry, outs[i] = step(carry, jax.tree.map(lambda x, i=i: x[i], xs))
    return carry, jax.tree.map(lambda *parts: jnp.stack(parts), *outs)


def zero_level(dtype: Any) -> float:
    """The share of its former size below which a variance is rounding error."""
    return float(jnp.finfo(dtype).eps) ** 0.8


def own_noise(now: Matrices) -> Array:
    """Whether each series has noise that the earlier series of its step do not reveal, and so is never known."""
    obs_cov = lax.stop_gradient(now.obs_cov)
    variances = jnp.asarray(obs_cov.diagonal(now.dtype))
    if not noise_in_state(now):
        return variances > 0
    return unrevealed(diagonal(psd_root(jnp.asarray(obs_cov.dense(now.dtype)))) ** 2, variances)


def unrevealed(pivots: Array, variances: Array) -> Array:
    """Whether the part of each variance that is left, given the earlier series, is more than rounding error."""
    return pivots > jnp.finfo(pivots.dtype).eps ** 0.5 * variances


def row_floor(floor: Array, design: Array, variances: Array, noisy: Array) -> Array:
    """`floor` for a row of several series, of which an earlier one may determine a later one that is not `noisy`.

    `variances` are those of what `design` loads on, before the row.
    """
    before = lax.stop_gradient((design * design * variances).sum(1))
    return floor + jnp.where(noisy, 0, zero_level(design.dtype) * before)


def update(
    belief: Belief,
    now: Matrices,
    y: Observed,
    floor: Array,
    *,
    gains: bool = False,
    rows: slice | None = None,
    noisy: Array | None = None,
) -> tuple[Belief, Entries]:
    """Condition on one row of observations.

    An entry whose variance is within `floor` of zero was already known, and changes nothing. `rows` asks for
    those rows of the belief after each entry. `noisy` is ``own_noise(now)``, for a caller that has it already.
    """
    m, p, dtype = now.n_states, now.n_series, now.dtype
    design, support = loadings(now), now.design.columns
    if noise_in_state(now):
        obs_cov = jnp.asarray(now.obs_cov.dense(dtype))
        cov = lax.concatenate([grow(belief.cov, 0, p), lax.concatenate([jnp.zeros((p, m), dtype), obs_cov], 1)], 0)
        belief, noise = Belief(grow(belief.means, p, 0), cov), jnp.zeros(p, dtype)
        support = [*support, *range(m, m + p)]
    else:
        noise = jnp.asarray(now.obs_cov.diagonal(dtype))
    if p > 1:
        floor = row_floor(floor, design, diagonal(belief.cov), own_noise(now) if noisy is None else noisy)
    first_column = np.arange(belief.means.shape[1]) == 0

    def load(z: Array, matrix: Array) -> Array:
        if not 0 < len(support) <= _FEW_LOADINGS:
            return combine_rows(z, matrix)
        return sum((z[i] * matrix[i] for i in support[1:]), z[support[0]] * matrix[support[0]])

    def condition(belief: Belief, entry: Any) -> tuple[Belief, Entries]:
        z, h, y, floor = entry
        covariance = load(z, belief.cov)
        variance = load(z, covariance[:, None])[0] + h
        gain = safe_divide(covariance, variance, y.seen & (variance > floor))
        innovation = jnp.where(first_column, y.values, 0) - load(z, belief.means)
        cov = belief.cov - gain[:, None] * covariance
        if dtype != np.float64:  # Joseph's form, as a correction that is zero in exact arithmetic.
            cov = symmetric(cov - (load(z, cov.T) - gain * h)[:, None] * gain)
        belief = Belief(belief.means + gain[:, None] * innovation, cov)
        kept = None if rows is None else Belief(belief.means[rows], belief.cov[rows])
        variance = jnp.where(jnp.abs(variance) <= floor, 0, variance)
        return belief, Entries(innovation, variance, gain if gains else None, kept)

    belief, entries = each_series(condition, belief, (design, noise, y, floor))
    return Belief(belief.means[:m], belief.cov[:m, :m]), entries


def predicted_means(means: Array, now: Matrices) -> Array:
    means = now.transition.apply(means)
    if now.state_intercept is None:
        return means
    return means + jnp.where(np.arange(means.shape[1]) == 0, now.state_intercept[:, None], 0)


def predict(belief: Belief, now: Matrices, noise: Array | None = None) -> Belief:
    """Move one step ahead. `noise` is ``now.state_noise()``, for a caller that has it already."""
    cov = now.transition.sandwich(belief.cov) + (now.state_noise() if noise is None else noise)
    return Belief(predicted_means(belief.means, now), cov)


def forward_pass(
    system: Matrices,
    start: Belief,
    y: Observed,
    floor: Array,
    *,
    gains: bool = False,
    rows: slice | None = None,
    emit: Callable[[Belief, Belief, Any], Any] | None = None,
    extra: Any = None,
) -> tuple[Belief, Entries, Any]:
    """Filter a series.

    Returns the prediction for the step after the last, the entries, and ``emit(predicted, filtered, extra[t])``
    for each step. Nothing else is kept.
    """
    constant = not (system.selection.varies or system.state_cov.varies)
    noise = system.state_noise() if constant else None
    noisy: Any = None
    if system.n_series > 1 and noise_in_state(system):  # Factoring a covariance at every step would cost too much.
        noisy = np.zeros(system.n_series, bool) if system.obs_cov.varies else own_noise(system)

    def step(predicted: Belief, now: Matrices, x: Any) -> tuple[Belief, Any]:
        y, floor_now, extra = x
        floor_now = floor if floor_now is None else floor_now
        filtered, entries = update(predicted, now, y, floor_now, gains=gains, rows=rows, noisy=noisy)
        return predict(filtered, now, noise), (entries, emit and emit(predicted, filtered, extra))

    xs = y, floor if floor.ndim == 2 else None, extra
    last, (entries, emitted) = one_kernel(lambda: scan_time(step, start, system, xs))
    return last, entries, emitted
