"""What Gauss-Newton leaves out: `S = Σ forceᵢ ∇²rᵢ`, which matters where the residuals stay large, and the loss's bend.

S is learnt by the sized secant update of Dennis, Gay and Welsch (1981). A larger one comes from differences.
All is in the user's units.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Indices, Vector
from ..derivatives.colouring import Group, symmetric_groups
from ..derivatives.sampling import one_sided, replaced
from ..model import NO_HESSIAN, Triplets
from ..problem import Problem
from .functions import Jacobian
from .loss import Misfit

# S is dense, and is kept for up to this many variables.
MOST_VARIABLES = 250
# Fletcher and Xu (1987): a step that removes this share of the cost shows that the residuals may yet vanish.
FAST_FALL = 0.2
# S is differenced only in up to this many groups of variables,
MOST_GROUPS = 16
# and for the sake of the steps only if it has this share of Gauss-Newton's curvature along the last.
FELT_SHARE = 0.1


class Secant(NamedTuple):
    """What the steps up to x have shown. It is never changed. `is_used` says whether the next step gets S.

    S is `differenced`, or else the `matrix`. It `is_wanted` if it is too large for that, and was missed.
    """

    x: Vector
    misfit: Misfit
    jacobian: Jacobian
    matrix: Vector | None = None
    is_used: bool = False
    is_wanted: bool = False
    differenced: Triplets | None = None

    def triplets(self) -> Triplets:
        if self.differenced is not None or self.matrix is None or not self.is_used:
            return self.differenced or NO_HESSIAN
        curved = np.flatnonzero(self.matrix.any(axis=0)).astype(np.int32)
        rows, cols = (curved[each] for each in np.tril_indices(curved.size))
        return rows, cols, self.matrix[rows, cols]

    @np.errstate(all="ignore")
    def after(self, x: Vector, misfit: Misfit, jacobian: Jacobian) -> "Secant":
        """S is used once the cost falls slowly, if it would have improved the prediction of the new slope."""
        step, matrix, old = x - self.x, self.matrix, self.misfit
        if not step.any():
            return self._replace(misfit=misfit, jacobian=jacobian)
        forces, change = misfit.forces, jacobian.times(step)
        seen = jacobian.transposed_times(forces) - self.jacobian.transposed_times(forces)
        seen *= abs(seen) > jacobian.errors_times(abs(forces), 1)
        held = 0.0 if matrix is None else float(step @ matrix @ step)
        missed = step @ seen + (forces - old.forces - misfit.weights * (misfit.residuals - old.residuals)) @ change
        bend = held + (old.curvatures - old.weights) @ change**2
        is_slow = misfit.cost > (1 - FAST_FALL) * old.cost
        is_used = bool(is_slow and abs(missed - bend) < abs(missed))
        if x.size > MOST_VARIABLES:
            is_felt = abs(step @ seen) > FELT_SHARE * (misfit.weights @ change**2)
            return Secant(x, misfit, jacobian, None, is_used, bool(is_slow and is_felt))
        if seen.any():
            sized = np.zeros((x.size, x.size)) if matrix is None else np.fmin(1.0, abs(step @ seen / held)) * matrix
            whole = seen + jacobian.transposed_times(misfit.weights * change)
            v, left = whole / (whole @ step), seen - sized @ step
            updated = sized + np.outer(left, v) + np.outer(v, left - (left @ step) * v)
            matrix = updated if whole @ step > 0 and np.isfinite(updated).all() else sized
        return Secant(x, misfit, jacobian, matrix, is_used)


class Groups:
    """The pattern of S, which is that of `RᵀR`, and the groups of variables that one difference of R can serve."""

    def __init__(self, jacobian: Jacobian) -> None:
        self.pattern, self._cols, self._shape = jacobian.rows, jacobian.cols, jacobian.shape

    def _product(self) -> Any:
        matrix = Jacobian(self._shape, self.pattern, self._cols, np.ones(self._cols.size, np.float32)).sparse()
        return matrix.T @ matrix

    @cached_property
    def _coloured(self) -> tuple[Indices, Indices, list[Group]]:
        rows, cols = self._product().nonzero()
        return symmetric_groups(rows, cols, self._shape[1])

    @cached_property
    def are_few(self) -> bool:
        """A group gives at most a column's entries of one triangle, so a full pattern need not be coloured."""
        return self._product().nnz <= 2 * MOST_GROUPS * self._shape[1] and len(self._coloured[2]) <= MOST_GROUPS

    def differenced(
        self, jacobian_at: Callable[[Vector], Jacobian], problem: Problem, x: Vector, forces: Vector, steps: Vector
    ) -> Triplets:
        moved = np.clip(x + one_sided(x - problem.lower, problem.upper - x, steps), problem.lower, problem.upper)
        rows, cols, groups = self._coloured
        values, slopes = np.zeros(rows.size), jacobian_at(x.copy()).transposed_times(forces)
        for variables, entries in groups:
            change = jacobian_at(replaced(x, variables, moved)).transposed_times(forces) - slopes
            values[entries] = change[rows[entries]]
        with np.errstate(all="ignore"):
            return rows, cols, values / (moved - x)[cols]
