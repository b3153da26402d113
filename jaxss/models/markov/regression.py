"""Markov-switching regression and autoregression."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxss._support.algebra import product
from jaxss._support.checks import as_count, check_option
from jaxss._support.hints import NO_DATA, described
from jaxss.inference.switching import chain
from jaxss.inference.switching.collapse import Outlook, WeightedGaussians
from jaxss.inference.switching.system import Regimes
from jaxss.linear.observations import check_plain
from jaxss.models.base import BaseModel, Params, as_data, of_one_type
from jaxss.models.markov.inference import Inference, RegimeProbabilities
from jaxss.models.parameters import Parameter, Positive, Real, Simplex
from jaxss.models.regressors import as_names, check_rows, named_columns, stacked

_MOST_HISTORIES = 2**14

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


def _lagged(values: Array, lag: int) -> Array:
    """`values` moved `lag` rows later, with zeros before."""
    return jnp.pad(values, [(lag, 0)] + [(0, 0)] * (values.ndim - 1))[: len(values)]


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

    _searches = 5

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

    def _declare(self) -> dict[str, Parameter]:
        k = self.regimes

        def shape(name: str, *rest: int) -> tuple[int, ...]:
            return (k, *rest) if name in self._switched else rest

        kinds: dict[str, Parameter] = {"transition_probs": Simplex((k, k))}
        kinds |= {f"{name}_transition": Real((k, k - 1)) for name in self.transition_regressors}
        kinds |= {name: Real(shape(name), units=1) for name in (self.form, *(f"{x}_coef" for x in self.regressors))}
        kinds |= {"ar": Real(shape("ar", self.order))} if self.order else {}
        return kinds | {"noise_var": Positive(shape("noise_var"))}

    def _regressors(self, x: Any) -> Any:
        if self.columns:
            return stacked(named_columns(x, self.columns))
        if x is not None:
            raise ValueError("x was given, but the model has no regressors: name them in `regressors`")
        return None

    def _for_data(self, y: Any) -> Self:
        if self.order:  # The likelihood is conditional on some values, which a sampler therefore cannot draw.
            check_plain(y, repr(self), "With order=0, nuts and metropolis take them.")
        return self

    def _rows(self, y: Array, x: Any) -> tuple[Array, Array]:
        """(n,) values with zeros in the gaps, and whether each is observed together with all its lags."""
        check_plain(y, repr(self._for_data(y)))
        if y.shape[1:] not in ((), (1,)):
            raise ValueError(f"MarkovRegression describes one series, but y has shape {y.shape}")
        check_rows(x, len(y))
        seen = ~jnp.isnan(y.reshape(-1))
        return jnp.where(seen, y.reshape(-1), 0), seen & self._lags_seen(seen)

    def _lags_seen(self, seen: Array) -> Array:
        return jnp.stack([jnp.ones_like(seen), *(_lagged(seen, i + 1) for i in range(self.order))]).all(0)

    def _by_regime(self, params: Params, name: str) -> Array:
        return params[name] if name in self._switched else jnp.stack([params[name]] * self.regimes)

    def _levels(self, params: Params, x: Any, rows: int) -> Array:
        """(n, k): the mean or intercept plus the regressors' effects."""
        levels = jnp.broadcast_to(params[self.form], (rows, self.regimes))
        return sum((x[:, i, None] * params[f"{name}_coef"] for i, name in enumerate(self.regressors)), levels)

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

    def _errors(self, params: Params, values: Array, x: Any) -> Array:
        """(n, k, earlier histories): the shock that each history of regimes implies."""
        deviations = values[:, None] - self._levels(params, x, len(values))
        errors, past = deviations[:, :, None], deviations if self.form == "mean" else values[:, None]
        for i in range(self.order):
            earlier = _lagged(past if self._memory else past[:, :1], i + 1)
            terms = self._by_regime(params, "ar")[:, i, None] * earlier[:, None]
            errors = (errors[..., None] - terms[:, :, None]).reshape(len(values), self.regimes, -1)
        return errors

    def _chain(self, params: Params, y: Array, x: Any) -> tuple[Array, Array, Array]:
        """The arguments of the recursions in `chain`."""
        values, used = self._rows(y, x)
        errors, variance = self._errors(params, values, x), self._by_regime(params, "noise_var")[:, None]
        safe = jnp.where(variance > 0, variance, 1)
        densities = jnp.where(variance > 0, -0.5 * (errors**2 / safe + jnp.log(2 * math.pi * safe)), -jnp.inf)
        log_moves, log_first = self._log_moves(params, x)
        # No density that is used involves a regime before the first date, so any distribution will do for those.
        earlier = errors.shape[2]
        log_first = jnp.repeat(log_first, earlier) - math.log(earlier)
        return jnp.where(used[:, None], densities.reshape(len(y), -1), 0), log_moves, log_first

    def _loglik(self, params: Params, y: Any, x: Any) -> Array:
        value = chain.loglik(*self._chain(params, y, x))
        return jnp.where(jnp.isnan(value), -jnp.inf, value)  # A traced regressor may be NaN.

    def _diffuse_count(self, params: Params, x: Any) -> int:
        return self.order

    def _infer(self, params: Params, y: Array, x: Any) -> Inference:
        emissions, log_moves, log_first = self._chain(params, y, x)
        log_predicted, log_filtered, step_loglik = chain.forward(emissions, log_moves, log_first)
        smoothed = chain.backward(log_predicted, log_filtered, log_moves)[0]
        histories = [
            p.reshape(len(y), self.regimes, -1) for p in (jnp.exp(log_predicted), jnp.exp(log_filtered), smoothed)
        ]
        probs = RegimeProbabilities(*(p.sum(2) for p in histories))

        values = self._rows(y, x)[0]
        errors, known = self._errors(params, values, x), self._lags_seen(~jnp.isnan(y.reshape(-1)))
        error = (histories[0] * errors).sum((1, 2))
        spreads = (errors - error[:, None, None]) ** 2 + self._by_regime(params, "noise_var")[:, None]
        mean, variance = (
            jnp.where(known, a, jnp.nan)[:, None] for a in (values - error, (histories[0] * spreads).sum((1, 2)))
        )
        levels = self._levels(params, x, len(y))
        level = (probs.smoothed * levels).sum(1)
        components = {self.form: (level, (probs.smoothed * (levels - level[:, None]) ** 2).sum(1))}
        return Inference(probs, log_moves, step_loglik, mean, variance, components)

    def _outlook(self, params: Params, y: Array, x: Any, steps: int) -> Outlook:
        """In state-space form, whose state is the last values or deviations. Those values must be observed."""
        n, k, m, dtype = len(y), self.regimes, max(self.order, 1), params["noise_var"].dtype
        log_weights = chain.forward(*self._chain(params, y, None if x is None else x[:n]))[1][-1]
        histories = np.indices((k,) * (self._memory + 1)).reshape(self._memory + 1, -1)
        levels, recent = self._levels(params, x, n + steps), np.arange(n - 1, n - 1 - m, -1)
        state = jnp.broadcast_to(jnp.nan_to_num(y.reshape(-1))[recent, None], (m, len(log_weights)))
        ahead, first = levels[n - 1 :, None], jnp.eye(m, 1, dtype=dtype)
        if self.form == "mean":
            state = state - levels[recent[:, None], histories[np.minimum(np.arange(m), self._memory)]]
            state_intercept, obs_intercept = jnp.zeros((m, k), dtype), ahead
        else:
            state_intercept, obs_intercept = first * jnp.roll(ahead, -1, 0), jnp.zeros((1, k), dtype)
        transition = jnp.repeat(jnp.eye(m, k=-1, dtype=dtype)[..., None], k, -1)
        if self.order:
            transition = transition.at[0].set(self._by_regime(params, "ar").T)
        log_moves = self._log_moves(params, x)[0]
        future = Regimes(
            transition,
            state_intercept,
            (first * first.T)[..., None] * self._by_regime(params, "noise_var"),
            jnp.repeat(first.T[..., None], k, -1),
            obs_intercept,
            jnp.zeros((1, 1, k), dtype),
            log_moves[n - 1 :] if log_moves.ndim == 3 else log_moves,
        )
        dist = WeightedGaussians(log_weights, state, jnp.zeros((m, *state.shape), dtype))
        return Outlook(dist, jnp.asarray(histories[0]), future)

    def _one_regime(self, y: Array, x: Any, share: Any) -> tuple[Array, Array, Array, Array, Array]:
        """Least squares with `share` of the autoregression: level, coefs, ar, and the variance before and after it."""
        values, used = self._rows(y, x)
        count = len(self.regressors)
        inputs = jnp.zeros((len(y), 0), y.dtype) if x is None else x[:, :count].astype(y.dtype)

        def lags(series: Array) -> Array:
            return jnp.column_stack([inputs[:, :0], *(_lagged(series, i + 1) for i in range(self.order))])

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

    def _scales(self, y: Array, x: Any) -> Params:
        variance = self._one_regime(y, x, 1)[4]
        variance = jnp.where(variance > 0, variance, 1)
        scales = {name: variance ** (kind.units / 2) for name, kind in self._declare().items()}
        for i, name in enumerate(self.columns):
            size = jnp.sqrt((x[:, i] ** 2).mean())
            for scaled in {f"{name}_coef", f"{name}_transition"} & scales.keys():
                scales[scaled] /= jnp.where(size > 0, size, 1)
        return scales

    def _starts(self, y: Array, x: Any, scales: Params) -> list[Params]:
        k, kinds = self.regimes, self._declare()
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

    def _canonical(self, params: Params) -> Params:
        effects = [f"{name}_transition" for name in self.transition_regressors]
        if self._fixed.keys() & {"transition_probs", *effects, *self._switched}:
            return params  # The fixed values say which regime is which.
        order = jnp.argsort(params[self._switched[0]].reshape(self.regimes, -1)[:, 0])
        ordered = {name: params[name][order] for name in self._switched}
        ordered["transition_probs"] = params["transition_probs"][order][:, order]
        for name in effects:
            full = jnp.pad(params[name], ((0, 0), (0, 1)))[order][:, order]
            ordered[name] = full[:, :-1] - full[:, -1:]
        return params | ordered

    def probabilities(self, params: Mapping[str, ArrayLike], y: ArrayLike, x: Any = None) -> RegimeProbabilities:
        """The probabilities of the regimes at `params`. It works under `jit`, `vmap` and `grad`."""
        return _probabilities(self._for_data(y), self._complete(params), as_data(y), self._regressors(x))

    def __repr__(self) -> str:
        defaults = {"switching": ("mean",), "regressors": (), "form": "mean", "transition_regressors": ()}
        given = [
            f", {name}={getattr(self, name)!r}" for name, value in defaults.items() if getattr(self, name) != value
        ]
        return f"MarkovRegression(regimes={self.regimes}, order={self.order}{''.join(given)})"


@jax.jit
def _probabilities(model: MarkovRegression, params: Params, y: Array, x: Any) -> RegimeProbabilities:
    return model._infer(of_one_type(params, y, x), y, x).probs
