"""RegIP: a regularized interior point solver for smooth nonlinear programs."""

from .model.problem import Problem
from .options import Options
from .result import Iteration, Result
from .solver import RegIP
from .status import Status

__version__ = "0.1.0"
__all__ = ["Iteration", "Options", "Problem", "RegIP", "Result", "Status"]
