"""Running Markov chains: in short stretches with a progress bar, or as one program under tracing."""

import functools
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxss._compile.batching import one_at_a_time
from jaxss._compile.options import lean_jit
from jaxss._support.checks import check_key, is_traced
from jaxss._support.limits import check_numbers
from jaxss._support.progress import progress_bar
from jaxss._support.promotion import usual_promotion


class Sampler(Protocol):
    """A pytree that defines a Markov chain."""

    def init(self, key: Any) -> Any:
        """A chain's first state, which carries its random key."""

    def step(self, state: Any) -> tuple[Any, Any]:
        """The next state, and what to keep of it."""


@lean_jit
def first_states(sampler: Sampler, keys: Any) -> Any:
    """The states of a group of chains, one for each key, stacked along a leading axis."""
    return one_at_a_time(lambda: lax.map(sampler.init, keys))


@functools.partial(lean_jit, static_argnames="length")
def _stretch(sampler: Sampler, states: Any, length: int) -> tuple[Any, Any]:
    def one_chain(state: Any) -> tuple[Any, Any]:
        return lax.scan(lambda state, _: sampler.step(state), state, length=length)

    return one_at_a_time(lambda: lax.map(one_chain, states))


def advance(
    sampler: Sampler, groups: Sequence[Any], stretches: int, length: int, done: Callable[[int], Any], every: int = 1
) -> tuple[list[Any], list[list[Any]]]:
    """Run groups of chains for some `stretches` of `length` steps. Give their new states, and what each one kept.

    The chains of a group run one after another, and several groups run side by side in threads. After each stretch
    an interrupt is noticed and `done` is called with the stretch's number. Of `every` stretches, the last is kept.
    """
    cancelled, lock, float64 = threading.Event(), threading.Lock(), jax.config.values["jax_enable_x64"]

    @usual_promotion
    def run(states: Any) -> tuple[Any, list[Any]]:
        kept = []
        with jax.enable_x64(float64):  # The setting belongs to a thread.
            for number in range(stretches):
                if cancelled.is_set():
                    raise CancelledError
                states, found = jax.block_until_ready(_stretch(sampler, states, length))
                if (number + 1) % every == 0:
                    kept.append(found)
                with lock:
                    done(number)
        return states, kept

    with ThreadPoolExecutor(min(len(groups), os.cpu_count() or 1)) as pool:
        try:
            results = list(pool.map(run, groups)) if len(groups) > 1 else [run(groups[0])]
        finally:
            cancelled.set()
    return [states for states, _ in results], [kept for _, kept in results]


@functools.partial(jax.jit, static_argnames=("warmup", "draws"))
def _after_warmup(stretches: list[Any], warmup: int, draws: int) -> Any:
    return jax.tree.map(lambda *parts: jnp.concatenate(parts, 1)[:, warmup : warmup + draws], *stretches)


def run_chains(
    key: Array, sampler: Sampler, *, warmup: int, draws: int, chains: int, progress: bool | None, stretch: int = 50
) -> Any:
    """What `sampler` keeps after the warm-up, with leading axes (chains, draws). Stretches do not change it.

    The chains form one group, since a user's model may make LAPACK calls that are not safe in two threads.
    """
    check_key(key)
    check_numbers("the run of the chains", 8 * (warmup + draws) * chains)
    total, states = warmup + draws, first_states(sampler, jax.random.split(key, chains))
    if is_traced(states):
        return _after_warmup([_stretch(sampler, states, total)[1]], warmup, draws)
    steps = [min(stretch, total - first) for first in range(0, total, stretch)]
    with progress_bar(total, "sampling", progress) as bar:
        _, (kept,) = advance(sampler, [states], len(steps), stretch, lambda number: bar.update(steps[number]))
    return _after_warmup(kept, warmup, draws)
