"""The study's program: its published table, and every estimator and criterion on a tiny setting."""

import importlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxss
from tests.oracle import condition

# Pardo Ruiz (2015), ML at phi = var_eps = var_eta = 1: means, their standard errors, and the median of D.
PUBLISHED = {
    50: ([0.967, 1.031, 1.014], [0.008, 0.044, 0.063], 1.179),
    100: ([0.981, 1.009, 0.985], [0.004, 0.035, 0.039], 1.057),
    1000: ([0.998, 0.984, 1.026], [0.001, 0.010, 0.011], 1.008),
}


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[2] / "examples")
    return importlib.import_module("pardo_ruiz")


@pytest.mark.slow
def test_the_local_level_table_is_reproduced(example):
    cases = [(n, 1.0, 1.0) for n in PUBLISHED]
    rows = np.array([(i, *case) for case in cases for i in range(300)])
    run = example.program(example.MODELS["level"], 1000, 1)  # Shorter series end in gaps.
    found = jaxss.map_batch(run, *np.zeros((2, len(rows)), int), example.keys_of(0, rows), rows[:, 1:])
    found = {name: np.asarray(values).reshape(3, 300, -1) for name, values in found.items()}
    assert found["converged"].all()
    for i, (means, errors, distance) in enumerate(PUBLISHED.values()):
        assert (np.abs(found["estimate"][i].mean(0) - means) < 4 * np.array(errors)).all()
        assert np.median(found["distance"][i]) == pytest.approx(distance, abs=0.1)
    # At the true parameters the filter settles after 12 steps, and the error h steps ahead has variance 1.618 + h.
    assert np.median(found["settled"][2]) == 12
    rmse = np.sqrt((found["error"][2] ** 2).mean(0))
    assert rmse[[0, 4, 9]] == pytest.approx([1.618, 2.572, 3.408], rel=4 / np.sqrt(2 * 300))


@pytest.mark.slow
def test_all_four_estimators_on_a_tiny_setting(example, tmp_path, capsys):
    options = "--quick --models level --lengths 100 --longest 10000 --table".split()  # noqa: SIM905
    found = example.main([*options, str(tmp_path / "scores.csv")])["level", 100, 1.0, 1.0]
    np.testing.assert_allclose(found["EM"]["estimate"], found["ML"]["estimate"][:2], rtol=1e-3)
    np.testing.assert_array_equal(found["uniform"]["actual"], found["ML"]["actual"][:2])
    assert found["uniform"]["converged"].all()
    np.testing.assert_allclose(found["uniform"]["estimate"], found["EM"]["estimate"], atol=0.5)
    assert (found["inverse gamma"]["estimate"][:, 1:] > 15).all()  # That prior adds 1000 to each sum of squares.
    scores = pd.read_csv(tmp_path / "scores.csv")
    assert len(scores) == 9 * 4
    assert np.isfinite(scores[["estimation distance", "RMSE", "MAE", "MAPE", "Theil's U"]]).all(axis=None)
    assert "Scenarios won" in capsys.readouterr().out


def test_the_largest_system_starts_a_step_before_the_data(example):
    values = {"phi": 0.9, "phi_slope": 0.8, "rho": 0.5, "lambda": np.pi / 2}
    variances = {"var_eps": 1.0, "var_eta": 2.0, "var_xi": 3.0, "var_kappa": 4.0}
    dist = condition(example.MODELS["cycle"].system(values | variances, 10.0), np.full(2, np.nan))
    np.testing.assert_allclose(dist.mean, [[9, 0, 0, 0], [8.1, 0, 0, 0]])
    np.testing.assert_allclose(np.diag(dist.cov[0]), [183, 67, 29, 29])
    np.testing.assert_allclose(dist.obs_cov[0], [[183 + 29 + 1]])
    np.testing.assert_allclose(dist.lag_one_cov[0, 2:, 2:], [[0, 14.5], [-14.5, 0]], atol=1e-12)
