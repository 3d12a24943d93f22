"""Restoration: subproblem (6) with no weight on the objective minimizes ‖c - s‖² / (2 rho) + mu b.

The Hessian's y is the linearized residual over rho, so steps are Gauss-Newton's where the rows can be met and
Newton's where they cannot. `delta` damps them, as in Levenberg-Marquardt.
"""

from ..model._form import Point
from .curvature import PROBES, least_curvature
from .kkt import NoStep
from .linesearch import ROUNDING
from .newton import Newton
from .subproblem import Subproblem

ARMIJO = 1e-4
HALVINGS, BENDS = 4, 4
UNSETTLED, TENFOLD_EVERY = 1e-7, 20
# mu and the damping start at these fractions of the largest residual.
FIRST_MU = 1e-3
FIRST_DAMPING = 1e-3
# The violation is at its least once a step, and the barrier, can change its square by no more than this fraction.
SETTLED = 1e-11


class Restoration:
    def __init__(self, newton: Newton, main: Subproblem, point: Point) -> None:
        self.newton, self.point = newton, point
        self.subproblem = Subproblem(point.form, main.barrier, 1.0, 1.0, 0.0, main.damping)

    def merit(self, point: Point) -> float:
        subproblem = self.subproblem
        return subproblem.infeasibility(point)[2] / (2 * subproblem.rho) + subproblem.mu * point.barrier

    def run(self, target: float, first_mu: float = FIRST_MU) -> bool:
        """Bring the violation's 1-norm down to `target`. Return False at a local minimizer above it."""
        newton, point, subproblem = self.newton, self.point, self.subproblem
        largest, _, squares = subproblem.infeasibility(point)
        if largest == 0:
            return True
        subproblem.rho = largest
        subproblem.mu = subproblem.barrier.mu_for(first_mu * min(largest, 1.0))
        subproblem.centre(point, 1.0)
        subproblem.set_barrier(point)
        point.y[:] = 0.0
        point.measure()
        self.damping = FIRST_DAMPING / max(1.0, point.x_norm)
        settled = SETTLED
        while True:
            gain, settled = self._step(), min(UNSETTLED, settled * 10 ** (1 / TENFOLD_EVERY))
            _, total, squares = subproblem.infeasibility(point)
            if total <= target or point.primal_error <= 0.01 * newton.monitor.tol:
                return True
            value = squares / (2 * subproblem.rho)
            floor = subproblem.barrier.mu_for(settled * value / (point.form.bounds or 1))
            if point.form.bounds and subproblem.mu > 2 * floor:
                if gain <= 10 * point.form.bounds * subproblem.mu or gain <= settled * value:
                    subproblem.mu = max(floor, min(0.1 * subproblem.mu, value * (subproblem.mu / value) ** 1.5))
            elif gain <= settled * value and not self._probe():
                return False

    def _step(self) -> float:
        """A damped Newton step with Armijo's rule. Return the decrease that it promised, or 0 if it failed."""
        newton, point, subproblem = self.newton, self.point, self.subproblem
        kkt, search, direction = newton.kkt, newton.search, newton.direction
        newton.monitor.admit()
        search.trials = 0
        kkt.load(subproblem, point)
        here = self.merit(point)
        slope = 0.0
        for _ in range(8):
            try:
                kkt.factor(subproblem.rho, self.damping)
            except NoStep:
                break
            kkt.blocks.aim(subproblem, point, subproblem.mu)
            if kkt.solve(subproblem, point, direction):
                slope = direction.penalty_slope(subproblem, point)
                if (halvings := self._search(here, min(slope, 0.0))) is not None:
                    damped = self.damping * direction.norm**2 > -0.1 * slope
                    self.damping = max(self.damping * (3.0 if halvings else 0.1), 1e-30)
                    newton.accept(subproblem, point, "restoration")
                    return max(-slope, 0.0) * (1e3 if damped and not halvings else 1.0)
                if -slope < SETTLED * abs(here):
                    break
            self.damping = max(10 * kkt.delta, -4 * slope / direction.norm**2 if direction.norm > 1e-100 else 0.0)
        return 0.0

    def _search(self, here: float, slope: float) -> int | None:
        """Armijo's rule, with second-order corrections to follow curved valleys. Return how often it halved the step."""
        newton, point, subproblem = self.newton, self.point, self.subproblem
        kkt, search = newton.kkt, newton.search
        first, dual = search.longest(subproblem, newton.direction)
        for halvings in range(HALVINGS):
            alpha = first * 0.5**halvings
            if not search.visit(subproblem, point, newton.direction, alpha, dual):
                continue
            merit, wanted = self.merit(search.trial), here + ARMIJO * alpha * slope + ROUNDING * abs(here)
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
        kkt, search = newton.kkt, newton.search
        point.y[:] = (point.c - point.w[point.form.n :]) * (point.form.kind[point.form.n :] != 2) / subproblem.rho
        point.measure()
        kkt.load(subproblem, point)
        kkt.last_delta = 0.0
        try:
            kkt.factor(subproblem.rho, 1e-12)
        except NoStep:
            return False
        least_curvature(newton, subproblem, point)
        here, length = subproblem.infeasibility(point)[2], max(1.0, point.x_norm)
        for _ in range(PROBES):
            for alpha in (length, -length):
                if (
                    search.visit(subproblem, point, newton.direction, alpha, 0.0)
                    and subproblem.infeasibility(search.trial)[2] < (1 - 1e-7) * here
                    and search.complete(subproblem)
                ):
                    newton.monitor.admit()
                    newton.accept(subproblem, point, "restoration")
                    return True
            length /= 4
        return False
