"""CasADi models: `nlpsol` stands in for CasADi's own, and `OptiSolver` solves an `Opti`."""

from ...optional import require

require("casadi", extra="casadi")

from .diagnosis import diagnose  # noqa: E402
from .opti import OptiSolver  # noqa: E402
from .solver import nlpsol  # noqa: E402

__all__ = ["OptiSolver", "diagnose", "nlpsol"]
