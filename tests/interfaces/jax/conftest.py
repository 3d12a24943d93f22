import pytest


@pytest.fixture(autouse=True, scope="module")
def quick_compilation():
    """These tests spend their time in XLA's optimizer otherwise."""
    config = pytest.importorskip("jax").config
    config.update("jax_disable_most_optimizations", True)
    yield
    config.update("jax_disable_most_optimizations", False)
