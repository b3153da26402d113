"""The README's main example."""

import runpy
from pathlib import Path

import pytest

pytestmark = pytest.mark.unoptimised


@pytest.mark.slow
def test_quickstart(tmp_path, capsys):
    example = runpy.run_path(str(Path(__file__).resolve().parents[2] / "examples" / "quickstart.py"))
    example["main"](True, tmp_path / "figure.png")
    printed = capsys.readouterr().out
    assert "log-likelihood -632.5456" in printed and "log-likelihood 229.3666" in printed
    assert "1000 converged" in printed and (tmp_path / "figure.png").stat().st_size > 20_000
