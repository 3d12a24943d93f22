"""The model at the last point of a run, as sparse matrices in the solver's units."""

import numpy as np
from scipy import sparse

from ..model._form import Point
from ..model.arrays import scattered
from ..model.model import Model

# The pattern of an undeclared Jacobian is read at a second point too, up to this many units away.
PATTERN_SHIFT = 0.01


class Linearization:
    """`values`, `lower` and `upper` are of the variables and then the rows. `pattern` has the entries that can be
    other than zero, in the rows that have limits, and `is_costly` marks the variables of the objective.
    """

    def __init__(self, model: Model, point: Point) -> None:
        form, n = point.form, point.form.n
        self.model, self.point, self.n, self.m = model, point, n, form.m
        self.values, self.lower, self.upper = np.r_[point.w[:n], point.c], form.lower, form.upper
        self.is_free = (form.lower < form.upper)[:n]
        self.is_equality = (form.lower == form.upper)[n:]
        self.is_limited = (np.isfinite(form.lower) | np.isfinite(form.upper))[n:]
        self.jacobian = self._matrix(np.nan_to_num(point.jacobian, posinf=0.0, neginf=0.0))

        near = point.clone()
        moved = point.w[:n] + PATTERN_SHIFT * scattered(n)
        near.w[:n] = np.where((form.lower[:n] <= moved) & (moved <= form.upper[:n]), moved, 2 * point.w[:n] - moved)
        near.w[:n] = np.clip(near.w[:n], form.lower[:n], form.upper[:n])
        if not (model.evaluate(near) and np.isfinite(point.objective)):
            near = point
        else:
            model.differentiate(near)
        self.is_costly = (point.gradient != 0) | (near.gradient != 0)
        is_declared = model.functions.problem.jacobian_structure is not None
        used = [self._matrix(1.0 * ((each.jacobian != 0) | is_declared)) for each in (point, near)]
        self.pattern = sparse.csr_array(sparse.diags_array(1.0 * self.is_limited) @ (used[0] + used[1]) != 0)

    def _matrix(self, entries: np.ndarray) -> sparse.csr_array:
        form = self.point.form
        return sparse.csr_array((entries, (form.rows[: entries.size], form.cols[: entries.size])), (self.m, self.n))

    def within(self, distance: float) -> np.ndarray:
        """Which variables and rows are no farther than this inside a limit."""
        return np.minimum(self.values - self.lower, self.upper - self.values) <= distance

    def hessian(self) -> sparse.csr_array:
        """Of the Lagrangian."""
        rows, cols, values = self.model.true_hessian(self.point)
        unit = self.point.form.unit
        values = (
            np.nan_to_num(values, posinf=0.0, neginf=0.0) * unit[rows] * unit[cols] * np.where(rows == cols, 0.5, 1)
        )
        half = sparse.csr_array((values, (rows, cols)), (self.n, self.n))
        return half + half.T
