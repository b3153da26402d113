"""Properties, transformations and errors of ``x11_adjust``."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from jaxss import Status, x11_adjust
from tests.compiling import quick_jit
from tests.seasonal.x11.census import MODES, padded, random_series

pytestmark = pytest.mark.heavy

Y = random_series(np.random.default_rng(0), 60, 4)


def quarterly(y, **options):
    return jax.device_get(x11_adjust(padded(y, 4), period=4, **options))


def changed(y, index, value):
    y = np.array(y)
    y[index] = value
    return y


@pytest.mark.parametrize("mode", MODES)
def test_components_rebuild_the_series(mode):
    prior = padded(np.linspace(0.9, 1.2, 60), 4)
    result = quarterly(Y, mode=mode, trading_day=True, first_date=(1998, 2), prior=prior)
    parts = [result.trend, result.seasonal, result.irregular, result.tables["d18"], prior]
    np.testing.assert_allclose((np.sum if mode == "additive" else np.prod)(parts, axis=0)[:60], Y, rtol=1e-12)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("unit", [1e-200, 1e-9, 1e9, 1e200])
def test_units_do_not_matter(mode, unit):
    plain, scaled = quarterly(Y, mode=mode), quarterly(Y * unit, mode=mode)
    np.testing.assert_allclose(scaled.adjusted, plain.adjusted * unit, rtol=1e-10)
    for name, test in vars(plain.quality.tests).items():
        np.testing.assert_allclose(getattr(scaled.quality.tests, name).statistic, test.statistic, err_msg=name)
    np.testing.assert_allclose(scaled.quality.m, plain.quality.m)


def test_the_whole_adjustment_is_one_kernel():
    """One operation that a kernel cannot hold would make it 2.5 times slower, with the same results."""
    text = jax.jit(lambda y: x11_adjust(y, period=4)).lower(padded(Y, 4)).as_text()
    assert text.count("xla_cpu_small_call") == 1


def test_an_offset_moves_only_the_additive_trend():
    plain, moved = quarterly(Y, mode="additive"), quarterly(Y - 1e6, mode="additive")
    np.testing.assert_allclose(moved.trend, plain.trend - 1e6, rtol=1e-13)
    np.testing.assert_allclose(moved.quality.m, plain.quality.m, atol=1e-6)


def test_fixed_filters_without_extremes_are_linear():
    options = {"mode": "additive", "seasonal_filter": "3x5", "trend_filter": 5, "sigma_limits": None}
    other = changed(np.random.default_rng(1).normal(size=60), 30, 1e3)
    separately = quarterly(Y, **options).adjusted - 2 * quarterly(other, **options).adjusted
    np.testing.assert_allclose(quarterly(Y - 2 * other, **options).adjusted, separately, atol=1e-10)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("pattern", [[4.5] * 4, [3.0, 5.0, 6.0, 4.0]])
def test_a_series_without_noise(mode, pattern):
    result = quarterly(np.tile(pattern, 10), mode=mode)
    level = np.exp(np.log(pattern).mean()) if mode == "log-additive" else 4.5
    np.testing.assert_allclose(result.adjusted[:40], level)
    assert np.isfinite([result.quality.q, *result.quality.m]).all()
    assert result.quality.tests.identifiable == (0 if pattern[0] == 4.5 else 2)


@pytest.mark.parametrize("mode", MODES)
def test_rounding_errors_are_not_taken_for_seasonality(mode):
    zeros = quarterly(np.zeros(80), mode="additive").quality  # Its arithmetic is exact.
    for level in (0.1, 7.3, 100, 1234.56):
        constant = quarterly(np.full(80, level), mode=mode).quality
        assert [test.p_value for test in vars(constant.tests).values()] == [1] * 6
        np.testing.assert_allclose([constant.q, *constant.m], [zeros.q, *zeros.m])
        periodic = quarterly(level * np.tile([0.9, 1.13, 1.07, 0.7], 20), mode=mode).quality
        tests = periodic.tests
        assert tests.identifiable == 2
        assert tests.moving.p_value == tests.residual.p_value == tests.recent_residual.p_value == 1
        assert periodic.ic_ratio == periodic.is_ratio == 0


def test_three_years_show_no_movement_of_the_seasonal():
    quality = quarterly(Y[:12], first_date=(2000, 3)).quality
    assert (quality.is_ratio, quality.m[5]) == (np.inf, 3)


def test_padding_in_front_only_moves_the_start():
    late, plain = quarterly(np.r_[[np.nan] * 7, Y], first_date=(1999, 3)), quarterly(Y, first_date=(2001, 2))
    for name, table in plain.tables.items():
        np.testing.assert_allclose(late.tables[name][7:], table[:-7], rtol=1e-12, err_msg=name)
    np.testing.assert_allclose(late.quality.q, plain.quality.q)


def test_daily_effects_are_recovered():
    effects = np.array([0.3, 0.1, 0.0, 0.1, 0.4, -0.3, -0.6])
    days = pd.date_range("1990-01-01", "2009-12-31")
    y = pd.Series(1 + effects[days.day_of_week], days).resample("MS").sum().to_numpy()
    y = y * np.exp(np.random.default_rng(0).normal(0, 0.002, len(y)))
    result = x11_adjust(padded(y, 12), period=12, first_date=(1990, 1), trading_day=True)
    np.testing.assert_allclose(result.daily_effects, effects, atol=0.04)


def test_a_batch_equals_its_members_and_survives_bad_ones():
    rng = np.random.default_rng(2)
    good = [random_series(rng, n, 4) for n in (12, 19, 40, 77, 100, 105, 112)]
    bad = {
        Status.X11_TOO_SHORT: Y[:11],
        Status.X11_GAP: changed(Y, 20, np.nan),
        Status.INVALID_DATA: changed(Y, 20, np.inf),
        Status.X11_NOT_POSITIVE: changed(Y, 20, 0),
    }
    batch = np.stack([padded(y, 4) for y in [*good, *bad.values(), []]])
    quarters = np.arange(len(batch)) % 4 + 1
    results = jax.device_get(
        quick_jit(jax.vmap(lambda y, quarter: x11_adjust(y, period=4, first_date=(2000, quarter))))(batch, quarters)
    )
    assert results.status.tolist() == [0] * len(good) + [*bad, Status.X11_TOO_SHORT]
    assert np.isnan(results.adjusted[len(good) :]).all()
    assert len(set(results.seasonal_filter[: len(good)])) >= 3
    for i, y in enumerate(good[1:], 1):
        alone = quarterly(y, first_date=(2000, quarters[i]))
        jax.tree.map(lambda a, b, i=i: np.testing.assert_allclose(a[i], b, 1e-9, 1e-12), results, alone)


@pytest.mark.slow
def test_gradient_of_a_batch_equals_finite_differences():
    def losses(batch):
        trends = jax.vmap(lambda y: x11_adjust(y, period=4, first_date=(2000, 2)).trend)(batch)
        each = jnp.sum(trends * np.sin(np.arange(60)), 1)
        return each[0], each

    step = 1e-6 * np.random.default_rng(0).normal(size=60)
    batch = np.stack([Y, Y + step, Y - step, changed(Y, 9, np.nan)])
    gradient, each = quick_jit(jax.grad(losses, has_aux=True))(batch)
    assert np.isfinite(gradient).all()
    np.testing.assert_allclose(gradient[0] @ step, (each[1] - each[2]) / 2, rtol=1e-5)


def test_single_precision():
    with jax.enable_x64(False):
        single = x11_adjust(Y.astype(np.float32), period=4)
    assert single.adjusted.dtype == np.float32
    np.testing.assert_allclose(single.adjusted, quarterly(Y).adjusted[:60], rtol=1e-5)


def test_new_options_and_spans_compile_nothing(caplog):
    quarterly(Y)
    with jax.log_compiles():
        quarterly(Y[:31], mode="additive", seasonal_filter="3x9", trend_filter=7, first_date=(1950, 4), forecasts=2)
    assert "Compiling" not in caplog.text


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (Y[:11], {}, "three years"),
        (Y[:15], {"forecasts": 4}, "three years"),
        (changed(Y, 5, np.nan), {}, "gap.*structural"),
        (changed(Y, 5, -np.inf), {}, "infinite"),
        (changed(Y, 5, 0), {}, "zero.*additive"),
        (changed(Y, 5, -1), {"mode": "log-additive"}, "zero.*additive"),
        (Y, {"prior": padded(np.zeros(60), 4)}, "prior must be finite"),
        (Y, {"prior": np.ones(3)}, "prior must have the shape"),
        (Y, {"mode": "mult"}, "mode must be one of"),
        (Y, {"seasonal_filter": "3x15"}, "seasonal_filter must be one of"),
        (Y, {"trend_filter": 12}, "odd number"),
        (Y, {"sigma_limits": (2.5, 1.5)}, "lower < upper"),
        (Y, {"trading_day": True}, "needs the calendar"),
        (Y, {"first_date": (2000, 5)}, "counted from 1"),
        (Y, {"first_date": 2000}, "first_date must be"),
        (Y, {"forecasts": -1}, "not be negative"),
        (Y, {"forecasts": np.ones(4)}, "forecasts takes whole numbers"),
    ],
)
def test_bad_input_names_its_cause(y, options, message):
    with pytest.raises(ValueError, match=message):
        quarterly(y, **options)


def test_bad_shapes_and_periods():
    with pytest.raises(ValueError, match=r"12 or 4; got 7.*structural"):
        x11_adjust(Y, period=7)
    with pytest.raises(ValueError, match=r"shape \(n,\).*vmap"):
        x11_adjust(np.ones((2, 40)), period=4)
    with pytest.raises(ValueError, match="three years"):
        jax.jit(lambda y: x11_adjust(y, period=12))(Y[:35])


@pytest.mark.slow
def test_a_batch_of_long_series_needs_the_memory_of_one():
    adjusted = jax.jit(jax.vmap(lambda y: x11_adjust(y, period=12).adjusted))
    batch = np.ones((100, 1200))
    shapes = set(re.findall(r"tensor<((?:\d+x)+)", adjusted.lower(batch).as_text()))
    batched = [np.prod([*map(int, shape.split("x")[:-1])]) for shape in shapes if shape.startswith("100x")]
    assert max(batched) == batch.size
