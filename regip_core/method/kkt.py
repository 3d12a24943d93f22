"""The Newton system (10): its pattern, its inertia correction and its solution."""

import numpy as np

from linalg import LinearSystem, SymmetricMatrix, check_deadline

from ..model._form import Point
from ..model.arrays import Indices, Vector
from ..model.lbfgs import LimitedMemory
from ..model.model import Model
from ..options import Options
from ._blocks import Blocks, triplets
from .lowrank import LowRank
from .step import Step
from .subproblem import Subproblem

# Inertia correction, after Wächter and Biegler (2006, section 3.1). delta starts from a share of its last value, and
# grows faster where there is none or it has been left far behind.
FIRST_DELTA, DECAY, GROWTH, FIRST_GROWTH, FAR_BEHIND = 1e-4, 1 / 3, 4.0, 100.0, 1e5
DELTA_MIN, DELTA_MAX = 1e-20, 1e40
# The least delta that is tried against a useless solution.
STIFFENED = 1e-8
# Backward errors of a solution: the aims for a step and for an estimate, and what counts as a failed factorization.
ACCURATE, ROUGH, USELESS = 1e-10, 1e-6, 1e-4


class NoStep(Exception):
    """The method cannot move on from this point."""


class NewtonSystem:
    """The pattern is analysed once, and again only if the model's has grown. An iteration writes values."""

    def __init__(self, model: Model, options: Options) -> None:
        self.model, self.options = model, options
        self._patterns: tuple[Indices | None, Indices | None] = None, None
        self.quasi_newton: LimitedMemory | None = None
        self._low_rank: LowRank | None = None

    def begin_run(self, deadline: float, afresh: bool) -> None:
        self.deadline, self.factorizations = deadline, 0
        if afresh:
            self.delta = self.last_delta = 0.0
            if self.model.quasi_newton is not None:
                self.model.quasi_newton.forget()

    def load(self, subproblem: Subproblem, point: Point) -> None:
        """Write the matrix at a point."""
        self.write(subproblem, point, *self.model.hessian(point, subproblem.weight))
        self.quasi_newton = self.model.quasi_newton

    def write(self, subproblem: Subproblem, point: Point, rows: Indices, cols: Indices, hessian: Vector) -> None:
        self._fit(rows, cols)
        self.blocks.load(subproblem, point, hessian)

    def prepare(self, point: Point) -> None:
        """Be ready for a matrix that has no H."""
        self._fit(*self.model.hessian_pattern(point))

    def _fit(self, rows: Indices, cols: Indices) -> None:
        if rows is not self._patterns[0] or self.model.form.rows is not self._patterns[1]:
            self._analyse(rows, cols)
        self.system.deadline, self.quasi_newton = self.deadline, None

    def _analyse(self, rows: Indices, cols: Indices) -> None:
        form, options = self.model.form, self.options
        matrix = SymmetricMatrix(form.size, *triplets(form, rows, cols))
        equalities = form.lower[form.n :] == form.upper[form.n :]
        self.system = LinearSystem(matrix, form.n, options.backend, options.threads, equalities)
        self.blocks = Blocks(form, matrix, rows, cols)
        self._patterns = rows, form.rows

    def factor_with(self, rho: float, delta: float) -> bool:
        """Return whether the inertia is (n, m, 0)."""
        if self.factorizations:  # the first belongs to the start, or to a step that was just admitted
            check_deadline(self.deadline)
        self.blocks.regularize(delta, rho)
        self.factorizations += 1
        self.delta, self._low_rank = delta, None
        return self.system.factor()

    def factor(self, rho: float, least: float = 0.0) -> None:
        """Factor with the first `delta ≥ least` that gives the right inertia."""
        if self.factor_with(rho, least):
            return
        delta = max(DECAY * self.last_delta or FIRST_DELTA, DELTA_MIN, GROWTH * least)
        while not self.factor_with(rho, delta):
            delta *= GROWTH if delta < FAR_BEHIND * self.last_delta else FIRST_GROWTH
            if not delta <= DELTA_MAX:
                raise NoStep
        self.last_delta = delta

    def stiffen(self, rho: float) -> None:
        """Factor again with a far larger delta, after a useless solution."""
        if not FIRST_GROWTH * self.delta <= DELTA_MAX:
            raise NoStep
        self.factor(rho, max(STIFFENED, FIRST_GROWTH * self.delta))

    def solve(self, subproblem: Subproblem, point: Point, step: Step, accuracy: float = ACCURATE) -> bool:
        """Solve for the right side that `blocks` holds. Return whether the step is usable."""
        blocks = self.blocks
        error = self.system.solve(blocks.right, blocks.solution, accuracy)
        if self.quasi_newton is not None and error <= USELESS:
            self._low_rank = self._low_rank or LowRank(self.system, self.quasi_newton.w, self.quasi_newton.middle)
            error = error if self._low_rank.correct(blocks.solution) else np.inf
        blocks.expand(subproblem, point, step)
        return error <= USELESS
