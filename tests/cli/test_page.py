"""The shell examples of the manual run, on the files that its Python block writes."""

import functools
import re
from pathlib import Path

import pandas as pd
import pytest

import jaxss
from jaxss.cli import arguments, notation

PAGE = (Path(__file__).resolve().parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")

pytestmark = pytest.mark.unoptimised


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)


def test_every_flag_and_term_is_documented():
    flags = {flag for parser in arguments.parsers().values() for flag in re.findall(r"--[a-z-]+", parser.format_help())}
    assert [word for word in [*flags - {"--help", "--version"}, *notation.CLASSES] if f"`{word}" not in PAGE] == []


@pytest.mark.slow
def test_shell_examples_run(command, monkeypatch):
    # Shorter chains and no ARIMA extension halve the time, and the command's part is the same.
    monkeypatch.setattr(jaxss, "find_regimes", functools.partial(jaxss.find_regimes, warmup=300, chains=2, thin=2))
    monkeypatch.setattr(jaxss, "adjust", functools.partial(jaxss.adjust, extend=False))
    exec(blocks("python")[0], {})
    lines = [line.removeprefix("jaxss ") for block in blocks("sh") for line in block.splitlines()]
    outcomes = [command(line) for line in lines]
    assert [outcome.err for outcome in outcomes if outcome.code or "warning" in outcome.err] == []
    forecast, censored, _, regimes, _, planned, _, reused, _ = outcomes
    for line in blocks("text")[0].splitlines():
        assert line.removesuffix("...") in forecast.err + forecast.out
    assert "6 of the 40 values are censored" in censored.out
    assert re.search(r"^1 +1899-01-01 +1970-01-01 +72 ", regimes.out, re.MULTILINE)
    assert list(planned.table()["date"]) == ["2009-01-01", "2009-04-01", "2009-07-01"]
    assert "with 6 newer rows" in reused.err and Path("flow-regimes.png").exists()
    adjusted = pd.read_excel("adjusted.xlsx")
    assert (adjusted["adjusted"] * adjusted["seasonal"]).tolist() == pytest.approx(adjusted["observed"].tolist())
    means = pd.read_csv("both.csv", sep=";", decimal=",")["mean"]
    assert [*means[:4], *2 * means[4:]] == pytest.approx(2 * list(forecast.table()["mean"][:4]), rel=1e-5)
