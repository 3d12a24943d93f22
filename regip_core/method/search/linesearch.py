"""The filter line search on a subproblem: backtracking, second-order corrections and doubling."""

from sys import float_info

from .._copying import copied
from ..subproblem._subproblem import Subproblem
from ..workspace import Workspace
from .bending import bend
from .filter import Filter, shortest
from .trial import longest

EPSILON = float_info.epsilon
# The constraint feels y, as the variable λ of (6), once rho y makes up this share of its violation.
FELT_SHARE = 0.1
# Second-order corrections go on this often, while each lowers the violation.
MOST_CORRECTIONS = 4
# A delta that barely mends the inertia gives a step of any length. It may be this many times as long as recent ones.
RADIUS_GROWTH = 3.0
# A quadratic gains half its slope in a full step. One that gains this share is flatter, and is doubled.
DOUBLING_GAIN = 0.59
# A step that needed a delta must gain this share, since doubling it may leave a good basin.
DAMPED_DOUBLING_GAIN = 0.95
# Doubling stops at this length.
LONGEST_DOUBLING = 64.0
# A quasi-Newton step may leave the rows violated by this much, or by twice the least violation so far.
QUASI_NEWTON_VIOLATION = 0.5
# A change of phi below this share of it, or a violation below this, may be noise.
MERIT_NOISE = 1e-11


class Search:
    """The filter, the length of recent steps, and whether the last was shortened."""

    def __init__(self, violation: float, may_owe_descent: bool) -> None:
        self.filter = Filter(violation, may_owe_descent)
        self.radius, self.has_backtracked = 0.0, False

    def copy(self) -> "Search":
        twin = copied(self)
        twin.filter = copied(self.filter)
        return twin

    def find(self, work: Workspace, subproblem: Subproblem, least: float) -> bool:
        """Backtrack from the longest step along the direction, but not below `least` of it. Return if a trial is ready.

        x and s take the primal length and z the dual one. So does y, unless the constraint feels it.
        """
        trial, step, delta = work.trial, work.direction, work.kkt.delta
        theta, phi = subproblem.merits(work.point)
        slope = step.slope
        first, dual = longest(step.gap_rate, subproblem.mu), longest(step.z_rate, subproblem.mu)
        if work.model.may_lack_curvature:  # such a step can leave the rows for a fall of f that they would never allow
            self.filter.confine(min(self.filter.theta_max, max(QUASI_NEWTON_VIOLATION, 2 * theta)))
        felt = step.linearized > FELT_SHARE * theta
        # Where the rows alone determine x, a variable that meets its bound need not hold the others back.
        if (
            first < 1
            and step.form.fixed == step.form.n
            and trial.visit(subproblem, step, 1.0, dual, 1.0 if felt else dual)
        ):
            if subproblem.merits(trial.point)[0] < (1 - first) * theta and trial.complete(subproblem):
                return True
        if delta and first * step.norm > RADIUS_GROWTH * self.radius > 0:
            first = RADIUS_GROWTH * self.radius / step.norm
        alpha, floor = first, max(least * first, shortest(theta, phi, slope))
        while True:
            if trial.visit(subproblem, step, alpha, dual, alpha if felt else dual):
                if work.model.is_fit and alpha == first and theta <= self.filter.theta_min:
                    bend(work, subproblem, phi)
                new_theta, new_phi = subproblem.merits(trial.point)
                accepted = self.filter.accepts(theta, phi, slope, alpha, new_theta, new_phi)
                if not accepted and alpha == first and new_theta >= theta and new_theta > 0:
                    accepted = self._correct(work, subproblem, theta, phi, new_theta)
                elif accepted and alpha == 1 and theta <= self.filter.theta_min:
                    wanted = -slope * (DAMPED_DOUBLING_GAIN if delta else DOUBLING_GAIN)
                    # The barrier's own share of the gain says nothing of f.
                    if phi - new_phi > wanted > MERIT_NOISE * abs(phi) + step.form.bounds * subproblem.mu:
                        _double(work, subproblem, 1.0 if felt else dual, max(theta, new_theta, MERIT_NOISE), new_phi)
                if accepted and trial.complete(subproblem):
                    self.filter.leave(theta, phi, slope, alpha)
                    self.radius = max(trial.alpha_primal * step.norm, 0.5 * self.radius)
                    self.has_backtracked = alpha < first
                    return True
            alpha *= 0.5
            if not (alpha >= floor and alpha * min(step.relative_norm, 1 / EPSILON) >= EPSILON):
                return False

    def _correct(self, work: Workspace, subproblem: Subproblem, theta: float, phi: float, new_theta: float) -> bool:
        alpha, slope = work.trial.alpha_primal, work.direction.slope
        for _ in range(MOST_CORRECTIONS):
            if not work.trial.correct(subproblem, work.kkt, work.spare):
                return False
            previous = new_theta
            new_theta, new_phi = subproblem.merits(work.trial.point)
            if self.filter.accepts(theta, phi, slope, alpha, new_theta, new_phi):
                return True
            if not new_theta < previous:
                return False
        return False


def _double(work: Workspace, subproblem: Subproblem, rows: float, theta: float, phi: float) -> None:
    """Double the step while it stays within the bounds, phi falls and the violation stays within `theta`."""
    alpha, trial, step = 1.0, work.trial, work.direction
    while alpha < LONGEST_DOUBLING and 2 * alpha * step.gap_rate < 1:
        before = trial.point.clone()
        defined = trial.visit(subproblem, step, 2 * alpha, trial.alpha_dual, rows)
        new_theta, new_phi = subproblem.merits(trial.point)
        if not (defined and new_phi < phi and new_theta <= theta):
            trial.go_back(before, alpha)
            return
        alpha, phi = 2 * alpha, new_phi
