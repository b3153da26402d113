"""The likelihood and gradient of one series, for any system of up to some size, in one compiled program.

The other kernels are compiled for the pattern of one system's matrices. Here that pattern is data: the transition is
a list of entries, the states are padded with zeros, and every loop runs for as long as an argument says. The
recursions are those of `forward.py`, `backward.py` and `adjoint.py`, where they are derived.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._compile.kernel import one_kernel
from jaxss._compile.sweeps import repeat, row_at, with_row
from jaxss._support.algebra import product, safe_divide, symmetric
from jaxss._support.records import record
from jaxss.linear.diffuse import weigh
from jaxss.linear.forward import Entries, Observed
from jaxss.linear.matrices import Matrices
from jaxss.linear.start import Start, start_of
from jaxss.linear.structure import Sparse, band, from_dense, identity


@record
class Pattern:
    """Which entries of an `IndexedSystem` count. In each list of indexes, the first so many are used.

    Attributes:
        rows, columns, entries: those of each entry of the transition, and how many there are.
        free_columns: how many of the first columns of the transition and of the design need a gradient.
        noise_rows, noise_columns, noise_entries: the entries of the state noise that need one.
        diffuse: (m,), 1 for each state that starts diffuse.
        seen: (n,), where y is observed.
        steps: how many rows to filter.
    """

    rows: Any
    columns: Any
    entries: Any
    free_columns: Any
    noise_rows: Any
    noise_columns: Any
    noise_entries: Any
    diffuse: Any
    seen: Any
    steps: Any


@record
class IndexedSystem:
    """A system with m states, and n rows of its one series. Its gradient has the same form.

    Attributes:
        transition: the value of each entry that the `Pattern` lists. In a gradient it is the (m, m) transpose.
        noise: (m, m), the covariance that a step adds to the state. In a gradient it holds the listed entries.
        initial_mean, initial_cov: (m,) and (m, m).
        design, state_intercept: (n, m).
        obs_var: (n,).
        y: (n,), less its intercept, with zeros in the gaps.
    """

    transition: Any
    noise: Any
    initial_mean: Any
    initial_cov: Any
    design: Any
    state_intercept: Any
    obs_var: Any
    y: Any


def _times(values: Array, rows: Array, columns: Array, count: Array, matrix: Array) -> Array:
    """The product of a matrix that is given by its entries with a dense `matrix`."""

    def add(k: Array, total: Array) -> Array:
        row = row_at(rows, k)
        return with_row(total, row, row_at(total, row) + row_at(values, k) * row_at(matrix, row_at(columns, k)))

    return repeat(count, add, jnp.zeros_like(matrix))


def _moved(values: Array, rows: Array, columns: Array, count: Array, joint: Array) -> tuple[Array, Array]:
    """For ``joint = [P, A]`` with a symmetric P: ``T P T'`` and ``T A``."""
    size, once = len(joint), _times(values, rows, columns, count, joint)
    return _times(values, rows, columns, count, once[:, :size].T), once[:, size:]


def _start(system: IndexedSystem, pattern: Pattern) -> Start:
    size, dtype = len(system.noise), system.noise.dtype
    transition = _times(system.transition, pattern.rows, pattern.columns, pattern.entries, jnp.eye(size, dtype=dtype))
    typical = jnp.sqrt((system.design**2).sum(0, keepdims=True) / jnp.maximum(pattern.steps, 1))
    obs_cov = Sparse((band(system.obs_var[:, None]),), (1, 1))
    matrices = from_dense(transition), from_dense(typical), from_dense(system.noise), obs_cov, identity(size)
    start = system.initial_mean, system.initial_cov, pattern.diffuse, tuple(range(size))
    return start_of(Matrices(*matrices, None, None, *start))


def _forward(system: IndexedSystem, pattern: Pattern, start: Start, room: int) -> tuple[Array, Array]:
    """(n, 2 m + 2): each step's gain, innovations and variance; and the free rows of each filtered belief."""
    size, n = len(system.noise), len(system.y)
    mean_column = np.arange(2 * size + 1) == size

    def step(t: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        joint, found, kept = carry
        design, floor = row_at(system.design, t), row_at(start.floor, t)[0]
        loaded = (design[:, None] * joint).sum(0)
        variance = (loaded[:size] * design).sum() + row_at(system.obs_var, t)
        gain = loaded[:size] * safe_divide(1, variance, row_at(pattern.seen, t) & (variance > floor))
        change = jnp.where(mean_column, row_at(system.y, t), 0) - loaded
        joint = joint + gain[:, None] * change
        variance = jnp.where(jnp.abs(variance) <= floor, 0, variance)
        found = with_row(found, t, jnp.concatenate([gain, change[size:], variance[None]]))
        kept = repeat(pattern.free_columns, lambda j, kept: with_row(kept, t * room + j, row_at(joint, j)), kept)
        cov, means = _moved(system.transition, pattern.rows, pattern.columns, pattern.entries, joint)
        means = means + jnp.where(mean_column[size:], row_at(system.state_intercept, t)[:, None], 0)
        return jnp.concatenate([symmetric(cov) + system.noise, means], 1), found, kept

    def loop() -> tuple[Array, Array]:
        joint = jnp.concatenate([start.belief.cov, start.belief.means], 1)
        found, kept = (jnp.zeros(shape, joint.dtype) for shape in ((n, 2 * size + 2), (n * room, 2 * size + 1)))
        return repeat(pattern.steps, step, (joint, found, kept))[1:]

    return one_kernel(loop)


def _backward(system: IndexedSystem, pattern: Pattern, found: Array, mixing: Array, kept: Array) -> IndexedSystem:
    """The gradient. `found` holds each step's gain, its innovations after `mixing`, and its precision."""
    size, n, dtype = len(system.noise), len(system.y), kept.dtype

    def noise_slopes(ahead: Array, total: Array) -> Array:
        def add(k: Array, total: Array) -> Array:
            first, second = (
                row_at(ahead, row_at(pattern.noise_rows, k)),
                row_at(ahead, column := row_at(pattern.noise_columns, k)),
            )
            return with_row(
                total, k, row_at(total, k) + 0.5 * ((first[size:] * second[size:]).sum() - row_at(first, column))
            )

        return repeat(pattern.noise_entries, add, total)

    def step(count: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        ahead, by_transition, by_noise, by_step = carry  # The first is [N, r] for the state after this step.
        t = pattern.steps - 1 - count
        design, row = row_at(system.design, t), row_at(found, t)
        gain, innovation, precision = row[:size], row[size:-1], row[-1]
        variance, score = _moved(system.transition, pattern.columns, pattern.rows, pattern.entries, ahead)
        filtered = jnp.concatenate([symmetric(variance), score], 1)
        pulled = (gain[:, None] * filtered).sum(0)
        pull, u = pulled[:size], innovation * precision - pulled[size:]
        spread = precision + (pull * gain).sum()

        def free_column(j: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            own = row_at(kept, t * (len(kept) // n) + j)
            cov, through = own[:size], (own[:size, None] * filtered).sum(0)
            smoothed = (own[size:, None] * mixing).sum(0) + through[size:]
            moved = _times(system.transition, pattern.rows, pattern.columns, pattern.entries, cov)
            column = (ahead * jnp.concatenate([-moved, smoothed])).sum(1)
            loading = (smoothed * u).sum() + (cov * pull).sum() - row_at(gain, j)
            return with_row(carry[0], j, row_at(carry[0], j) + column), with_row(carry[1], j, loading)

        by_transition, by_design = repeat(pattern.free_columns, free_column, (by_transition, jnp.zeros(size, dtype)))
        slopes = jnp.concatenate([by_design, ahead[:, size], 0.5 * ((u * u).sum() - spread)[None], -u[:1]])
        half = pull - 0.5 * spread * design
        before = (
            filtered + design[:, None] * jnp.concatenate([-half, u]) - half[:, None] * jnp.pad(design, (0, size + 1))
        )
        return before, by_transition, noise_slopes(ahead, by_noise), with_row(by_step, t, slopes)

    shapes = (size, 2 * size + 1), (size, size), pattern.noise_rows.shape, (n, 2 * size + 2)
    zeros = tuple(jnp.zeros(shape, dtype) for shape in shapes)
    first, by_transition, by_noise, by_step = one_kernel(lambda: repeat(pattern.steps, step, zeros))
    by_cov = 0.5 * (product(first[:, size:], first[:, size:].T) - first[:, :size])
    by_time = by_step[:, :size], by_step[:, size:-2], by_step[:, -2], by_step[:, -1]
    return IndexedSystem(by_transition, by_noise, first[:, size], by_cov, *by_time)


def loglik_and_gradient(system: IndexedSystem, pattern: Pattern, room: int) -> tuple[Array, IndexedSystem]:
    """The exact diffuse log-likelihood and its gradient, for a pattern with at most `room` free columns."""
    start, size = _start(system, pattern), len(system.noise)
    found, kept = _forward(system, pattern, start, room)
    entries = Entries(found[:, None, size:-1], found[:, -1:])
    evidence = weigh(entries, Observed(system.y[:, None], pattern.seen[:, None]), start.added)
    mixing = evidence.unknowns.mixing
    found = jnp.concatenate([found[:, :size], product(found[:, size:-1], mixing), evidence.precision], 1)
    return evidence.loglik, _backward(system, pattern, found, mixing, kept)
