"""A Jacobian or Hessian, in whatever form the user returns it, as values on a pattern that only ever grows."""

from typing import Any

import numpy as np

from . import arrays
from ._checks import compare_sides, has_both_sides, is_vector
from .arrays import Indices, Vector

# A dense matrix with this many entries or fewer is taken whole: hunting for its zeros would cost more than it saves.
SMALL_DENSE = 1024
# Relative to the largest entry. It lets through single precision and the user's own differences.
ASYMMETRY = 1e-3

_NO_INDICES: Indices = np.zeros(0, np.int32)


class MatrixReader:
    """`read` gives values for the triplets `(rows, cols)`. New entries are appended, and duplicates stay."""

    def __init__(self, name: str, shape: tuple[int, int], structure: tuple[Indices, Indices] | None) -> None:
        self.name, self.shape = name, shape
        self.rows, self.cols = structure or (_NO_INDICES, _NO_INDICES)
        self._declared = -1 if structure is None else self.rows.size
        self._whole = False
        self._last: tuple[str, Any, Any, Any] | None = None

    def read(self, value: Any) -> Vector:
        if is_vector(value, self._declared) and self._declared == self.rows.size:
            return value
        if hasattr(value, "tocoo"):
            return self._read_sparse(value)
        array = arrays.real_array(value, f"the value of {self.name}")
        flat = array.ndim < 2 or (array.ndim == 2 and 1 in array.shape)
        if flat and array.size == self._declared and (array.shape != self.shape or 1 in self.shape):
            return np.concatenate([array.reshape(-1), np.zeros(self.rows.size - array.size)])
        if array.ndim < 2 and 1 in self.shape and array.size == max(self.shape):
            array = array.reshape(self.shape)
        self._check_shape(array.shape)
        return self._read_dense(array)

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        if shape != self.shape:
            structure = self.name.removesuffix("_jacobian") + "_structure"
            values = f"({self._declared},) to match {structure}, or " if self._declared >= 0 else ""
            raise ValueError(f"the value of {self.name} must have shape {values}{self.shape}, not {shape}")

    def _read_dense(self, array: Vector) -> Vector:
        if self.rows.size == 0 and array.size <= SMALL_DENSE:
            self.rows, self.cols = np.divmod(np.arange(array.size, dtype=np.int32), self.shape[1])
            self._whole = True
        if self._whole:
            return array.reshape(-1)
        rows, cols = np.nonzero(array)
        return self._gather("coo", rows, cols, array[rows, cols])

    def _read_sparse(self, matrix: Any) -> Vector:
        self._check_shape(matrix.shape)
        if matrix.format not in ("csr", "csc"):
            matrix = matrix.tocoo()
        data = arrays.real_array(matrix.data, f"the value of {self.name}")
        if matrix.format == "coo":
            return self._gather("coo", matrix.row, matrix.col, data)
        return self._gather(matrix.format, matrix.indptr, matrix.indices[: matrix.nnz], data[: matrix.nnz])

    def _gather(self, layout: str, first: Any, second: Any, data: Vector) -> Vector:
        """Sum `data` into the pattern. Positions are looked up only when the index arrays have changed."""
        last = self._last
        if not (last and last[0] == layout and np.array_equal(last[1], first) and np.array_equal(last[2], second)):
            major = first if layout == "coo" else np.repeat(np.arange(first.size - 1), np.diff(first))
            rows, cols = (second, major) if layout == "csc" else (major, second)
            last = self._last = (layout, first.copy(), second.copy(), self._locate(rows, cols))
        return np.bincount(last[3], data, self.rows.size).astype(np.float64, copy=False)

    def _locate(self, rows: Any, cols: Any) -> Any:
        width = self.shape[1]
        arrays.check_structure((rows.astype(np.int32), cols.astype(np.int32)), self.shape, f"the value of {self.name}")
        wanted = rows.astype(np.int64) * width + cols
        known = self.rows.astype(np.int64) * width + self.cols
        new = np.setdiff1d(wanted, known)
        if new.size:
            known = np.concatenate([known, new])
            self.rows, self.cols = (part.astype(np.int32) for part in np.divmod(known, width))
        order = np.argsort(known, kind="stable")
        return order[np.searchsorted(known, wanted, sorter=order)]


class HessianReader(MatrixReader):
    """Values such that (i, j) and (j, i) may be summed into one triangle: a full matrix is halved off its diagonal."""

    _examined = 0
    _pairs: Indices | None = None

    def read(self, value: Any) -> Vector:
        values = super().read(value)
        if self._examined != values.size:
            self._examine_pattern()
        if self._pairs is None:
            return values
        below, on, above, skew = compare_sides(self.rows, self.cols, self._pairs, values, self._skew)
        if not (below and above):
            return values
        if skew > ASYMMETRY * max(below, on, above):
            k = np.flatnonzero(self._pairs == np.nanargmax(abs(self._skew)))[0]
            i, j = self.rows[k], self.cols[k]
            raise ValueError(
                f"hessian has entries on both sides of the diagonal but is not symmetric: ({i}, {j}) and ({j}, {i}) "
                f"differ by {skew:.3g}. Return the full matrix or one triangle"
            )
        return values * self._halves

    def _examine_pattern(self) -> None:
        rows, cols = self.rows, self.cols
        self._examined = rows.size
        if has_both_sides(rows, cols):
            keys = np.maximum(rows, cols).astype(np.int64) * self.shape[0] + np.minimum(rows, cols)
            self._pairs = np.unique(keys, return_inverse=True)[1].astype(np.int32)
            self._halves = np.where(rows == cols, 1.0, 0.5)
            self._skew = np.zeros(rows.size)
