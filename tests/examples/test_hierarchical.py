"""Pooling 100 series recovers their population, and beats fitting each alone."""

import runpy
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.unoptimised


@pytest.mark.slow
def test_pooling(tmp_path):
    example = runpy.run_path(Path(__file__).resolve().parents[2] / "examples" / "hierarchical.py")
    samples, errors = example["main"](["--quick", "--figure", str(tmp_path / "figure.png")])
    for name in "centre", "spread":
        draws = np.asarray(samples[name][0])
        assert (np.abs(draws.mean(0) - example[name.upper()]) < 3 * draws.std(0)).all() and (draws.std(0) < 0.25).all()
    assert (errors["Pooled"] < errors["Separate"]).all() and (tmp_path / "figure.png").exists()
