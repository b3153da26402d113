"""The likelihood of the differenced series against that of the states."""

import jax
import numpy as np
import pytest

import jaxss
from jaxss import Cycle, Level, Noise, Seasonal, SmoothTrend, Trend
from jaxss.linear.reduced import ReducedForm
from jaxss.models.traits import differenced_form

pytestmark = pytest.mark.heavy

MONTHLY = Trend() + Seasonal(12) + Noise()


def by_states(model):
    return jax.jit(jax.value_and_grad(lambda params, y: jaxss.loglik(model.system(params), y)))


def reduced_form(model):
    return ReducedForm.of([differenced_form(part.traits) for part in model.components])


def with_gaps_at_the_ends(n):
    return np.pad(np.random.default_rng(n).normal(size=n).cumsum() + 100, (3, 5), constant_values=np.nan)


@pytest.mark.parametrize(
    ("model", "longest"),
    [(MONTHLY, 692), (Noise() + Level(), 20_000), (Seasonal(4) + Level(), 300), (SmoothTrend(3) + Noise(), 42)],
    ids=repr,
)
def test_value_and_gradient_are_those_of_the_states_even_with_zero_variances(model, longest):
    y, rng = with_gaps_at_the_ends(longest), np.random.default_rng(0)
    reduced = reduced_form(model)
    assert reduced.suits(y) and model.for_data(y).by_differences == bool(model.periods)
    quick, plain = jax.jit(jax.value_and_grad(reduced.loglik)), by_states(model)
    count = len(model.parameters)
    for variances in [*np.exp(rng.normal(0, 3, (4, count))), *np.eye(count)]:
        params = dict(zip(model.parameters, variances, strict=True))
        (got, slopes), (expected, expected_slopes) = quick(params, y), plain(params, y)
        np.testing.assert_allclose(got, expected, rtol=1e-8)
        for name in params:
            np.testing.assert_allclose(slopes[name], expected_slopes[name], rtol=1e-6)


def test_a_traced_series_of_any_length_takes_the_way_that_is_accurate():
    model, rng = Trend() + Seasonal(4) + Noise(), np.random.default_rng(0)
    either, plain, y = jax.jit(jax.value_and_grad(model.loglik)), by_states(model), with_gaps_at_the_ends(5000)
    ways, suits = set(), jax.jit(reduced_form(model).suits_at)
    for variances in [*np.exp(rng.uniform(-22, 0, (30, 4))), *np.eye(4)]:
        params = dict(zip(model.parameters, variances, strict=True))
        for series in y, np.where(np.arange(len(y)) == 99, np.nan, y):
            (got, slopes), (expected, expected_slopes) = either(params, series), plain(params, series)
            np.testing.assert_allclose(got, expected, rtol=1e-8)
            for name in params:
                assert abs(slopes[name] - expected_slopes[name]) * params[name] <= 1e-7 * abs(expected)
        ways.add(bool(suits(params, y)))
    assert ways == {True, False}


def test_other_data_and_models_keep_the_states():
    y = with_gaps_at_the_ends(100)
    for data in np.where(np.arange(108) == 50, np.nan, y), y[:16], with_gaps_at_the_ends(700):
        assert not MONTHLY.for_data(data).by_differences
    assert not reduced_form(MONTHLY).takes(np.float32)
    others = Seasonal(12, form="trig"), Seasonal(4) + Seasonal(7), Cycle()
    for model in [Trend(damped=True) + Noise(), Seasonal(4) + Noise(), *(Level() + other for other in others)]:
        assert model.for_data(y) == model


def test_a_long_season_is_fitted_by_its_reduced_form():
    model = Level() + Seasonal(26) + Noise()
    system = model.system({"level_var": 0.5, "seasonal_var": 0.1, "noise_var": 1.0})
    y = np.asarray(jaxss.simulate(jax.random.key(0), system, 130).observations[:, 0])
    assert model.for_data(y).by_differences
    found = jaxss.mle(model, y)
    value, slopes = by_states(model)(found.params, y)
    assert found.converged and float(found.loglik) == pytest.approx(float(value), abs=1e-9)
    assert max(abs(slopes[name] * found.params[name]) for name in slopes) < 1e-3
    with pytest.raises(ValueError, match="fits it exactly"):
        jaxss.mle(model, np.arange(130.0) % 26)
    with pytest.raises(ValueError, match="fits it exactly"):  # Its differences are rounding errors, and not zeros.
        jaxss.mle(model, 100 + np.sin(2 * np.pi * np.arange(130) / 26))
