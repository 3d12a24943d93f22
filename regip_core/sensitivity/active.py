"""The optimality conditions linearized at a solution, with its active limits held. It speaks the user's units."""

import numpy as np

from ..method.kkt.system import NewtonSystem
from ..model._form import Point
from ..model.arrays import Vector, scattered
from ..model.derivatives.sampling import DOUBLE
from ..model.problem import row_label, variable_label
from .reduced import RHO, ReducedSystem

# A limit is weakly active if the share of z lost is this near a half, or its gap and z are both negligible.
UNDECIDED, NEGLIGIBLE = 0.3, 1e-9
# A unit force that moves x this far shows a flat direction.
FLAT = 1e11
# A solution that leaves this much of a unit right side unmet is the regularization's, and not the problem's.
UNMET = 1e-4
# A curvature counts only if it is this many times its own uncertainty.
CLEAR = 30.0
# The errors of the solution blur the curvature, but a loose tolerance is the user's choice and draws no warning.
MOST_ERROR = 1e-6


class ActiveSystem(ReducedSystem):
    """With the true Hessian. `defects` say why it may mislead.

    Differences say nothing of a fixed variable, which is then `unknowable`.
    """

    def __init__(self, kkt: NewtonSystem, solution: Point) -> None:
        from scipy.sparse import coo_array

        form, problem = solution.form, kkt.model.functions.problem
        n, gap, z = form.n, solution.gap, solution.z
        self.x, (self.y, self.z) = solution.user_x(), solution.user_multipliers()
        rows, cols, values = hessian = kkt.model.true_hessian(solution)
        super().__init__(kkt, solution, hessian, None)
        is_convex = self.factor(hessian, True)
        self.defects = []
        for j in form.index[(abs(self.lost - 0.5) < UNDECIDED) | (np.maximum(gap, z) < NEGLIGIBLE)][:3]:
            label = variable_label(problem, j) if j < n else row_label(problem, j - n)
            self.defects.append(f"{label} is at a limit with a multiplier of zero")

        half = coo_array(
            (np.where(rows == cols, 0.5, 1) * np.nan_to_num(values) / form.objective_scale, (rows, cols)), (n, n)
        )
        entries = np.nan_to_num(solution.user_jacobian())
        self.unknowable = ~np.isfinite(self.z)
        self.unknowable[cols[~np.isfinite(values)]] = True
        self.hessian = (half + half.T).tocsr()
        self.jacobian = coo_array(
            (entries, (form.rows[: entries.size], form.cols[: entries.size])), (form.m, n)
        ).tocsr()

        # Rounding is relative to the terms that add up to f, ∇L and c, and not to their sum.
        size, slopes, rows_of = abs(self.x), abs(np.nan_to_num(solution.user_gradient())), abs(self.jacobian)
        pulls = slopes + rows_of.T @ abs(self.y)
        self.term_sizes = np.r_[
            abs(solution.objective / form.objective_scale) + slopes @ size,
            pulls + abs(self.hessian) @ size,
            abs(solution.c / form.scale[n:]) + rows_of @ size,
        ]

        precision = DOUBLE if problem.hessian and not kkt.model.is_fit else np.sqrt(kkt.model.derivative_precision())
        blur = max(precision, min(solution.error, MOST_ERROR)) * pulls / form.unit[:n]
        if not is_convex or self._is_flat(precision, blur, self.barrier * form.scale**2 / form.objective_scale):
            self.defects.append("the solution is not an isolated minimizer, or nearly not")
        if self._is_dependent():
            self.defects.append("the active constraints are dependent, or nearly so")

    def _weakest(self, part: slice) -> tuple[Vector, Vector]:
        """A right side within `part` that the system amplifies most, by inverse iteration, and its solution; scaled."""
        solution = scattered(self.unknown.size)
        for _ in range(2):
            right = np.zeros(solution.size)
            right[part] = np.where(self.unknown, solution, 0.0)[part]
            right /= abs(right).max() or 1.0
            solution = self.solve_scaled(right)
        return right, solution

    def _is_flat(self, precision: float, blur: Vector, barrier: Vector) -> bool:
        """Whether the least curvature along the active limits is too small to have placed the solution.

        `precision` is the Hessian's, `blur` a further uncertainty of its diagonal, and `barrier` the curvature that the
        barrier gave each variable and row.
        """
        n = self.x.size
        right, solution = self._weakest(slice(n))
        largest, work = abs(solution[:n]).max(), right @ solution
        if not largest < FLAT:
            return True
        # Where the limits leave no freedom, the solution is only what rho lets through.
        if RHO * solution[n:] @ solution[n:] >= abs(work) / 2:
            return False
        move = (solution * self._out_of)[:n]
        curvature = move @ (self.hessian @ move)
        doubt = precision * abs(move) @ (abs(self.hessian) @ abs(move)) + blur @ move**2
        of_barrier = barrier @ np.r_[move, self.jacobian @ move] ** 2
        # A singular matrix may be factored all the same, and rounding then does the work of the curvature.
        return not curvature > max(CLEAR * doubt, of_barrier, work / self.objective_scale / 2)

    def _is_dependent(self) -> bool:
        n = self.x.size
        right, solution = self._weakest(slice(n, None))
        reached = self.scale[n:] * (self.jacobian @ (solution * self._out_of)[:n])
        return not abs(right[n:] - reached)[self.unknown[n:]].max(initial=0.0) <= UNMET
