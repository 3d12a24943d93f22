"""The line search on a subproblem: fraction to the boundary, backtracking, second-order corrections and doubling."""

from math import inf

from ..model._form import Point
from ..model.model import Model
from .filter import Filter, shortest
from .kkt import NewtonSystem
from .step import Step
from .subproblem import Subproblem

# A step must leave the share mu of each gap and multiplier, clipped to this range.
LEAST_KEPT, MOST_KEPT = 1e-12, 0.01
# z stays within this factor of its value on the central path.
Z_SPREAD = 1e10
# The constraint feels y once rho y makes up this share of its violation.
FELT = 0.1
# Corrections go on while each cuts the violation to this fraction.
CORRECTIONS, CORRECTION_RATE = 4, 0.99
# A delta that barely mends the inertia gives a step of any length. So such a step may be only this many times as long
# as recent ones, whose memory fades by this factor.
REACH, FADE = 3.0, 0.5
# A quadratic gains half its slope in a full step. One that gains the first share is doubled; the second, if it needed
# a delta, since a doubled step may then leave a good basin. It goes up to this length and this share of a gap, unless
# its gain is noise relative to phi or its violation rises above this.
BETTER, LONGEST, FARTHEST, NOISE, STILL_FEASIBLE = (0.59, 0.95), 64.0, 0.9, 1e-12, 1e-10


class LineSearch:
    """After a search that succeeds, `trial` is the new point, differentiated and measured.

    x and s take the primal length and z the dual one. So does y, unless the constraint feels it as the variable λ.
    """

    def __init__(self, model: Model, kkt: NewtonSystem) -> None:
        self.model, self.kkt = model, kkt
        self.filter = Filter()
        self.trial, self.spare = Point(model.form), Point(model.form)
        self.correction = Step(model.form)
        self.alpha_primal = self.alpha_dual = self.recent = self.felt = 0.0
        self.trials, self.shortened = 0, False

    def restart(self, violation: float) -> None:
        self.filter.restart(violation)
        self.recent = 0.0

    def search(self, subproblem: Subproblem, point: Point, step: Step, least: float = 0.0) -> bool:
        """Backtrack from the longest step, but not below `least` of it."""
        (theta, phi), slope = subproblem.merits(point), step.slope
        first, dual = self.longest(subproblem, step)
        self.felt = FELT * theta
        if self.kkt.delta and first * step.norm > REACH * self.recent > 0:
            first = REACH * self.recent / step.norm
        alpha, floor = first, inf
        while True:
            if self.visit(subproblem, point, step, alpha, dual):
                new_theta, new_phi = subproblem.merits(self.trial)
                accepted = self.filter.accepts(theta, phi, slope, alpha, new_theta, new_phi)
                if not accepted and alpha == first and new_theta >= theta and new_theta > 0:
                    accepted = self._correct(subproblem, point, theta, phi, slope, new_theta)
                elif accepted and alpha == 1 and theta <= self.filter.theta_min:
                    # The barrier's own share of the gain says nothing of f.
                    if (
                        phi - new_phi
                        > -BETTER[self.kkt.delta > 0] * slope
                        > NOISE * abs(phi) + point.form.bounds * subproblem.mu
                    ):
                        self._double(subproblem, point, step, max(theta, new_theta, STILL_FEASIBLE), new_phi)
                if accepted and self.complete(subproblem):
                    self.filter.leave(theta, phi, slope, alpha)
                    self.shortened = alpha < first
                    self.recent = max(self.alpha_primal * step.norm, FADE * self.recent)
                    return True
            if alpha == first:
                floor = max(least * first, shortest(theta, slope))
            alpha *= 0.5
            if not (alpha >= floor and alpha * step.relative_norm >= 1e-16):
                return False

    def take_longest(self, subproblem: Subproblem, point: Point, step: Step) -> bool:
        self.shortened = False
        return self.visit(subproblem, point, step, *self.longest(subproblem, step)) and self.complete(subproblem)

    def longest(self, subproblem: Subproblem, step: Step) -> tuple[float, float]:
        """The primal and dual step lengths that the fraction to the boundary allows."""
        tau = 1 - _kept(subproblem.mu)
        return tau / step.gap_rate if step.gap_rate > tau else 1.0, tau / step.z_rate if step.z_rate > tau else 1.0

    def visit(self, subproblem: Subproblem, point: Point, step: Step, primal: float, dual: float) -> bool:
        """Move `trial` along the step. Return whether f and c are defined there."""
        trial = self.trial
        self.alpha_primal, self.alpha_dual = primal, dual
        self.trials += 1
        rows = min(primal, 1.0) if not subproblem.weight or step.slip > self.felt else dual
        step.take(point, trial, primal, rows, dual, 0.5 * _kept(subproblem.mu))
        if not self.model.evaluate(trial):
            return False
        subproblem.settle_slacks(trial)
        subproblem.set_barrier(trial)
        return True

    def complete(self, subproblem: Subproblem) -> bool:
        """Differentiate and measure `trial`. Return whether the derivatives are defined."""
        if not self.model.differentiate(self.trial):
            return False
        subproblem.centre(self.trial, Z_SPREAD)
        self.trial.measure()
        return True

    def bend(self, subproblem: Subproblem, point: Point) -> bool:
        """A second-order correction: solve again for the constraint values met at `trial`, and move it there."""
        self.kkt.blocks.correct(subproblem, self.trial, self.alpha_primal)
        return self.kkt.solve(subproblem, point, self.correction) and self.visit(
            subproblem, point, self.correction, *self.longest(subproblem, self.correction)
        )

    def _correct(
        self, subproblem: Subproblem, point: Point, theta: float, phi: float, slope: float, new_theta: float
    ) -> bool:
        alpha = self.alpha_primal
        for _ in range(CORRECTIONS):
            if not self.bend(subproblem, point):
                return False
            previous = new_theta
            new_theta, new_phi = subproblem.merits(self.trial)
            if self.filter.accepts(theta, phi, slope, alpha, new_theta, new_phi):
                return True
            if new_theta > CORRECTION_RATE * previous:
                return False
        return False

    def _double(self, subproblem: Subproblem, point: Point, step: Step, theta: float, phi: float) -> None:
        """Double the step while phi falls and the violation stays within `theta`."""
        alpha = 1.0
        while alpha < LONGEST and 2 * alpha * step.gap_rate < FARTHEST:
            self.trial, self.spare = self.spare, self.trial
            defined = self.visit(subproblem, point, step, 2 * alpha, self.alpha_dual)
            new_theta, new_phi = subproblem.merits(self.trial)
            if not (defined and new_phi < phi and new_theta <= theta):
                self.trial, self.spare = self.spare, self.trial
                break
            alpha, phi = 2 * alpha, new_phi
        self.alpha_primal = alpha


def _kept(mu: float) -> float:
    return MOST_KEPT if mu > MOST_KEPT else mu if mu > LEAST_KEPT else LEAST_KEPT
