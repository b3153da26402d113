"""What importing jaxss does, as seen from a fresh process."""

import subprocess
import sys

import jaxss

SCRIPT = """
import sys, warnings
import jax, numpy as np
import jaxss
assert "jax.extend" in sys.modules  # Later, it would change the key of a user's jit.
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    values = [jaxss.loglik(jaxss.StateSpace(1.0, 1.0, 1.0, 0.0), np.array([1.0, 3.0, 2.0])) for _ in range(2)]
jaxss.mle, jaxss.Level
assert not jax.config.jax_enable_x64 and values[0].dtype == np.float32 and abs(values[0] + 4.337877) < 1e-5
assert ["float32 mode" in str(warning.message) for warning in caught] == [True], caught
assert not {"numpyro", "pandas", "matplotlib"} & set(sys.modules)
"""


def test_import_changes_nothing_and_truncation_warns_once(tmp_path):
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_every_public_name_loads_and_is_documented():
    assert [name for name in jaxss.__all__ if not getattr(jaxss, name).__doc__] == []
