"""Optimal control problems stated with CasADi symbols, and a controller and an estimator that solve them in a loop."""

from ..optional import require

require("casadi", extra="casadi")

from .feedback import Controller, Estimator  # noqa: E402
from .problem import OptimalControl  # noqa: E402
from .records import ControlWarning  # noqa: E402
from .solution import Solution  # noqa: E402

__all__ = ["ControlWarning", "Controller", "Estimator", "OptimalControl", "Solution"]
