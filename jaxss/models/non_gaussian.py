"""Structural models whose sum of components is a signal, of which y is a count or another non-Gaussian reading."""

import abc
import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxss._support.checks import float_type
from jaxss._support.status import Status
from jaxss.inference.families.distributions import Distribution
from jaxss.inference.families.laplace import find_mode
from jaxss.inference.families.system import NonGaussianSystem, check_support
from jaxss.linear.observations import check_plain
from jaxss.linear.system import StateSpace, stored_form
from jaxss.models.base import Params, as_data
from jaxss.models.parts import Part, Readout, assemble
from jaxss.models.regressors import check_rows
from jaxss.models.scales import Rough
from jaxss.models.structural import Additive, Component, Structural


class NonGaussian(Additive):
    """A model with a `Family` among its components. Scales and start values come from a rough signal, not from y."""

    @property
    def _family(self) -> "Family":
        return next(part for part in self.components if isinstance(part, Family))

    @property
    def _can_fit_exactly(self) -> bool:  # type: ignore[override]
        return self._family._has_scale

    def _distribution(self, params: Params, x: Any) -> Distribution:
        """The distribution of y given the signal. NumPy arrays stay so."""
        column = x[:, self.columns.index(self._family._columns[0])] if self._family._columns else None
        return self._family._own_distribution(params, column)

    def _rough_distribution(self, x: Any) -> Distribution:
        """The distribution at some valid parameters, for what does not depend on them."""
        params: Any = {name: np.float32(kind.bounds[0] + 1) for name, kind in self._family._declare().items()}
        return self._distribution(params, x)

    def _built(self, params: Params, x: Any) -> NonGaussianSystem:
        dtype = float_type(params, x)
        dist = jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), self._distribution(params, x))
        return NonGaussianSystem(stored_form(assemble(self._parts(params, x), dtype)), dist)

    def _system(self, params: Params, x: Any) -> StateSpace:
        raise TypeError(f"this needs a linear Gaussian model, which {self!r} is not. Use mle, monte_carlo_mle or nuts.")

    def _diffuse_count(self, params: Params, x: Any) -> int:
        return len(jax.eval_shape(self._built, params, x)._stored.diffuse)

    def _check_plain(self, y: Any) -> None:
        check_plain(y, repr(self), f"Use Noise() in place of {self._family!r}.")

    def _regressors_beside(self, y: Any, x: Any) -> Any:
        self._check_plain(y)
        x, values = super()._regressors_beside(y, x), as_data(y)
        if values.size == len(values):
            check_rows(x, len(values))
            check_support(self._rough_distribution(x), values.reshape(-1))
        return x

    def _data_status(self, params: Params, y: Array, x: Any) -> ArrayLike:
        system = self._built(params, x)
        if not system._distribution.concave:
            return Status.OK.value
        # Whether a mode exists does not depend on the parameters.
        status = find_mode(system._problem(y)).status
        return jnp.where(status == Status.INVALID_SYSTEM.value, Status.OK.value, status)

    def _starts(self, y: Array, x: Any, scales: Params) -> list[Params]:
        return super()._starts(self._rough_signal(y, x) if x is None else y, x, scales)

    def _rough_signal(self, y: Array, x: Any) -> Array:
        if y.size != len(y):
            return y
        dist, y = self._rough_distribution(x), y.reshape(-1)
        signal, precision = dist.guess(y)
        return jnp.where(dist.informative() & (precision > 0.01), signal, jnp.nan).astype(y.dtype)

    def _roughs(self, y: Array, x: Any) -> list[Rough]:
        check_rows(x, len(y))
        roughs = super()._roughs(self._rough_signal(y, x), x)
        return [dataclasses.replace(rough, variance=self._family._share * rough.variance) for rough in roughs]


class NonGaussianSum(NonGaussian, Structural):
    """The sum of components and one family, as made by ``Level() + Poisson()``."""

    def __init__(self, components: tuple[Component, ...]) -> None:
        if len(families := [part for part in components if isinstance(part, Family)]) > 1:
            raise ValueError(
                f"y can have only one distribution, but the model has both {families[0]!r} and {families[1]!r}"
            )
        super().__init__(components)


class Family(NonGaussian, Component):
    """A distribution of y given the sum of the other components. A subclass gives `_own_distribution`."""

    _sum = NonGaussianSum
    _acts = False

    _has_scale = False
    """Whether a parameter can shrink y's spread about the signal to nothing."""

    _share = 1.0
    """How much of the rough signal's variance the other components may be expected to have."""

    @abc.abstractmethod
    def _own_distribution(self, params: Params, column: Any) -> Distribution:
        """The distribution, given its column of x if it has one."""

    def _declare(self) -> dict[str, Any]:
        return {}

    def _part(self, params: Params, x: Any) -> Part:
        return Part()

    def _guesses(self, rough: Rough, scales: Params) -> list[Params]:
        return [{}]

    def _imprint(self, x: Array) -> Array:
        return jnp.zeros_like(x)

    def _own_readouts(self, params: Params, x: Any) -> dict[str, Readout]:
        return {}
