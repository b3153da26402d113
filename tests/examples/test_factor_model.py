import runpy
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.unoptimised


@pytest.mark.slow
def test_em_learns_fifty_series_on_three_factors(tmp_path):
    main = runpy.run_path(str(Path(__file__).resolve().parents[2] / "examples" / "factor_model.py"))["main"]
    estimate, found = main(["--figure", str(tmp_path / "factors.png")])
    assert estimate.converged
    assert np.diff(estimate.path).min() > -1e-9
    # Twice the gain over the truth is about chi-square on the 256 identified parameters.
    gain = found["log-likelihood, fitted"] - found["log-likelihood, true parameters"]
    assert 2 * gain == pytest.approx(256, abs=4 * np.sqrt(2 * 256))
    assert (found["share of each factor recovered"] > 0.97).all()
    np.testing.assert_allclose(found["root moduli, fitted"], found["root moduli, true"], atol=0.08)
    assert found["RMSE in the gaps"] < 1.1 * found["RMSE of the noise alone"]
    assert (tmp_path / "factors.png").stat().st_size > 10_000
