"""The benchmark suite reports a case only if the answers agree. No time is asserted."""

import dataclasses
import importlib
from pathlib import Path

import pytest


@pytest.mark.slow
def test_a_case_is_checked_and_then_reported(monkeypatch):
    pytest.importorskip("statsmodels")
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks" / "suite")
    cases, contest, report = map(importlib.import_module, ["cases", "contest", "report"])
    case = next(case for rows in cases.SECTIONS.values() for case in rows if case.title == "Local level: likelihood")
    assert "| Local level: likelihood | statsmodels |" in report.tables({"Cases": [(case, *contest.measure(case))]})
    shifted = dataclasses.replace(case, agree=lambda ours, theirs: case.agree(ours + 0.01, theirs))
    with pytest.raises(AssertionError, match="Not equal to tolerance"):
        contest.measure(shifted)
