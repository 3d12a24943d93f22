"""How far a solution on a grid is from the true one, and finer grids."""

from .estimate import TIGHTEST_TOL, Solved, estimate
from .invariants import conserved
from .refinement import Refinement

__all__ = ["TIGHTEST_TOL", "Refinement", "Solved", "conserved", "estimate"]
