"""Names, regressors, descriptions and errors: everything that needs no compiling."""

import json

import numpy as np
import pandas as pd
import pytest

from jaxss import (
    ARMA,
    SARIMAX,
    Cycle,
    Inputs,
    Intervention,
    Level,
    Model,
    Noise,
    Regression,
    Seasonal,
    SmoothTrend,
    Trend,
)
from jaxss.models.description import describe, rebuild

MONTHS = pd.date_range("2000-01", periods=5, freq="MS")
TWO = Regression(["a", "b"])


@pytest.mark.parametrize(
    "model",
    [
        Level(damped="free") + Noise(),
        (Trend(damped=True) + Cycle(period_bounds=(6, 32)) + ARMA(2, 1)).fix(arma_ar=[0.5, 0.1], level_var=0),
        Trend() + Seasonal(24) + Seasonal(168, harmonics=9) + Seasonal(365.25, harmonics=2, name="year"),
        SmoothTrend(3) + Cycle(name="slow") + Regression("a", dynamics="ar1") + Inputs(["a", "b"], into="slope"),
        SARIMAX((1, 1, 0), (0, 1, 1, 4), constant=True, regressors="a") + Intervention(pd.Timestamp("2000-03"), "ramp"),
        SARIMAX((0, 1, 1)),
    ],
    ids=repr,
)
def test_a_model_is_rebuilt_from_json_and_from_its_repr(model):
    assert rebuild(json.loads(json.dumps(describe(model), allow_nan=False))) == model
    assert eval(repr(model)).fix(**model.fixed) == model


def test_what_cannot_be_described_or_rebuilt():
    with pytest.raises(TypeError, match="plain settings"):
        describe(Model(lambda params, x: None, {}))
    for damaged in {"type": "mle", "settings": {}, "fixed": {}}, {"type": "Level"}, [], {"type": 3}:
        with pytest.raises(ValueError, match=r"no model called|not valid"):
            rebuild(damaged)


def test_seasonals_name_themselves_and_keep_fixed_values():
    model = Seasonal(7).fix(seasonal_var=0.0) + Noise() + Seasonal(365.25, harmonics=2)
    assert model.fixed == {"seasonal_7_var": 0.0}
    assert list(model.parameters) == ["noise_var", "seasonal_365_25_var"]


def test_regressors_come_by_name_or_by_position():
    x = np.arange(6.0).reshape(3, 2)
    for given in x, x.tolist(), {"b": x[:, 1], "a": x[:, 0]}, pd.DataFrame({"b": x[:, 1], "c": "text", "a": x[:, 0]}):
        np.testing.assert_array_equal(TWO.inputs(3, given), x)


@pytest.mark.parametrize(
    ("at", "index"),
    [
        (2, 5),
        (2, MONTHS),
        ("2000-03", MONTHS),
        ("2000-03", MONTHS.to_period()),
        ("2000-03", MONTHS + pd.offsets.MonthEnd()),
        ("2000-03", MONTHS.tz_localize("Europe/London")),
        (pd.Timestamp("2000-03-01"), MONTHS),
        (1899, pd.RangeIndex(1897, 1902)),
    ],
)
def test_intervention_columns(at, index):
    model = Intervention(at, "pulse") + Intervention(at, "step") + Intervention(at, "ramp")
    assert model.inputs(index).T.tolist() == [[0, 0, 1, 0, 0], [0, 0, 1, 1, 1], [0, 0, 1, 2, 3]]


def test_an_intervention_in_the_first_period_of_rows_dated_at_their_end():
    assert Intervention("2000-01", "pulse").column(MONTHS + pd.offsets.MonthEnd()).tolist() == [1, 0, 0, 0, 0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TWO.inputs(3, {"a": [1, 2, 3]}), "x lacks 'b'"),
        (lambda: TWO.inputs(3, np.ones((3, 3))), r"expected \(n, 2\)"),
        (lambda: TWO.inputs(3, {"a": [1, 2, 3], "b": [1, 2]}), "'b' has shape"),
        (lambda: TWO.inputs(2, {"a": [1, 2], "b": [1, np.nan]}), "'b' is NaN or infinite in row 1"),
        (lambda: Regression(np.ones((3, 2))), "must be names"),
        (lambda: Regression(["a", "a"]), "more than once"),
        (lambda: Regression("a", dynamics="ar2"), "dynamics must be one of"),
        (lambda: TWO + Inputs("a"), "both have a"),
        (lambda: Level() + SmoothTrend(), "both have level"),
        (lambda: Seasonal(4) + Seasonal(4), "both have"),
        (lambda: Cycle(period_bounds=(8, 8)), "period_bounds"),
        (lambda: Cycle().fix(cycle_damping=1.0), "below 1"),
        (lambda: Cycle(period_bounds=(6, 32)).fix(cycle_period=40), "between 6 and 32"),
        (lambda: Trend(damped=0.9), "damped must be one of"),
        (lambda: Intervention("1999-06").inputs(MONTHS), "outside the rows"),
        (lambda: Intervention("2000-06").inputs(MONTHS), "outside the rows"),
        (lambda: Intervention("2000-03").inputs(5), "no dates"),
        (lambda: Intervention("soon").inputs(MONTHS), "not at a date"),
        (lambda: Intervention(2).system({}), "model.inputs"),
        (lambda: (Level() + Inputs("a", into="slope")).loglik({"level_var": 1, "a_slope_coef": 1}, [1], [1]), "slope"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
