import pytest


@pytest.fixture(scope="module", autouse=True)
def release_compiled_programs():
    """Release nothing between these modules: they share a few programs that are slow to compile."""
