"""A dense Bunch-Kaufman factorization on LAPACK."""

import numpy as np
from scipy.linalg.lapack import dsytrf, dsytrs

from linalg.backend import Mask, Vector
from linalg.matrix import SymmetricMatrix


class DenseBackend:
    def __init__(self, matrix: SymmetricMatrix, positive: int, weak: Mask | None, threads: int) -> None:
        self.matrix = matrix

    def analyse(self, deadline: float) -> None:
        self.cols = np.repeat(np.arange(self.matrix.size), np.diff(self.matrix.starts))

    def factor(self, deadline: float) -> None:
        dense = np.zeros((self.matrix.size,) * 2, order="F")
        dense[self.cols, self.matrix.indices] = self.matrix.values
        self.factors, self.pivots, _ = dsytrf(dense, lower=1, lwork=32 * self.matrix.size + 1, overwrite_a=1)

    def inertia(self) -> tuple[int, int]:
        single = self.factors.diagonal()[self.pivots > 0]
        pairs = (self.matrix.size - len(single)) // 2
        return int((single > 0).sum()) + pairs, int((single < 0).sum()) + pairs

    def solve(self, rhs: Vector, out: Vector) -> None:
        if self.matrix.size:
            out[:] = dsytrs(self.factors, self.pivots, rhs, lower=1)[0]

    def tighten(self) -> bool:
        return False
