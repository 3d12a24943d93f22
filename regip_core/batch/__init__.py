"""Many solves at once: of problems, of parameter values or limits, or from many starts."""

from .dispatch import Failure
from .solves import multistart, solve_many, sweep

__all__ = ["Failure", "multistart", "solve_many", "sweep"]
