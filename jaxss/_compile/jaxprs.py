"""Telling traced functions apart by what they compute, where `jax.jit` goes by their identity."""

import functools
import inspect
from collections.abc import Hashable
from typing import Any

import jax
import numpy as np
from jax.extend import core

from jaxss._support.checks import is_traced


class _Same:
    """Equal to another that holds the very same object."""

    def __init__(self, held: Any) -> None:
        self.held = held

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self.held is other.held

    def __hash__(self) -> int:
        return id(self.held)


def _value(array: Any) -> Hashable:
    if is_traced(array) or jax.dtypes.issubdtype(getattr(array, "dtype", float), jax.dtypes.extended):
        return id(array)
    array = np.asarray(array)
    return array.dtype, array.shape, array.tobytes()


def _description(item: Any, source: Hashable) -> Hashable:
    if hasattr(item, "eqns"):
        jaxpr = getattr(item, "jaxpr", item)
        numbers: dict[Any, int] = {}

        def variables(listed: Any) -> Hashable:
            return tuple(
                (_value(v.val) if isinstance(v, core.Literal) else numbers.setdefault(v, len(numbers)), v.aval)
                for v in listed
            )

        arguments = variables([*jaxpr.constvars, *jaxpr.invars])
        equations = tuple(
            (e.primitive, variables(e.invars), variables(e.outvars), _description(e.params, source)) for e in jaxpr.eqns
        )
        return arguments, equations, variables(jaxpr.outvars), tuple(map(_value, getattr(item, "consts", ())))
    if isinstance(item, dict):
        return tuple((name, _description(value, source)) for name, value in item.items())
    if isinstance(item, tuple | list):
        return tuple(_description(part, source) for part in item)
    if inspect.isroutine(item) or isinstance(item, functools.partial) or hasattr(item, "call_wrapped"):
        return source
    try:
        hash(item)
    except TypeError:
        return source
    return item


def operations_of(jaxprs: Any, source: Any) -> Hashable:
    """What a jaxpr, or a tuple of them, does, and the values that it holds.

    Code that it only points to, such as a custom derivative, counts as the very function `source` that was traced.
    """
    return _description(jaxprs, _Same(source))
