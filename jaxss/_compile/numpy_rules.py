"""JAX's primitives in NumPy. Each of the `RULES` takes a primitive's parameters, and gives a function of its operands.

The rules use only operators, ufuncs and functions that move entries about, so they also serve arrays of `tape.py`.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy
from jax import lax

_UFUNCS = {
    "abs": np.absolute,
    "acos": np.arccos,
    "add": np.add,
    "add_any": np.add,
    "and": np.bitwise_and,
    "asin": np.arcsin,
    "asinh": np.arcsinh,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "atanh": np.arctanh,
    "ceil": np.ceil,
    "cos": np.cos,
    "cosh": np.cosh,
    "eq": np.equal,
    "exp": np.exp,
    "expm1": np.expm1,
    "floor": np.floor,
    "ge": np.greater_equal,
    "gt": np.greater,
    "is_finite": np.isfinite,
    "le": np.less_equal,
    "log": np.log,
    "log1p": np.log1p,
    "lt": np.less,
    "max": np.maximum,
    "min": np.minimum,
    "mul": np.multiply,
    "ne": np.not_equal,
    "neg": np.negative,
    "not": np.invert,
    "or": np.bitwise_or,
    "pow": np.power,
    "rem": np.fmod,
    "sign": np.sign,
    "sin": np.sin,
    "sinh": np.sinh,
    "sqrt": np.sqrt,
    "sub": np.subtract,
    "tan": np.tan,
    "tanh": np.tanh,
    "xor": np.bitwise_xor,
}
_SPECIAL = {"erf": "erf", "erfc": "erfc", "erf_inv": "erfinv", "lgamma": "gammaln", "digamma": "digamma"}
_REDUCTIONS = {
    "reduce_sum": np.add,
    "reduce_prod": np.multiply,
    "reduce_max": np.maximum,
    "reduce_min": np.minimum,
    "reduce_and": np.bitwise_and,
    "reduce_or": np.bitwise_or,
}


def _special(name: str, x: Any) -> Any:
    return getattr(scipy.special, name)(x)


def _divide(a: Any, b: Any) -> Any:
    return a / b if a.dtype.kind in "fc" else (a - np.fmod(a, b)) // b


def _integer_power(x: Any, y: int) -> Any:
    if y <= 0:
        return 1 / _integer_power(x, -y) if y else np.ones(x.shape, x.dtype)
    return functools.reduce(np.multiply, [x] * y)


def _select(which: Any, *cases: Any) -> Any:
    if len(cases) == 2:
        return np.where(which, cases[1], cases[0])
    return functools.reduce(lambda found, i: np.where(which == i, cases[i], found), range(1, len(cases)), cases[0])


def _reduction(ufunc: np.ufunc, axes: Sequence[int], **_: Any) -> Callable[[Any], Any]:
    return lambda x: ufunc.reduce(x, tuple(axes), x.dtype)


def _broadcast(shape: tuple[int, ...], broadcast_dimensions: Sequence[int], **_: Any) -> Callable[[Any], Any]:
    def rule(x: Any) -> Any:
        sizes = dict(zip(broadcast_dimensions, x.shape, strict=True))
        x = x.reshape([sizes.get(axis, 1) for axis in range(len(shape))])
        return x if x.shape == shape else np.broadcast_to(x, shape)

    return rule


def _slice(start_indices: Any, limit_indices: Any, strides: Any) -> Callable[[Any], Any]:
    index = tuple(map(slice, start_indices, limit_indices, strides or [None] * len(start_indices)))
    return lambda x: x[index]


def _window(shape: Sequence[int], sizes: Sequence[int], starts: Sequence[Any]) -> tuple[slice, ...]:
    """The slices of these `sizes` that begin at `starts`, or as near as an array of `shape` allows."""
    firsts = (min(max(int(start), 0), full - size) for start, full, size in zip(starts, shape, sizes, strict=True))
    return tuple(slice(first, first + size) for first, size in zip(firsts, sizes, strict=True))


def _replaced(x: Any, index: Any, values: Any) -> Any:
    """A copy of `x` with ``x[index] = values``. It is made by indexing, since a tape takes no assignment."""
    sources = np.arange(x.size).reshape(x.shape)
    sources[index] = x.size + np.arange(values.size).reshape(values.shape)
    return np.concatenate([x.reshape(-1), values.reshape(-1)])[sources]


def _pad(padding_config: Sequence[tuple[int, int, int]]) -> Callable[[Any, Any], Any]:
    def rule(x: Any, value: Any) -> Any:
        for axis, (before, after, between) in enumerate(padding_config):
            if before or after or between:
                places = before + (between + 1) * np.arange(x.shape[axis])
                size = before + after + (places[-1] - before + 1 if len(places) else 0)
                sources, inside = np.full(size, len(places)), (places >= 0) & (places < size)
                sources[places[inside]] = np.flatnonzero(inside)
                filler = np.broadcast_to(value, (*x.shape[:axis], 1, *x.shape[axis + 1 :]))
                x = np.take(np.concatenate([x, filler], axis), sources, axis)
        return x

    return rule


def _iota(dtype: Any, shape: tuple[int, ...], dimension: int, **_: Any) -> Callable[[], Any]:
    return lambda: _broadcast(shape, (dimension,))(np.arange(shape[dimension]).astype(dtype))


def _positions(shape: Any, indices: Any, sizes: Any, window_axes: Any, dropped: Any, numbers: Any) -> tuple[Any, Any]:
    """The flat positions that a gather reads or a scatter writes, moved inside the array, and whether they were so."""
    start_map, operand_batch, index_batch = numbers
    rank = indices.ndim - 1 + len(window_axes)
    batch_axes = [axis for axis in range(rank) if axis not in window_axes]
    windows = dict(zip((a for a in range(len(shape)) if a not in (*dropped, *operand_batch)), window_axes, strict=True))

    def along(axis: int, count: int) -> np.ndarray:
        return np.arange(count).reshape([-1 if other == axis else 1 for other in range(rank)])

    flat: Any = np.expand_dims(np.zeros(indices.shape[:-1], np.intp), tuple(window_axes))
    inside = flat == 0
    for axis, (full, size) in enumerate(zip(shape, sizes, strict=True)):
        at: Any = along(windows[axis], size) if axis in windows else 0
        if axis in start_map:
            start = np.expand_dims(np.asarray(indices)[..., start_map.index(axis)], tuple(window_axes)).astype(np.intp)
            inside, at = inside & (start >= 0) & (start <= full - size), at + np.clip(start, 0, full - size)
        if axis in operand_batch:
            at = at + along(batch_axes[index_batch[operand_batch.index(axis)]], full)
        flat = flat * full + at
    return flat, np.broadcast_to(inside, flat.shape)


def _gather(dimension_numbers: Any, slice_sizes: Any, mode: Any, fill_value: Any, **_: Any) -> Callable[..., Any]:
    window_axes, dropped, *numbers = dimension_numbers

    def rule(x: Any, indices: Any) -> Any:
        flat, inside = _positions(x.shape, indices, slice_sizes, window_axes, dropped, numbers)
        if mode != lax.GatherScatterMode.FILL_OR_DROP or inside.all():
            return x.reshape(-1)[flat]
        return np.where(inside, x.reshape(-1)[flat], np.asarray(fill_value, x.dtype))

    return rule


def _scatter(adding: bool, dimension_numbers: Any, mode: Any, **_: Any) -> Callable[..., Any]:
    window_axes, dropped, *numbers = dimension_numbers

    def rule(x: Any, indices: Any, updates: Any) -> Any:
        lengths = (updates.shape[axis] for axis in window_axes)
        sizes = [1 if axis in (*dropped, *numbers[1]) else next(lengths) for axis in range(x.ndim)]
        flat, inside = _positions(x.shape, indices, sizes, window_axes, dropped, numbers)
        inside = inside | (mode == lax.GatherScatterMode.CLIP)
        found, flat, updates = x.reshape(-1), flat[inside], updates[inside]
        while adding and len(flat):  # Each pass adds to every position at most once.
            once = np.isin(np.arange(len(flat)), np.unique(flat, return_index=True)[1])
            found = _replaced(found, flat[once], found[flat[once]] + updates[once])
            flat, updates = flat[~once], updates[~once]
        return _replaced(found, flat, updates).reshape(x.shape)

    return rule


def _dot(dimension_numbers: Any, preferred_element_type: Any, **_: Any) -> Callable[..., Any]:
    (summed_a, summed_b), (batch_a, batch_b) = dimension_numbers

    def rule(a: Any, b: Any) -> Any:
        free_a = [axis for axis in range(a.ndim) if axis not in (*summed_a, *batch_a)]
        free_b = [axis for axis in range(b.ndim) if axis not in (*summed_b, *batch_b)]
        batch, left, inner = ([a.shape[axis] for axis in axes] for axes in (batch_a, free_a, summed_a))
        right = [b.shape[axis] for axis in free_b]
        a = np.transpose(a, (*batch_a, *free_a, *summed_a)).reshape([*batch, math.prod(left), math.prod(inner)])
        b = np.transpose(b, (*batch_b, *summed_b, *free_b)).reshape([*batch, math.prod(inner), math.prod(right)])
        found = np.matmul(a, b).reshape([*batch, *left, *right])
        return found if preferred_element_type is None else found.astype(preferred_element_type)

    return rule


def _cumulative(ufunc: np.ufunc, axis: int, reverse: bool) -> Callable[[Any], Any]:
    turned = functools.partial(np.flip, axis=axis if reverse else ())
    return lambda x: turned(ufunc.accumulate(turned(x), axis, x.dtype))


def _svd(full_matrices: bool, compute_uv: bool, **_: Any) -> Callable[[Any], Any]:
    def rule(x: Any) -> list[Any]:
        finite = np.isfinite(x).all((-2, -1), keepdims=True)
        left, values, right = np.linalg.svd(np.where(finite, x, 0), full_matrices)
        return [np.where(finite[..., 0], values, np.nan), *([left, right] if compute_uv else [])]

    return rule


def _cholesky(x: Any) -> Any:
    def factor(matrix: np.ndarray) -> np.ndarray:
        try:
            return np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            return np.full_like(matrix, np.nan)

    return np.vectorize(factor, [x.dtype], signature="(m,m)->(m,m)")(x)


def _lu(x: Any) -> list[np.ndarray]:
    """The two factors in one matrix, the row that each step exchanged, and the order of the rows."""
    if x.ndim > 2:
        return list(map(np.stack, zip(*map(_lu, x), strict=True)))
    x, pivots, order = np.array(x), np.zeros(min(x.shape), np.int32), np.arange(len(x), dtype=np.int32)
    for k in range(len(pivots)):
        pivots[k] = other = k + np.abs(x[k:, k]).argmax()
        x[[k, other]], order[[k, other]] = x[[other, k]], order[[other, k]]
        x[k + 1 :, k] /= x[k, k] or 1
        x[k + 1 :, k + 1 :] -= np.outer(x[k + 1 :, k], x[k, k + 1 :])
    return [x, pivots, order]


def _triangular_solve(left_side: bool, lower: bool, transpose_a: bool, conjugate_a: bool, unit_diagonal: bool) -> Any:
    def rule(a: Any, b: Any) -> Any:
        a, turned = np.conj(a) if conjugate_a else np.asarray(a), transpose_a == left_side
        a, x = a.mT if turned else a, np.array(b if left_side else np.asarray(b).mT)
        size, forward = a.shape[-1], lower != turned
        for k in range(size)[:: 1 if forward else -1]:
            done = slice(k) if forward else slice(k + 1, None)
            x[..., k, :] -= (a[..., k, done, None] * x[..., done, :]).sum(-2)
            x[..., k, :] /= 1 if unit_diagonal else a[..., k, k, None]
        return x if left_side else x.mT

    return rule


def _sort(dimension: int, num_keys: int, **_: Any) -> Callable[..., Any]:
    def rule(*arrays: Any) -> list[Any]:
        order = np.lexsort(arrays[:num_keys][::-1], dimension)
        return [np.take_along_axis(array, order, dimension) for array in arrays]

    return rule


def _fourier(fft_type: Any, fft_lengths: Sequence[int]) -> Callable[[Any], Any]:
    transform = getattr(np.fft, f"{fft_type.name.lower()}n")
    return lambda x: transform(x, fft_lengths, range(-len(fft_lengths), 0))


def _plainly(function: Callable[..., Any]) -> Callable[..., Any]:
    """The rule of a primitive whose parameters do not change its result."""
    return lambda **_: function


RULES: dict[str, Callable[..., Callable[..., Any]]] = {
    **{name: _plainly(ufunc) for name, ufunc in _UFUNCS.items()},
    **{name: functools.partial(_reduction, ufunc) for name, ufunc in _REDUCTIONS.items()},
    **{name: _plainly(functools.partial(_special, function)) for name, function in _SPECIAL.items()},
    "argmax": lambda axes, index_dtype: lambda x: np.argmax(x, axes[0]).astype(index_dtype),
    "argmin": lambda axes, index_dtype: lambda x: np.argmin(x, axes[0]).astype(index_dtype),
    "broadcast_in_dim": _broadcast,
    "cholesky": _plainly(_cholesky),
    "clamp": _plainly(lambda least, x, most: np.minimum(np.maximum(x, least), most)),
    "concatenate": lambda dimension: lambda *parts: np.concatenate(parts, dimension),
    "convert_element_type": lambda new_dtype, **_: lambda x: x.astype(new_dtype),
    "copy": _plainly(lambda x: x),
    "cumprod": functools.partial(_cumulative, np.multiply),
    "cumsum": functools.partial(_cumulative, np.add),
    "device_put": _plainly(lambda *arrays: arrays),
    "div": _plainly(_divide),
    "dot_general": _dot,
    "dynamic_slice": lambda slice_sizes: lambda x, *starts: x[_window(x.shape, slice_sizes, starts)],
    "dynamic_update_slice": _plainly(lambda x, new, *starts: _replaced(x, _window(x.shape, new.shape, starts), new)),
    "fft": _fourier,
    "gather": _gather,
    "integer_pow": lambda y: lambda x: _integer_power(x, y),
    "iota": _iota,
    "logistic": _plainly(lambda x: 0.5 + 0.5 * np.tanh(0.5 * x)),
    "lu": _plainly(_lu),
    "optimization_barrier": _plainly(lambda *arrays: arrays),
    "pad": _pad,
    "platform_index": lambda platforms: (
        lambda: np.int32([own is None or "cpu" in own for own in platforms].index(True))
    ),
    "reshape": lambda new_sizes, dimensions, **_: (
        lambda x: (x if dimensions is None else np.transpose(x, dimensions)).reshape(new_sizes)
    ),
    "rev": lambda dimensions: lambda x: np.flip(x, dimensions),
    "rsqrt": _plainly(lambda x: 1 / np.sqrt(x)),
    "scatter": functools.partial(_scatter, False),
    "scatter-add": functools.partial(_scatter, True),
    "select_n": _plainly(_select),
    "slice": _slice,
    "sort": _sort,
    "split": lambda sizes, axis: (
        lambda x: [np.take(x, part, axis) for part in np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])]
    ),
    "square": _plainly(lambda x: x * x),
    "squeeze": lambda dimensions: lambda x: np.squeeze(x, tuple(dimensions)),
    "stack": lambda axis: lambda *parts: np.stack(parts, axis),
    "stop_gradient": _plainly(lambda x: x.without_gradient() if hasattr(x, "without_gradient") else x),
    "svd": _svd,
    "tile": lambda reps: lambda x: np.tile(x, reps),
    "transpose": lambda permutation: lambda x: np.transpose(x, permutation),
    "triangular_solve": _triangular_solve,
    "unstack": lambda axis: lambda x: [np.take(x, i, axis) for i in range(x.shape[axis])],
}
