"""RegIP: a regularized interior point solver for smooth nonlinear programs."""

import sys
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from . import _interpreted, _own_linalg  # noqa: F401  (first, since they decide how the others are loaded)

if TYPE_CHECKING:
    from .derivatives import check_derivatives
    from .diagnosis import Diagnosis, Finding
    from .interfaces.replacement import replace_ipopt
    from .model.problem import Problem
    from .options import Options
    from .result import Iteration, Result
    from .sensitivity import SensitivityWarning
    from .solver import RegIP
    from .status import Status

__version__ = "0.1.0"
__all__ = [
    "Diagnosis",
    "Finding",
    "Iteration",
    "Options",
    "Problem",
    "RegIP",
    "Result",
    "SensitivityWarning",
    "Status",
    "check_derivatives",
    "replace_ipopt",
]

# Each name is loaded on first use, so that a program can call `replace_ipopt` before it sets up NumPy.
_HOMES = {
    "check_derivatives": ".derivatives",
    "Diagnosis": ".diagnosis",
    "Finding": ".diagnosis",
    "replace_ipopt": ".interfaces.replacement",
    "Problem": ".model.problem",
    "Options": ".options",
    "Iteration": ".result",
    "Result": ".result",
    "SensitivityWarning": ".sensitivity",
    "RegIP": ".solver",
    "Status": ".status",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _HOMES:
            return globals().setdefault(name, getattr(import_module(_HOMES[name], __name__), name))
        if name.isidentifier() and not name.startswith("_") and find_spec(f"{__name__}.{name}"):
            return import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


# Once NumPy is there, waiting would only move the cost into the first solve, and into every forked worker.
if "numpy" in sys.modules:
    import_module(".solver", __name__)
