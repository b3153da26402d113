"""Running Markov chains: in short stretches with a progress bar, or as one program under tracing."""

import functools
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxss._compile.batching import one_at_a_time
from jaxss._compile.options import lean_jit
from jaxss._support.checks import check_key, is_traced
from jaxss._support.progress import progress_bar


class Sampler(Protocol):
    """A pytree that defines a Markov chain."""

    def init(self, key: Array) -> Any:
        """A chain's first state, which carries its random key."""

    def step(self, state: Any) -> tuple[Any, Any]:
        """The next state, and what to keep of it."""


@lean_jit
def _init(sampler: Sampler, keys: Array) -> Any:
    return one_at_a_time(lambda: lax.map(sampler.init, keys))


@functools.partial(lean_jit, static_argnames="length")
def _advance(sampler: Sampler, states: Any, length: int) -> tuple[Any, Any]:
    def stretch(state: Any) -> tuple[Any, Any]:
        return lax.scan(lambda state, _: sampler.step(state), state, length=length)

    return one_at_a_time(lambda: lax.map(stretch, states))


@functools.partial(jax.jit, static_argnames=("warmup", "draws"))
def _after_warmup(stretches: list[Any], warmup: int, draws: int) -> Any:
    return jax.tree.map(lambda *parts: jnp.concatenate(parts, 1)[:, warmup : warmup + draws], *stretches)


def run_chains(
    key: Array, sampler: Sampler, *, warmup: int, draws: int, chains: int, progress: bool | None, stretch: int = 50
) -> Any:
    """What `sampler` keeps after the warm-up, with leading axes (chains, draws). Stretches do not change it."""
    check_key(key)
    total, states = warmup + draws, _init(sampler, jax.random.split(key, chains))
    if is_traced(states):
        return _after_warmup([_advance(sampler, states, total)[1]], warmup, draws)
    stretches = []
    with progress_bar(total, "sampling", progress) as bar:
        for done in range(0, total, stretch):
            states, kept = _advance(sampler, states, stretch)
            stretches.append(jax.block_until_ready(kept))
            bar.update(min(stretch, total - done))
    return _after_warmup(stretches, warmup, draws)
