"""statsforecast's side."""

import inputs
from statsforecast.models import ARIMA, AutoARIMA


def arima_fit(series):
    order, (*seasonal, period), y = inputs.arima_series(series)
    return lambda: ARIMA(order, season_length=period, seasonal_order=tuple(seasonal)).fit(y).model_["loglik"]


def select_order():
    y = inputs.arima_series("airline")[2]
    return lambda: AutoARIMA(season_length=12).fit(y).model_["loglik"]
