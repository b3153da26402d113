"""jaxss's side of each case, through its public names. Each function prepares, and returns what is to be timed."""

import compileall
import functools
import os
import shutil
import tempfile

import inputs
import jax
import numpy as np
import pandas as pd

import jaxss

jax.config.update("jax_enable_x64", True)


def _waited(function, *args):
    args = jax.device_put(args)
    return lambda: jax.block_until_ready(function(*args))


def _model(period):
    return jaxss.Level() + jaxss.Noise() if period is None else jaxss.Trend() + jaxss.Seasonal(period) + jaxss.Noise()


def _loglik(period, by_states):
    model = _model(period)
    return (lambda params, y: jaxss.loglik(model.system(params), y)) if by_states else model.loglik


def structural_value(period, n, by_states=False):
    y = inputs.structural_series(period, n)[:, 0]
    return _waited(jax.jit(_loglik(period, by_states)), inputs.variances(period), y)


def structural_gradient(period, n, by_states=False):
    y = inputs.structural_series(period, n)[:, 0]
    run = _waited(jax.jit(jax.value_and_grad(_loglik(period, by_states))), inputs.variances(period), y)
    return lambda: run()[1]


def _dense(matrices):
    return jaxss.StateSpace(**matrices, initial_cov=np.eye(len(matrices["transition"])))


def _dense_loglik(matrices, y):
    return jaxss.loglik(_dense(matrices), y)


def dense_value(states, series, n, diagonal=False):
    matrices, y = inputs.dense_system(states, series, n, diagonal=diagonal)
    if diagonal:
        matrices["obs_cov"] = jaxss.diagonal_matrix(np.diagonal(matrices["obs_cov"]))
    return _waited(jax.jit(_dense_loglik), matrices, y)


def dense_gradient(states, series, n):
    run = _waited(jax.jit(jax.value_and_grad(_dense_loglik)), *inputs.dense_system(states, series, n))
    return lambda: run()[1]


def _smoother(build):
    def moments(params, y):
        smoothed = jaxss.smooth(build(params), y)
        return smoothed.mean, smoothed.cov

    return jax.jit(moments)


def dense_smoother(*sizes):
    return _waited(_smoother(_dense), *inputs.dense_system(*sizes))


def smoother(period, n):
    y = inputs.structural_series(period, n)[:, 0]
    return _waited(_smoother(_model(period).system), inputs.variances(period), y)


def short_series(count):
    transition, design, state_cov, initial_cov, y = inputs.short_series(count)

    def moments(system, y):
        filtered, smoothed = jaxss.filter(system, y), jaxss.smooth(system, y)
        return filtered.filtered_mean, filtered.filtered_cov, smoothed.mean, smoothed.cov

    system = jaxss.StateSpace(transition, design, state_cov, 1.0, initial_cov=initial_cov)
    return _waited(jax.jit(jax.vmap(moments, (None, 0))), system, y)


def structural_fits(period, count):
    mle, model, series = jaxss.mle, _model(period), inputs.structural_series(period, 144, count).T.copy()
    return lambda: np.array([mle(model, y).loglik for y in series])


def many_fits(count):
    frame = pd.DataFrame(inputs.structural_series(12, 144, count), pd.date_range("2000", periods=144, freq="MS"))
    run = functools.partial(jaxss.fit_many, _model(12), frame, progress=False)
    return lambda: run().loglik.to_numpy()


def arima_fit(series):
    order, seasonal_order, y = inputs.arima_series(series)
    mle, model = jaxss.mle, jaxss.SARIMAX(order, seasonal_order)
    return lambda: float(mle(model, y).loglik)


def select_order():
    select, y = jaxss.select_order, inputs.arima_series("airline")[2]
    return lambda: float(select(y, period=12).loglik)


def nuts():
    from numpyro.distributions import Gamma

    options = {"warmup": inputs.WARMUP, "draws": inputs.DRAWS, "chains": 1, "progress": False}
    options["priors"] = dict.fromkeys(inputs.variances(12), Gamma(0.5, inputs.PRIOR_RATE))
    run = functools.partial(jaxss.nuts, jax.random.key(0), _model(12), inputs.structural_series(12, 144)[:, 0])
    return lambda: jax.block_until_ready(run(**options).samples)


def _with_store(text, stored_by=None):
    """A function that runs the script `text`, each time with a new copy of what the script `stored_by` stored."""
    compileall.compile_dir(jaxss.__path__[0], quiet=1)  # As pip does, and has done for the peer.
    first = tempfile.TemporaryDirectory()
    if stored_by:
        inputs.in_new_process(stored_by, os.environ | {"JAXSS_CACHE_DIR": first.name})()

    def run():
        with tempfile.TemporaryDirectory() as folder:
            shutil.copytree(first.name, folder, dirs_exist_ok=True)
            return inputs.in_new_process(text, os.environ | {"JAXSS_CACHE_DIR": folder})()

    return run


def _sitting(is_other):
    data, trends, orders = inputs.sitting(is_other)
    names = {"lltrend": "Trend()", "llevel": "Level()", "strend": "SmoothTrend()"}
    names["lldtrend"] = "Trend().fix(slope_var=0)"
    models = [f"{names[trend]} + Seasonal(12) + Noise()" for trend in trends]
    models += [f"SARIMAX({order}, (0, 1, 1, 12))" for order in orders]
    return f"""
import warnings, numpy as np, pandas as pd
from jaxss import SARIMAX, Level, Noise, Seasonal, SmoothTrend, Trend, fit
warnings.simplefilter("ignore")
{data}
results = [fit(model, y) for model in ({", ".join(models)})]
for result in results:
    print(result.summary(), result.forecast(12))
print(results[0].components(), sum(result.loglik for result in results))
"""


def sitting(is_later, is_other):
    return _with_store(_sitting(is_other), _sitting(False) if is_later else None)


def automatic_arima(is_later):
    text = f"""
import warnings, numpy as np, jaxss
warnings.simplefilter("ignore")
count = 0
for period, y in {[(period, y.tolist()) for period, y in inputs.real_series()]}:
    forecast = jaxss.fit(jaxss.select_order(np.array(y), period=period).model, np.array(y)).forecast(12)
    count += np.isfinite(forecast["mean"]).all()
print(count)
"""
    return _with_store(text, text if is_later else None)


def vector_fit(order, count, method):
    fit, model, y = jaxss.fit, jaxss.VARMAX(order), inputs.us_series(count)
    return lambda: fit(model, y, method=method).loglik


def vector_script(order, count, method):
    text = f"""{inputs.us_series_script(count)}
import jaxss
result = jaxss.fit(jaxss.VARMAX({order}), y, method={method!r})
print(result.summary(), result.loglik)
"""
    return _with_store(text, text)
