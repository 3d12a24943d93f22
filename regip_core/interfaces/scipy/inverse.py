"""The result's `hess_inv`."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeWarning
from scipy.sparse.linalg import LinearOperator, splu

from ...model._form import Point
from ...model.arrays import scattered
from ...model.model import Model
from .functions import Vector

# In the solver's units, this keeps a singular matrix solvable.
SHIFT = 1e-18
# A stored result cannot call the functions. For this many variables, their Hessian is taken before it is stored.
FEW = 30
# A direction is flat if its curvature is below this share of its variables' own, which differences cannot resolve.
FLAT = 1e-7


class InverseHessian(LinearOperator):
    """The inverse of the Hessian at the solution, along any active constraints, and zero for fixed variables.

    Few callers use it, so the Hessian is taken only then. If the functions no longer give the run's values, as when
    their data have changed since, the run's own last matrix stands in.
    """

    def __init__(self, model: Model, point: Point) -> None:
        super().__init__(np.float64, (point.form.n, point.form.n))
        self._run: tuple[Model, Point] | None = model, point
        self._factors: Any = None

    def _assemble(self, may_call: bool = True) -> None:
        """The matrix [H Aᵀ; A M] in the solver's units. A holds the active rows, or a quasi-Newton matrix's pairs."""
        if self._run is None:
            return
        model, point = self._run
        form, n, low_rank = point.form, point.form.n, None
        if may_call and np.isfinite(point.objective) and model.reproduces(point):
            (rows, cols, values), weight = model.true_hessian(point), form.objective_scale
        else:
            (rows, cols, values), weight, low_rank = *model.latest_hessian, model.quasi_newton
        unit = form.unit[:n] * (form.lower < form.upper)[:n]
        values = np.nan_to_num(values * (form.objective_scale / weight if weight else 0.0)) * unit[rows] * unit[cols]
        half = sparse.coo_array((np.where(rows == cols, 0.5, 1.0) * values, (rows, cols)), (n, n))
        hessian = half + half.T + sparse.diags_array(np.where((unit == 0) | (not weight), 1.0, SHIFT))

        active = form.lower == form.upper
        active[form.index[point.z > point.gap]] = True
        entries = np.nan_to_num(point.jacobian) * (unit > 0)[form.cols[: point.jacobian.size]]
        jacobian = sparse.csr_array((entries, (form.rows[: entries.size], form.cols[: entries.size])), (form.m, n))
        border, corner = jacobian[np.flatnonzero(active[n:])], -np.sqrt(SHIFT) * sparse.eye_array(active[n:].sum())
        if low_rank is not None and low_rank.learnt is not None and weight:
            border = sparse.vstack([border, sparse.csr_array(low_rank.w)])
            corner = sparse.block_diag([corner, sparse.csr_array(low_rank.middle)])
        self._matrix = sparse.block_array([[hessian, border.T], [border, corner]], format="csc")
        self._unit, self._run = unit * np.sqrt(form.objective_scale), None

    def _matmat(self, right: Any) -> Vector:
        self._assemble()
        if self._factors is None:
            self._factors = self._factor()
        padded = np.zeros((self._matrix.shape[0], right.shape[1]))
        padded[: self.shape[0]] = self._unit[:, None] * right
        return self._unit[:, None] * self._factors.solve(padded)[: self.shape[0]]

    def _factor(self) -> Any:
        """Where the Hessian is not positive definite, it is shifted until it is, with a warning."""
        n, size = self.shape[0], self._matrix.shape[0]
        own = np.r_[abs(self._matrix.diagonal()[:n]), np.zeros(size - n)]
        for shift in np.r_[0.0, FLAT * 10.0 ** np.arange(1, 10)]:
            factors, force = splu(self._matrix + sparse.diags_array(shift * own, format="csc")), scattered(size)
            for _ in range(3):  # inverse iteration, for the curvature that is nearest to zero
                force = np.sqrt(own) * factors.solve(np.sqrt(own) * force / (np.linalg.norm(force) or 1.0))
            compliance = force @ (np.sqrt(own) * factors.solve(np.sqrt(own) * force)) / (force @ force or 1.0)
            if -FLAT < compliance < 1 / FLAT:
                break
        if shift:
            words = "The Hessian is singular or nearly so. Some entries of hess_inv are large, and are no variances."
            warnings.warn(words, OptimizeWarning, 4)
        return factors

    def _adjoint(self) -> "InverseHessian":
        return self

    def __getstate__(self) -> dict[str, Any]:
        with suppress(Exception):  # the functions may be gone, as with a simulator that has been closed
            self._assemble(self.shape[0] <= FEW)
        self._assemble(False)
        state: Any = super().__getstate__()
        return state | {"_factors": None}

    # L-BFGS-B's `hess_inv` is an operator with `todense`, and BFGS's is an array. Programs written for either work.

    def todense(self) -> Vector:
        return self._matmat(np.eye(self.shape[0]))

    def diagonal(self) -> Vector:
        return self.todense().diagonal()

    def __array__(self, dtype: Any = None, copy: Any = None) -> Vector:
        return np.asarray(self.todense(), dtype)

    def __getitem__(self, index: Any) -> Any:
        return self.todense()[index]

    def __mul__(self, other: Any) -> Any:
        return self.todense() * other if isinstance(other, float | int) else super().__mul__(other)

    def __rmul__(self, other: Any) -> Any:
        return self.todense() * other if isinstance(other, float | int) else super().__rmul__(other)

    def __truediv__(self, other: Any) -> Any:
        return self.todense() / other
