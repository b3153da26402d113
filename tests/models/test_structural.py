"""Sums of components against matrices written out by hand."""

import functools

import jax
import numpy as np
import pytest
from scipy.linalg import block_diag

import jaxss
from jaxss import Level, Noise, Seasonal, StateSpace, Trend
from tests import oracle

pytestmark = pytest.mark.heavy

PARAMS = {"level_var": 0.5, "slope_var": 0.01, "seasonal_var": 0.1, "noise_var": 1.0}
TREND = [[1, 1], [0, 1]]


def rotation(angle):
    return [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]


def by_hand(form, p):
    blocks, design, seasonal = {
        "dummy": ([[[-1, -1, -1], [1, 0, 0], [0, 1, 0]]], [1, 0, 0], [1, 0, 0]),
        "trig": ([rotation(np.pi / 3), rotation(2 * np.pi / 3), -1], [1, 0, 1, 0, 1], [1] * 5),
        "fractional": ([rotation(2 * np.pi / 7.5), rotation(4 * np.pi / 7.5)], [1, 0, 1, 0], [1] * 4),
        "two": ([-1], [1], [1]),
    }[form]
    variances = [p["level_var"], p["slope_var"], *(p["seasonal_var"] * np.array(seasonal))]
    return StateSpace(block_diag(TREND, *blocks), [[1, 0, *design]], np.diag(variances), p["noise_var"])


SEASONALS = {
    "dummy": Seasonal(4),
    "trig": Seasonal(6, form="trig"),
    "fractional": Seasonal(7.5, harmonics=2),
    "two": Seasonal(2, form="trig"),
}


@pytest.mark.parametrize("form", SEASONALS)
def test_value_and_gradient(form):
    y = np.where(np.arange(20) % 7 == 2, np.nan, np.random.default_rng(0).normal(size=20))
    value, gradient = jax.jit(jax.value_and_grad((Trend() + SEASONALS[form] + Noise()).loglik))(PARAMS, y)
    assert value == pytest.approx(oracle.condition(by_hand(form, PARAMS), y).loglik, abs=1e-9)
    for name, at in PARAMS.items():
        above, below = (oracle.condition(by_hand(form, PARAMS | {name: at + h}), y).loglik for h in (1e-6, -1e-6))
        assert gradient[name] == pytest.approx((above - below) / 2e-6, rel=1e-5)


def test_a_structured_system_smooths_like_the_dense_one():
    system, y = (Trend() + Seasonal(4) + Noise()).system(PARAMS), np.sin(np.arange(12.0))
    np.testing.assert_array_equal(system.transition, by_hand("dummy", PARAMS).transition)
    got = jaxss.smooth(system, y, disturbances=True, lag_one=True)
    names = ["mean", "cov", "lag_one_cov", "state_disturbance", "state_disturbance_cov", "obs_disturbance_cov"]
    oracle.assert_fields(got, oracle.condition(system, y), names)


def test_a_few_harmonics_of_a_long_period_stay_accurate():
    """The first 13 days barely tell 13 such states apart, which ruins a filter that ends its diffuse phase there."""
    model = Level() + Seasonal(365.25, harmonics=6) + Noise()
    system = model.system({"level_var": 0.01, "seasonal_var": 0.0, "noise_var": 1.0})
    days = np.arange(500)
    y = np.sin(2 * np.pi * days / 365.25) + np.random.default_rng(0).normal(size=500)
    angles = 2 * np.pi * np.outer(days, np.arange(1, 7)) / 365.25
    x, cov = np.c_[np.ones(500), np.cos(angles), np.sin(angles)], np.eye(500) + 0.01 * np.minimum.outer(days, days)
    information = x.T @ np.linalg.solve(cov, x)
    first = np.linalg.solve(information, x.T @ np.linalg.solve(cov, y))
    misfit = (y - x @ first) @ np.linalg.solve(cov, y - x @ first)
    logs = np.linalg.slogdet(cov)[1] + np.linalg.slogdet(information)[1] + 487 * np.log(2 * np.pi)
    smoothed, filtered = jaxss.smooth(system, y), jaxss.filter(system, y)
    np.testing.assert_allclose([smoothed.loglik, filtered.loglik], -(misfit + logs) / 2, atol=1e-7, rtol=0)
    np.testing.assert_allclose(smoothed.mean[0], first, atol=1e-9)
    np.testing.assert_allclose(filtered.filtered_mean[-1], smoothed.mean[-1], atol=1e-8)
    assert filtered.diffuse.sum() == 13


def test_a_long_season_keeps_no_covariance_per_step():
    both = jax.jit(jax.value_and_grad((Trend() + Seasonal(365) + Noise()).loglik))
    assert both.lower(PARAMS, np.zeros(1100)).compile().memory_analysis().temp_size_in_bytes < 1e8


def test_noise_alone():
    expected = -0.5 * (3 * np.log(4 * np.pi) + 7)
    assert Noise().loglik({"noise_var": 2.0}, [1.0, 2.0, 3.0]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": 1}, "at least 2"),
        ({"period": 7.5, "form": "dummy"}, "whole period"),
        ({"period": 12, "harmonics": 7}, "at most 6"),
        ({"period": 12, "form": "fourier"}, "form must be one of"),
    ],
)
def test_a_bad_seasonal_names_the_cause(options, message):
    with pytest.raises(ValueError, match=message):
        Seasonal(**options)


def test_a_long_series_has_one_answer_whether_or_not_the_unknowns_are_merged():
    model, y = Trend() + Seasonal(4) + Noise(), np.random.default_rng(0).normal(size=600).cumsum()
    late, hardly = np.where(np.arange(600) < 18, np.nan, y), np.where(np.arange(600) % 4, np.nan, y)
    values = jax.jit(jax.vmap(jaxss.loglik, (None, 0)))(model.system(PARAMS), np.stack([y, y + 1e6, late, hardly]))
    carrying = jax.jit(functools.partial(jaxss.smooth, lag_one=True))
    for value, series in zip(values, [y, y, late, hardly], strict=True):
        carried = carrying(by_hand("dummy", PARAMS), series)
        merged = jax.jit(jaxss.smooth)(by_hand("dummy", PARAMS), series)
        assert value == pytest.approx(float(carried.loglik), abs=1e-7)
        oracle.assert_fields(merged, carried, ["mean", "cov", "determined"])
