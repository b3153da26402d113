"""Seeded random series and options against the Census Bureau's program itself."""

import jax
import numpy as np
import pytest

from jaxss import x11_adjust
from tests.seasonal.x11.census import MODES, assert_printed, padded, random_series, run_census

FILTERS = ["msr"] * 5 + ["x11default", "3x1", "3x3", "3x5", "3x9", "stable"]


def random_case(seed, *, years=(3.3, 22)):
    rng = np.random.default_rng(seed)
    period = (12, 4)[seed % 2]
    n = int(period * np.exp(rng.uniform(*np.log(years))))
    lengths = [5, 7, 9, 11, 13, 15, 17, 23] if period == 12 else [5, 7]
    options = {
        "period": period,
        "first_date": (int(rng.integers(1890, 2010)), int(rng.integers(1, period + 1))),
        "mode": str(rng.choice(list(MODES))),
        "seasonal_filter": str(rng.choice(FILTERS)),
        "trend_filter": "auto" if rng.random() < 0.7 else int(rng.choice(lengths)),
        "sigma_limits": (1.5, 2.5) if rng.random() < 0.8 else (1.8, 2.9),
    }
    return rng, random_series(rng, n, period), options


def ours(y, *, prior=None, **options):
    prior = None if prior is None else padded(prior, options["period"])
    return jax.device_get(x11_adjust(padded(y, options["period"]), prior=prior, **options))


def assert_same(result, tables, printed, *, n, backcasts=0, forecasts=0):
    assert len(tables) >= 35
    for name, table in tables.items():
        dates = np.array([t for t in table if t < n + forecasts], int)
        theirs = np.array([table[t] for t in dates])
        scale = np.abs(theirs).max(initial=1)
        np.testing.assert_allclose(result.tables[name][dates + backcasts], theirs, 0, 1e-9 * scale, err_msg=name)
    ahead = [value for t, value in tables["d10"].items() if t >= n][: len(result.year_ahead)]
    np.testing.assert_allclose(result.year_ahead[: len(ahead)], ahead, rtol=0, atol=1e-9)
    assert ahead

    quality, tests = result.quality, result.quality.tests
    figures = {"f2.ic": quality.ic_ratio, "f2.is": quality.is_ratio, "f3.q": quality.q}
    figures |= {f"f3.m{i + 1:02}": m for i, m in enumerate(quality.m)}
    for key, value in figures.items():
        if key in printed:
            assert_printed(value, printed[key][0], key)
        else:
            assert np.isnan(value), key
    assert quality.cyclical_dominance == int(printed["f2.mcd"][0])
    for key, test in zip(
        ("f2.fsb1", "f2.fsd8", "f2.kw", "f2.msf", "d11.f", "d11.3y.f"), vars(tests).values(), strict=True
    ):
        assert_printed(test.statistic, printed[key][0], key)
        assert_printed(100 * test.p_value, printed[key][1], key)
    assert (tests.identifiable > 0) == (printed["f2.idseasonal"] == ["yes"])


def check_plain(folder, seeds):
    picked = set()
    for seed in seeds:
        _, y, options = random_case(seed)
        result = ours(y, **options)
        assert_same(result, *run_census(folder, y, **options), n=len(y))
        if options["seasonal_filter"] == "msr" and options["trend_filter"] == "auto":
            picked |= {("seasonal", int(result.seasonal_filter)), ("trend", int(result.trend_filters[-1]))}
    assert picked == {("seasonal", i) for i in (1, 2, 3, 4)} | {("trend", i) for i in (5, 7, 9, 13, 23)}


def test_random_series(tmp_path):
    check_plain(tmp_path, range(80))


@pytest.mark.slow
def test_many_random_series(tmp_path):
    check_plain(tmp_path, range(80, 400))


@pytest.mark.parametrize("seed", range(12))
def test_trading_day(tmp_path, seed):
    _, y, options = random_case(seed, years=(7, 22))
    assert_same(ours(y, trading_day=True, **options), *run_census(tmp_path, y, trading_day=True, **options), n=len(y))


@pytest.mark.parametrize("seed", range(12))
def test_prior_factors(tmp_path, seed):
    rng, y, options = random_case(seed)
    options["prior"] = np.exp(rng.normal(0, 0.03, len(y)))
    assert_same(ours(y, **options), *run_census(tmp_path, y, **options), n=len(y))


@pytest.mark.parametrize("seed", range(16))
def test_the_programs_own_extension(tmp_path, seed):
    rng, y, options = random_case(seed)
    period, (year, month) = options["period"], options["first_date"]
    back, ahead = period * int(rng.integers(2)), int(period * rng.choice([0.5, 1, 2]))
    more = f"arima{{model=(0 1 1)(0 1 1) ma=(.4f .6f)}} forecast{{maxlead={ahead} maxback={back}}}"
    tables, printed = run_census(tmp_path, y, more=more, **options)
    options["first_date"] = (year - back // period, month)
    result = ours(list(tables["b1"].values()), backcasts=back, forecasts=ahead, **options)
    assert_same(result, tables, printed, n=len(y), backcasts=back, forecasts=ahead)


@pytest.mark.parametrize("collapse", [slice(40, 49), slice(0, 7), slice(90, 96)])
def test_a_trend_that_falls_below_zero_is_bridged(tmp_path, collapse):
    y = random_series(np.random.default_rng(1), 96, 12)
    y[collapse] *= 0.01
    options = {"period": 12, "first_date": (2015, 1)}
    result = ours(y, **options)
    tables, _ = run_census(tmp_path, y, **options)
    assert result.trend_repaired
    for name in ("b7", "c7", "d7", "d10", "d11", "d12", "d13"):
        np.testing.assert_allclose(result.tables[name][:96], list(tables[name].values())[:96], rtol=1e-9)
