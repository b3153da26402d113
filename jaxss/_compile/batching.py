"""A call whose CPU form differs from its plain one, and that a CPU runs one series after another under `vmap`.

It is a JAX primitive, since a stack of `custom_vmap` and `custom_jvp` does not survive every nesting of
transformations. Its derivative is that of the plain function.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax import lax
from jax.extend import core
from jax.interpreters import ad, batching, mlir

_call = core.Primitive("jaxss_call")
_call.multiple_results = True


def staged(function: Callable[..., Any], *args: Any) -> tuple[Any, list[Any], Any]:
    """Trace `function` once: a jaxpr that closes over nothing, its flat arguments, and the result's structure."""
    try:
        closed, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
    except TypeError as error:
        if "to='varying'" not in str(error):
            raise
        raise TypeError(
            "the loops of jaxss do not say which values vary between devices. Pass check_vma=False to shard_map, "
            "or give the mesh to map_batch, fit_many or panel_loglik."
        ) from error
    return closed.jaxpr, [*closed.consts, *jax.tree.leaves(args)], jax.tree.structure(shapes)


def evaluate(jaxpr: Any, *arrays: Any) -> list[Any]:
    """Run what `staged` returned, plainly."""
    split = len(jaxpr.constvars)
    return core.jaxpr_as_fun(core.ClosedJaxpr(jaxpr, arrays[:split]))(*arrays[split:])


def call(jaxpr: Any, arrays: Sequence[Any], on_cpu: Callable[..., list[Any]] = evaluate) -> list[Any]:
    """``evaluate(jaxpr, *arrays)``, compiled for a CPU as ``on_cpu(jaxpr, *arrays)``."""
    if jaxpr.effects or jax.config.values["jax_disable_jit"]:  # Such as a user's jax.debug.print.
        return evaluate(jaxpr, *arrays)
    return _call.bind(*map(jax.numpy.asarray, arrays), program=_Program(jaxpr), on_cpu=on_cpu)


def one_at_a_time(function: Callable[..., Any], *args: Any) -> Any:
    """``function(*args)``, run in sequence under `vmap` on a CPU, where every lane would wait for the slowest."""
    jaxpr, arrays, tree = staged(function, *args)
    return tree.unflatten(call(jaxpr, arrays))


class _Program:
    """Keeps JAX from treating the jaxpr, whose constants are arguments here, as a nested one of its own."""

    def __init__(self, jaxpr: Any) -> None:
        self.jaxpr = jaxpr


def _with(arrays: Sequence[Any], positions: Sequence[int], values: Sequence[Any]) -> list[Any]:
    given = dict(zip(positions, values, strict=True))
    return [given.get(i, array) for i, array in enumerate(arrays)]


def _derivative(primals: Sequence[Any], tangents: Sequence[Any], *, program: _Program, on_cpu: Any) -> Any:
    moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)]
    return jax.jvp(
        lambda *values: evaluate(program.jaxpr, *_with(primals, moving, values)),
        [primals[i] for i in moving],
        [tangents[i] for i in moving],
    )


def _batched(_size: Any, arrays: Sequence[Any], axes: Sequence[Any], *, program: _Program, on_cpu: Any) -> Any:
    mapped = [i for i, axis in enumerate(axes) if axis is not None]
    if not mapped:
        out = _call.bind(*arrays, program=program, on_cpu=on_cpu)
        return out, [None] * len(out)

    def in_sequence(lanes: list[Any]) -> list[Any]:
        return lax.map(lambda lane: _call.bind(*_with(arrays, mapped, lane), program=program, on_cpu=on_cpu), lanes)

    together = jax.vmap(lambda lane: evaluate(program.jaxpr, *_with(arrays, mapped, lane)))
    lanes = [jax.numpy.moveaxis(arrays[i], axes[i], 0) for i in mapped]
    out = lax.platform_dependent(lanes, cpu=in_sequence, default=together)
    return out, [0] * len(out)


def _lowering(cpu: bool) -> Any:
    def run(*arrays: Any, program: _Program, on_cpu: Any) -> list[Any]:
        return (on_cpu if cpu else evaluate)(program.jaxpr, *arrays)

    return mlir.lower_fun(run, multiple_results=True)


_call.def_impl(lambda *arrays, **params: jax.jit(functools.partial(_call.bind, **params))(*arrays))
_call.def_abstract_eval(lambda *_, program, on_cpu: [out.aval for out in program.jaxpr.outvars])
ad.primitive_jvps[_call] = _derivative
batching.fancy_primitive_batchers[_call] = _batched
mlir.register_lowering(_call, _lowering(cpu=False))
mlir.register_lowering(_call, _lowering(cpu=True), platform="cpu")
