import runpy
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.slow
SCRIPT = Path(__file__).resolve().parents[2] / "examples" / "ariza_hernandez.py"


def test_the_study_finds_no_bias_where_substitution_has_much(capsys):
    errors = runpy.run_path(str(SCRIPT))["main"](["--quick"])
    # What the uncensored estimate of the same series also shows is chance, not the effect of censoring.
    direct, substituted = (
        (errors[500, 40, name] - errors[500, 0, "direct ML"]).mean(0) for name in ("direct ML", "substitution")
    )
    assert abs(errors[500, 40, "direct ML"][:, 0].mean()) < 0.08
    assert np.abs(direct).max() < 0.05
    np.testing.assert_allclose(substituted[[0, 1, 3]], [0.80, -1.01, -0.53], atol=0.1)
    assert "published MCEM" in capsys.readouterr().out
