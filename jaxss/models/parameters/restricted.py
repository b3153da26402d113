"""A parameter of which some entries are fixed, tied or bounded."""

import copy
import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxss._compile.interpreter import interpret
from jaxss._support.checks import is_traced
from jaxss.models.parameters.basic import Edge, Parameter
from jaxss.models.parameters.bounded import Bounded
from jaxss.models.parameters.matrices import Simplex


class _Group(NamedTuple):
    """Flat `entries` that have the same scalar `kind`, or that share a row's spare probability as one `Simplex`."""

    kind: Parameter
    entries: np.ndarray

    @property
    def size(self) -> int:
        return self.kind.size if self.kind.shape else len(self.entries)


class Restricted(Parameter):
    """A parameter of the kind `base`, whose remaining entries each have a coordinate of their own.

    A constraint that joins the entries, such as stationarity, is then no longer built into the coordinates. The
    likelihood is taken as zero where it fails, which `allows` tells.

    Args:
        base: the declared kind.
        fixed: the values of some flat entries.
        tied: the flat entries that follow another. They are zero until the model sets them.
        bounds: those of some flat entries.
        leaders: the flat entries that another follows.
    """

    def __init__(
        self,
        base: Parameter,
        fixed: Mapping[int, Any],
        tied: Collection[int],
        bounds: Mapping[int, tuple[float, float]],
        leaders: Collection[int],
    ) -> None:
        super().__init__(base.shape, base.units, None, base.bounds if base.shape else bounds.get(0, base.bounds))
        self.base, self.start, self.axes = base, base.start, base.axes
        self._fixed, self._limits = {**base.preset, **fixed}, bounds
        self._held = np.isin(base.originals, [*self._fixed, *tied])
        free = [i for i in np.unique(base.originals).tolist() if not self._held[i]]
        self._spare = np.zeros(len(self._held), bool)
        if isinstance(base, Simplex):
            self._spare[[i for i in free if i not in bounds and i not in leaders]] = True
        alike: dict[Any, list[int]] = {}
        for i in free:
            if not self._spare[i]:
                alike.setdefault((base.entry(i), bounds.get(i)), []).append(i)
        self._groups = [
            _Group(Bounded(kind, *limits) if limits else kind, np.array(entries))
            for (kind, limits), entries in alike.items()
        ]
        self._groups += [_Group(Simplex(len(row)), row) for row in self._spare_by_row() if len(row) > 1]

    def _spare_by_row(self) -> list[np.ndarray]:
        """For each row of probabilities, the entries that share what the others leave."""
        rows: Any = np.arange(len(self._spare)).reshape(-1, self.shape[-1]) if isinstance(self.base, Simplex) else []
        return [row[self._spare[row]] for row in rows]

    def check_rows(self, name: str) -> None:
        """Raise if a row of probabilities has no entry left that could make it sum to one."""
        for number, row in enumerate(self._spare_by_row()):
            entries = range(number * self.shape[-1], (number + 1) * self.shape[-1])
            values = [self._fixed[i] for i in entries if i in self._fixed]
            if not len(row) and len(values) < len(entries):
                raise ValueError(f"each row of {name} must sum to one, so leave one of its entries unrestricted")
            if not is_traced(values) and ((total := sum(values)) > 1 + 1e-5 or (not len(row) and total < 1 - 1e-5)):
                raise ValueError(f"each row of {name} must sum to one, but the fixed entries of one sum to {total:g}")

    def _parts(self, free: Any) -> Iterator[tuple[_Group, Any]]:
        start = 0
        for group in self._groups:
            yield group, free[start : start + group.size]
            start += group.size

    @property
    def size(self) -> int:
        return sum(group.size for group in self._groups)

    @property
    def roots(self) -> np.ndarray:
        return np.array([root for group in self._groups for root in np.resize(group.kind.roots, group.size)], bool)

    @property
    def estimated(self) -> np.ndarray:
        determined = [i for row in self._spare_by_row() if len(row) == 1 for i in row if not self._moves(i)]
        return (~self._held & ~np.isin(np.arange(len(self._held)), determined)).reshape(self.shape)

    def _moves(self, entry: int) -> bool:
        """Whether the row of probabilities that holds `entry` has another that is not fixed."""
        first = entry - entry % self.shape[-1]
        return any(i != entry and i not in self._fixed for i in range(first, first + self.shape[-1]))

    @property
    def positive(self) -> np.ndarray:
        return self.base.positive

    @property
    def originals(self) -> np.ndarray:
        return self.base.originals

    @property
    def requirement(self) -> str:
        return self.base.requirement

    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        own = np.array([self._limits.get(i, (-math.inf, math.inf)) for i in self.originals]).T.reshape(2, *self.shape)
        lower, upper = self.base.limits()
        return np.maximum(lower, own[0]), np.minimum(upper, own[1])

    def balanced(self, value: Any) -> Any:
        """`value`, with the spare probabilities of each row scaled to fill what its other entries leave."""
        if not self._spare.any():
            return value
        xp, spare = jnp if isinstance(value, Array) else np, self._spare.reshape(self.shape)
        shares = xp.where(spare, xp.where(spare.sum(-1, keepdims=True) > 1, value, 1), 0)
        total, left = shares.sum(-1, keepdims=True), 1 - xp.where(spare, 0, value).sum(-1, keepdims=True)
        return xp.where(spare, left * shares / xp.where(total != 0, total, 1), value)

    def constrain(self, free: Array, scale: ArrayLike) -> Array:
        scales, flat = self.base.entry_scales(scale), jnp.zeros(len(self._held), free.dtype)
        for i, value in self._fixed.items():
            flat = jnp.where(np.arange(len(flat)) == i, jnp.asarray(value, flat.dtype), flat)
        for (kind, entries), part in self._parts(free):
            found = kind.constrain(part, 1) if kind.shape else jax.vmap(kind.constrain)(part[:, None], scales[entries])
            flat = flat.at[entries].set(found.astype(flat.dtype))
        return self.balanced(flat[self.originals].reshape(self.shape))

    def _by_entry(self, method: str, arrays: list[Any], scale: ArrayLike) -> Array:
        """The coordinates that a `method` of each group's kind gives for that group's array."""
        scales, found = self.base.entry_scales(scale), [jnp.zeros(0, bool)]
        for (kind, entries), array in zip(self._groups, arrays, strict=True):
            function = getattr(kind, method)
            found.append(function(array, 1) if kind.shape else jax.vmap(function)(array, scales[entries]).reshape(-1))
        return jnp.concatenate(found)

    def unconstrain(self, value: Array, scale: ArrayLike) -> Array:
        return self._by_entry("unconstrain", [value.reshape(-1)[group.entries] for group in self._groups], scale)

    def interior(self, free: Array, scale: ArrayLike) -> Array:
        parts = [part if group.kind.shape else part[:, None] for group, part in self._parts(free)]
        return self._by_entry("interior", parts, scale)

    def coordinates(self, value: Array) -> Array:
        return value.reshape(-1)[np.concatenate([group.entries[: group.size] for group in self._groups])]

    def allows(self, value: Any) -> Any:
        lower, upper = self.limits()
        return self.base.allows(value) & ((value >= lower) & (value <= upper)).all()

    def log_prior(self, free: Array, start: Array, scale: ArrayLike) -> Array:
        scales, total = self.base.entry_scales(scale), jnp.zeros((), free.dtype)
        for ((kind, entries), part), (_, first) in zip(self._parts(free), self._parts(start), strict=True):
            if kind.shape:
                total += kind.log_prior(part, first, 1)
            else:
                total += jax.vmap(kind.log_prior)(part[:, None], first[:, None], scales[entries]).sum()
        if self._spare.any():  # A uniform distribution gives more room to a row that has more probability to share.
            value, spare = self.constrain(free, scale), self._spare.reshape(self.shape)
            left, count = jnp.where(spare, value, 0).sum(-1), spare.sum(-1)
            total += ((count - 1) * jnp.log(jnp.where(count > 1, left, 1))).sum()
        return total

    def default(self, scale: ArrayLike) -> Array:
        return self.base.default(scale)

    def for_sampling(self) -> Parameter:
        other = copy.copy(self)
        other._groups = [_Group(kind.for_sampling(), entries) for kind, entries in self._groups]
        return other

    def edges(self, free: np.ndarray, value: np.ndarray, scale: np.ndarray) -> list[Edge]:
        scales, found = interpret(self.base.entry_scales, scale), []
        for (kind, entries), axes in self._parts(np.eye(self.size)):
            pieces = [(axes, entries)] if kind.shape else [(axes[[i]], entries[[i]]) for i in range(len(entries))]
            for own, at in pieces:
                for shift, held, which in kind.edges(own @ free, value[at], scales[at[0]]):
                    found.append(Edge(shift @ own, held @ own, np.isin(self.originals, at[which])))
        return found
