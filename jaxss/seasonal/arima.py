"""Extending a series by ARIMA forecasts before X-11, with Dagum's (1983) automatic choice of the model."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaincc
from jax.typing import ArrayLike

from jaxss._compile.programs import run_or_trace
from jaxss._support.checks import as_array, check_option, float_type, is_traced
from jaxss._support.hints import described
from jaxss._support.promotion import usual_promotion
from jaxss._support.records import record
from jaxss._support.status import Status
from jaxss.estimate.maximum_likelihood import mle
from jaxss.inference import verbs
from jaxss.models.arima.sarimax import SARIMAX, sizes_of
from jaxss.seasonal.x11.options import MODES, check_period

FEWEST_YEARS, MOST_YEARS = 5, 29
FORECAST_LIMIT, BACKCAST_LIMIT, LJUNG_BOX_LEVEL, MA_LIMIT = 12.0, 18.0, 0.1, 0.9


@record
class Trial:
    """One model's fit to a series, and the figures by which it is judged.

    Attributes:
        params: the estimates.
        converged: whether they are a maximum of the likelihood.
        forecasts, backcasts: a year of each, in the order of time.
        forecast_error: the mean absolute percentage error in the last three years, each forecast from the year before.
        backcast_error: the same, backwards, in the first three. Like `backcasts`, it is NaN unless asked for.
        ljung_box: the p-value of Ljung and Box's test, at 24 monthly or 12 quarterly lags.
        ma_sum: the larger of the sums of the regular and the seasonal moving-average coefficients, in the signs of
            Box and Jenkins. Near 1, it undoes a difference.
    """

    params: dict[str, Array]
    converged: Array
    forecasts: Array
    backcasts: Array
    forecast_error: Array
    backcast_error: Array
    ljung_box: Array
    ma_sum: Array

    def checks(self, positive: Any) -> dict[str, Any]:
        """Whether it meets each of the rules of acceptance."""
        return {
            "converged": self.converged,
            "forecast_error": self.forecast_error < FORECAST_LIMIT,
            "ljung_box": self.ljung_box > LJUNG_BOX_LEVEL,
            "ma_sum": self.ma_sum < MA_LIMIT,
            "positive": (self.forecasts > 0).all() | (not positive),
        }


@record
class Extended:
    """The result of `x11_extend`.

    Attributes:
        series: a year of backcasts, `y` and a year of forecasts, with NaN where there are none.
        backcasts, forecasts: how many of each it holds, to pass to `x11_adjust` with it.
        choice: which of `trials` gave them, or -1 if none was accepted.
        trials: for each model tried, its ``params``, ``converged``, ``forecast_error`` and ``backcast_error`` (in
            percent), ``ljung_box`` (a p-value) and ``ma_sum``.
    """

    series: Array
    backcasts: Array
    forecasts: Array
    choice: Array
    trials: tuple[Trial, ...]


def candidates(period: int, mode: str, model: SARIMAX | None) -> list[tuple[SARIMAX, bool]]:
    """The models to try, and whether each is for the logs."""
    logs = mode != "additive"
    if model is None:
        orders = ((0, 1, 1), logs), ((0, 2, 2), logs), ((2, 1, 2), False)
        return [(SARIMAX(order, (0, 1, 1, period)), in_logs) for order, in_logs in orders]
    if not isinstance(model, SARIMAX):
        raise TypeError(f"the model for the extension must be a SARIMAX, got {described(model)}")
    if model.regressors:
        raise ValueError("the model for the extension cannot have regressors. Remove their effects as `prior` factors.")
    return [(model, logs)]


@usual_promotion
def x11_extend(
    y: ArrayLike, *, period: int, mode: str = "multiplicative", model: SARIMAX | None = None, backcast: bool = False
) -> Extended:
    """Add a year of forecasts to a series, so that X-11 needs less of its one-sided filters. It can be traced.

    Without a `model`, it fits (0,1,1)(0,1,1) and (0,2,2)(0,1,1) to the last 29 years and takes the accepted one
    that forecasts better; failing that (2,1,2)(0,1,1), which is never in logs; failing that none. A model is
    accepted if it has five years of data, its forecast error is under 12% (for backcasts, 18%), Ljung and Box's test
    does not reject at 10%, and its moving-average coefficients sum to less than 0.9.

    Args:
        y: (n,). NaN at either end is padding.
        period: 12 or 4.
        mode: that of the adjustment. Unless it is ``"additive"``, the model is for the logs.
        model: a `SARIMAX` without regressors, to be used whatever those rules say.
        backcast: whether to add a year of backcasts too.

    Example:
        >>> longer = x11_extend(datasets.air_passengers(), period=12)
        >>> result = x11_adjust(longer.series, period=12, forecasts=longer.forecasts)
    """
    check_period(period)
    check_option("mode", mode, MODES)
    y = as_array("y", y)
    if y.ndim != 1 or len(y) < 3 * period:
        raise ValueError(f"y must have shape (n,) and hold at least three years, got {y.shape}")
    y, automatic, positive = y.astype(float_type(y)), model is None, mode != "additive"
    if not is_traced(y):
        values = np.asarray(y)
        if np.isinf(values).any() or (positive and (values <= 0).any()):
            raise ValueError('y must be finite, and positive unless mode="additive"')
        if (np.diff(np.flatnonzero(~np.isnan(values))) > 1).any():
            raise ValueError(Status.X11_GAP.message)
        if (count := np.count_nonzero(~np.isnan(values))) < 3 * period:
            raise ValueError(f"y must hold at least three years, {3 * period} observations, but has {count}")

    trials: list[Trial] = []
    for each, logs in candidates(period, mode, model):
        if len(trials) == 2 and not is_traced(trials) and _any_accepted(trials, positive):
            break
        unbroken = each.for_data(np.ones(len(y)))  # This spares compiling the likelihood for gaps.
        options = {"period": int(period), "backcast": bool(backcast), "automatic": automatic}
        trials.append(run_or_trace(_try, unbroken, y, np.array(logs), effort="brief", **options))
    return run_or_trace(_attach, y, tuple(trials), effort="brief", automatic=automatic, positive=positive)


def _any_accepted(trials: list[Trial], positive: bool) -> bool:
    return any(all(trial.checks(positive).values()) for trial in jax.device_get(trials))


def _ends(y: Array) -> tuple[Array, Array]:
    present = ~jnp.isnan(y)
    return present.argmax(), len(y) - present[::-1].argmax()


def _latest(y: Array, most: int) -> tuple[Array, Array]:
    """The last `most` values of `y`, moved to the front, and their number."""
    first, stop = _ends(y)
    first = jnp.maximum(first, stop - most)
    return y.at[first + jnp.arange(len(y))].get(mode="fill"), stop - first


def _try(model: SARIMAX, y: Array, logs: Array, period: int, backcast: bool, automatic: bool) -> Trial:
    most = MOST_YEARS * period if automatic else len(y)

    def transformed(values: Array) -> Array:
        return jnp.where(logs, jnp.log(values), values)

    # For the choice, two starts do: the others seek nearly cancelling roots, and take most of the time.
    estimate = mle(model, transformed(_latest(y, most)[0]), searches=2 if automatic else None)

    def look_ahead(backwards: Array) -> tuple[Array, Array, Array]:
        """The next year, the error in the last three, and the residuals. The process is the same either way round."""
        values, n = _latest(jnp.where(backwards, y[::-1], y), most)
        params = dict(estimate.params)
        if model.constant and (model.order[1] + model.seasonal_order[1]) % 2:
            params["mean"] = jnp.where(backwards, -params["mean"], params["mean"])
        system: Any = model.system_at(params, None)
        filtered = verbs.filter(system, transformed(values))
        origins = n - period * np.arange(3, -1, -1)

        def step(states: Array, _: None) -> tuple[Array, Array]:
            states = states @ system.transition.T + system.state_intercept
            return states, states @ system.design[0] + system.obs_intercept[0]

        ahead = lax.scan(step, filtered.filtered_mean[origins - 1], length=period)[1].T
        ahead = jnp.where(logs, jnp.exp(ahead), ahead)
        actual = lax.dynamic_slice_in_dim(values, origins[0], 3 * period)
        error = 100 * jnp.abs(ahead[:3].ravel() / actual - 1).mean()
        error = jnp.where((origins[0] > 0) & filtered.determined[origins[0] - 1].all(), error, jnp.nan)
        next_year = jnp.where(filtered.determined[n - 1].all(), ahead[3], jnp.nan)
        return next_year, error, filtered.standardized_innovation[:, 0]

    ahead, errors, residuals = lax.map(look_ahead, np.array([False, True][: 1 + backcast]))
    none = jnp.full(period, jnp.nan, y.dtype)
    sums = [-estimate.params[name].sum() for name in ("ma", "seasonal_ma") if name in estimate.params]
    return Trial(
        params=estimate.params,
        converged=estimate.converged,
        forecasts=ahead[0],
        backcasts=ahead[1, ::-1] if backcast else none,
        forecast_error=errors[0],
        backcast_error=errors[1] if backcast else none[0],
        ljung_box=_ljung_box(residuals[0], 24 if period == 12 else 12, sum(sizes_of(model).values())),
        ma_sum=jnp.max(jnp.array(sums or [0], y.dtype)),
    )


def _ljung_box(residuals: Array, lags: int, fitted: int) -> Array:
    """The p-value, for residuals that are NaN only at the ends."""
    n = (~jnp.isnan(residuals)).sum(dtype=residuals.dtype)
    centred = jnp.nan_to_num(residuals - jnp.nanmean(residuals))
    products = jnp.correlate(jnp.pad(centred, (0, lags)), centred)
    terms = (products[1:] / products[0]) ** 2 / jnp.maximum(n - jnp.arange(1, lags + 1), 1)
    return gammaincc((lags - fitted) / 2, n * (n + 2) * terms.sum() / 2)


def _attach(y: Array, trials: tuple[Trial, ...], automatic: bool, positive: bool) -> Extended:
    period = len(trials[0].forecasts)
    first, stop = _ends(y)
    rules = [trial.checks(positive) for trial in trials]
    if automatic:
        usable = jnp.array([list(rule.values()) for rule in rules]).all(1) & (stop - first >= FEWEST_YEARS * period)
    else:
        usable = (rules[0]["positive"] & jnp.isfinite(trials[0].forecasts).all())[None]
    count = (~jnp.isnan(y)).sum()
    usable &= (count == stop - first) & (count >= 3 * period) & ~(jnp.isinf(y) | (positive & (y <= 0))).any()
    every = jax.tree.map(lambda *leaves: jnp.stack(leaves), *(dataclasses.replace(t, params={}) for t in trials))
    last_resort = FORECAST_LIMIT * (np.arange(len(trials)) == 2)
    best = jnp.where(usable, jnp.nan_to_num(every.forecast_error) + last_resort, jnp.inf).argmin()
    chosen, forward = jax.tree.map(lambda leaf: leaf[best], every), usable.any()
    backward = forward & (chosen.backcasts > (0 if positive else -jnp.inf)).all()
    backward &= (chosen.backcast_error < BACKCAST_LIMIT) | (not automatic)

    series = jnp.pad(y, period, constant_values=jnp.nan)
    for used, values, at in (backward, chosen.backcasts, first), (forward, chosen.forecasts, stop + period):
        series = lax.dynamic_update_slice_in_dim(series, jnp.where(used, values, jnp.nan).astype(y.dtype), at, 0)
    return Extended(series, period * backward, period * forward, jnp.where(forward, best, -1), trials)
