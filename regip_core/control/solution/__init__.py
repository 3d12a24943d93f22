"""What a solve returns, and what can be computed from it. Stored solutions look for their class here."""

from .integration import simulated
from .solution import Solution
from .trajectories import Trajectories

__all__ = ["Solution", "Trajectories", "simulated"]
