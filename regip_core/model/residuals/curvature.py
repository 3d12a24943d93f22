"""What Gauss-Newton leaves out: `S = Σ forceᵢ ∇²rᵢ`, which matters where the residuals stay large, and the loss's bend.

S is learnt by the sized secant update of Dennis, Gay and Welsch (1981). All is in the user's units.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Indices, Vector
from ..derivatives.colouring import symmetric_groups
from ..derivatives.sampling import one_sided, replaced
from ..problem import Problem
from .functions import Jacobian
from .loss import Misfit

# S is dense, and is kept for up to this many variables.
MOST_VARIABLES = 250
# Fletcher and Xu (1987): a step that removes this share of the cost shows that the residuals may yet vanish.
FAST_FALL = 0.2


class Secant(NamedTuple):
    """What the steps up to x have shown. It is never changed. `is_used` says whether the next step gets S."""

    x: Vector
    misfit: Misfit
    jacobian: Jacobian
    matrix: Vector | None = None
    is_used: bool = False
    is_differenced: bool = False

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
        is_used = bool(misfit.cost > (1 - FAST_FALL) * old.cost and abs(missed - bend) < abs(missed))
        if x.size > MOST_VARIABLES:
            return Secant(x, misfit, jacobian, None, is_used)
        if seen.any():
            sized = np.zeros((x.size, x.size)) if matrix is None else np.fmin(1.0, abs(step @ seen / held)) * matrix
            whole = seen + jacobian.transposed_times(misfit.weights * change)
            v, left = whole / (whole @ step), seen - sized @ step
            updated = sized + np.outer(left, v) + np.outer(v, left - (left @ step) * v)
            matrix = updated if whole @ step > 0 and np.isfinite(updated).all() else sized
        return Secant(x, misfit, jacobian, matrix, is_used)


def differenced(
    jacobian_at: Callable[[Vector], Jacobian], problem: Problem, x: Vector, forces: Vector, steps: Vector
) -> tuple[Indices, Indices, Vector]:
    """Triplets of S, with a Jacobian for each group of variables."""
    here = jacobian_at(x.copy())
    pattern = here._replace(values=np.ones(here.rows.size)).sparse()
    rows, cols = (pattern.T @ pattern).nonzero()
    rows, cols, groups = symmetric_groups(rows, cols, x.size)
    moved = np.clip(x + one_sided(x - problem.lower, problem.upper - x, steps), problem.lower, problem.upper)
    values, slopes = np.zeros(rows.size), here.transposed_times(forces)
    for variables, entries in groups:
        values[entries] = (jacobian_at(replaced(x, variables, moved)).transposed_times(forces) - slopes)[rows[entries]]
    with np.errstate(all="ignore"):
        return rows, cols, values / (moved - x)[cols]
