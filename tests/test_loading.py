"""The results of `fit_many`, `adjust` and `find_regimes` come back whole from a file."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import jaxss
from jaxss import Level, Noise

AIR = jaxss.datasets.air_passengers()


def again(result, folder):
    result.save(folder / "saved.fit")
    return jaxss.load(folder / "saved.fit")


def assert_same(one, other):
    if isinstance(one, pd.DataFrame):
        pd.testing.assert_frame_equal(one, other)
    elif isinstance(one, pd.Series):
        pd.testing.assert_series_equal(one, other, check_index_type=len(one) > 0)
    elif isinstance(one, jaxss.Fit):
        assert one.summary() == other.summary()
    elif dataclasses.is_dataclass(one):
        for field in dataclasses.fields(one):
            assert_same(getattr(one, field.name), getattr(other, field.name))
    else:
        assert one == other


def test_many_fits_with_their_failures_and_their_summary(tmp_path):
    frame = jaxss.datasets.us_macro()[["unemp", "infl"]].assign(flat=1.0, empty=np.nan)
    frame.columns = pd.MultiIndex.from_arrays([frame.columns, pd.date_range("2020", periods=4)], names=["what", "seen"])
    with pytest.warns(UserWarning, match="2 could not be fitted"):
        fits = jaxss.fit_many((Level() + Noise()).bound(level_var=(0, 0.5)), frame)
    loaded = again(fits, tmp_path)
    assert loaded.model == fits.model and loaded.summary() == fits.summary()
    for name in "params", "loglik", "status", "message", "iterations", "nobs":
        assert_same(getattr(loaded, name), getattr(fits, name))
    assert_same(loaded.forecast(2), fits.forecast(2))
    assert fits.params["level_var"].max() == pytest.approx(0.5)
    assert f"{fits.loglik.max():.2f}" in fits.summary() and "y is constant" in fits.summary()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["x11", "structural"])
def test_an_adjustment(method, tmp_path):
    adjustment = jaxss.adjust(AIR, method=method, trading_day=True)
    loaded = again(adjustment, tmp_path)
    assert_same(loaded, adjustment)
    assert loaded.summary() == adjustment.summary()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The chains")
def test_regimes_of_unknown_number(tmp_path):
    found = jaxss.find_regimes(jaxss.datasets.nile(), model=jaxss.HDPHMM(), warmup=20, draws=10, chains=2)
    loaded = again(found, tmp_path)
    assert loaded.summary() == found.summary()
    assert_same(loaded.forecast(2), found.forecast(2))
