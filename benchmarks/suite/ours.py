"""jaxss's side of each case, through its public names. Each function prepares, and returns what is to be timed."""

import functools
import os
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


def script(model, cache=False):
    models = {
        "arima": "jaxss.SARIMAX((0, 1, 1), (0, 1, 1, 12))",
        "structural": "jaxss.Trend() + jaxss.Seasonal(12) + jaxss.Noise()",
    }
    text = f"""
import numpy as np, jaxss
result = jaxss.fit({models[model]}, np.log(jaxss.datasets.air_passengers()))
print(result.summary(), result.loglik)
"""
    folder = tempfile.TemporaryDirectory()
    caching = {"JAX_COMPILATION_CACHE_DIR": folder.name, "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    run = inputs.in_new_process(
        text, os.environ | (caching | {"JAX_ENABLE_COMPILATION_CACHE": "true"} if cache else {})
    )
    run.folder = folder  # So that it lasts as long as the function.
    return run


def vector_fit(order, count, method):
    fit, model, y = jaxss.fit, jaxss.VARMAX(order), inputs.us_series(count)
    return lambda: fit(model, y, method=method).loglik


def vector_script(order, count, method):
    text = f"""{inputs.us_series_script(count)}
import jaxss
result = jaxss.fit(jaxss.VARMAX({order}), y, method={method!r})
print(result.summary(), result.loglik)
"""
    return inputs.in_new_process(text)
