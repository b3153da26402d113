"""Run the chains of a Gibbs sampler in bounded memory."""

import itertools
import math
import os
import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxss._support.progress import progress_bar

_LONGEST_RUN = 50
"""Sweeps between returns to Python, where the progress bar moves and an interrupt is noticed."""


class Sweeper(Protocol):
    """A pytree of data and priors, with a sweep whose shapes are fixed."""

    @property
    def size(self) -> int:
        """The number of labels."""

    @property
    def attempts(self) -> int:
        """How many starts a chain tries."""

    def start(self, key: Array, attempt: Array, length: Array) -> Any:
        """A first state. It may arrange for inexact sweeps, within the ``length`` sweeps of an attempt."""

    def sweep(self, key: Array, state: Any) -> Any:
        """The next state."""

    def averaged(self, state: Any) -> dict[str, Array]:
        """What is averaged over every sweep."""

    def kept(self, state: Any) -> dict[str, Array]:
        """What is stored for a kept draw."""


def philox_key(key: Array) -> Array:
    """A Philox key derived from any key. On a CPU its draws compile four times faster than Threefry's."""
    return jax.random.wrap_key_data(jax.random.bits(key, (2,), jnp.uint32), impl="philox4x32")


@jax.jit
def _start(sampler: Sweeper, key: Array, chain: int, attempt: Any, length: Any) -> tuple:
    start_key, key = jax.random.split(jax.random.fold_in(key, chain * sampler.attempts + attempt))
    state = jax.tree.map(lambda a: jnp.asarray(a, jnp.result_type(a)), sampler.start(start_key, attempt, length))
    return key, state, jax.tree.map(lambda a: jnp.zeros(a.shape), sampler.averaged(state))


@jax.jit
def _advance(sampler: Sweeper, chain: tuple, begin: int, end: int, warmup: int) -> tuple:
    key, state, sums = chain

    def sweep(index: Array, carry: tuple) -> tuple:
        state = sampler.sweep(jax.random.fold_in(key, index), carry[0])
        add = lambda total, new: total + jnp.where(index >= warmup, new, 0)  # noqa: E731
        return state, jax.tree.map(add, carry[1], sampler.averaged(state))

    return key, *lax.fori_loop(begin, end, sweep, (state, sums))


@jax.jit
def _kept(sampler: Sweeper, state: Any) -> dict[str, Array]:
    return sampler.kept(state)


def _promise(draw: dict[str, Array]) -> float:
    """How good a start has turned out: its fit, less a penalty for each label in use."""
    fit = float(draw["loglik"]) + float(draw.get("path_logprob", 0))
    return np.nan_to_num(fit, nan=-np.inf) - int(draw["count"]) * math.log(len(draw["labels"]))


def run_chains(
    key: Array, sampler: Sweeper, warmup: int, draws: int, chains: int, thin: int, progress: bool | None
) -> tuple[dict[str, NDArray], dict[str, NDArray]]:
    """Evenly spaced draws with shape (chains, draws, ...), and means over all chains and sweeps.

    Each chain spends the first three fifths of its warm-up on several starts, and goes on from the best.
    Chains run side by side in threads. Their values depend on neither the threads nor the thinning.
    """
    length = 3 * warmup // (5 * sampler.attempts)
    sweeps = draws * thin
    stops = range(warmup + thin, warmup + sweeps + 1, thin)
    cancelled, lock = threading.Event(), threading.Lock()

    def advance(state: tuple, begin: int, end: int) -> tuple:
        for first in range(begin, end, _LONGEST_RUN):
            if cancelled.is_set():
                raise CancelledError
            last = min(first + _LONGEST_RUN, end)
            state = jax.block_until_ready(_advance(sampler, state, first, last, warmup))
            with lock:
                bar.update(last - first)
        return state

    def run(chain: int) -> dict[str, Array]:
        with jax.enable_x64(True):  # The setting belongs to a thread.
            tried = [advance(_start(sampler, key, chain, i, length), 0, length) for i in range(sampler.attempts)]
            state = max(tried, key=lambda state: _promise(_kept(sampler, state[1])))
            for i, (begin, end) in enumerate(itertools.pairwise([length * sampler.attempts, *stops])):
                state = advance(state, begin, end)
                for name, value in _kept(sampler, state[1]).items():
                    samples[name][chain, i] = value
            return state[2]

    with jax.enable_x64(True):  # Everything is compiled here, once, before the threads start.
        sampler, key = jax.tree.map(jnp.asarray, sampler), philox_key(key)
        first = _advance(sampler, _start(sampler, key, 0, 0, length), 0, 0, warmup)
        samples = {name: np.empty((chains, draws, *a.shape), a.dtype) for name, a in _kept(sampler, first[1]).items()}

    with (
        progress_bar(chains * (warmup + sweeps), "sweeps", progress) as bar,
        ThreadPoolExecutor(min(chains, os.cpu_count() or 1)) as pool,
    ):
        try:
            sums = list(pool.map(run, range(chains)))
        finally:
            cancelled.set()
    return samples, jax.tree.map(lambda *parts: np.sum(parts, 0) / (chains * sweeps), *sums)
