"""The commands against the library. They share a few models and lengths, and one module so as to compile each once."""

import argparse
import io
import json
import os
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxss
from jaxss import Level, Noise, Regression, datasets
from jaxss.cli import modelling

LEVEL = '--model "level + noise"'
NILE = datasets.nile()
PRICE = pd.Series(np.random.default_rng(0).normal(size=103), pd.date_range("1871", periods=103, freq="YS"))


def write(name, **columns):
    pd.DataFrame(columns).rename_axis("date").to_csv(name, date_format="%Y-%m-%d")


def assert_forecasts(table, expected):
    assert list(table["date"]) == list(expected.index.strftime("%Y-%m-%d"))
    assert_allclose(table[["mean", "lower", "upper"]], expected, rtol=1e-9)


def test_forecast_names_its_model_and_prints_only_csv(command):
    outcome = command("forecast flow.csv --steps 3 --level 0.8")
    assert outcome.err == 'flow: fitting "level + noise", chosen automatically\n'
    assert outcome.out.startswith("date,mean,lower,upper\n1971-01-01,798.3")
    assert_forecasts(outcome.table(), jaxss.fit(Level() + Noise(), NILE).forecast(3, level=0.8))


def test_the_average_is_saved_takes_logs_and_regressors_and_is_reported(command):
    write("old.csv", y=NILE[:96])
    write("new.csv", y=NILE)
    first = command("forecast old.csv --model auto --log --save old.fit --format json")
    assert [json.loads(first.out)["series"][0][key] for key in ("model", "log")] == ["auto(power=0)", True]
    expected = jaxss.fit(jaxss.Auto(), NILE[:96], transform="log").append(NILE[96:]).forecast(2)
    assert_allclose(command("forecast new.csv --load old.fit --log --steps 2").table().iloc[:, 1:], expected, rtol=1e-9)
    assert "logarithm of y" in command("fit old.fit").out
    assert list(command("fit flow.csv --model auto --format csv").table()["parameter"])[:1] == ["plain_weight"]
    write("plan.csv", y=NILE.mask(np.arange(100) >= 98), dam=1.0 * (NILE.index.year > 1898), flat=1 + 0 * NILE)
    planned = command("forecast plan.csv --column y --regressor dam --regressor flat --model auto")
    assert len(planned.table()) == 2 and "'flat' never varies" in planned.err
    assert "takes no regressors" in command("forecast plan.csv --column y --regressor dam --model ets").error()
    assert "whole model" in command("forecast flow.csv --model 'auto + noise'").error()


def test_the_parameters_uncertainty_is_asked_for_by_a_flag(command):
    outcome = command(f"forecast flow.csv {LEVEL} --steps 3 --parameter-uncertainty")
    assert_forecasts(outcome.table(), jaxss.fit(Level() + Noise(), NILE).forecast(3, parameter_uncertainty=True))


def test_fit_reports_durbin_and_koopmans_estimates_in_each_form(command):
    assert "-632.546" in command("fit flow.csv").out
    assert_allclose(command("fit flow.csv --format csv").table()["estimate"], [1469.1, 15099], rtol=1e-3)
    (series,) = json.loads(command("fit flow.csv --format json").out, parse_constant=pytest.fail)["series"]
    assert (series["model"], series["converged"], round(series["loglik"], 4)) == ("level + noise", True, -632.5456)
    assert round(series["components"][-1]["level"]) == 798


def test_forecasts_from_logs_are_in_the_files_units(command):
    table = command(f"forecast flow.csv {LEVEL} --log --steps 2").table()
    logs = jaxss.fit(Level() + Noise(), np.log(NILE))
    assert_allclose(table[["median", "lower", "upper"]], np.exp(logs.forecast(2)), rtol=1e-9)
    assert_allclose(table["mean"], np.exp(logs.simulate(0, 2, paths=200_000)).mean(axis=1), rtol=2e-3)
    assert (table["mean"] > 1.01 * table["median"]).all()


def test_the_automatic_model_takes_logs_of_steady_growth_and_says_so(command, monkeypatch):
    monkeypatch.setattr(jaxss, "fit", lambda model, y, x, fill: (model, y))
    lines, y = [], datasets.air_passengers()
    column = modelling.NamedSeries.of(y, y.to_frame()[[]], log=False)
    fitted = modelling.estimated(argparse.Namespace(terms=None), column, lines.append)
    assert lines == ['fitting "trend + seasonal(12) + noise" to the logarithms, chosen automatically']
    assert fitted.log and np.array_equal(fitted.result[1], np.log(y))


def test_a_model_without_a_mean_draws_a_warning(command):
    assert "warning: flow: this model has a mean of zero" in command("forecast flow.csv --model noise").err


def test_one_bad_column_does_not_lose_the_others(command):
    write("many.csv", **{"=Año": -NILE, "flat": 0 * NILE, "short": NILE[2:-2]})
    outcome = command(f"forecast many.csv --all-columns {LEVEL} --steps 1")
    table = pd.read_csv(io.StringIO(outcome.out))
    assert outcome.code == 1 and "jaxss: error: flat: the series is constant" in outcome.err
    assert table[["series", "date"]].to_numpy().tolist() == [["'=Año", "1971-01-01"], ["short", "1969-01-01"]]
    assert round(table["mean"][0]) == -798
    document = json.loads(command(f"forecast many.csv --column =ANO,Flat {LEVEL} --format json").out)
    assert [[entry["name"] for entry in document[part]] for part in ("series", "failed")] == [["=Año"], ["flat"]]


def test_a_spanish_spreadsheet_goes_in_and_comes_out(command):
    rows = [f"{day.year};{flow:.0f},0;{'12x' if day.year == 1930 else 1};" for day, flow in NILE[::-1].items()]
    Path("río.csv").write_text("\r\n".join(["Año;Caudal del río;Mala;Vacía", *rows]), encoding="cp1252")
    outcome = command("forecast río.csv --column 'CAUDAL DEL RIO' --steps 1 --format semicolon")
    assert outcome.out.startswith("date;mean;lower;upper\n1971-01-01;798,3")
    assert "line 42: '12x'" in (line := command("forecast río.csv --column mala").error()) and "only the number" in line
    for flags, failed in ("--all-columns", 1), ("--column mala --column 'caudal del rio' --column vacia", 2):
        outcome = command(f"forecast río.csv {flags} --steps 1")
        assert (outcome.code, outcome.err.count("error:")) == (1, failed)
        assert outcome.out.splitlines()[1].startswith("Caudal del río,1971-01-01,798.3")


def test_a_long_table_gives_each_of_its_series(command):
    parts = [pd.DataFrame({"region": name, "sales": NILE * size}) for name, size in (("North", 1), ("South", 2))]
    pd.concat(parts).to_csv("long.csv")
    assert command("forecast long.csv --by region --steps 1").table()["mean"].round().tolist() == [798, 1597]
    pd.concat(parts).assign(cost=0.5).to_csv("long.csv")
    assert command("forecast long.csv --by region --column sales --steps 1").table()["mean"].round().tolist() == [
        798,
        1597,
    ]


def test_an_ambiguous_file_names_the_flag_that_settles_it(command):
    Path("dates.csv").write_text("d,v\n" + "".join(f"01/{month:02}/2020,{month % 5}\n" for month in range(1, 13)))
    assert "--dayfirst for 2020-02-01, or --monthfirst" in command("forecast dates.csv").error()
    firsts = [
        command(f"forecast dates.csv {flag} {LEVEL}").table()["date"][0] for flag in ("--dayfirst", "--monthfirst")
    ]
    assert firsts == ["2021-01-01", "2020-01-13"]


def test_future_regressors_are_the_rows_with_an_empty_series(command):
    write("shop.csv", Ventas=NILE + 50 * PRICE, Préstamo=PRICE)
    frame = pd.read_csv("shop.csv", index_col=0, parse_dates=True)
    result = jaxss.fit(Level() + Noise() + Regression("Préstamo"), frame["Ventas"].dropna(), frame)
    table = command(f"forecast shop.csv --regressor prestamo {LEVEL} --save shop.fit").table()
    assert_forecasts(table, result.forecast(3, frame))
    assert_forecasts(command("forecast shop.csv --load shop.fit --steps 2").table(), result.forecast(2, frame))
    assert "Préstamo for 1974-01-01" in command("forecast shop.csv --regressor prestamo --steps 4").error()
    assert "Préstamo for 1971-01-01" in command("forecast shop.fit").error()
    write("shop.csv", Ventas=NILE + 50 * PRICE, Préstamo=PRICE + 1)
    assert "not what it was" in command("forecast shop.csv --load shop.fit").error()


def test_a_saved_fit_remembers_its_columns_and_logs_and_takes_newer_rows(command):
    write("old.csv", a=NILE[:96], b=2 * NILE[:96], other=NILE[:96])
    first = command(f"forecast old.csv --column a --column b --log {LEVEL} --save old.fit")
    assert command("forecast old.fit").out == command("forecast --load old.fit").out == first.out
    with pytest.warns(UserWarning, match="the fits of 2 series, and this is only the first.*--column NAME --save"):
        expected = np.exp(jaxss.load("old.fit").append(np.log(NILE[96:]).rename(None)).forecast(2))
    assert "warning" not in command("fit old.fit --column b --save one.fit --format csv").err
    assert_allclose(jaxss.load("one.fit").y, np.log(2 * NILE[:96]))
    for rows in (slice(None), slice(90, None), slice(96, None)):
        write("new.csv", other=NILE[rows], B=2 * NILE[rows], A=NILE[rows])
        outcome = command("forecast new.csv --load old.fit --steps 2 --save new.fit")
        assert "with 4 newer rows" in outcome.err and list(outcome.table()["series"]) == list("aabb")
        assert_allclose(outcome.table()[["median", "lower", "upper"]], [*expected.values, *2 * expected.values], 1e-5)
    assert command("forecast new.fit --steps 2").out == outcome.out
    write("one.csv", a=NILE[98:99])
    assert command("forecast one.csv --load old.fit --column a").table()["date"][0] == "1970-01-01"
    write("revised.csv", a=NILE + (NILE.index.year == 1950))
    assert "1950-01-01 is not what it was" in command("forecast revised.csv --load old.fit --column a").error()
    assert "leave out --model" in command(f"forecast old.fit {LEVEL}").error()


def test_a_fit_saved_in_python_is_reused_and_a_wrong_file_is_refused(command):
    (result := jaxss.fit(Level() + Noise(), NILE[:97])).save("python.fit")
    assert_forecasts(command("forecast flow.csv --load python.fit").table(), result.append(NILE[97:]).forecast(10))
    assert "leave out --log" in command("forecast python.fit --log").error()
    assert "not a saved fit" in command("forecast flow.csv --load sales.csv").error()
    for manifest, cause in ({"version": 2}, "newer jaxss"), ({"version": 1, "series": [{"log": 1}]}, "damaged"):
        result.save("odd.fit")
        with zipfile.ZipFile("odd.fit", "a") as archive:
            archive.writestr("command.json", json.dumps({"format": "jaxss-command"} | manifest))
        assert cause in command("forecast odd.fit").error()


def test_undated_rows_from_standard_input_are_numbered_from_1(command, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(NILE.to_csv(index=False).encode())))
    assert command("forecast - --steps 1").out.startswith("row,mean,lower,upper\n101,798.3")


def test_files_are_written_and_nothing_else(command, folder):
    pytest.importorskip("openpyxl")
    before = set(os.listdir())
    outcome = command(f"forecast flow.csv {LEVEL} --log --output f.xlsx --plot --save f.fit --quiet")
    assert (outcome.code, outcome.out, outcome.err) == (0, "", "")
    assert set(os.listdir()) - before == {"f.xlsx", "flow-forecast.png", "f.fit"}
    assert Path("flow-forecast.png").read_bytes().startswith(b"\x89PNG")
    assert_allclose(pd.read_excel("f.xlsx")["mean"], command("forecast f.fit").table()["mean"], rtol=1e-9)


def test_one_bad_cell_of_a_long_table_costs_only_its_series(command):
    rows = [f"{shop},{day.year},{value}" for shop in "ab" for day, value in NILE.items()]
    Path("long.csv").write_text("\n".join(["shop,year,sales", "a,1870,oops", *rows, ""]))
    for flags in "--by shop", "--by shop --column sales":
        outcome = command(f"forecast long.csv {flags} --steps 1 {LEVEL}")
        assert outcome.code == 1 and "error: a: long.csv, line 2: 'oops'" in outcome.err
        assert outcome.out.splitlines()[1].startswith("b,1971-01-01,798.3")


def test_a_count_of_the_rows_or_a_code_is_not_taken_for_the_series(command):
    write("coded.csv", t=pd.Series(range(1, 101), NILE.index), station=0 * NILE + 3001, flow=NILE)
    assert (outcome := command("forecast coded.csv")).out == command("forecast flow.csv").out
    assert "warning: left out, as it only counts the rows or repeats one value: t" in outcome.err


def test_samples_on_any_day_of_their_month_are_monthly(command):
    months = pd.date_range("2001", periods=100, freq="MS")
    sampled = NILE.set_axis(months + pd.to_timedelta(np.random.default_rng(0).integers(0, 28, 100), "D"))
    write("all.csv", y=sampled)
    outcome = command(f"forecast all.csv --steps 2 {LEVEL}")
    assert "anywhere in their month" in outcome.err
    assert_forecasts(outcome.table(), jaxss.fit(Level() + Noise(), NILE.set_axis(months)).forecast(2))
    write("old.csv", y=sampled[:96])
    write("new.csv", y=sampled[96:])
    assert command(f"forecast old.csv {LEVEL} --save old.fit").code == 0
    for name in "all.csv", "new.csv":
        outcome = command(f"forecast {name} --load old.fit")
        assert "4 newer rows" in outcome.err and outcome.table()["date"][0] == "2009-05-01"
    write("twice.csv", y=pd.concat([sampled, pd.Series([900.0], [months[-1] + pd.Timedelta(days=29)])]))
    assert "irregular" in command("forecast twice.csv").error()


def test_dates_without_a_row_are_warned_of_or_filled(command):
    weekly = NILE.set_axis(pd.date_range("2001-01-05", periods=100, freq="W-FRI"))
    sold = weekly.mask(np.arange(100) % 4 == 1, 0.0)
    write("all.csv", y=sold[sold > 0])
    write("old.csv", y=sold[sold > 0][:72])
    assert "25 of 100 rows (25%) are filled in as gaps" in (warned := command(f"forecast all.csv {LEVEL}").err)
    assert "pass --fill 0" in warned and "gaps" not in command(f"forecast all.csv {LEVEL} --fill nan").err
    outcome = command(f"forecast all.csv --steps 2 {LEVEL} --fill 0")
    assert_forecasts(outcome.table(), jaxss.fit(Level() + Noise(), sold).forecast(2))
    assert command(f"forecast old.csv {LEVEL} --fill 0 --save old.fit").code == 0
    later = jaxss.fit(Level() + Noise(), sold[:96]).append(sold[96:])
    assert_forecasts(command("forecast all.csv --steps 2 --load old.fit").table(), later.forecast(2))


def test_the_report_gives_no_advice_that_the_command_cannot_follow():
    summary = 'Laplace\'s approximation; method="importance"\ncorrects it.'
    fitted = argparse.Namespace(result=argparse.Namespace(summary=lambda level: summary), model="m", log=False)
    assert modelling._report(fitted, 0.95) == 'Laplace\'s approximation.\nModel: "m"'


def test_a_closed_pipe_loses_no_file(command, monkeypatch):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe:
        monkeypatch.setattr(sys, "stdout", pipe)
        outcome = command("forecast flow.csv --save f.fit --quiet")
    assert (outcome.code, outcome.err) == (141, "") and jaxss.load("f.fit").nobs == 100


@pytest.mark.parametrize(("fault", "code", "err"), [(KeyboardInterrupt, 130, ""), (KeyError, 1, "unexpected KeyError")])
def test_nothing_ends_in_a_traceback(command, monkeypatch, fault, code, err):
    def fail(*_, **__):
        raise fault

    monkeypatch.setattr(jaxss, "fit", fail)
    outcome = command("fit flow.csv --quiet")
    assert outcome.code == code and err in outcome.err and outcome.err.count("\n") == bool(err)


def test_a_warning_is_one_line_even_when_quiet(command, monkeypatch):
    def doubtful(*arguments, fit=jaxss.fit, **_):
        for _ in range(2):
            warnings.warn(jaxss.Status.MAX_ITERATIONS.message, stacklevel=1)
        return fit(*arguments)

    monkeypatch.setattr(jaxss, "fit", doubtful)
    (line,) = command("forecast flow.csv --quiet").err.splitlines()
    assert line.startswith("jaxss: warning: flow: Not converged") and line.endswith("Try a simpler --model.")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit absent.csv", "absent.csv: No such file"),
        ("fit .", "director"),
        ("fit economy.csv", "has 12 series: realgdp,"),
        ("fit flow.csv --column flux", "no column 'flux'"),
        ("fit flow.csv --column flow --regressor flux", "no column 'flux'"),
        ("fit flow.csv --regressor flow", "no series besides the regressors"),
        ("fit economy.csv --column cpi --regressor cpi", "both the series and a regressor"),
        ("fit economy.csv --column cpi --regressor infl", "regressor 'infl' is missing at 1959-01-01"),
        ("fit economy.csv --column realint --log", "--log needs positive values, but it is -0.34 at 1960-07-01"),
        ("fit river.csv --column t --regressor nh4", "has limits"),
        ("fit flow.csv --model seasonal", "as in seasonal(12)"),
        ("fit flow.csv --model 'level + step(2050)'", "step(2050) lies outside the rows, which run from 1871-01-01 to"),
        ("adjust flow.csv", "with --period"),
        ("adjust flow.csv --period 5 --method x11", "Use --method structural."),
        ("adjust economy.csv --column realint --mode multiplicative", "Use --mode additive."),
        ("adjust river.csv --column nh4", "has limits"),
        ("regimes river.csv --column nh4", "has limits"),
    ],
)
def test_a_mistake_in_the_data_gives_one_clear_line(command, line, cause):
    assert cause in command(f"{line} --quiet").error()


def test_adjust_is_x11_where_it_can_be(command, monkeypatch):
    def unextended(y, adjust=jaxss.adjust, **options):  # The extension would compile three more models.
        return adjust(y, **options, extend=False)

    monkeypatch.setattr(jaxss, "adjust", unextended)
    outcome = command("adjust sales.csv")
    table = outcome.table()
    assert outcome.err == "passengers: multiplicative adjustment by X-11\n"
    assert list(table) == ["date", "observed", "adjusted", "seasonal", "trend", "irregular"]
    assert_allclose(table["adjusted"], unextended(datasets.air_passengers()).adjusted, rtol=1e-9)
    assert_allclose(table["trend"] * table["seasonal"] * table["irregular"], datasets.air_passengers(), rtol=1e-9)


def test_adjust_turns_to_a_model_and_to_sums_for_gaps_and_negative_values(command):
    rng, pattern = np.random.default_rng(0), np.tile([3.0, -1, -4, 2], 10)
    y = pd.Series(pattern + 0.1 * rng.normal(size=40), pd.date_range("2000", periods=40, freq="QS"))
    write("gap.csv", y=y.drop(y.index[17]))
    outcome = command("adjust gap.csv")
    assert 'additive adjustment by the structural model "trend + seasonal(4) + noise", since it has gaps' in outcome.err
    assert_allclose(outcome.table()["seasonal"], pattern, atol=0.15)


def test_regimes_dates_the_fall_of_the_nile(command):
    (series,) = json.loads(command("regimes flow.csv --regimes 2 --format json").out)["series"]
    assert [(spell["first"], spell["rows"]) for spell in series["spells"]] == [("1871-01-01", 28), ("1899-01-01", 72)]
    assert_allclose([spell["average"] for spell in series["spells"]], [NILE[:28].mean(), NILE[28:].mean()])
    assert list(series["regimes"][0]) == ["date", "observed", "regime", "probability_0", "probability_1"]
