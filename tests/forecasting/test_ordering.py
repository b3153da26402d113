"""What `select_order` takes from the dates."""

import numpy as np
import pytest

import jaxss
from jaxss.forecasting import ordering

AIRLINE = jaxss.datasets.air_passengers()


@pytest.fixture(autouse=True)
def without_searching(monkeypatch):
    monkeypatch.setattr(ordering, "best_order", lambda y, x, period, *_: (y, x, period))
    monkeypatch.setattr(ordering, "_review", lambda *_: None)


def test_the_period_follows_from_the_dates_unless_it_is_given():
    series = AIRLINE, jaxss.datasets.us_macro()["unemp"], jaxss.datasets.nile(), AIRLINE.to_numpy()
    assert [jaxss.select_order(y)[2] for y in series] == [12, 4, 1, 1]
    assert jaxss.select_order(AIRLINE, period=1)[2] == 1


@pytest.mark.parametrize("as_array", [False, True])
def test_a_skipped_date_becomes_a_gap_and_regressors_keep_their_rows(as_array):
    y = AIRLINE.drop(AIRLINE.index[5])
    x = (2 * y).to_numpy() if as_array else (2 * AIRLINE).to_frame("x0")
    values, regressors, _ = jaxss.select_order(y, x)
    np.testing.assert_array_equal(values, np.where(np.arange(144) == 5, np.nan, AIRLINE))
    np.testing.assert_array_equal(np.delete(regressors["x0"], 5), 2 * y)
    assert np.isfinite(regressors["x0"]).all()
