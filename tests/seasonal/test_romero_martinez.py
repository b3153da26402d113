"""The example that repeats Romero Martínez's study."""

import importlib.util
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.compiling import quick_jit


@pytest.fixture(scope="module")
def example():
    spec = importlib.util.spec_from_file_location("study", Path(__file__).parents[2] / "examples/romero_martinez.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_the_regression_costs_are_those_of_simulated_regressions(example):
    rng = np.random.default_rng(0)
    trend = rng.normal(size=40).cumsum()
    estimated, z = 0.9 * trend + rng.normal(size=40), 2 * trend[:, None] + rng.normal(size=(40, 40_000))
    (known, known_rss), (found, rss) = (np.polyfit(x, z, 1, full=True)[:2] for x in (trend, estimated))
    scores = example.score(trend[None], estimated[None])
    assert found[0].mean() / 2 - 1 == pytest.approx(scores["slope_bias"], abs=1e-3)
    assert rss.mean() / known_rss.mean() == pytest.approx(1 + 4 * scores["rss_cost"], rel=0.01)
    bias = ((found.mean(1) - [2, 0]) ** 2).sum()
    assert bias / known.var(1).sum() == pytest.approx(4 * scores["error_cost"], rel=0.03)


@pytest.mark.slow
def test_the_quick_study(example, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(example, "estimate", quick_jit(example.estimate.__wrapped__))
    ours = example.main(["--quick", "--figure", str(tmp_path / "study.png")])
    published = pd.DataFrame(example.PUBLISHED, example.CELLS)
    # The standard error of a mean over 40 replications is at most 0.016, by the thesis's variances.
    np.testing.assert_allclose(ours["r2", "X-11-ARIMA"], published["r2", "X-11-ARIMA"], atol=0.045)
    assert (ours["r2", "smoother"] - ours["r2", "X-11-ARIMA"]).mean() > 0
    assert "here, and in 3 in the thesis" in capsys.readouterr().out
    assert (tmp_path / "study.png").stat().st_size > 10_000
