"""One model of several columns, from the command."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxss
from jaxss.cli import building, notation

MACRO = jaxss.datasets.us_macro()
NAMES = ["unemp", "tbilrate"]


@pytest.fixture
def by_least_squares(monkeypatch):
    """So that nothing compiles."""
    fit = jaxss.fit
    monkeypatch.setattr(jaxss, "fit", lambda *given, **options: fit(*given, **{"method": "ols"} | options))


def test_the_notation_builds_models_of_several_series():
    for text, model in {
        "varma(1,2, constant=false)": jaxss.VARMAX((1, 2), constant=False),
        "var(2, mean=0) + noise": jaxss.VAR(2).fix(mean=0) + jaxss.Noise(),
        "drifting_var(1)": jaxss.DriftingVAR(1),
        "level(shocks=correlated) + cycle(common=1, series=[a, b])": jaxss.Level(shocks="correlated")
        + jaxss.Cycle(common=1, series=["a", "b"]),
    }.items():
        assert notation.is_joint(terms := notation.parse(text)) and building.build(terms, MACRO.index) == model
    assert not notation.is_joint(notation.parse("level + noise"))


def test_forecasts_are_the_librarys_and_go_on_from_a_saved_fit(command, by_least_squares):
    MACRO.iloc[:-2].to_csv("early.csv")
    table = command('forecast early.csv --column unemp,TBILRATE --model "var(2)" --steps 2 --save var.fit').table()
    result = jaxss.fit(jaxss.VAR(2), MACRO[NAMES].iloc[:-2])
    assert list(table) == ["series", "date", "mean", "lower", "upper"] and list(table["series"][::2]) == NAMES
    assert_allclose(table["upper"], result.forecast(2)["upper"].T.to_numpy().ravel())
    later = command("forecast economy.csv --load var.fit --steps 1")
    assert "with 2 newer rows" in later.err
    assert_allclose(later.table()["mean"], result.append(MACRO[NAMES].iloc[-2:]).forecast(1)["mean"].iloc[0])
    (MACRO + 1).to_csv("revised.csv")
    assert "1959-01-01 is not what it was" in command("forecast revised.csv --load var.fit").error()


def test_logarithms_regressors_and_a_chosen_order(command, by_least_squares):
    MACRO[[*NAMES, "pop"]].assign(**{name: MACRO[name][:-3] for name in NAMES}).to_csv("plan.csv")
    outcome = command("forecast plan.csv --log --regressor pop --model var --plot plan.png")
    y = np.log(MACRO[NAMES][:-3])
    model = jaxss.select_order(y, MACRO[["pop"]]).model
    assert f'"var({model.order}, regressors=[pop])" to the logarithms' in outcome.err
    logs = jaxss.fit(model, y, MACRO).forecast(3, MACRO, stderr=True)
    assert_allclose(outcome.table()["mean"], np.exp(logs["mean"] + logs["stderr"] ** 2 / 2).T.to_numpy().ravel())


def test_the_report_names_the_series_and_holds_their_responses(command, by_least_squares):
    (found,) = json.loads(command('fit economy.csv --column unemp,tbilrate --model "var(1)" --format json').out)[
        "series"
    ]
    result = jaxss.fit(jaxss.VAR(1), MACRO[NAMES])
    assert pd.DataFrame(found["estimates"]).set_index("parameter")["estimate"]["ar[0,unemp,tbilrate]"] == pytest.approx(
        result.params["ar[0,0,1]"]
    )
    responses = pd.DataFrame(found["impulse_responses"]).query("shock == 'unemp' and series == 'tbilrate'")
    assert_allclose(responses["response"], result.impulse_responses(12, identify="cholesky")["unemp"]["tbilrate"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('fit economy.csv --column infl,tbilrate --log --model "var(1)"', "in infl, --log needs positive values"),
        ('fit economy.csv --column infl,unemp --model "var(90)"', "too few observations for so many lags"),
        ('fit economy.csv --column infl,unemp --model "level(series=jobs)"', "jobs"),
        ('fit economy.csv --column infl,unemp --model "varmax(1)"', "order must be (p, q)"),
        ('adjust economy.csv --model "seasonal(common=1)"', "each series by itself"),
    ],
)
def test_mistakes_are_named(command, line, message):
    assert message in command(line).error()
