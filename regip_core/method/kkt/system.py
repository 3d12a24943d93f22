"""The Newton system (10): its pattern, its factors and its solution."""

from math import inf

import numpy as np

from linalg import SymmetricMatrix, check_deadline
from linalg.system import LinearSystem

from ...model._form import Point
from ...model.arrays import Indices, Vector
from ...model.derivatives.lbfgs import LimitedMemory
from ...model.model import NO_HESSIAN, Model
from ...model.residuals.squares import Squares
from ...options import Options
from ..subproblem._subproblem import Subproblem
from ._blocks import Blocks, triplets
from ._step import Step
from .lowrank import LowRank

# The backward error asked of a step,
ACCURATE = 1e-10
# and of an estimate.
ROUGH = 1e-6
# A solution with a larger backward error shows a failed factorization.
USELESS = 1e-4


class NewtonSystem:
    """The pattern is analysed once, and again only if the model's has grown. An iteration writes values."""

    def __init__(self, model: Model, options: Options) -> None:
        self.model, self.options = model, options
        self.deadline, self.factorizations, self.delta = inf, 0, 0.0
        self._patterns: tuple[Indices | None, ...] = None, None, None
        self.hessian = NO_HESSIAN
        self.squares: Squares | None = None
        self.quasi_newton: LimitedMemory | None = None
        self._low_rank: LowRank | None = None

    def load(self, subproblem: Subproblem, point: Point) -> None:
        """Write the matrix at a point."""
        model = self.model
        rows, cols, values = model.hessian(point, subproblem.weight)
        self.write(subproblem, point, rows, cols, values, model.squares(point, subproblem.weight))
        self.quasi_newton = model.quasi_newton

    def reload(self, subproblem: Subproblem, point: Point) -> None:
        """Write the matrix at a point near that of the last one, with the same Hessian."""
        quasi_newton = self.quasi_newton
        self.write(subproblem, point, *self.hessian, self.squares)
        self.quasi_newton = quasi_newton

    def write(
        self,
        subproblem: Subproblem,
        point: Point,
        rows: Indices,
        cols: Indices,
        values: Vector,
        squares: Squares | None,
    ) -> None:
        """With these triplets for H, and these rows for the residuals of a fit."""
        self._fit(rows, cols, squares)
        self.hessian, self.squares = (rows, cols, values), squares
        self.blocks.load(subproblem, point, values)
        self._write_squares(squares)

    def _write_squares(self, squares: Squares | None) -> None:
        if squares is not None:
            matrix = self.system.matrix
            np.add.at(matrix.values, matrix.slots[matrix.slots.size - squares.values.size :], squares.values)
            matrix.values[matrix.diagonal[-squares.height :]] = squares.diagonal

    def load_least_squares(self, subproblem: Subproblem, point: Point) -> None:
        """Write the matrix that has the identity in place of H + Σ."""
        squares = self.model.squares(point, 0.0)
        self._fit(*self.model.hessian_pattern(point), squares)
        self.blocks.least_squares(subproblem, point)
        self._write_squares(squares)

    def _fit(self, rows: Indices, cols: Indices, squares: Squares | None) -> None:
        patterns, known = (rows, self.model.form.rows, squares and squares.rows), self._patterns
        if patterns[0] is not known[0] or patterns[1] is not known[1] or patterns[2] is not known[2]:
            self._analyse(rows, cols, squares)
            self._patterns = patterns
        self.quasi_newton = None

    def _analyse(self, rows: Indices, cols: Indices, squares: Squares | None) -> None:
        form = self.model.form
        (i, j), weak = triplets(form, rows, cols), form.lower[form.n :] == form.upper[form.n :]
        if squares is not None:
            i, j = np.concatenate((i, form.size + squares.rows)), np.concatenate((j, squares.cols))
            weak = np.concatenate((weak, np.full(squares.height, squares.diagonal > -1)))
        matrix = SymmetricMatrix(form.n + weak.size, i, j)
        self.system = LinearSystem(matrix, form.n, self.options.backend, weak=weak)
        self.blocks = Blocks(form, matrix, rows, cols)

    def factor(self, rho: float, delta: float) -> bool:
        """Return whether the inertia is (n, m, 0)."""
        if self.factorizations and self.deadline < inf:  # the first belongs to the start, or to a step just admitted
            check_deadline(self.deadline)
        self.blocks.regularize(delta, rho)
        self.factorizations += 1
        self.delta, self._low_rank, self.system.deadline = delta, None, self.deadline
        return self.system.factor()

    def solve(self, subproblem: Subproblem, point: Point, step: Step, accuracy: float = ACCURATE) -> bool:
        """Solve for the right side that `blocks` holds. Return whether the step is usable."""
        is_usable = self._solve(accuracy)
        self.blocks.expand(subproblem, point, step)
        length = step.norm / max(1.0, point.distance)
        if self.delta or not length * ROUGH > 1:
            return is_usable
        # So long a step, with no fall of f to show for it, comes from a zero pivot that rounding has hidden.
        is_idle = point.violation < ROUGH and abs(step.change) < ACCURATE * step.norm * point.gradient_norm
        return is_usable and not (is_idle or (length * ACCURATE > 1 and step.change >= 0))

    def solution(self, accuracy: float) -> Vector:
        """The bare (δx, δy) for the right side that `blocks` holds, until the next solve."""
        self._solve(accuracy)
        return self.blocks.solution

    def _solve(self, accuracy: float) -> bool:
        solution = self.blocks.solution
        if not self.system.solve(self.blocks.right, solution, accuracy) <= USELESS:
            return False
        if self.quasi_newton is None:
            return True
        self._low_rank = self._low_rank or LowRank(self.system, self.quasi_newton.w, self.quasi_newton.middle)
        return self._low_rank.correct(solution)

    def checkpoint(self) -> object:
        """A token for `rollback`. A factorization learns from the matrices that it has seen."""
        if self._patterns[0] is None:
            return None
        return self.system, self.blocks, self._patterns, self.system.checkpoint()

    def rollback(self, token: object) -> None:
        if isinstance(token, tuple):
            self.system, self.blocks, self._patterns, learnt = token
            self.system.rollback(learnt)
        else:
            self._patterns = None, None, None
