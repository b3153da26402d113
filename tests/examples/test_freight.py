"""The example, on the series of Dagum (1983), against the figures that Romero Martínez prints."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

pytestmark = [pytest.mark.slow, pytest.mark.unoptimised]
SCRIPT = Path(__file__).resolve().parents[2] / "examples" / "freight.py"


def test_both_adjustments_of_the_freight_payments(shared, tmp_path):
    y = pd.read_csv(shared / "reference/x11/freight_arima.csv")["y"].dropna()
    y.set_axis(pd.period_range("1969Q1", periods=40, freq="Q", name="quarter")).to_csv(tmp_path / "freight.csv")
    arguments = [str(tmp_path / "freight.csv"), "--figure", str(tmp_path / "freight.png")]
    x11, structural = runpy.run_path(str(SCRIPT))["main"](arguments)
    # X-13 itself is within 1.6 of these, since Dagum's program estimates the ARIMA model otherwise.
    printed = [[-46.2, 28.0, 9.9, 8.9], [-60.6, 45.2, 0.1, 16.5], [-77.5, 60.9, -1.2, 17.8]]
    np.testing.assert_allclose(x11.seasonal.to_numpy().reshape(-1, 4)[[0, 5, 9]], printed, atol=1.65)
    trend, seasonal, noise = structural.fit.params
    np.testing.assert_allclose([trend / noise, seasonal / noise], [0.10, 0.12], atol=0.01)
    assert (tmp_path / "freight.png").stat().st_size > 10_000
