"""A component of one series, repeated across several (Harvey 1989, chapter 8).

With independent shocks, each series has a copy with its own parameters. With correlated ones the copies share their
dynamics, and each variance becomes a covariance matrix. Common components are fewer copies than series, seen through
loadings. But if the states start diffuse, each series keeps its copy, and the loadings act on the shocks. That is the
same as giving each further series a constant, or the like, and no diffuse state is seen through a free loading. So the
likelihoods of different ranks compare, and their gradients do not suffer from a level that is far from zero.
"""

import copy
import dataclasses
import functools
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxss._support.checks import float_type
from jaxss._support.limits import check_states
from jaxss.inference.labels import Readout
from jaxss.linear.differences import differenced
from jaxss.linear.structure import diagonal_matrix
from jaxss.models.base import numbered_series
from jaxss.models.blocks import Block, checked_block, size_of
from jaxss.models.component import Component
from jaxss.models.parameters.basic import Parameter, Positive
from jaxss.models.parameters.by_series import Loadings, one_per_series
from jaxss.models.parameters.matrices import Covariance
from jaxss.models.protocol import Params
from jaxss.models.scales import Rough, centred, default_scales, default_start
from jaxss.models.traits import Traits
from jaxss.models.vector import copies
from jaxss.models.vector.placement import Placement, check_each_varies, check_not_collinear, placed


@dataclasses.dataclass(frozen=True)
class Sharing:
    """A component's options for several series."""

    shocks: str = "independent"
    common: int | None = None
    series: tuple[str, ...] | None = None

    def given(self) -> dict[str, Any]:
        """Those that differ from their defaults."""
        return {name: value for name, value in vars(self).items() if value != getattr(Sharing, name)}


class _Shape(NamedTuple):
    states: int
    diffuse: np.ndarray


@functools.lru_cache(maxsize=256)
def _shape_of(part: Component) -> _Shape:
    """What tracing a component of one series tells of its states."""
    found = []

    def trace(params: Params, x: Any) -> None:
        block = checked_block(part.block(params, x), np.float32)
        found.append(_Shape(size_of(block), block.diffuse))

    params = {name: np.zeros(kind.shape, np.float32) for name, kind in part.declare().items()}
    jax.eval_shape(trace, params, np.zeros((2, len(part.regressors)), np.float32))
    return found[0]


def one_series_form(component: Component) -> Component:
    """The component that `component` repeats, or else itself."""
    return component.part if isinstance(component, Across) else component


def seen_from(series: tuple[str, ...] | None, others: Sequence[Component]) -> list[Component]:
    """`others`, with those that apply to all of `series`, or to every series, in the form that they have for one."""

    def covers(other: Component) -> bool:
        theirs = other.sharing.series if isinstance(other, Across) else None
        return theirs is None or (series is not None and set(series) <= set(theirs))

    return [one_series_form(other) if covers(other) else other for other in others]


class Across(Component):
    """A component of one series, `part`, as its `sharing` applies it to several."""

    def __init__(self, part: Component, sharing: Sharing) -> None:
        self.part, self.sharing, self.name, self.regressors = part, sharing, part.name, part.regressors
        self._every: tuple[str, ...] | None = None
        self._suffix = ""

    def as_written(self, series: bool = True) -> Component:
        """The built-in component with these options, and without its `series` on request."""
        written: Any = copy.copy(self.part)
        written._share(**vars(self.sharing) | ({} if series else {"series": None}))
        return written

    def __repr__(self) -> str:
        return repr(self.as_written(series=self.sharing.series != self._every))

    @property
    def series_names(self) -> tuple[str, ...] | None:
        return self._every or self.sharing.series

    @property
    def needs_series(self) -> bool:
        return self._every is None

    def for_series(self, names: tuple[Hashable, ...]) -> Self:
        where, common = placed(self.sharing.series, self._every, names), self.sharing.common
        if common and len(where.own) < max(common, 2):
            raise ValueError(f"{self!r} needs at least {max(common, 2)} series, but has {len(where.own)}")
        new = copy.copy(self)
        new.sharing, new._every = dataclasses.replace(self.sharing, series=where.own), where.every
        check_states(f"{new!r} for {len(where.own):,} series", new._count * _shape_of(self.part).states)
        return new

    def among(self, others: Sequence[Component]) -> Self:
        new, series = copy.copy(self), self.sharing.series
        new.part = self.part.among(seen_from(series, others))
        # A level for some series and a trend for others both have a level_var, so each is named after its series.
        apart = [other.part for other in others if isinstance(other, Across) and self._is_apart_from(other)]
        clash = any(other.declare().keys() & self.part.declare().keys() for other in apart)
        new.name, new._suffix = new.part.name, "".join(f"_{name}" for name in series or ()) if clash else ""
        return new

    def _is_apart_from(self, other: "Across") -> bool:
        mine, theirs = self.sharing.series, other.sharing.series
        return mine is not None and theirs is not None and not set(mine) & set(theirs)

    @property
    def _where(self) -> Placement:
        """Until the series are known, numbered ones stand in for them."""
        own = self.sharing.series or numbered_series(max(self.sharing.common or 0, 2))
        return Placement(own, self._every or (*own, ""))

    @property
    def _is_correlated(self) -> bool:
        return self.sharing.shocks == "correlated"

    @property
    def _shares_dynamics(self) -> bool:
        return self._is_correlated or bool(self.sharing.common)

    @property
    def _moving(self) -> int:
        """How many copies of each shock there are."""
        return self.sharing.common or len(self._where.own)

    @property
    def _loads_shocks(self) -> bool:
        """Whether loadings lead from common shocks to each series' states, and not from common states to the series."""
        return bool(self.sharing.common and _shape_of(self.part).diffuse.any())

    @property
    def _count(self) -> int:
        """How many copies of each state there are."""
        return len(self._where.own) if self._loads_shocks else self._moving

    @property
    def _variances(self) -> list[str]:
        return [name for name, kind in self.part.declare().items() if isinstance(kind, Positive)]

    def _named(self, name: str) -> str:
        """What a parameter of the part is called here."""
        is_matrix = self._is_correlated and name in self._variances
        return (f"{name.removesuffix('_var')}_cov" if is_matrix else name) + self._suffix

    @property
    def _loadings(self) -> str:
        return f"{self.name}_loadings{self._suffix}"

    def _is_single(self, name: str) -> bool:
        """Whether a parameter of the part stays as it is for one series."""
        if name in self._variances:
            return self._moving == 1 and not self._is_correlated
        return self._shares_dynamics or self._moving == 1

    def declare(self) -> dict[str, Parameter]:
        own, common, declared = self._where.own, self.sharing.common, {}
        for name, kind in self.part.declare().items():
            if self._is_single(name):
                declared[self._named(name)] = kind
            elif self._is_correlated:
                declared[self._named(name)] = Covariance(len(own)).along(own, own)
            else:
                declared[self._named(name)] = Positive(common) if common else one_per_series(kind, own)
        return declared | ({self._loadings: Loadings(len(own), common).along(own, None)} if common else {})

    def _copy_names(self, word: str) -> list[str]:
        """What reports call a quantity of each series, or of each common component if there are such."""
        common = self.sharing.common or 0
        return [word] if common == 1 else [f"{word}_common_{j}" for j in range(common)] or self._where.names(word)

    @property
    def states(self) -> Sequence[str]:  # type: ignore[override]
        if self._every is None:
            return ()
        size, prefix = _shape_of(self.part).states, (*self.regressors, self.name)[0]
        known = {at: name for name, at in (self.part.traits.inputs or {}).items()}
        known |= {at: f"{name}_coef" for at, name in enumerate(self.regressors)}
        words = [known.get(at, f"{prefix}_{at}") for at in range(size)]
        return [
            name for word in words for name in (self._where.names if self._loads_shocks else self._copy_names)(word)
        ]

    @property
    def shocks(self) -> Sequence[str | None]:  # type: ignore[override]
        return [word and name for word in self.part.shocks for name in self._copy_names(word or "")]

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        own, words = self.part.traits, [word or self.name for word in self.part.shocks]
        has_level = own.free_level and len(self._where.own) == len(self._where.every)
        return dataclasses.replace(
            own,
            free_level=("common" if self.sharing.common else "own") if has_level else None,
            fixed_effects=own.fixed_effects and bool(_shape_of(self.part).states) and not self.sharing.common,
            damped=tuple((self._named(variance), self._named(damping)) for variance, damping in own.damped),
            inputs=None,
            white_noises=None,
            series=self._where.positions,
            sources=tuple(name for word in words for name in self._copy_names(word)),
        )

    def make_columns(self, index: Any) -> dict[str, np.ndarray]:
        return self.part.make_columns(index)

    def rough_effects(self, x: Array) -> Array:
        return self.part.rough_effects(x)

    def check_series(self, y: np.ndarray) -> None:
        check_each_varies(y := self._where.columns_of(y), self._where.own)
        if self._shares_dynamics:
            check_not_collinear(y, self._where.own)

    def _of_copies(self, params: Params, pairs: bool = False) -> Params:
        """The part's parameters for each copy, or for each pair of copies with their covariances for variances."""
        count, found = self._count**2 if pairs else self._count, {}
        for name, kind in self.part.declare().items():
            value = params[self._named(name)]
            if name not in self._variances:
                found[name] = jnp.broadcast_to(value, (count, *kind.shape))
            elif self._is_correlated:
                found[name] = value.reshape(-1) if pairs else jnp.diagonal(value)
            else:
                found[name] = jnp.pad(value.reshape(-1), (0, count - self._moving))
        return found

    def _weights(self, params: Params) -> Any:
        """(own series, copies): how much of each copy is in each series."""
        is_loaded = self.sharing.common and not self._loads_shocks
        return params[self._loadings] if is_loaded else np.eye(self._count, dtype=np.float32)

    def _common_weights(self, params: Params) -> Any:
        """(common components, copies): how much of each copy is in each of those."""
        unit = np.eye(self.sharing.common or 0, self._count, dtype=np.float32)
        if not self._loads_shocks:
            return unit
        rows: list[Any] = []
        for row, loadings in zip(unit, params[self._loadings], strict=False):  # Their top block is triangular.
            rows.append(row - sum(loadings[j] * earlier for j, earlier in enumerate(rows)))
        return jnp.stack(rows)

    def block(self, params: Params, x: Any) -> Block:
        count, moving, dtype = self._count, self._moving, float_type(params, x)

        def arrays_of_one(values: Params) -> dict[str, Any]:
            block = checked_block(self.part.block(values, x), dtype)
            dense = {name: getattr(block, name) for name in ("design", "obs_cov")} | {"shock_cov": block.state_cov}
            return vars(block) | {name: m and m.dense(dtype) for name, m in dense.items()} | {"diffuse": None}

        # Each covariance of a block is linear in its variances. So in place of those, the covariances between two
        # series give the covariances between their copies.
        size = count**2 if self._is_correlated else count
        every = jax.vmap(arrays_of_one, axis_size=size)(self._of_copies(params, self._is_correlated))
        each = jax.tree.map(lambda array: array[:: count + 1], every) if self._is_correlated else every

        def cov(name: str) -> Array:
            if self._is_correlated:
                return copies.joint_cov(every[name].reshape(count, count, *every[name].shape[1:]))
            mixing = params[self._loadings] if self._loads_shocks else np.eye(count, dtype=dtype)
            return copies.mixed_cov(each[name][:moving], mixing)

        where = self._where
        found: dict[str, Any] = {}
        if _shape_of(self.part).states:
            weights = where.spread(self._weights(params))
            found["transition"] = copies.interleaved(each["transition"], count)
            found["design"] = copies.weighted(each["design"][..., 0, :], weights)
            found["diffuse"] = np.repeat(_shape_of(self.part).diffuse, count)
        if each["state_cov"].shape[0]:
            if self._loads_shocks:
                selection = jax.tree.map(lambda array: array[0], each["selection"]).dense(dtype)
                found["selection"] = jnp.kron(selection, params[self._loadings])
            else:
                found["selection"] = copies.interleaved(each["selection"], count)
            independent = copies.interleaved(each["state_cov"], moving)
            found["state_cov"] = cov("shock_cov") if self._is_correlated else independent
        if each["initial_cov"] is not None:
            found["initial_cov"] = cov("initial_cov")
        if each["obs_cov"] is not None:
            noise = where.spread(where.spread(cov("obs_cov")).T).T
            found["obs_cov"] = noise if self._is_correlated else diagonal_matrix(jnp.diagonal(noise))
        if each["obs_intercept"] is not None:
            found["obs_intercept"] = copies.weighted(each["obs_intercept"], where.matrix).sum(-1)
        inputs = (each["state_inputs"] or {}).items()
        named = {name: row for word, rows in inputs for name, row in zip(self._where.names(word), rows, strict=True)}
        return Block(**found, state_inputs=named)

    def readouts(self, params: Params, x: Any) -> dict[str, Readout]:
        dtype = float_type(params, x)
        order: list[str] = []  # A dict comes back from `vmap` sorted.

        def of_one(values: Params) -> dict[str, Readout]:
            own = self.part.readouts(values, x)
            if own is None:
                design = checked_block(self.part.block(values, x), dtype).design
                own = {} if design is None else {self.name: Readout(design.dense(dtype)[..., 0, :])}
            order[:] = own
            return jax.tree.map(lambda array: jnp.asarray(array, dtype), own)

        each, found = jax.vmap(of_one, axis_size=self._count)(self._of_copies(params)), {}
        for word in order:
            readout, common = each[word], self.sharing.common or 0
            shared = copies.weighted(readout.loading, self._common_weights(params))
            for j, name in enumerate(self._copy_names(word)[:common]):
                found[name] = Readout(shared[..., j, :], role="path")
            loadings = copies.weighted(readout.loading, self._weights(params))
            for i, name in enumerate(self._where.names(word)):
                found[name] = Readout(loadings[..., i, :], 0.0 if common else readout.offset[i], readout.role)
        return found

    def _for_each_series(self, rough: Rough) -> tuple[Params, list[Params]]:
        """The part's scales and start values if it were fitted to each series alone, along a first axis."""
        declared = self.part.declare()

        def alone(one: Rough) -> tuple[Params, list[Params]]:
            one = dataclasses.replace(one, variance=one.variance[None])
            scales = default_scales(declared, one.variance) | self.part.scales(one)
            guesses = self.part.starts(one, scales) or [{}]
            return scales, [default_start(declared, one.y, scales) | guess for guess in guesses]

        return jax.vmap(alone, -1)(rough.of_series(self._where.positions))

    def _ratios(self, rough: Rough) -> Array:
        """The size of each loading."""
        deviations = jnp.sqrt(rough.of_series(self._where.positions).variance)
        return deviations[:, None] / deviations[: self._moving]

    def scales(self, rough: Rough) -> Params:
        sizes = self._for_each_series(rough)[0]
        found = {self._named(name): s[0] if self._is_single(name) else s[: self._moving] for name, s in sizes.items()}
        return found | ({self._loadings: self._ratios(rough)} if self.sharing.common else {})

    def starts(self, rough: Rough, scales: Params) -> list[Params]:
        def joined(name: str, values: Array) -> Array:
            if self._is_single(name):
                return values[0]
            return jnp.diag(values) if self._is_correlated else values[: self._moving]

        shared = {self._loadings: self._rough_loadings(rough)} if self.sharing.common else {}
        guesses = self._for_each_series(rough)[1]
        return [shared | {self._named(name): joined(name, v) for name, v in guess.items()} for guess in guesses]

    def _rough_loadings(self, rough: Rough) -> Array:
        """From the correlations of the series' changes, which give each its sign."""
        changes = centred(differenced(rough.of_series(self._where.positions).y, [1]))[0]
        changes = changes * jax.lax.rsqrt((changes**2).sum(0) + jnp.finfo(changes.dtype).tiny)
        correlations = (changes[:, :, None] * changes[:, None, : self._moving]).sum(0)
        away_from_zero = correlations + jnp.where(correlations < 0, -0.1, 0.1)
        kind = Loadings(*correlations.shape)
        return kind.constrain(kind.coordinates(away_from_zero), self._ratios(rough))
