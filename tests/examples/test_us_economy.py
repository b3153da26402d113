import runpy
from pathlib import Path

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.unoptimised]
SCRIPT = Path(__file__).resolve().parents[2] / "examples" / "us_economy.py"


def test_a_higher_rate_raises_unemployment_and_okuns_law_holds(tmp_path):
    policy, activity = runpy.run_path(str(SCRIPT))["main"](["--quick", "--folder", str(tmp_path)])
    assert policy.impulse_responses(10, identify="cholesky", level=0.9).loc[10, ("rate_lower", "unemployment")] > 0
    # Okun (1962) found a third of a point of unemployment for each percent of output, and later studies up to a half.
    assert activity.converged and -0.5 < activity.params["gap_loadings[unemployment,0]"] < -1 / 3
    assert activity.components()["gap"].idxmin().year == 1982 and len(list(tmp_path.glob("us-*.png"))) == 3
