"""A batching rule for loops: one series after another on a CPU, all at once on an accelerator."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax import lax
from jax.extend import core


def staged(function: Callable[..., Any], *args: Any) -> tuple[Any, Callable[..., list[Any]], list[Any], Any]:
    """Trace `function` once.

    Returns its jaxpr, an equivalent function of flat arrays that closes over nothing, those arrays,
    and the structure of the result.
    """
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
    jaxpr, split = closed.jaxpr, len(closed.consts)

    def flat(*arrays: Any) -> list[Any]:
        return core.jaxpr_as_fun(core.ClosedJaxpr(jaxpr, arrays[:split]))(*arrays[split:])

    return jaxpr, flat, [*closed.consts, *jax.tree.leaves(args)], jax.tree.structure(shapes)


def with_cpu_batching(flat: Callable[..., list[Any]]) -> Callable[..., list[Any]]:
    """`flat` with the batching rule. Vectorised on a CPU, every lane would wait for the slowest."""
    wrapped = jax.custom_batching.custom_vmap(flat)

    @wrapped.def_vmap
    def rule(_size: int, batched: Sequence[bool], *arrays: Any) -> tuple[list[Any], list[bool]]:
        def one(lanes: Sequence[Any]) -> list[Any]:
            lane = iter(lanes)
            return wrapped(*(next(lane) if b else a for a, b in zip(arrays, batched, strict=True)))

        def together(lanes: Sequence[Any]) -> list[Any]:
            lane = iter(lanes)
            full = (next(lane) if b else a for a, b in zip(arrays, batched, strict=True))
            return jax.vmap(flat, in_axes=[0 if b else None for b in batched])(*full)

        lanes = [a for a, b in zip(arrays, batched, strict=True) if b]
        out = lax.platform_dependent(lanes, cpu=lambda lanes: lax.map(one, lanes), default=together)
        return out, [True] * len(out)

    return wrapped


def one_at_a_time(function: Callable[..., Any], *args: Any) -> Any:
    """``function(*args)``, run in sequence under `vmap` on a CPU. Not for reverse-mode differentiation."""
    _, flat, arrays, tree = staged(function, *args)
    return tree.unflatten(with_cpu_batching(flat)(*arrays))
