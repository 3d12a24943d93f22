"""The Gauss-Newton term `Rᵀ W R`, as rows of the Newton system. They are those of (6) with `ρ = 1` and `ŷ = 0`.

    [ H      s Rᵀ√W ]
    [ s √W R   −s² I ]

The product is never formed, so refinement runs against this system and not against the normal equations.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Indices, Vector
from .functions import Jacobian

# A Jacobian with this share of its entries is dense, and its triangular QR factor takes its place.
DENSE_SHARE = 0.25
# With so small an s, pivoting pairs each row with a variable, and the condition of R is not squared (Björck, 1967).
# Sparse rows keep s = 1, since all their pivots would be delayed.
DENSE_SCALE = 2.0**-30


class Squares(NamedTuple):
    """`height` rows by triplets, in the solver's units, and their `diagonal` entry."""

    height: int
    rows: Indices
    cols: Indices
    values: Vector
    diagonal: float


class Layout:
    """The rows for one pattern of R."""

    def __init__(self, jacobian: Jacobian) -> None:
        self.pattern, count = jacobian.rows, jacobian.shape[0]
        is_used = np.bincount(jacobian.cols, minlength=jacobian.shape[1]) > 0
        width = self._width = int(is_used.sum())
        self.is_dense = 0 < DENSE_SHARE * count * width <= jacobian.rows.size
        self.count, self.rows, self.cols = count, jacobian.rows, jacobian.cols
        if self.is_dense:
            self._places = jacobian.rows.astype(np.int64) * width + (np.cumsum(is_used) - 1)[jacobian.cols]
            self.count = min(count, width)
            self._triangle = rows, cols = np.triu_indices(self.count, m=width)
            self.rows, self.cols = rows.astype(np.int32), np.flatnonzero(is_used)[cols].astype(np.int32)

    def squares(self, jacobian: Jacobian, weights: Vector, units: Vector) -> Squares:
        values = jacobian.scaled(np.sqrt(weights), units)
        if not self.is_dense:
            return Squares(self.count, self.rows, self.cols, values, -1.0)
        dense = np.bincount(self._places, values, weights.size * self._width).reshape(-1, self._width)
        factor = np.asarray(np.linalg.qr(dense, "r"))[self._triangle]
        return Squares(self.count, self.rows, self.cols, DENSE_SCALE * factor, -(DENSE_SCALE**2))
