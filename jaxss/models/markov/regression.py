"""Markov-switching regression and autoregression."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxss._support.algebra import product
from jaxss._support.checks import as_count, check_option
from jaxss._support.hints import NO_DATA, described
from jaxss._support.limits import check_states
from jaxss._support.notices import warn
from jaxss._support.promotion import usual_promotion
from jaxss._support.status import Status
from jaxss.inference.labels import Labels
from jaxss.inference.switching import chain
from jaxss.inference.switching.engine import RegimeProbabilities
from jaxss.inference.switching.hamilton import SwitchingRegression, inference_of, scored_rows, shifted
from jaxss.linear.observations import check_plain
from jaxss.models.base import BaseModel, as_data, of_one_type
from jaxss.models.identification import check_independent
from jaxss.models.parameters.basic import Parameter, Positive, Real
from jaxss.models.parameters.matrices import Simplex
from jaxss.models.protocol import Params, SearchPlan
from jaxss.models.regressors import as_names, check_rows, named_columns, stacked

_MOST_HISTORIES = 2**14
_SEARCHES = 5

# Each start: how far apart the regimes lie, a shift of them all, the share of the least-squares autoregression,
# the probability of staying, and whether variances and coefficients rise or fall with the mean.
_STARTS = (
    (0.7, 0.0, 0.0, 0.9, 1),
    (0.4, 0.0, 1.0, 0.95, -1),
    (1.0, -0.7, 0.5, 0.8, -1),
    (1.0, 0.7, 0.5, 0.8, 1),
    (0.1, 0.0, 1.0, 0.9, 1),
    (0.7, 0.0, 1.0, 0.5, -1),
    (1.5, -1.3, 1.0, 0.7, 1),
    (1.5, 1.3, 1.0, 0.7, -1),
)


def _least_squares(inputs: Array, target: Array, used: Array) -> Array:
    """The slopes of a regression with a constant, over the `used` rows."""
    weights = used[:, None] / jnp.maximum(used.sum(dtype=target.dtype), 1)
    table = jnp.column_stack([inputs, target])
    table = (table - (weights * table).sum(0)) * jnp.sqrt(weights)
    sizes = jnp.linalg.norm(table[:, :-1], axis=0)
    sizes = jnp.where(sizes > 0, sizes, 1)
    inputs = table[:, :-1] / sizes
    gram = product(inputs.T, inputs) + 100 * jnp.finfo(target.dtype).eps * jnp.eye(len(sizes), dtype=target.dtype)
    return jnp.linalg.solve(gram, product(inputs.T, table[:, -1])) / sizes


def _mean_and_variance(values: Array, used: Array) -> tuple[Array, Array]:
    weights = used / jnp.maximum(used.sum(dtype=values.dtype), 1)
    mean = (weights * values).sum()
    return mean, (weights * (values - mean) ** 2).sum()


class MarkovRegression(BaseModel):
    """A regression or autoregression whose parameters depend on a hidden Markov regime s[t].

    In Hamilton's (1989) form, the default, the deviations from each date's own mean follow the autoregression::

        d[t] = y[t] - mean[s[t]] - coefs[s[t]] @ x[t],    d[t] = ar[s[t]] @ (d[t-1], ..., d[t-order]) + e[t]

    With ``form="intercept"``, lags of y are regressors, so the level moves gradually after a switch::

        y[t] = intercept[s[t]] + coefs[s[t]] @ x[t] + ar[s[t]] @ (y[t-1], ..., y[t-order]) + e[t]

    The parameters are ``transition_probs`` (row i for leaving regime i), ``mean`` or ``intercept``, ``<name>_coef``,
    ``ar`` and ``noise_var``; those that switch have a first axis for the regime. The chain starts from its stationary
    distribution. The likelihood is conditional on the first `order` values, and on the first `order` after each gap. It
    is maximised from five starts, and the regimes are put in rising order of the first parameter that switches.

    Args:
        regimes: how many there are.
        order: that of the autoregression. Hamilton's form costs ``regimes ** (order + 1)`` for each row.
        switching: which of ``"mean"``, ``"variance"``, ``"ar"``, ``"regressors"`` or single regressors switch.
        regressors: the names of columns of x.
        form: ``"mean"`` or ``"intercept"``.
        transition_regressors: columns of x whose row t shifts the odds of the move into t. Each has a parameter
            ``<name>_transition``: the (k, k - 1) effects on the log odds against the last regime.
            ``transition_probs`` then holds where these columns are zero.

    Example:
        >>> growth = 100 * np.log(datasets.us_macro()["realgdp"]).diff().dropna()
        >>> fit(MarkovRegression(2, switching=["mean", "variance"]), growth).probabilities().shape
        (202, 2)
    """

    def __init__(
        self,
        regimes: int = 2,
        order: int = 0,
        *,
        switching: str | Iterable[str] = ("mean",),
        regressors: str | Iterable[str] = (),
        form: str = "mean",
        transition_regressors: str | Iterable[str] = (),
    ) -> None:
        if getattr(regimes, "shape", ()):
            raise TypeError(f"regimes must be an integer, got {described(regimes)}. {NO_DATA}")
        check_option("form", form, ("mean", "intercept"))
        self.regimes, self.order, self.form = as_count("regimes", regimes, 2), as_count("order", order, 0), form
        self.regressors = as_names("regressors", regressors, empty=True)
        self.transition_regressors = as_names("transition_regressors", transition_regressors, empty=True)
        self.switching = (switching,) if isinstance(switching, str) else tuple(switching)
        parts = ["mean", "variance"] + ["ar"] * bool(order) + ["regressors"] * bool(self.regressors)
        for part in self.switching or [None]:
            check_option("each entry of switching", part, [*parts, *self.regressors])
        check_states(f"MarkovRegression({self.regimes}, {self.order})", self.regimes * (self.order + 1))
        if (histories := self.regimes ** (self._memory + 1)) > _MOST_HISTORIES:
            raise ValueError(
                f"Hamilton's form would track {histories} histories of regimes. Lower the order, or use "
                'form="intercept", which tracks one regime.'
            )

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns of x, in order."""
        return tuple(dict.fromkeys(self.regressors + self.transition_regressors))

    @property
    def _switched(self) -> list[str]:
        """The parameters that depend on the regime."""
        asked = {self.form: "mean" in self.switching, "noise_var": "variance" in self.switching}
        asked |= {f"{name}_coef": not {name, "regressors"}.isdisjoint(self.switching) for name in self.regressors}
        return [name for name, switches in (asked | {"ar": "ar" in self.switching}).items() if switches]

    @property
    def _memory(self) -> int:
        """How many earlier regimes enter each density."""
        return self.order if self.form == "mean" and set(self._switched) - {"noise_var", "ar"} else 0

    def declare(self) -> dict[str, Parameter]:
        k = self.regimes

        def shape(name: str, *rest: int) -> tuple[int, ...]:
            return (k, *rest) if name in self._switched else rest

        kinds: dict[str, Parameter] = {"transition_probs": Simplex((k, k))}
        kinds |= {f"{name}_transition": Real((k, k - 1)) for name in self.transition_regressors}
        kinds |= {name: Real(shape(name), units=1) for name in (self.form, *(f"{x}_coef" for x in self.regressors))}
        kinds |= {"ar": Real(shape("ar", self.order))} if self.order else {}
        return kinds | {"noise_var": Positive(shape("noise_var"))}

    @property
    def regressor_names(self) -> tuple[str, ...]:
        return self.columns

    @property
    def can_fit_exactly(self) -> bool:  # type: ignore[override]
        # Where one regime's variance can fall to zero alone, an endless likelihood says nothing of the whole series.
        return "noise_var" not in self._switched

    def data_status(self, params: Params, y: Array, x: Any) -> ArrayLike:
        if self.can_fit_exactly or "noise_var" not in self.parameters:
            return Status.OK.value
        rounding = 64 * jnp.finfo(y.dtype).eps * jnp.nanmax(jnp.abs(y))
        return jnp.where(self._one_regime(y, x, 1)[4] <= rounding**2, Status.NO_VARIATION.value, Status.OK.value)

    def search_plan(self, x: Any) -> SearchPlan:
        return SearchPlan(_SEARCHES, _SEARCHES)

    def autocorrelation_parameters(self) -> int:
        return self.order

    def check_estimable(self, y: np.ndarray, x: Any) -> None:
        if self.columns:
            check_independent(x[: len(y)][~np.isnan(y[:, 0])], self.columns)
        for i, name in enumerate(self.columns):
            if not np.ptp(x[:, i]):
                raise ValueError(f"the regressor {name!r} is constant, but the model has a constant already")
            # The curvature along the ridge between it and the constant falls with the square of this ratio.
            if np.std(x[: len(y), i]) < np.finfo(float).eps ** 0.25 * np.abs(x[: len(y), i]).mean():
                warn(
                    f"The regressor {name!r} is so far from zero, beside its variation, that the search may stop short "
                    "of the maximum. Subtract a typical value from it."
                )

    def review(self, params: Mapping[str, np.ndarray]) -> None:
        if np.min(params["noise_var"]) <= max(1e-10 * np.max(params["noise_var"]), 1e-20 * np.var(params[self.form])):
            warn(
                "A regime has collapsed onto a few values, where the likelihood has no bound. "
                "Try another `start`, fewer regimes or a common variance."
            )

    def checked_x(self, x: Any) -> Any:
        if self.columns:
            return stacked(named_columns(x, self.columns))
        if x is not None:
            raise ValueError("x was given, but the model has no regressors: name them in `regressors`")
        return None

    def for_data(self, y: Any) -> Self:
        if self.order:  # The likelihood is conditional on some values, which a sampler therefore cannot draw.
            check_plain(y, repr(self), "With order=0, nuts and metropolis take them.")
        return self

    def _check_shapes(self, y: Any, x: Any) -> None:
        check_plain(y, repr(self.for_data(y)))
        if y.shape[1:] not in ((), (1,)):
            raise ValueError(f"MarkovRegression describes one series, but y has shape {y.shape}")
        check_rows(x, len(y))

    def _by_regime(self, params: Params, name: str) -> Array:
        return params[name] if name in self._switched else jnp.stack([params[name]] * self.regimes)

    def _log_moves(self, params: Params, x: Any) -> tuple[Array, Array]:
        """The log probabilities of the moves out of each date, and of the first regime."""
        log_moves = chain.safe_log(params["transition_probs"])
        if not self.transition_regressors:
            return log_moves, chain.safe_log(chain.stationary_probs(params["transition_probs"]))
        for name in self.transition_regressors:
            effects = jnp.pad(params[f"{name}_transition"], ((0, 0), (0, 1)))
            log_moves = log_moves + x[:, self.columns.index(name), None, None] * effects
        into = log_moves - chain.log_sum(log_moves)[..., None]
        return jnp.roll(into, -1, 0), chain.safe_log(chain.stationary_probs(jnp.exp(into[0])))

    def system_at(self, params: Params, x: Any) -> SwitchingRegression:
        levels, variances = self._by_regime(params, self.form), self._by_regime(params, "noise_var")
        levels = sum((x[:, i, None] * params[f"{name}_coef"] for i, name in enumerate(self.regressors)), levels)
        ar = self._by_regime(params, "ar") if self.order else jnp.zeros((self.regimes, 0), variances.dtype)
        return SwitchingRegression(
            levels, ar, variances, *self._log_moves(params, x), self.form == "mean", self._memory
        )

    def labelled_system(self, params: Params, x: Any, series: tuple[Hashable, ...]) -> tuple[Any, Labels]:
        return self.system_at(params, x), Labels({}, states=(self.form,))

    def loglik_at(self, params: Params, y: Any, x: Any) -> Array:
        self._check_shapes(y, x)
        return super().loglik_at(params, y, x)

    def _one_regime(self, y: Array, x: Any, share: Any) -> tuple[Array, Array, Array, Array, Array]:
        """Least squares with `share` of the autoregression: level, coefs, ar, and the variance before and after it."""
        self._check_shapes(y, x)
        values, used = scored_rows(y, self.order)
        count = len(self.regressors)
        inputs = jnp.zeros((len(y), 0), y.dtype) if x is None else x[:, :count].astype(y.dtype)

        def lags(series: Array) -> Array:
            return jnp.column_stack([inputs[:, :0], *(shifted(series, i + 1) for i in range(self.order))])

        if self.form == "mean":
            coefs = _least_squares(inputs, values, used)
            before = values - product(inputs, coefs)
            ar = share * _least_squares(lags(before), before, used)
            after = before - product(lags(before), ar)
        else:
            slopes = _least_squares(jnp.column_stack([inputs, lags(values)]), values, used)
            coefs, ar = slopes[:count], share * slopes[count:]
            before = after = values - product(inputs, coefs) - product(lags(values), ar)
        level, variance = _mean_and_variance(before, used)
        return level, coefs, ar, variance, _mean_and_variance(after, used)[1]

    def scales_for(self, y: Array, x: Any) -> Params:
        variance = self._one_regime(y, x, 1)[4]
        variance = jnp.where(variance > 0, variance, 1)
        scales = {name: variance ** (kind.units / 2) for name, kind in self.declare().items()}
        for i, name in enumerate(self.columns):
            size = jnp.sqrt((x[:, i] ** 2).mean())
            for scaled in {f"{name}_coef", f"{name}_transition"} & scales.keys():
                scales[scaled] /= jnp.where(size > 0, size, 1)
        return scales

    def starts_for(self, y: Array, x: Any, scales: Params) -> list[Params]:
        k, kinds = self.regimes, self.declare()
        rank = jnp.linspace(-1, 1, k, dtype=y.dtype)

        def start(setting: Array) -> Params:
            apart, shift, share, stay, direction = setting
            level, coefs, ar, before, after = self._one_regime(y, x, share)
            found = {"transition_probs": stay * jnp.eye(k) + (1 - stay) * (1 - jnp.eye(k)) / (k - 1)}
            found |= {name: jnp.zeros(kinds[name].shape) for name in kinds if name.endswith("_transition")}
            found |= {f"{name}_coef": coefs[i] for i, name in enumerate(self.regressors)}
            found |= {self.form: level, "ar": ar, "noise_var": after * (1 - 0.3 * (self.form in self._switched))}
            for name in self._switched:
                if name == self.form:
                    found[name] += jnp.sqrt(before) * (apart * rank + shift)
                elif name == "noise_var":
                    found[name] *= jnp.exp(direction * rank)
                elif name == "ar":
                    found[name] += 0.3 * (direction * apart * rank + shift)[:, None] * np.eye(self.order)[0]
                else:
                    found[name] += scales[name] * (direction * apart * rank + shift)
            return {name: found[name] for name in kinds}

        starts = jax.vmap(start)(jnp.asarray(_STARTS, y.dtype))
        return [{name: value[i] for name, value in starts.items()} for i in range(len(_STARTS))]

    def canonical(self, params: Params) -> Params:
        effects = [f"{name}_transition" for name in self.transition_regressors]
        if self.restrictions.names(self.declare()) & {"transition_probs", *effects, *self._switched}:
            return params  # The restrictions say which regime is which.
        order = jnp.argsort(params[self._switched[0]].reshape(self.regimes, -1)[:, 0])
        ordered = {name: params[name][order] for name in self._switched}
        ordered["transition_probs"] = params["transition_probs"][order][:, order]
        for name in effects:
            full = jnp.pad(params[name], ((0, 0), (0, 1)))[order][:, order]
            ordered[name] = full[:, :-1] - full[:, -1:]
        return params | ordered

    @usual_promotion
    def probabilities(self, params: Mapping[str, ArrayLike], y: ArrayLike, x: Any = None) -> RegimeProbabilities:
        """The probabilities of the regimes at `params`. It works under `jit`, `vmap` and `grad`."""
        return _probabilities(
            self.for_data(y).unrestricted(), self.checked_params(params), as_data(y), self.checked_x(x)
        )

    def __repr__(self) -> str:
        defaults = {"switching": ("mean",), "regressors": (), "form": "mean", "transition_regressors": ()}
        given = [
            f", {name}={getattr(self, name)!r}" for name, value in defaults.items() if getattr(self, name) != value
        ]
        return f"MarkovRegression(regimes={self.regimes}, order={self.order}{''.join(given)})"


@jax.jit
def _probabilities(model: MarkovRegression, params: Params, y: Array, x: Any) -> RegimeProbabilities:
    model._check_shapes(y, x)
    return inference_of(model.system_at(of_one_type(params, y, x), x), y).probs
