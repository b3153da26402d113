"""Sum models whose sum of components is a signal, of which y is a count or another non-Gaussian reading."""

import abc
import dataclasses
from collections.abc import Callable, Hashable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxss._support.status import Status
from jaxss.inference.families.distributions import Distribution, check_support
from jaxss.inference.families.laplace import find_mode
from jaxss.inference.families.system import NonGaussianSystem
from jaxss.linear.observations import check_plain
from jaxss.linear.system import StateSpace, stored_form
from jaxss.models.base import as_data
from jaxss.models.blocks import Block
from jaxss.models.component import Additive, Component, Sum
from jaxss.models.protocol import Params
from jaxss.models.regressors import check_rows
from jaxss.models.scales import Rough
from jaxss.models.traits import Traits


class NonGaussian(Additive):
    """A model with a `Family` among its components. Scales and start values come from a rough signal, not from y."""

    @property
    def _family(self) -> "Family":
        return next(part for part in self.components if isinstance(part, Family))

    @property
    def can_fit_exactly(self) -> bool:  # type: ignore[override]
        return self._family._has_scale

    def _distribution(self, params: Params, x: Any) -> Distribution:
        """The distribution of y given the signal. NumPy arrays stay so."""
        column = x[:, self.columns.index(self._family.regressors[0])] if self._family.regressors else None
        return self._family._own_distribution(params, column)

    def _rough_distribution(self, x: Any) -> Distribution:
        """The distribution at some valid parameters, for what does not depend on them."""
        params: Any = {name: np.float32(kind.bounds[0] + 1) for name, kind in self._family.declare().items()}
        return self._distribution(params, x)

    def _observed(self, linear: StateSpace, params: Params, x: Any) -> NonGaussianSystem:
        stored = stored_form(linear)
        if stored.n_series > 1:
            raise ValueError(f"{self._family!r} observes one series, but the other components have {stored.n_series}")
        dist = jax.tree.map(lambda leaf: jnp.asarray(leaf, stored.dtype), self._distribution(params, x))
        return NonGaussianSystem(stored, dist)

    def check_data(self, y: Any, x: Any, date: Callable[[int], str] = "row {}".format) -> None:
        check_plain(y, repr(self), f"Use Noise() in place of {self._family!r}.")
        if y.size == len(y):
            check_rows(x if self.columns else None, len(y))
            check_support(self._rough_distribution(x), y.reshape(-1), date)

    def x_beside(self, y: Any, x: Any) -> Any:
        x = super().x_beside(y, x)
        self.check_data(as_data(y), x)
        return x

    def check_estimable(self, y: np.ndarray, x: Any) -> None:
        if len(self.components) == 1:
            raise ValueError(f"{self!r} alone has a signal of zero. Add components, as in Level() + {self!r}.")
        super().check_estimable(y, x)

    def why_not_finite(self, params: Params, y: Array, x: Any) -> ArrayLike:
        system: Any = self.system_at(params, x)
        if not system.dist.concave:
            return Status.OK.value
        # Whether a mode exists does not depend on the parameters.
        status = find_mode(system.problem(y)).status
        return jnp.where(status == Status.INVALID_SYSTEM.value, Status.OK.value, status)

    def _rough_target(self, y: Array, x: Any) -> Array:
        dist = self._rough_distribution(x)
        signal, precision = dist.guess(y)
        return jnp.where(dist.informative() & (precision > 0.01), signal, jnp.nan).astype(y.dtype)

    def _roughs(self, y: Array, x: Any) -> list[Rough]:
        roughs = super()._roughs(y, x)
        variance = self._family._share * roughs[0].variance
        return [dataclasses.replace(rough, variance=variance) for rough in roughs]


class NonGaussianSum(NonGaussian, Sum):
    """The sum of components and one family, as made by ``Level() + Poisson()``."""

    def __init__(self, components: tuple[Component, ...]) -> None:
        if len(families := [part for part in components if isinstance(part, Family)]) > 1:
            raise ValueError(
                f"y can have only one distribution, but the model has both {families[0]!r} and {families[1]!r}"
            )
        super().__init__(components)

    def for_series(self, names: tuple[Hashable, ...]) -> Self:
        return super().for_series(names) if len(names) == 1 or self.needs_series else self  # It observes one series.


class Family(NonGaussian, Component):
    """A distribution of y given the sum of the other components. A subclass gives `_own_distribution`."""

    _sum = NonGaussianSum
    traits = Traits(rowwise=True)

    _has_scale = False
    """Whether a parameter can shrink y's spread about the signal to nothing."""

    _share = 1.0
    """How much of the rough signal's variance the other components may be expected to have."""

    @abc.abstractmethod
    def _own_distribution(self, params: Params, column: Any) -> Distribution:
        """The distribution, given its column of x if it has one."""

    def block(self, params: Params, x: Any) -> Block:
        return Block()

    def rough_effects(self, x: Array) -> Array:
        return jnp.zeros_like(x)
