"""statsmodels' side, with its defaults, of which the steady-state shortcut is one, and an exact diffuse start."""

import functools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import inputs
import numpy as np
import statsmodels.api as sm
from statsmodels.tsa.statespace.kalman_smoother import SMOOTHER_STATE, SMOOTHER_STATE_COV

HALF_LOG_2PI = np.log(2 * np.pi) / 2
"""statsmodels counts this for each diffuse state, and jaxss does not."""


def _model(period, y):
    return sm.tsa.UnobservedComponents(y, "lltrend" if period else "llevel", seasonal=period, use_exact_diffuse=True)


def structural_value(period, n, by_states=False):
    model = _model(period, inputs.structural_series(period, n)[:, 0])
    params = np.array(list(inputs.variances(period).values()))
    return lambda: model.loglike(params) + model.k_states * HALF_LOG_2PI


def _dense(states, series, n, diagonal=False):
    matrices, y = inputs.dense_system(states, series, n, diagonal=diagonal)
    system = sm.tsa.statespace.MLEModel(y, k_states=states).ssm
    for name, matrix in (matrices | {"selection": np.eye(states)}).items():
        system[name] = matrix
    system.initialize_known(np.zeros(states), np.eye(states))
    return system


def dense_value(*sizes):
    return _dense(*sizes).loglike


def _moments(system):
    smoothed = system.smooth(smoother_output=SMOOTHER_STATE | SMOOTHER_STATE_COV)
    return smoothed.smoothed_state.T, smoothed.smoothed_state_cov.T


def dense_smoother(*sizes):
    return functools.partial(_moments, _dense(*sizes))


def smoother(period, n):
    model = _model(period, inputs.structural_series(period, n)[:, 0])
    model.update(np.array(list(inputs.variances(period).values())))
    return functools.partial(_moments, model.ssm)


def _fit(y, period=12):
    model = _model(period, y)
    return model.fit(disp=False, cov_type="none").llf + model.k_states * HALF_LOG_2PI


def structural_fits(period, count):
    series = inputs.structural_series(period, 144, count).T.copy()
    return lambda: np.array([_fit(y, period) for y in series])


def many_fits(count):
    from threadpoolctl import threadpool_limits

    series = inputs.structural_series(12, 144, count).T.copy()

    def run():
        with threadpool_limits(1), ProcessPoolExecutor(mp_context=multiprocessing.get_context("fork")) as pool:
            return np.array(list(pool.map(_fit, series, chunksize=10)))

    return run


def arima_fit(series):
    order, seasonal_order, y = inputs.arima_series(series)
    return lambda: sm.tsa.SARIMAX(y, order=order, seasonal_order=seasonal_order).fit(disp=False, cov_type="none").llf


def sitting(is_later, is_other):
    """It imports only the two models, which is quicker than `statsmodels.api`."""
    data, trends, orders = inputs.sitting(is_other)
    diffuse = 26 - trends.count("llevel")
    text = f"""
import warnings, numpy as np, pandas as pd
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.structural import UnobservedComponents
warnings.simplefilter("ignore")
{data}
models = [UnobservedComponents(y, trend, seasonal=12, use_exact_diffuse=True) for trend in {trends}]
models += [SARIMAX(y, order=order, seasonal_order=(0, 1, 1, 12)) for order in {orders}]
results = [model.fit(disp=False) for model in models]
for result in results:
    print(result.summary(), result.get_forecast(12).summary_frame())
print(results[0].states.smoothed, sum(result.llf for result in results) + {diffuse * HALF_LOG_2PI})
"""
    return inputs.in_new_process(text)


def vector_fit(order, count, method):
    y = inputs.us_series(count)
    if method == "ols":
        return lambda: sm.tsa.VAR(y).fit(order[0]).llf
    return lambda: sm.tsa.VARMAX(y, order=order).fit(disp=False, maxiter=1000, cov_type="none").llf


def vector_script(order, count, method):
    fitted = f"VAR(y).fit({order[0]})" if method == "ols" else f"VARMAX(y, order={order}).fit(disp=False, maxiter=1000)"
    text = f"""{inputs.us_series_script(count)}
import warnings, statsmodels.api as sm
warnings.simplefilter("ignore")
result = sm.tsa.{fitted}
print(result.summary(), result.llf)
"""
    return inputs.in_new_process(text)
