"""statsforecast's side."""

import inputs
from statsforecast.models import ARIMA, AutoARIMA


def arima_fit(series):
    order, (*seasonal, period), y = inputs.arima_series(series)
    return lambda: ARIMA(order, season_length=period, seasonal_order=tuple(seasonal)).fit(y).model_["loglik"]


def select_order():
    y = inputs.arima_series("airline")[2]
    return lambda: AutoARIMA(season_length=12).fit(y).model_["loglik"]


def automatic_arima(is_later):
    text = f"""
import warnings, numpy as np
from statsforecast.models import AutoARIMA
warnings.simplefilter("ignore")
count = 0
for period, y in {[(period, y.tolist()) for period, y in inputs.real_series()]}:
    count += np.isfinite(AutoARIMA(season_length=period).fit(np.array(y)).predict(12, level=[95])["mean"]).all()
print(count)
"""
    return inputs.in_new_process(text)
