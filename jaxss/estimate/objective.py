"""A model's log-likelihood as a function of one vector of free coordinates. Every estimator starts here."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxss._compile.kernel import one_kernel
from jaxss._support.checks import float_type, is_traced
from jaxss._support.hints import described
from jaxss._support.limits import MOST_SEARCHES, check_size
from jaxss._support.records import record
from jaxss._support.status import Status
from jaxss.inference.engine import OtherSystem
from jaxss.linear.observations import Observations
from jaxss.linear.system import StateSpace
from jaxss.models.base import BaseModel, typical_values, with_data
from jaxss.models.layout import layout_of
from jaxss.models.protocol import Params

_SCATTER = 0.5, 1.0, 2.0
_REPAIRS = 256


@record
class Objective:
    """A model, its data, and the parameters' `scales`, which come from the data."""

    model: BaseModel
    y: Any
    x: Any
    scales: Params

    @property
    def dtype(self) -> np.dtype:
        return float_type(self.y, self.x)

    @property
    def roots(self) -> np.ndarray:
        """The coordinates that are square roots, whose boundary is zero."""
        return np.concatenate([np.zeros(0, bool), *(kind.roots for kind in self.model.parameters.values())])

    @property
    def observed(self) -> Array:
        """How many terms the log-likelihood sums, as a float of at least one."""
        return jnp.maximum((~jnp.isnan(typical_values(self.y))).sum(), 1).astype(self.dtype)

    @property
    def unscored(self) -> int:
        """How many of them go to resolve the start."""
        return layout_of(self.model, self.x).diffuse

    def split(self, free: Array) -> Params:
        """The coordinates of each parameter that is not fixed."""
        kinds = self.model.parameters
        stops = np.cumsum([kind.size for kind in kinds.values()], dtype=int)
        return {name: free[stop - kind.size : stop] for (name, kind), stop in zip(kinds.items(), stops, strict=True)}

    def scale_of(self, name: str, earlier: Mapping[str, Any]) -> Array:
        """The scale of one parameter, given the values of the free ones before it."""
        return self.model.parameters[name].scale_after({**earlier, **self.model.fixed}, self.scales[name])

    def params(self, free: Array) -> Params:
        """Every parameter on its natural scale, the fixed and the tied ones included."""
        kinds, values = self.model.parameters, Params()
        for name, part in self.split(free).items():
            values[name] = kinds[name].constrain(part, self.scale_of(name, values))
        return {name: jnp.asarray(value, self.dtype) for name, value in self.model.completed(values).items()}

    def free(self, params: Mapping[str, Any]) -> Array:
        """The inverse of `params`."""
        parts = [
            kind.unconstrain(jnp.asarray(params[name], self.dtype), self.scale_of(name, params))
            for name, kind in self.model.parameters.items()
        ]
        return jnp.concatenate([jnp.zeros(0, self.dtype), *parts]).astype(self.dtype)

    def loglik(self, free: Array) -> Array:
        """The log-likelihood at the coordinates `free`."""
        return self.loglik_at(self.params(free), self.y)

    def loglik_at(self, params: Params, y: Any) -> Array:
        """The log-likelihood of `y` at `params`. It is -inf where restrictions make those break a constraint."""
        value, allowed = self.model.loglik_at(params, y, self.x), self.allows(params)
        return value if allowed is True else jnp.where(allowed, value, -jnp.inf)

    def allows(self, params: Params) -> Any:
        """Whether `params` meet the constraints that the coordinates leave open. With none, it is True itself."""
        return self.model.restrictions.hold(self.model.declare(), lax.stop_gradient(params))

    def preconditioned(self, free: Array, sign: int) -> Array:
        """The coordinates that the optimiser moves in if `sign` is 1, and the inverse of that if it is -1."""
        parts = self.split(free)
        changed = self.model.preconditioned(parts, typical_values(self.y), self.x, self.scales, sign)
        return jnp.concatenate(list((parts | changed).values())) if changed else free

    def starts(self, given: Mapping[str, Any], count: int) -> Array:
        """(starts, coordinates): at most `count` of the model's starts, with the `given` values in the first."""
        if self.model.search_plan(self.x).scatter:
            check_size("the search", count, MOST_SEARCHES, "start values")
        first, *others = self.model.starts_for(typical_values(self.y), self.x, self.scales)[:count]
        starts = [first | dict(given), *others]
        table = {name: jnp.stack([jnp.asarray(s[name], self.dtype) for s in starts]) for name in self.model.parameters}
        if others:
            free = jax.vmap(lambda start: self._interior(self.free(start)), axis_size=len(starts))(table)
        else:
            free = self._interior(self.free(starts[0]))[None]
        if count > len(free) and self.model.search_plan(self.x).scatter:
            free = jnp.concatenate([free, jax.vmap(self._interior)(self._scattered(free[0], count - len(free)))])
        if not self.model.restrictions.only_whole(self.model.declare()):
            free = jax.vmap(self._allowed_near)(free)
        return lax.stop_gradient(free)

    def _interior(self, free: Array) -> Array:
        kinds = self.model.parameters
        parts = [kinds[name].interior(part, self.scales[name]) for name, part in self.split(free).items()]
        return jnp.concatenate([free[:0], *parts])

    def _scattered(self, centre: Array, count: int) -> Array:
        """`count` points around `centre`, always the same ones. A square root is multiplied, and the others shifted."""
        shifts = np.random.default_rng(1).normal(size=(count, len(centre))) * np.resize(_SCATTER, count)[:, None]
        shifts = shifts.astype(centre.dtype)
        return jnp.where(self.roots, centre * np.exp(shifts), centre + shifts)

    def _allowed_near(self, start: Array) -> Array:
        """`start` if it meets the constraints; else the first that does of shrunken, and then of scattered ones."""
        shrunken = start * np.where(self.roots, 1, np.array([[1], [0.5], [0]])).astype(start.dtype)
        candidates = jnp.concatenate([shrunken, self._scattered(shrunken[1], _REPAIRS)])
        allowed = jax.vmap(lambda free: self.allows(self.params(free)))(candidates)
        return self._interior(candidates[jnp.argmax(allowed)])

    @property
    def can_collapse(self) -> bool:
        """Whether an exact fit would send the variances to zero and the likelihood to infinity."""
        return self.model.can_fit_exactly and bool(self.roots.any())

    def data_status(self, free: Array, explain: bool = True) -> Array:
        """Whether the data can be fitted at all, as a `Status` code.

        Unless it is to `explain`, it leaves out the costly tests of data whose likelihood is never finite.
        """
        y = typical_values(self.y)
        y = y.reshape(len(y), -1)
        seen = ~jnp.isnan(y)
        constant = (jnp.where(seen, y, -jnp.inf).max(0) <= jnp.where(seen, y, jnp.inf).min(0)).all()
        enough = seen.sum() > self.unscored
        status = jnp.where(constant & self.can_collapse, Status.NO_VARIATION.value, Status.OK.value)
        if isinstance(self.y, Observations):
            status = jnp.where(own := self.y.fit_status(), own, status)
        for test in self.model.data_status, *([self.model.why_not_finite] if explain else []):
            status = jnp.where(own := test(self.params(free), y, self.x), own, status)
        status = jnp.where(enough, status, Status.TOO_FEW_OBSERVATIONS.value)
        return jnp.where(jnp.isinf(y).any(), Status.INVALID_DATA.value, status).astype(jnp.int32)

    def fits_to_rounding(self, loglik: Array) -> Array:
        """Whether `loglik` is so high that the errors of prediction are no more than the rounding of the data."""
        y = typical_values(self.y)
        y = y.reshape(len(y), -1)
        rounding = jnp.log(8 * jnp.finfo(y.dtype).eps * jnp.nanmax(jnp.abs(y), 0))
        scored = self.observed - self.unscored
        return jnp.isfinite(loglik) & (loglik > -scored * jnp.nanmean(rounding + 0 * y))

    def vouched(self, status: Array, free: Array) -> Array:
        """`status`, unless it is ``OK`` and the likelihood at `free` is an approximation that is not to be trusted."""
        own = self.model.likelihood_status(self.params(free), self.y, self.x)
        return status if own is None else jnp.where(status == Status.OK.value, own, status).astype(status.dtype)

    def blamed(self, status: Array, free: Array, loglik: Array) -> Array:
        """`status`, unless it is ``BAD_START`` only because an approximation to the likelihood failed at `free`."""
        if not isinstance(self.y, Observations):
            return status

        def cause() -> Array:
            plain = self.model.loglik_at(self.params(free), typical_values(self.y), self.x)
            return jnp.where(jnp.isfinite(plain), Status.NOT_SETTLED.value, status).astype(status.dtype)

        return lax.cond((status == Status.BAD_START.value) & ~jnp.isfinite(loglik), cause, lambda: status)


def objective_of(model: BaseModel, y: Any, x: Any) -> Objective:
    """The objective, from checked arguments."""
    values = typical_values(y).astype(float_type(y, x))
    return Objective(model, y, x, one_kernel(model.scales_for, *lax.stop_gradient((values, x))))


def check_model(model: Any) -> None:
    """Raise unless `model` is a model with a likelihood."""
    if isinstance(model, BaseModel):
        return
    if type(model).__module__.startswith("jaxss.models.dirichlet"):
        raise TypeError(f"{type(model).__name__} has no likelihood to work with. Use find_regimes or dp_gibbs.")
    hint = ""
    if isinstance(model, StateSpace | OtherSystem):
        hint = ". A system has no parameters to estimate: return it from the function `build` of a Model."
    elif isinstance(model, list | tuple) and any(isinstance(part, BaseModel) for part in model):
        hint = ". Join components with +."
    elif isinstance(model, dict | list) or hasattr(model, "shape"):
        hint = ". The model comes before the data and the parameters, and after any random key."
    raise TypeError(
        f"model must be a model, such as Level() + Noise() or Model(build, params); got {described(model)}{hint}"
    )


def checked_inputs(model: Any, y: Any, x: Any) -> tuple[BaseModel, Any, Any]:
    """An estimator's first arguments, as pytrees of arrays."""
    check_model(model)
    return with_data(model, y, x)


def coordinates_of(model: BaseModel, y: Any, x: Any, params: Params) -> tuple[Params, Array]:
    """The scales of the objective for these data, and the free coordinates of `params`."""
    objective = objective_of(model, y, x)
    return objective.scales, objective.free(params)


def refuse_if_hopeless(status: Array) -> None:
    """Raise if a concrete status says that there is no estimate at all."""
    hopeless: tuple[Status, ...] = (
        Status.INVALID_DATA,
        Status.TOO_FEW_OBSERVATIONS,
        Status.NO_VARIATION,
        Status.BAD_START,
        Status.NOT_POSITIVE,
    )
    hopeless += Status.ALL_CENSORED, Status.NOT_SETTLED, Status.INVALID_COUNTS, Status.NO_MODE
    hopeless += Status.COLLINEAR_SERIES, Status.TOO_MANY_LAGS
    if not is_traced(status) and (code := int(jax.device_get(status))) in hopeless:
        raise ValueError(Status(code).message)
