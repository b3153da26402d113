"""A fixture for modules that compile many programs and run each only briefly. Import it in a conftest.py."""

import jax
import pytest


@pytest.fixture(scope="module", autouse=True)
def unoptimised_machine_code():
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", before)
