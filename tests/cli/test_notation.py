"""The model notation, the models that it stands for and the automatic choice. Nothing here compiles."""

import random

import numpy as np
import pandas as pd
import pytest

import jaxss
from jaxss import ARMA, SARIMAX, Cycle, Intervention, Level, Noise, Regression, Seasonal, SmoothTrend, Trend, datasets
from jaxss.cli import automatic, building
from jaxss.cli.column import NamedSeries
from jaxss.cli.notation import CLASSES, Term, parse, written
from jaxss.cli.wording import Mistake


def built(text, regressors=()):
    y = datasets.air_passengers()
    column = NamedSeries.of(y, pd.DataFrame(dict.fromkeys(regressors, y)).reindex(y.index), log=False)
    terms = building.completed(parse(text), column)
    assert building.completed(parse(written(terms)), column) == terms  # What is printed can be typed again.
    return building.build(terms, y.index)


@pytest.mark.parametrize(
    ("text", "model"),
    [
        ("level+noise", Level() + Noise()),
        (" Trend() + SEASONAL( 12 ) + Noise() ", Trend() + Seasonal(12) + Noise()),
        ("smooth_trend(3) + seasonal(form=trig)", SmoothTrend(3) + Seasonal(12, form="trig")),
        ("trend(damped=true, level_var=1e+2)", Trend(damped=True).fix(level_var=100.0)),
        ("level + seasonal(52.18, harmonics=2)", Level() + Seasonal(52.18, harmonics=2)),
        ("cycle(period_bounds=[6, 48]) + arma(2, 1)", Cycle(period_bounds=(6, 48)) + ARMA(2, 1)),
        ("arima(0,1,1)(0,1,1)", SARIMAX((0, 1, 1), (0, 1, 1, 12))),
        ("SARIMAX((0, 1, 1), (0, 1, 1, 4))", SARIMAX((0, 1, 1), (0, 1, 1, 4))),
        ("arima(1,0,0)", SARIMAX((1, 0, 0), constant=True)),
        ("arima(1,0,0, constant=false)", SARIMAX((1, 0, 0))),
        ("level + step(1955) + pulse(1955-03)", Level() + Intervention("1955") + Intervention("1955-03", "pulse")),
        ("markov(3, switching=[mean, variance])", jaxss.MarkovRegression(3, switching=["mean", "variance"])),
    ],
)
def test_text_stands_for_the_model(text, model):
    assert built(text) == model


def test_every_term_names_a_public_class():
    assert set(CLASSES.values()) <= set(jaxss.__all__)


def test_regressors_are_found_in_any_case_and_added_once():
    names = ["Año fiscal", "Precio (€)", "2020"]
    moving = Regression(names[:2], dynamics="random_walk")
    assert built("level + regression(ano FISCAL, 'precio (€)', dynamics=random_walk)", names) == (
        Level() + moving + Regression(["2020"])
    )
    assert built("arima(0,1,1)", names) == SARIMAX((0, 1, 1), regressors=names)
    assert built("level + poisson(exposure=ANO fiscal)", names[:1]) == Level() + jaxss.Poisson(exposure=names[0])
    assert built("level + binomial(trials=20)") == Level() + jaxss.Binomial(trials=20)
    assert built("markov(2)", names) == jaxss.MarkovRegression(2, regressors=names)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "expected a term at the end"),
        ("level +", "expected a term at the end"),
        ("level noise", "join terms with +"),
        ("levl", "did you mean level"),
        ("seasonal(12", "expected a comma or ')'"),
        ("seasonal(12))", "expected + at ')'"),
        ("open('x', 'w')", "'open' is not a term"),
        ("level(" + "[" * 2000, "expected a value"),
        ("markov(2) + noise", "whole model"),
        ("level(damped=true, damped=false)", "damped twice"),
        ("level(slope_var=0)", "has no option slope_var. It has damped, level_var"),
        ("level(3)", "too many values"),
        ("level + level", "both have level"),
        ("seasonal(12000)", "too large"),
        ("arima(0,1,1)(0,1,1,5000)", "too large"),
        ("arima(1,1)", "three orders"),
        ("step(02/1983)", "must start with its year"),
        ("regression(price)", "no column 'price'"),
    ],
)
def test_a_wrong_model_is_explained(text, cause):
    with pytest.raises(Mistake) as caught:
        built(text)
    assert cause in str(caught.value)


def test_any_text_is_built_or_refused_as_a_mistake():
    pieces = ["level", "arima", "seasonal", "step", "regression", "cycle", "markov", "name", "order", "harmonics", "1"]
    pieces += ["12", "-1", "0.5", "true", "none", "'", "()", *"(((())))[],,,==+ "]
    rng, good = random.Random(0), 0
    for _ in range(1500):
        text = rng.choice(pieces[:7]) + "(" + "".join(rng.choices(pieces, k=rng.randint(1, 5))) + ")"
        try:
            terms = parse(text)
            assert parse(written(terms)) == terms or "arima" in text
            if any(term.name == "arima" and not term.values and "order" not in term.options for term in terms):
                continue  # That would search for the orders.
            good += isinstance(repr(built(text)), str)
        except Mistake:
            pass
    assert good > 10


def test_awkward_names_are_written_so_that_they_parse_back():
    terms = [Term("regression", ("a+b", "l'eau", "12", "true", "x y", "=1"))]
    assert parse(written(terms)) == terms


def choice(y, **options):
    return written(automatic.choose(np.asarray(y, float), y.index, **options))


def test_automatic_models_of_real_series():
    macro = datasets.us_macro()
    assert choice(datasets.nile()) == "level + noise"
    assert choice(datasets.air_passengers()) == "trend + seasonal(12) + noise"
    assert choice(datasets.air_passengers().reset_index(drop=True)).endswith("noise")
    assert choice(datasets.air_passengers()[:20]) in ("level + noise", "trend + noise")
    assert choice(macro["realgdp"]) == "trend + noise"  # It is adjusted already.
    assert choice(macro["unemp"]) == "level + arma(2, 0) + noise"
    assert automatic.logs_fit_better(datasets.air_passengers().to_numpy(), datasets.air_passengers().index)
    assert not automatic.logs_fit_better(datasets.nile().to_numpy(), datasets.nile().index)


@pytest.mark.parametrize(
    ("freq", "rows", "seasonals"),
    [
        ("YS", 60, ""),
        ("QS", 60, "seasonal(4) + "),
        ("MS", 120, "seasonal(12) + "),
        ("W", 200, "seasonal(52.18, harmonics=1) + "),
        ("D", 100, "seasonal(7) + "),
        ("D", 1100, "seasonal(7) + seasonal(365.25, harmonics=1) + "),
        ("B", 100, "seasonal(5) + "),
    ],
)
@pytest.mark.parametrize("drift", [0, 1])
def test_automatic_model_finds_what_was_simulated_despite_gaps_and_units(freq, rows, seasonals, drift):
    rng, index = np.random.default_rng(1), pd.date_range("1960", periods=rows, freq=freq)
    yearly = 5 * np.sin(2 * np.pi * index.day_of_year / 365.25) * (freq != "YS" and rows != 100)
    weekly = 4 * (index.day_of_week == 4) * (freq in "DB")
    y = pd.Series(-50 + drift * np.arange(rows) + yearly + weekly + rng.normal(size=rows), index)
    y[rng.random(rows) < 0.1] = np.nan
    assert choice(y) == choice(1e-9 * y) == f"{'trend' if drift else 'level'} + {seasonals}noise"


def test_automatic_model_seldom_sees_a_season_in_a_random_walk():
    rng, index = np.random.default_rng(0), pd.date_range("2000", periods=60, freq="MS")
    choices = [choice(pd.Series(rng.normal(size=60).cumsum() - 99, index)) for _ in range(40)]
    assert sum("seasonal" in text for text in choices) <= 2


def test_automatic_model_allows_for_regressors_and_limits():
    rng, index = np.random.default_rng(0), pd.date_range("2000", periods=96, freq="MS")
    x = np.arange(96) + 9 * np.sin(np.pi * np.arange(96) / 6) + rng.normal(size=96)
    y = pd.Series(x - 99 + 0.3 * rng.normal(size=96), index)
    assert choice(y, x=x[:, None]) == "level + noise"
    assert choice(y, censored=True) == "trend + seasonal(12, harmonics=1) + noise"
    assert choice(0 * y) == "level + noise"


@pytest.mark.parametrize("text", ["arima(0,1,1)(constant=true)", "arima([], [1])", "arima([1], [2], [3])"])
def test_odd_orders_are_printed_as_they_can_be_typed(text):
    assert parse(written(parse(text))) == parse(text)
