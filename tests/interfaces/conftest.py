import pytest

from tests.interfaces.ampl.nlfiles import compile_functions


@pytest.fixture(scope="session")
def function_library(tmp_path_factory):
    """The path of a library of imported functions for .nl models."""
    compile_functions(library := tmp_path_factory.mktemp("imported functions") / "functions.so")
    return str(library)
