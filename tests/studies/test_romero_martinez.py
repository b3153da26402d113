"""Romero Martínez's study: its scores, its table against his, and a reduced run against its table."""

import numpy as np
import pandas as pd
import pytest

from studies.romero_martinez import __main__ as command
from studies.romero_martinez import report
from studies.romero_martinez.simulation import decompose
from studies.running import read_table

pytestmark = pytest.mark.unoptimised


@pytest.fixture(scope="module")
def full():
    return read_table("romero_martinez", "figures", report.INDEX)


def test_the_regression_costs_are_those_of_simulated_regressions():
    rng = np.random.default_rng(0)
    trend = rng.normal(size=40).cumsum()
    estimated, z = 0.9 * trend + rng.normal(size=40), 2 * trend[:, None] + rng.normal(size=(40, 40_000))
    (known, known_rss), (found, rss) = (np.polyfit(x, z, 1, full=True)[:2] for x in (trend, estimated))
    costs = {name: (a / b).item() for name, (a, b) in report.regression_costs(trend[None], estimated[None]).items()}
    assert found[0].mean() / 2 - 1 == pytest.approx(costs["slope_bias"], abs=1e-3)
    assert rss.mean() / known_rss.mean() == pytest.approx(1 + 4 * costs["relative_rss"], rel=0.01)
    bias = ((found.mean(1) - [2, 0]) ** 2).sum()
    assert bias / known.var(1).sum() == pytest.approx(4 * costs["relative_error"], rel=0.03)


def test_a_flat_estimate_recovers_nothing():
    truth = {name: np.array([[1.0, 3, 2, 5]]) for name in ("y", "trend", "seasonal")}
    found = report.recovery(truth, {"trend": np.ones((1, 4)), "seasonal": 2 * truth["seasonal"]})
    np.testing.assert_allclose([found["trend_r2"][0], found["seasonal_r2"][0]], [[0], [1]])


@pytest.mark.parametrize(
    "figure", ["trend_r2", "trend_fit", "seasonal_fit", "slope_bias", "added_error", "added_rss", "m3", "m4", "m7"]
)
def test_the_table_holds_the_published_figures_of_x11(full, figure):
    ours = full.loc[figure, "XA"]
    assert (abs(ours["value"] - ours["published"]) < 4 * np.sqrt(2) * ours["stderr"]).all()


@pytest.mark.slow
def test_a_reduced_run_agrees_with_the_table(full, tmp_path, monkeypatch):
    """XB stands in for XA, whose choice among ARIMA models takes longer to compile than all the rest."""
    monkeypatch.setattr(command, "decompose", lambda method, y: decompose(method.replace("XA", "XB"), y))
    monkeypatch.setattr(command, "CELLS", [cell for cell in command.CELLS if cell.n == 80])
    folders = f"--tables {tmp_path} --checkpoint {tmp_path} --figure {tmp_path / 'study.png'}"
    command.main(f"--replications 40 --seed 1 {folders}".split())
    reduced = pd.read_csv(tmp_path / "figures.csv", index_col=report.INDEX).drop("XA", level="method")
    same = full.loc[reduced.index]
    gaps = (reduced["value"] - same["value"]) / (same["stderr"] * np.sqrt(1 + 200 / 40))
    assert gaps.loc[["trend_r2", "seasonal_fit", "slope_bias", "added_rss", "m3"]].abs().max() < 4
    assert reduced.loc["trend_r2", "KF"]["less_xa"].mean() > 0 and not reduced.loc["failed"]["value"].any()
    assert (tmp_path / "study.png").stat().st_size > 10_000
