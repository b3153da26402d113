"""Results computed by KFAS and by Kim and Nelson's programs."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxss
from tests import oracle


@pytest.mark.parametrize(
    "case", ["nile-local-level", "trend-gap-in-diffuse-phase", "var1-diffuse-missing", "clark-1987"]
)
def test_matrices_case(shared, case):
    folder = shared / "reference" / case
    expected = json.loads((folder / "expected.json").read_text())
    y, tolerance = pd.read_csv(folder / "data.csv")[expected["observed"]], expected["tolerance"]
    names = [*oracle.RANKS, "initial_mean", "initial_cov", "diffuse"]
    system = jaxss.StateSpace(**{name: expected[name] for name in names})
    filtered = jaxss.filter(system, y)
    burnt = filtered.step_loglik[: expected["loglik_burn"]].sum()
    for total in (filtered.loglik, jaxss.loglik(system, y)):
        assert total - burnt == pytest.approx(expected["loglik_kfas"], abs=tolerance["loglik_abs"])
    assert filtered.diffuse.sum() == expected["n_diffuse"]
    if "states_abs" not in tolerance:
        return
    smoothed = jaxss.smooth(system, y)
    arrays = {"filtered": filtered.filtered_mean, "smoothed": smoothed.mean, "smoothed_cov": smoothed.cov}
    for column, values in pd.read_csv(folder / "expected-states.csv").iloc[:, 1:].items():
        name, *index = column.replace("smoothed_cov", "smoothed-cov").split("_")
        array = np.asarray(arrays[name.replace("-", "_")])
        got = array.sum((1, 2)) if index == ["sum"] else array[:, *map(int, index)]
        np.testing.assert_allclose(got[values.notna()], values.dropna(), atol=tolerance["states_abs"], rtol=0)
