"""Restoration: subproblem (6) with no weight on the objective minimizes ‖c - s‖² / (2 rho) + mu b.

The Hessian's y is the linearized residual over rho, so steps are Gauss-Newton's where the rows can be met and
Newton's where they cannot. `delta` damps them, as in Levenberg-Marquardt.
"""

import numpy as np

from ..model._form import Point
from ..model.arrays import Vector
from .curvature import least_curvature
from .filter import ROUNDING
from .kkt import NoStep
from .newton import Newton
from .subproblem import Subproblem

ARMIJO = 1e-4
# A step is halved, corrected and damped afresh at most this often.
HALVINGS, BENDS, DAMPINGS = 4, 4, 8
# mu and the damping start at these fractions of the largest residual. mu is less if only a verdict is to be refined.
FIRST_MU, FIRST_MU_OF_VERDICT, FIRST_DAMPING = 1e-3, 1e-6, 1e-3
# The damping's factors after a full and after a halved step.
EASE, STIFFEN, LEAST_DAMPING = 0.1, 3.0, 1e-30
# The violation is at its least once a step, and the barrier, can change its square by no more than a fraction that
# rises through this range, tenfold in this many steps, since a flat valley has no end.
SETTLED, TENFOLD_EVERY = (1e-11, 1e-7), 20
# A step cut to this length by the bounds is jammed. The barrier then gets back this share of what the step promised.
JAMMED, UNJAM = 0.2, 0.01
# A way down from a stationary point is tried at this many lengths, and must gain this fraction.
PROBES, PROBE_GAIN = 8, 1e-7
STATIONARY = 1e-3


@np.errstate(all="ignore")
def violation_slopes(point: Point, units: Vector | float = 1.0) -> tuple[Vector, Vector, Vector]:
    """The rows' violations r in these units, their gradient Jᵀr, and the sizes of its terms |J|ᵀ|r|."""
    form, n = point.form, point.form.n
    excess = np.nan_to_num(point.c - np.clip(point.c, form.lower[n:], form.upper[n:])) / units
    rows, cols = form.rows[: point.jacobian.size], form.cols[: point.jacobian.size]
    terms = np.nan_to_num(point.jacobian) * (excess / units)[rows]
    return excess, np.bincount(cols, terms, n).astype(float), np.bincount(cols, abs(terms), n).astype(float)


class Restoration:
    def __init__(self, newton: Newton, main: Subproblem, point: Point, target: float) -> None:
        """Prepare to bring the 1-norm of a point's violation, which is not zero, down to `target`."""
        self.newton, self.point, self.target = newton, point, target
        largest = main.infeasibility(point)[0]
        mu = main.barrier.mu_for((FIRST_MU if target else FIRST_MU_OF_VERDICT) * min(largest, 1.0))
        self.subproblem = Subproblem(point.form, main.barrier, largest, mu, 0.0, main.damping)
        self.subproblem.centre(point, 1.0)
        self.subproblem.set_barrier(point)
        point.y[:] = newton.kkt.last_delta = 0.0
        point.measure()
        self.damping, self.settled, self.mu_ceiling = FIRST_DAMPING / max(1.0, point.x_norm), SETTLED[0], mu

    def run(self) -> bool:
        """Return True at the target, and False at a local minimizer above it."""
        point, subproblem, bounds = self.point, self.subproblem, self.point.form.bounds
        while True:
            gain = self._step()
            self.settled = min(self.settled * 10 ** (1 / TENFOLD_EVERY), SETTLED[1])
            _, total, squares = subproblem.infeasibility(point)
            if total <= self.target or point.primal_error <= 0.01 * self.newton.monitor.tol:
                return True
            value = squares / (2 * subproblem.rho)
            floor = subproblem.barrier.mu_for(self.settled * value / (bounds or 1))
            settled = gain <= self.settled * value
            if bounds and subproblem.mu > 2 * floor and (settled or gain <= bounds * subproblem.mu):
                subproblem.mu = max(floor, subproblem.mu * min(0.1, (bounds * subproblem.mu / value) ** 0.5))
            elif settled and not self._probe():
                return False
            elif self.newton.direction.gap_rate * JAMMED > 1:
                raised = min(subproblem.barrier.mu_for(UNJAM * min(gain, value) / bounds), self.mu_ceiling)
                if raised > subproblem.mu:
                    subproblem.mu, self.mu_ceiling = raised, raised / 2

    @np.errstate(all="ignore")
    def is_stationary(self) -> bool:
        """Whether each variable's slope of the violation cancels, or can change next to nothing within the bounds."""
        point, form = self.point, self.point.form
        excess, slope, terms = violation_slopes(point)
        x = point.w[: form.n]
        room = np.minimum(
            np.where(slope > 0, x - form.lower[: form.n], form.upper[: form.n] - x), np.maximum(1, abs(x))
        )
        return bool(((abs(slope) <= STATIONARY * terms) | (abs(slope) * room <= STATIONARY * (excess @ excess))).all())

    def merit(self, point: Point) -> float:
        subproblem = self.subproblem
        return subproblem.infeasibility(point)[2] / (2 * subproblem.rho) + subproblem.mu * point.barrier

    def _step(self) -> float:
        """A damped Newton step. Return what an undamped one may gain, or 0 if there is none."""
        newton, point, subproblem = self.newton, self.point, self.subproblem
        kkt, direction = newton.kkt, newton.direction
        newton.monitor.admit()
        newton.search.trials = 0
        kkt.load(subproblem, point)
        here = self.merit(point)
        for _ in range(DAMPINGS):
            try:
                kkt.factor(subproblem.rho, self.damping)
            except NoStep:
                break
            kkt.blocks.aim(subproblem, point, subproblem.mu)
            self.damping, damping = 10 * kkt.delta, self.damping
            if kkt.solve(subproblem, point, direction):
                promised, squared = (
                    max(-direction.penalty_slope(subproblem, point), 0.0),
                    direction.norm * direction.norm,
                )
                if (halvings := self._search(here, promised)) is not None:
                    self.damping = max(damping * (STIFFEN if halvings else EASE), LEAST_DAMPING)
                    newton.accept(subproblem, point, "restoration")
                    held_back = not halvings and damping * squared > 0.1 * promised
                    return 1e3 * promised if held_back else promised
                if promised < SETTLED[0] * abs(here) or not squared > 1e-200:
                    self.damping = damping
                    break
                self.damping = max(self.damping, 4 * promised / squared)
        return 0.0

    def _search(self, here: float, promised: float) -> int | None:
        """Armijo's rule, with second-order corrections to follow curved valleys. Return how often it halved."""
        point, subproblem, search, direction = self.point, self.subproblem, self.newton.search, self.newton.direction
        first, dual = search.longest(subproblem, direction)
        for halvings in range(HALVINGS):
            alpha = first * 0.5**halvings
            if not search.visit(subproblem, point, direction, alpha, dual):
                continue
            merit, wanted = self.merit(search.trial), here - ARMIJO * alpha * promised + ROUNDING * abs(here)
            for _ in range(0 if halvings else BENDS):
                if merit <= wanted or not search.bend(subproblem, point):
                    break
                merit, before = self.merit(search.trial), merit
                if merit > before:
                    break
            if merit <= wanted and search.complete(subproblem):
                return halvings
        return None

    def _probe(self) -> bool:
        """Look for a way down from a stationary point that is a saddle or a maximum. Return whether it moved."""
        newton, point, subproblem = self.newton, self.point, self.subproblem
        search = newton.search
        subproblem.fit_y(point)
        point.measure()
        if least_curvature(newton, subproblem, point) is None:
            return False
        point.y[:] = 0.0  # so that the slacks follow the rows
        here, length = subproblem.infeasibility(point)[2], max(1.0, point.x_norm)
        for _ in range(PROBES):
            for alpha in (length, -length):
                if (
                    search.visit(subproblem, point, newton.direction, alpha, 0.0)
                    and subproblem.infeasibility(search.trial)[2] < (1 - PROBE_GAIN) * here
                    and search.complete(subproblem)
                ):
                    subproblem.fit_y(point)
                    newton.monitor.admit()
                    newton.accept(subproblem, point, "restoration")
                    return True
            length /= 4
        subproblem.fit_y(point)
        return False
