"""The airline model's fit, against statsforecast and statsmodels: python benchmarks/arima.py"""

import warnings

import jax
import numpy as np
import statsmodels.api as sm
from statsforecast.models import ARIMA, AutoARIMA
from timing import machine, milliseconds, race, table

import jaxss

jax.config.update("jax_enable_x64", True)
warnings.simplefilter("ignore")


def compare(label, y, order, seasonal):
    model = jaxss.SARIMAX(order, seasonal)
    ours, nixtla, statsmodels = race(
        lambda: jaxss.mle(model, y).loglik,
        lambda: ARIMA(order, season_length=seasonal[3], seasonal_order=seasonal[:3]).fit(y).model_["loglik"],
        lambda: sm.tsa.SARIMAX(y, order=order, seasonal_order=seasonal).fit(disp=False, cov_type="none").llf,
        rounds=3,
    )
    peers = [f"{milliseconds(peer.best)} ({peer.best / ours.best:.3g}x)" for peer in (nixtla, statsmodels)]
    logliks = " / ".join(f"{float(timing.result):.3f}" for timing in (ours, nixtla, statsmodels))
    return label, milliseconds(ours.best), milliseconds(ours.first), *peers, logliks


def main():
    y = np.log(jaxss.datasets.air_passengers().to_numpy())
    gaps = np.where(np.isin(np.arange(len(y)), [30, 31, 77, 100]), np.nan, y)
    print(machine("jax", "statsforecast", "statsmodels"))
    rows = [
        compare("(0,1,1)(0,1,1)12", y, (0, 1, 1), (0, 1, 1, 12)),
        compare("the same, four gaps", gaps, (0, 1, 1), (0, 1, 1, 12)),
        compare("(2,1,1)(1,1,1)12", y, (2, 1, 1), (1, 1, 1, 12)),
    ]
    table(["Model", "jaxss", "first call", "statsforecast", "statsmodels", "log-likelihoods"], rows)
    ours, theirs = race(
        lambda: jaxss.select_order(y, period=12).model, lambda: AutoARIMA(season_length=12).fit(y), rounds=2
    )
    times = map(milliseconds, (ours.best, ours.first, theirs.best))
    table(["Chosen", "select_order", "first call", "AutoARIMA"], [(ours.result, *times)])


if __name__ == "__main__":
    main()
