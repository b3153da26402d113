"""Turning what users pass into arrays, with errors that name the argument."""

import functools
import operator
import sys
import warnings
from collections.abc import Collection, Sequence
from typing import Any

import jax
import numpy as np

from jaxss._support.hints import NO_DATA, described, why_not_numbers
from jaxss._support.notices import outside


def is_traced(*trees: Any) -> bool:
    """Whether any leaf is a tracer, so that its value cannot be looked at."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def refuse_if_not_finite(tree: Any, message: str) -> None:
    """Raise if a concrete `tree` holds NaN or infinity. It looks on the host, so nothing is compiled."""
    if not is_traced(tree) and not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(tree)):
        raise ValueError(message)


@functools.cache
def _warn_of_truncation() -> None:
    warnings.warn(
        "jaxss was given float64 input while JAX is in float32 mode, so it computes in float32. "
        'For float64, call jax.config.update("jax_enable_x64", True) first.',
        stacklevel=outside(),
    )


def from_objects(array: np.ndarray) -> np.ndarray:
    """Floats, with NaN for None and for pandas's markers. Those can only be here if pandas has been imported."""
    pandas = sys.modules.get("pandas")
    return (array if pandas is None else np.where(pandas.isna(array), np.nan, array)).astype(float)


def _check_undated(name: str, value: Any) -> None:
    """Raise if a frame of polars or the like has a column of dates, which it would turn into numbers."""
    if hasattr(type(value), "schema") and hasattr(type(value), "columns"):
        import narwhals.stable.v1 as nw

        table = nw.from_native(value, pass_through=True)
        for column, kind in table.schema.items() if isinstance(table, nw.DataFrame) else ():
            if kind.is_temporal():
                raise TypeError(
                    f"{name} must be an array of real numbers, but its column {column!r} holds dates. Leave that "
                    "column out here; only fit and the other calls that report by date read it."
                )


def as_array(name: str, value: Any, *, data: bool = True) -> Any:
    """`value` as a real JAX or NumPy array. Concrete input stays concrete, even under `jit`.

    Masked entries of a masked array, None and ``pandas.NA`` become NaN. In float32 mode, float64 `data` draw a
    warning. A setting of a model is not such data, since `fit` may yet use it in float64.
    """
    if isinstance(value, jax.Array):
        array: Any = value
    elif value is None:
        raise TypeError(f"{name} must be an array of real numbers, got None")
    elif isinstance(value, list | tuple) and is_traced(value):
        array = jax.numpy.asarray(value)
    elif isinstance(value, np.ma.MaskedArray):
        array = np.ma.filled(value.astype(np.result_type(value.dtype, np.float32)), np.nan)
    else:
        _check_undated(name, value)
        try:
            array = np.asarray(value)
            array = from_objects(array) if array.dtype == object else array
        except (TypeError, ValueError) as error:
            raise TypeError(f"{name} must be an array of real numbers{why_not_numbers(name, value, error)}") from None
    if array.dtype.kind not in "fiub":
        cause = why_not_numbers(name, value, TypeError(f"got dtype {array.dtype}"))
        raise TypeError(f"{name} must be an array of real numbers{cause}")
    is_double = data and array.dtype == np.float64 and hasattr(value, "shape")
    if is_double and jax.dtypes.canonicalize_dtype(float) != np.float64:
        _warn_of_truncation()
    return array


def float_type(*trees: Any) -> np.dtype:
    """The float type to compute in: that of the float arrays among the leaves, else JAX's default."""
    kinds = [
        leaf.dtype
        for leaf in jax.tree.leaves(trees)
        if hasattr(leaf, "dtype") and leaf.dtype.kind == "f" and not getattr(leaf, "weak_type", False)
    ]
    return jax.dtypes.canonicalize_dtype(np.result_type(np.float32, *kinds) if kinds else float)


def as_count(name: str, value: Any, minimum: int = 1) -> int:
    """`value` as a Python integer of at least `minimum`."""
    try:
        count = operator.index(value)
    except TypeError:
        hint = " (it sets a shape, so it must be static under jit)" if is_traced(value) else ""
        raise TypeError(f"{name} must be an integer, got {described(value)}{hint}") from None
    if count < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {count}")
    return count


def as_orders(argument: str, values: Any, letters: str) -> tuple[int, ...]:
    """`values` as one count for each of `letters`."""
    if not isinstance(values, Sequence | np.ndarray) or len(values) != len(letters):
        hint = f". {NO_DATA}" if hasattr(values, "iloc") or np.size(values) > 4 else ""
        raise ValueError(f"{argument} must be ({', '.join(letters)}), got {described(values)}{hint}")
    return tuple(as_count(f"{letter} in {argument}", value, 0) for letter, value in zip(letters, values, strict=True))


def check_key(key: Any) -> None:
    """Raise unless `key` is one JAX random key, typed or raw."""
    dtype = getattr(key, "dtype", None)
    typed = dtype is not None and jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key)
    if not (typed or dtype == np.uint32) or key.ndim != (0 if typed else 1):
        raise TypeError(f"key must be one JAX random key, such as jax.random.key(0); got {described(key)}")


def check_option(name: str, value: Any, options: Collection[Any]) -> None:
    """Raise unless `value` is one of `options`."""
    if getattr(value, "shape", ()) or value not in list(options):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {described(value)}")


def as_series(y: Any) -> Any:
    """Observations as an (n,) or (n, p) array in which NaN marks a gap."""
    y = as_array("y", y)
    if y.ndim not in (1, 2) or 0 in y.shape:
        raise ValueError(
            f"y must have shape (n,) or (n, p) with n >= 1, got {y.shape}. For a batch of series, use jax.vmap."
        )
    if not isinstance(y, jax.core.Tracer) and np.isinf(np.asarray(y)).any():
        row = np.argwhere(np.isinf(np.asarray(y)))[0, 0]
        raise ValueError(f"y is infinite in row {row}. Mark a missing value with NaN.")
    return y
