"""The values that a function reads from outside itself, which `jax.jit` freezes without a word."""

import dis
import functools
import hashlib
import numbers
from collections.abc import Hashable, Iterator
from types import CodeType, FunctionType
from typing import Any

import jax
import numpy as np

from jaxss._support.checks import is_traced


@functools.lru_cache(maxsize=256)
def _global_names(code: CodeType) -> tuple[str, ...]:
    own = [step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"]
    inner = [name for item in code.co_consts if isinstance(item, CodeType) for name in _global_names(item)]
    return tuple(dict.fromkeys(own + inner))


def _named_values(function: FunctionType) -> Iterator[tuple[str, Any]]:
    yield from ((name, function.__globals__.get(name)) for name in _global_names(function.__code__))
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            yield name, cell.cell_contents
        except ValueError:  # It is not assigned yet.
            continue


def _instructions(code: CodeType) -> Hashable:
    """Unlike the code itself, these can be pickled."""
    constants = tuple(_instructions(item) if isinstance(item, CodeType) else repr(item) for item in code.co_consts)
    return code.co_code, code.co_names, constants


def _fingerprint(value: Any) -> Hashable:
    """None for what is not data, or cannot be looked at."""
    if isinstance(value, numbers.Number | str):
        return repr(value)
    if isinstance(value, FunctionType):
        return _instructions(value.__code__)
    if not hasattr(type(value), "__array__") or is_traced(value):
        return None
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    try:
        array = np.asarray(value)
    except (TypeError, RuntimeError):
        return None
    return None if array.dtype.hasobject else (array.shape, hashlib.blake2b(array.tobytes()).digest())


def outside_values(function: Any) -> frozenset[tuple[str, Hashable]]:
    """Each global or closed-over name that a plain function reads, with a fingerprint of the data that it holds.

    Functions of the same module are followed. The attributes of an object that is not a pytree are not.
    """
    found, followed = set(), [function] if isinstance(function, FunctionType) else []
    for reader in followed:
        for name, value in _named_values(reader):
            try:
                leaves = jax.tree.leaves(value)
            except (TypeError, ValueError):  # A dict whose keys cannot be sorted.
                continue
            if marks := tuple(mark for mark in map(_fingerprint, leaves) if mark is not None):
                found.add((name, marks))
            for leaf in leaves:
                if isinstance(leaf, FunctionType) and leaf.__globals__ is function.__globals__ and leaf not in followed:
                    followed.append(leaf)
    return frozenset(found)
