import runpy
from pathlib import Path

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.unoptimised]
SCRIPT = Path(__file__).resolve().parents[2] / "examples" / "nowcasting.py"


def test_it_finds_the_cycle_and_each_release_narrows_the_band(tmp_path):
    result, history, cycle = runpy.run_path(str(SCRIPT))["main"](["--folder", str(tmp_path)])
    # The mean of the four series that hold only the cycle and noise would have a correlation of 0.89 with it.
    assert result.converged and result.factors()["cycle"].corr(cycle) > 0.85
    assert history["stderr"].diff().max() < 1e-12 and (tmp_path / "nowcast.png").exists()
