"""Python processes that a test starts, and that never outlive it."""

import contextlib
import os
import subprocess
import sys
from pathlib import Path


@contextlib.contextmanager
def python(*arguments):
    """A running interpreter that imports the same jaxss as the tests, and uses only the CPU."""
    import jaxss

    variables = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    variables |= {"PYTHONPATH": str(Path(jaxss.__file__).parents[1]), "JAX_PLATFORMS": "cpu"}
    with subprocess.Popen([sys.executable, *map(str, arguments)], env=variables) as process:
        try:
            yield process
        finally:
            process.kill()
