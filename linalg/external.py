"""Backends on other libraries' LDLᵀ, which cannot pivot."""

from typing import Any

import numpy as np
from scipy.sparse import csc_matrix

from linalg.backend import Mask, Vector, check_deadline
from linalg.matrix import SymmetricMatrix


class QdldlBackend:
    def __init__(self, matrix: SymmetricMatrix, positive: int, weak: Mask | None, threads: int) -> None:
        self.matrix = matrix
        self.sign = np.where(np.arange(matrix.size) < positive, 1.0, -1.0)
        self.nearby = csc_matrix((np.zeros_like(matrix.values), matrix.indices, matrix.starts), (matrix.size,) * 2)
        self.solver: Any = None

    def analyse(self, deadline: float) -> None:
        import qdldl

        self.nearby.data[self.matrix.diagonal] = 1.0
        self.solver = qdldl.Solver(self.nearby, upper=True)

    def factor(self, deadline: float) -> None:
        check_deadline(deadline)
        self.nearby.data[:] = self.matrix.values
        diagonal = self.matrix.values[self.matrix.diagonal]
        self.nearby.data[self.matrix.diagonal] = np.where(abs(diagonal) < 1e-11, 1e-11 * self.sign, diagonal)
        self.solver.update(self.nearby, upper=True)

    def inertia(self) -> tuple[int, int]:
        pivots = self.solver.factors()[1]
        return int((pivots > 0).sum()), int((pivots < 0).sum())

    def solve(self, rhs: Vector, out: Vector) -> None:
        out[:] = self.solver.solve(rhs)

    def tighten(self) -> bool:
        return False
