"""RegIP: a regularized interior point solver for smooth nonlinear programs."""

from . import _interpreted  # noqa: F401  (first, since it decides how the others are loaded)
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
