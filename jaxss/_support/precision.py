"""The front computes in float64, whatever JAX's mode."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from jaxss._support.hints import explaining_calls

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def in_float64(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`function`, run with JAX in float64 mode. It should return NumPy arrays."""

    @functools.wraps(function)
    def wrapped(*args: Arguments.args, **options: Arguments.kwargs) -> Result:
        with jax.enable_x64(True):
            return function(*args, **options)

    return explaining_calls(wrapped)


def on_host(tree: Any) -> Any:
    """`tree` with NumPy arrays for leaves."""
    return jax.tree.map(np.asarray, tree)
