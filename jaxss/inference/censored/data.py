"""The data type for values that are known only to lie between bounds."""

import dataclasses
import warnings
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxss._support.checks import as_array, float_type, from_objects, is_traced
from jaxss._support.status import Status
from jaxss.inference.censored.bounds import Augmentation, Bounds, augmentation
from jaxss.inference.censored.engine import CensoredEngine
from jaxss.inference.censored.programs import as_series_bounds, bounds_in
from jaxss.inference.censored.text import bounds_of, text_of
from jaxss.linear.observations import Observations

_SHOWN = 8


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(init=False, eq=False, repr=False)
class Censored(Observations):
    """Observations of which some are known only to lie between two bounds. It stands wherever `y` does.

    Equal bounds are an exact value, an infinite bound is open, and NaN in either marks a missing value. The bounds
    apply to the value as measured, observation noise included.

    It is an immutable pytree of its two arrays. Built from pandas objects, it keeps their `index`, `name` and
    `columns` for `fit`. JAX transformations drop those labels, so new dates never cause a compilation.

    Args:
        lower, upper: (n,) or (n, p); a single number stands for the same bound everywhere.

    Example:
        >>> y = Censored([3.1, -np.inf, 2.0, np.nan], [3.1, 0.5, 4.0, np.nan])
        >>> y
        Censored([3.1, <0.5, 2..4, NA])
    """

    lower: Any
    upper: Any
    # Labels are not fields: an instance that has them overrides these.
    index: ClassVar[Any] = None
    name: ClassVar[Any] = None
    columns: ClassVar[Any] = None

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        labels = _labels(lower=lower, upper=upper)
        arrays = _broadcast(lower=_numbers("lower", lower), upper=_numbers("upper", upper))
        if not is_traced(arrays):
            arrays = _checked(arrays[0], arrays[1], labels.get("index"))
        vars(self).update(labels, lower=arrays[0], upper=arrays[1])

    @classmethod
    def from_flags(cls, values: ArrayLike, *, below: ArrayLike = False, above: ArrayLike = False) -> Self:
        """From `values` that hold the limit wherever a flag says that the true value is `below` or `above` it.

        Example:
            >>> Censored.from_flags([3.1, 0.5, 9.0], below=[False, True, False], above=[False, False, True])
            Censored([3.1, <0.5, >9])
        """
        labels = _labels(values=values, below=below, above=above)
        given = {"values": values, "below": below, "above": above}
        limits, *flags = _broadcast(**{name: _numbers(name, value) for name, value in given.items()}, only="values")
        xp: Any = jnp if is_traced(limits, flags) else np
        if xp is np:
            seen = ~np.isnan(limits)
            for name, flag in zip(("below", "above"), flags, strict=True):
                _refuse(seen & ~np.isin(flag, (0, 1)), f"{name} is not True or False", labels.get("index"))
            _refuse((flags[0] == 1) & (flags[1] == 1), "below and above are both set", labels.get("index"))
            _refuse(np.isinf(limits), "values is infinite", labels.get("index"))
            _refuse(~seen & ((flags[0] == 1) | (flags[1] == 1)), "a flagged value has no limit", labels.get("index"))
        lower, upper = (xp.where(flag == 1, end, limits) for flag, end in zip(flags, (-np.inf, np.inf), strict=True))
        return cls._of(lower, upper, **labels)

    @classmethod
    def from_strings(cls, values: Any) -> Self:
        """From text as a laboratory reports it: a list, an array, a Series or a DataFrame.

        An entry is a number, ``"<16"``, ``">120"``, ``"10..20"`` or ``"[10, 20]"``. An empty string, ``"NA"``,
        None and NaN are missing values.

        Example:
            >>> Censored.from_strings(["27", "<16", "NA", ">120"])
            Censored([27, <16, NA, >120])
        """
        labels, entries = _labels(values=values), np.asarray(values, object)
        bounds = np.empty((2, *entries.shape))
        for at, entry in np.ndenumerate(entries):
            bounds[:, *at] = bounds_of(entry, _place(at, labels.get("index")))
        return cls._of(*_checked(bounds[0], bounds[1], labels.get("index")), **labels)

    @classmethod
    def _of(cls, lower: Any, upper: Any, **labels: Any) -> Self:
        made = object.__new__(cls)
        vars(made).update(labels, lower=lower, upper=upper)
        return made

    def tree_flatten(self) -> tuple[tuple[Any, Any], None]:
        return (self.lower, self.upper), None

    @classmethod
    def tree_unflatten(cls, _: None, children: tuple[Any, Any]) -> Self:
        return cls._of(*children)

    def __setattr__(self, name: str, _value: Any) -> None:
        raise AttributeError(f"Censored is immutable, so {name} cannot be set")

    @property
    def shape(self) -> tuple[int, ...]:
        """That of each bound."""
        return self.lower.shape

    @property
    def ndim(self) -> int:
        """The number of axes of each bound."""
        return len(self.shape)

    @property
    def is_censored(self) -> Any:
        """Which entries are neither exact nor missing."""
        return (self.lower < self.upper) & ((self.lower > -np.inf) | (self.upper < np.inf))

    def log(self) -> Self:
        """The natural logarithm of a positive quantity. A lower bound of zero or less becomes open."""
        xp: Any = jnp if is_traced(self) else np
        hopeless = self.upper <= 0
        if xp is np:
            _refuse(np.asarray(hopeless), "there is no logarithm, since the value is not positive", self.index)

        def logarithm(bound: Any) -> Any:
            usable = (bound > 0) & (bound < np.inf)
            return xp.where(usable, xp.log(xp.where(usable, bound, 1)), xp.where(bound <= 0, -np.inf, bound))

        # Under tracing, a value that has no logarithm is left at -inf, which gives the status INVALID_DATA.
        return self._of(logarithm(self.lower), logarithm(self.upper), **self._kept_labels())

    def _kept_labels(self) -> dict[str, Any]:
        return {"index": self.index, "name": self.name, "columns": self.columns}

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, rows: Any) -> Self:
        """Rows by position. A slice, a mask or a list of them keeps its dates."""
        lower, upper = self.lower[rows], self.upper[rows]
        if self.index is None or isinstance(rows, tuple) or np.ndim(lower) != len(self.shape) or is_traced(rows):
            return self._of(lower, upper)
        return self._of(lower, upper, **self._kept_labels() | {"index": self.index[rows]})

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        raise TypeError("Censored values are not plain numbers, and this function needs plain ones")

    def __repr__(self) -> str:
        if is_traced(self) or not isinstance(self.lower, np.ndarray | np.generic | jax.Array):
            return f"Censored(lower={self.lower!r}, upper={self.upper!r})"
        if len(self.shape) == 0:
            return f"Censored({text_of(float(self.lower), float(self.upper))})"
        counts = f"shape={self.shape}, censored={int(self.is_censored.sum())}"
        if len(self.shape) > 1:
            return f"Censored({counts})"
        head = ", ".join(map(text_of, *(np.asarray(bound)[:_SHOWN] for bound in (self.lower, self.upper))))
        return f"Censored([{head}])" if len(self) <= _SHOWN else f"Censored([{head}, ...], {counts})"

    def engine_type(self) -> type[CensoredEngine]:
        return CensoredEngine

    def typical_values(self) -> Array:
        return _plain(as_series_bounds(bounds_in(self)))

    def fit_status(self) -> Array:
        bounds = bounds_in(self)
        open_ended = bounds.open_ended
        hopeless = open_ended.any(0) & (open_ended | jnp.isnan(bounds.plain)).all(0)
        return jnp.where(hopeless.any(), Status.ALL_CENSORED.value, Status.OK.value)

    def augmented(self) -> Augmentation:
        # Which entries are censored sets a shape. If that is traced, every entry gets a coordinate.
        where = np.arange(self.lower.size) if is_traced(self) else np.flatnonzero(jax.device_get(self).is_censored)
        return augmentation(as_series_bounds(bounds_in(self)), where.astype(np.int32))


@jax.jit
def _plain(bounds: Bounds) -> Array:
    return bounds.plain.astype(float_type(bounds))


def _same_labels(one: Any, other: Any) -> bool:
    """To pandas 2, the same dates in another resolution are not `equals`."""
    return one.equals(other) or list(one) == list(other)


def _labels(**given: Any) -> dict[str, Any]:
    """The labels of the pandas objects among the arguments, which must agree."""
    labelled = {name: value for name, value in given.items() if hasattr(getattr(value, "index", None), "equals")}
    if not labelled:
        return {}
    (first_name, first), *others = labelled.items()
    labels = {"index": first.index, "columns": first.columns} if first.ndim == 2 else {"index": first.index}
    for name, other in others:
        for axis, label in labels.items():
            if other.ndim == first.ndim and not _same_labels(label, getattr(other, axis)):
                raise ValueError(f"{first_name} and {name} must have the same {axis}")
    return labels if first.ndim == 2 else labels | {"name": first.name}


def _numbers(name: str, value: Any) -> Any:
    """`value` as floats. Concrete ones keep their precision, whatever mode JAX is in."""
    if is_traced(value):
        array = as_array(name, value)
        return array.astype(float_type(array))
    try:
        array = np.ma.asarray(value if isinstance(value, np.ndarray) else np.asarray(value))
        if value is None or array.dtype.kind in "cmM":
            raise TypeError(f"got {value if value is None else array.dtype}")
        if array.dtype == object:
            return from_objects(np.ma.filled(array, np.nan))
        return np.ma.filled(array.astype(array.dtype if array.dtype == np.float32 else float), np.nan)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold real numbers ({error}). For text, use Censored.from_strings.") from None


def _broadcast(only: str | None = None, **given: Any) -> list[Any]:
    """Arrays of one shape and float type. A single number is repeated; nothing else is."""
    shaped = {name: array for name, array in given.items() if array.ndim}
    if len({array.shape for array in shaped.values()}) > 1:
        listed = ", ".join(f"{name} has {array.shape}" for name, array in shaped.items())
        raise ValueError(f"the shapes must be equal, but {listed}")
    shape = next((array.shape for array in shaped.values()), ())
    dtype = given[only].dtype if only else np.result_type(*(array.dtype for array in (shaped or given).values()))
    xp: Any = jnp if is_traced(given) else np
    dtype = jax.dtypes.canonicalize_dtype(dtype) if xp is jnp else dtype
    return [xp.broadcast_to(array, shape).astype(dtype) for array in given.values()]


def _place(at: tuple[int, ...], index: Any) -> str:
    if not at:
        return "in the value"
    label = "" if index is None or index[at[0]] is at[0] else f" ({str(index[at[0]]).removesuffix(' 00:00:00')})"
    return f"in row {at[0]}{label}" + "".join(f", column {column}" for column in at[1:])


def _refuse(wrong: np.ndarray, what: str, index: Any) -> None:
    if wrong.any():
        raise ValueError(f"{what} {_place(tuple(np.argwhere(wrong)[0].tolist()), index)}")


def _checked(lower: np.ndarray, upper: np.ndarray, index: Any) -> list[np.ndarray]:
    """Concrete bounds, with NaN in both wherever the value is missing."""
    _refuse(lower > upper, "the lower bound is above the upper bound", index)
    _refuse((lower == upper) & np.isinf(lower), "both bounds are the same infinity", index)
    missing = np.isnan(lower) | np.isnan(upper) | (np.isinf(lower) & np.isinf(upper))
    if (missing & (np.isfinite(lower) | np.isfinite(upper))).any():
        message = "An entry with one bound NaN counts as missing. For an open end, use -inf or inf."
        warnings.warn(message, stacklevel=3)
    return [np.where(missing, np.nan, bound).astype(bound.dtype) for bound in (lower, upper)]
