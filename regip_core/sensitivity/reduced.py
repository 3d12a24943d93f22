"""The Newton system at a solution, with its active limits held and the others dropped."""

import numpy as np

from ..method.kkt._step import Step
from ..method.kkt.inertia import Inertia
from ..method.kkt.system import NewtonSystem
from ..method.subproblem._barrier import BARRIERS
from ..method.subproblem._subproblem import Subproblem
from ..model._form import Point
from ..model.arrays import Vector
from ..model.model import Triplets
from ..model.residuals.squares import Squares

# An active limit is made this stiff, and an inactive one as slack.
STIFF = 1e20
RHO = 1e-13
ACCURACY = 1e-14


class ReducedSystem:
    """The solver's own system, which `factor` factors once more. `solve` speaks the user's units.

    `share[0]` and `share[1]` tell, for each entry of w = (x, s), how much of a move of its lower and its upper limit
    it follows: 1 at an active limit, a half each for an equality. `lost` is each bound's indicator, and `barrier` the
    curvature that the inactive ones gave each entry.
    """

    def __init__(self, kkt: NewtonSystem, solution: Point, hessian: Triplets, squares: Squares | None) -> None:
        form, n, point = solution.form, solution.form.n, solution.clone()
        point.gap[:], point.z[:] = np.maximum(point.gap, 1 / STIFF), np.maximum(point.z, 1 / STIFF)
        subproblem = Subproblem(form, BARRIERS["log"], RHO, 0.0, 1.0, 0.0)
        subproblem.safeguard(point, np.inf)
        self._kkt, self._subproblem, self._point, self._squares = kkt, subproblem, point, squares
        self.lost = np.zeros(0)
        if form.bounds:
            kkt.write(subproblem, point, *hessian, squares)
            self.lost = _loss_of_z(kkt, subproblem, point)
        active = self.lost < 0.5
        self.share = np.zeros((2, form.size)) + 0.5 * (form.lower == form.upper)
        self.share[(form.sign[active] < 0).astype(int), form.index[active]] = 1.0
        self.held = self.share.any(axis=0)
        self.share[:, self.held] /= self.share[:, self.held].sum(axis=0)
        self.unknown = np.r_[~self.held[:n], self.held[n:]]
        self.barrier = np.bincount(form.index, np.where(active, 0.0, point.z / point.gap), form.size)
        # The factors that take f, and each entry of ∇L and c, into the engine's units.
        self.objective_scale = form.objective_scale
        self.scale = np.r_[form.objective_scale / form.scale[:n], form.scale[n:]]
        self._out_of = self.scale / form.objective_scale
        point.gap[:], point.z[:] = 1.0, np.where(active, STIFF, STIFF**-2)

    def factor(self, hessian: Triplets, may_shift: bool) -> bool:
        """Return whether the inertia is right with no shift."""
        kkt = self._kkt
        kkt.write(self._subproblem, self._point, *hessian, self._squares)
        is_right = Inertia().correct(kkt, RHO) if may_shift else kkt.factor(RHO, 0.0)
        self.system, self._values, self._count = kkt.system, kkt.system.matrix.values.copy(), kkt.system.factorizations
        return is_right and kkt.delta == 0

    def solve(self, right: Vector) -> Vector:
        """(δx, δy) for a right side of (10), zero for the held variables and the inactive rows. It is symmetric."""
        return self.solve_scaled(right * self.scale) * self._out_of

    def solve_scaled(self, right: Vector) -> Vector:
        """It leaves the backward error in `error`."""
        system = self.system
        if system.factorizations != self._count:  # the solver has run since
            system.matrix.values[:], system.deadline = self._values, np.inf
            system.factor()
        padded, solution = np.zeros((2, system.matrix.size))
        padded[: right.size] = np.where(self.unknown, right, 0.0)
        self.error = system.solve(padded, solution, ACCURACY)
        self._count = system.factorizations
        return np.where(self.unknown, solution[: right.size], 0.0)


def _loss_of_z(kkt: NewtonSystem, subproblem: Subproblem, point: Point) -> Vector:
    """Tapia's indicator, which has no units: a step to mu = 0 takes all of an inactive z, and none of an active one."""
    step = Step(point.form)
    Inertia().correct(kkt, RHO)
    kkt.blocks.aim(subproblem, point, 0.0, rows=False)
    kkt.solve(subproblem, point, step, ACCURACY)
    off_centre = np.minimum(point.gap, point.z) < 1e-12 * np.maximum(point.gap, point.z)
    return np.where(off_centre, point.gap > point.z, -step.z / point.z)
