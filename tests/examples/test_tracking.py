import runpy
from pathlib import Path

import pytest

pytestmark = pytest.mark.unoptimised


@pytest.mark.slow
def test_heavy_tails_keep_the_track_through_wild_readings(tmp_path):
    main = runpy.run_path(str(Path(__file__).resolve().parents[2] / "examples" / "tracking.py"))["main"]
    errors = main(["--quick", str(tmp_path / "tracking.png")])
    assert errors["Particle"] < 3 < errors["Extended"] < 8  # A single good reading is off by about 5.
    assert (tmp_path / "tracking.png").stat().st_size > 20_000
