import runpy
from pathlib import Path

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.unoptimised]
SCRIPT = Path(__file__).resolve().parents[2] / "examples" / "counts.py"


def test_the_campaign_is_found(tmp_path):
    example = runpy.run_path(str(SCRIPT))
    _, lower, upper = example["main"](["--quick", "--figure", str(tmp_path / "counts.png")])
    assert lower < example["TRUE_CHANGE"] < upper < 0
    assert (tmp_path / "counts.png").stat().st_size > 10_000
