"""``jaxss nowcast``, ``jaxss disaggregate`` and ``--revised``."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxss
from tests.models.factors.cases import simulated

GROWTH = simulated(2, quarterly=["a"]).pipe(lambda y: y / y.std()).rename(columns={"a": "GDP"}).rename_axis("date")
GROWTH.iloc[-1, 0] = np.nan
MODEL = jaxss.DynamicFactor(1, order=2, errors="ar1", quarterly="GDP")


def answer(outcome):
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out)["series"][0]


def test_a_nowcast_and_its_news_are_the_librarys_however_the_file_is_laid_out(command):
    old, new = GROWTH[:-2], GROWTH + 0.1 * (GROWTH.index == "2010-09")[:, None]
    old.to_csv("old.csv")
    new.assign(GDP=new["GDP"].shift(-2)).to_csv("new.csv", sep=";", decimal=",", date_format="%b %Y")
    new.stack().dropna().rename_axis(["date", "name"]).rename("value").to_csv("long.csv")
    first = jaxss.fit(MODEL, old)
    news = first.update(new).news(first)
    table = command("nowcast old.csv --format csv --save old.fit").table()
    assert table.iloc[0].tolist() == pytest.approx(["2010Q4", *first.nowcast()])
    for line in (
        "new.csv --previous old.csv",
        "new.csv --load old.fit",
        "long.csv --by name --load old.fit --target gdp",
    ):
        found = answer(command(f"nowcast {line} --format json"))
        assert [found[key] for key in ("old", "new", "revision_impact")] == pytest.approx(
            [news.old, news.new, news.revision_impact]
        )
        assert [row["impact"] for row in found["releases"]] == pytest.approx(news.releases["impact"].tolist())
    assert "News on b at 2011-01-01" in command("nowcast new.csv --load old.fit --target b --at 2011-01 --plot").out
    assert Path("new-nowcast.png").exists() and "Loadings" in command("nowcast old.fit").out
    new.drop(columns="c").to_csv("short.csv")
    assert "lacks 'c'" in command("nowcast short.csv --previous old.csv").error()
    assert "no column 'c'" in command("nowcast short.csv --load old.fit").error()
    assert "leave out --growth" in command("nowcast new.csv --load old.fit --growth all").error()
    assert "nowcast takes one term" in command("nowcast new.csv --model level").error()
    assert "--target" in command("nowcast new.csv --column b,c,d").error()


def test_levels_are_turned_into_growth_and_a_saved_fit_remembers_that(command):
    levels = np.exp(GROWTH.cumsum() / 100).assign(f=GROWTH["f"].cumsum())
    levels[:-1].to_csv("levels.csv")
    levels[-9:].to_csv("latest.csv")
    assert "seem to have one: GDP, b" in command('nowcast levels.csv --model "dynamic_factor(order=0)"').err
    outcome = command("nowcast levels.csv --growth all --change f --format json --save a.fit")
    y = GROWTH.copy()
    y.iloc[0], y.iloc[5, 0] = np.nan, np.nan
    result = jaxss.fit(MODEL, y[:-1])
    assert answer(outcome)["name"] == "growth(GDP)" and "warning" not in outcome.err
    later = answer(command("nowcast latest.csv --load a.fit --format json"))
    expected = [each.nowcast()["mean"] for each in (result, result.update(y))]
    assert [later["old"], later["new"]] == pytest.approx(expected, rel=1e-5) and len(later["releases"]) == 5


def test_totals_are_spread_from_one_file_or_two(command):
    macro = jaxss.datasets.us_macro()[:82]
    y, x = macro["realgdp"][:80].resample("YS").sum(), macro[["realcons", "realinv"]]
    x.assign(realgdp=y).to_csv("mixed.csv")
    y.set_axis(y.index.year.rename("year")).to_csv("yearly.csv")
    x.to_csv("quarterly.csv")
    for line, expected in {
        "mixed.csv": jaxss.disaggregate(y, x),
        "yearly.csv --indicators quarterly.csv --rho 0,5": jaxss.disaggregate(y, x, rho=0.5),
        "mixed.csv --regressor realinv --method fernandez": jaxss.disaggregate(y, x["realinv"], method="fernandez"),
        "yearly.csv --to month --conversion last": jaxss.disaggregate(
            y, method="denton-cholette", conversion="last", to="month"
        ),
    }.items():
        table = command(f"disaggregate {line}").table().set_index("date")
        assert list(table.index) == list(expected.series.index.strftime("%Y-%m-%d"))
        np.testing.assert_allclose(table, expected.bands(), rtol=1e-6, atol=1e-6)
    assert "by Chow-Lin" in command("disaggregate mixed.csv --format text --plot").out
    assert "no indicator" in command("disaggregate yearly.csv").error()
    assert (
        "is the same file as the input"
        in command("disaggregate yearly.csv --indicators mixed.csv --output mixed.csv").error()
    )


@pytest.mark.parametrize(("columns", "model"), [(["infl"], "level + noise"), (["infl", "unemp"], "dynamic_factor(1)")])
def test_a_saved_fit_takes_revised_rows_on_request(command, columns, model):
    y = jaxss.datasets.us_macro()[columns][1:81]
    y[:-2].to_csv("old.csv")
    (new := y + (y.index.year == 1978)[:, None]).to_csv("new.csv")
    assert command(f'fit old.csv --model "{model}" --save old.fit').code == 0
    assert "--revised" in command("forecast new.csv --load old.fit").error()
    table = command("forecast new.csv --load old.fit --revised --steps 1").table()
    assert table["mean"].tolist() == pytest.approx(np.ravel(jaxss.load("old.fit").update(new).forecast(1)["mean"]))
    assert "--revised needs" in command("forecast new.csv --revised").error()
    assert pd.Timestamp(table["date"][0]) == pd.Timestamp("1979-04")
