"""Tests run in float64 unless they say otherwise."""

import gc
import os
import shutil
import tempfile
from pathlib import Path

import jax
import pytest

from jaxss._compile import ledger
from jaxss._compile.options import lean_options

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_traceback_in_locations_limit", 0)  # Lowering is quicker without the Python line of each step.
gc.set_threshold(100_000, 20, 20)  # Tracing makes many objects, and collecting them would take a tenth of the time.
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # For xdist's workers, whose idle threads would spin.


def pytest_configure(config):
    if "JAXSS_CACHE_DIR" not in os.environ:  # The workers share one store, which is not the user's.
        os.environ["JAXSS_CACHE_DIR"] = folder = tempfile.mkdtemp(prefix="jaxss-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    config.addinivalue_line("markers", "unoptimised: for a module whose slow tests also run each program only briefly")
    # Later versions have dropped this older, faster code generator.
    if "not slow" in config.option.markexpr and jax.__version__.startswith("0.10."):
        os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")


@pytest.fixture(scope="module", autouse=True)
def compile_unoptimised(request):
    """The quick tests spend their time compiling, so they skip the optimiser. The slow ones run what users run."""
    unoptimised = (
        "not slow" in request.config.option.markexpr or request.node.get_closest_marker("unoptimised") is not None
    )
    jax.config.update("jax_disable_most_optimizations", unoptimised)


@pytest.fixture(scope="module", autouse=True)
def compile_examples_sooner(request):
    """On JAX 0.10, the unoptimised examples and studies also get the older code generator, as the quick tests do.

    XLA reads its flags once in a process, and JAX has no setting for this one.
    """
    brief = request.path.parent.name in ("examples", "studies") and request.node.get_closest_marker("unoptimised")
    with pytest.MonkeyPatch.context() as patch:
        if brief and lean_options():
            plain = jax._src.compiler.get_compile_options

            def lean(*arguments, env_options_overrides=None, **others):
                return plain(*arguments, env_options_overrides=lean_options() | (env_options_overrides or {}), **others)

            patch.setattr(jax._src.compiler, "get_compile_options", lean)
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party reference results and data, which is not part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        reason = f"the reference results are not at {folder}"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(scope="module", autouse=True)
def release_compiled_programs():
    """Each compiled program holds memory maps, of which a process may have only so many."""
    yield
    jax.clear_caches()
    ledger.clear()
