"""Stored output of X-13ARIMA-SEATS 1.1 build 61."""

import jax
import numpy as np
import pytest

from jaxss import x11_adjust
from jaxss.seasonal.x11.weights import SEASONAL_FILTERS
from tests.seasonal.x11.census import assert_printed, padded, reference_case

CASES = [
    "airline_fixed_noextreme",
    "airline_fixed",
    "airline_default",
    "airline_logadd",
    "airline_arima",
    "airline_tradingday",
    "ukgas_additive",
    "freight_arima",
]


@pytest.fixture(scope="module", params=CASES)
def run(request, shared):
    tables, case, options = reference_case(shared, request.param)
    period = int(case.period)
    result = x11_adjust(
        padded(tables.b1.dropna(), period),
        period=period,
        first_date=(tables.year[0], tables.period[0]),
        backcasts=int(case.n_backcast),
        forecasts=int(case.n_forecast),
        **options,
    )
    return jax.device_get(result), tables, case


def test_every_saved_table(run):
    result, tables, _ = run
    saved = tables.drop(columns=["year", "period", "y"]).dropna(axis=1, how="all")
    assert len(saved.columns) >= 34
    for name, column in saved.items():
        theirs = column.dropna()
        scale = max(1, theirs.abs().max())
        np.testing.assert_allclose(result.tables[name][theirs.index], theirs, 1e-9, 1e-12 * scale, err_msg=name)


def test_tables_are_empty_where_the_programs_are(run):
    result, tables, case = run
    observed = tables.index[tables.y.notna()]
    names = ["d9"] if case.n_forecast != "0" else ["b2", "b3", "c2", "c4", "d2", "d4", "d9"]
    for name in names:
        np.testing.assert_array_equal(np.isnan(result.tables[name][observed]), tables[name][observed].isna())


def test_filters_chosen(run):
    result, _, case = run
    assert SEASONAL_FILTERS[result.seasonal_filter] == case.d10_filter
    assert result.trend_filters[-1] == int(case.d12_henderson)
    if case.name in ("airline_default", "airline_arima"):
        assert result.trend_filters.tolist() == [13, 13, 9, 9]


def test_statistics_to_their_printed_precision(run):
    result, _, case = run
    quality, tests = result.quality, result.quality.tests
    ours = {
        "ic_ratio": quality.ic_ratio,
        "is_ratio": quality.is_ratio,
        "f_stable_b3": tests.preliminary.statistic,
        "f_stable_d8": tests.stable.statistic,
        "kruskal_wallis": tests.kruskal_wallis.statistic,
        "f_moving": tests.moving.statistic,
        "q": quality.q,
        **{f"m{i + 1}": m for i, m in enumerate(quality.m)},
    }
    for name, value in ours.items():
        assert_printed(value, case[name], name)
    assert (tests.identifiable > 0) == (case.identifiable == "yes")


def test_freight_example_with_its_printed_extension(shared):
    """Dagum (1983), as printed by Romero Martínez. Her program differs a little from X-13."""
    y = reference_case(shared, "freight_arima")[0].y.dropna()
    extended = np.r_[184.5, 256.5, 242.4, 249.3, y, 583.0, 735.9, 690.1, 713.2]
    result = x11_adjust(
        padded(extended, 4), period=4, mode="additive", seasonal_filter="x11default", backcasts=4, forecasts=4
    )
    assert_printed(result.quality.tests.preliminary.statistic, "69.101", "F")
    printed = [[-46.2, 28.0, 9.9, 8.9], [-60.6, 45.2, 0.1, 16.5], [-77.5, 60.9, -1.2, 17.8]]
    np.testing.assert_allclose(np.reshape(result.seasonal, (-1, 4))[[1, 6, 10], :], printed, atol=1.2)
