"""The filter line search of Wächter and Biegler (2006) on the subproblem, with second-order corrections."""

from math import inf

from ..model._form import Point
from ..model.model import Model
from .kkt import NewtonSystem
from .step import Step
from .subproblem import Subproblem

# Sufficient progress in the violation (theta) and in the objective (phi), and the switch between them.
GAMMA_THETA, GAMMA_PHI, ARMIJO = 1e-5, 1e-8, 1e-8
POWER_THETA, POWER_PHI = 1.1, 2.3
ROUNDING = 2e-15
CORRECTIONS = 4
CORRECTION_RATE = 0.99
# A step may leave as little as min(1 - TAU, mu) of a gap or a multiplier.
TAU = 0.99
LEAST_KEPT = 1e-12
# z stays within this factor of its value on the central path.
Z_SPREAD = 1e10
SHORTEST = 1e-14
SETTLE = 1.0


class Filter:
    """Earlier points that a trial must improve on, in violation or in objective."""

    def __init__(self) -> None:
        self.entries: list[tuple[float, float]] = []
        self.theta_min, self.theta_max = 0.0, inf

    def restart(self, violation: float) -> None:
        self.entries.clear()
        self.theta_min, self.theta_max = 1e-4 * max(1.0, violation), 1e4 * max(1.0, violation)

    def admits(self, theta: float, phi: float) -> bool:
        for entry_theta, entry_phi in self.entries:
            if theta > entry_theta and phi > entry_phi:
                return False
        return theta <= self.theta_max

    def add(self, theta: float, phi: float) -> None:
        self.entries = [entry for entry in self.entries if entry[0] < theta or entry[1] < phi]
        self.entries.append((theta, phi))


class LineSearch:
    """After a search that succeeds, `trial` is the new point, differentiated and measured."""

    def __init__(self, model: Model, kkt: NewtonSystem) -> None:
        self.model, self.kkt = model, kkt
        self.filter = Filter()
        self.y_follows_z = False
        self.trial, self.spare = Point(model.form), Point(model.form)
        self.correction = Step(model.form)
        self.alpha_primal = self.alpha_dual = 0.0
        self.trials, self.shortened, self.blocked, self.blockings = 0, False, False, 0

    def longest(self, subproblem: Subproblem, step: Step) -> tuple[float, float]:
        """The primal and dual step lengths that the fraction to the boundary allows."""
        tau = 1 - max(min(1 - TAU, subproblem.mu), LEAST_KEPT)
        return (
            tau / step.gap_rate if step.gap_rate > tau else 1.0,
            tau / step.z_rate if step.z_rate > tau else 1.0,
        )

    def visit(self, subproblem: Subproblem, point: Point, step: Step, primal: float, dual: float) -> bool:
        """Move `trial` along the step. Return whether f and c are defined there."""
        trial = self.trial
        self.alpha_primal, self.alpha_dual = primal, dual
        self.trials += 1
        step.take(point, trial, primal, dual, 0.5 * max(min(1 - TAU, subproblem.mu), LEAST_KEPT), dual if self.y_follows_z else min(primal, 1.0))
        if not self.model.evaluate(trial):
            return False
        subproblem.settle_slacks(trial, SETTLE)
        subproblem.set_barrier(trial)
        return True

    def complete(self, subproblem: Subproblem) -> bool:
        """Differentiate and measure `trial`. Return whether the derivatives are defined."""
        if not self.model.differentiate(self.trial):
            return False
        subproblem.centre(self.trial, Z_SPREAD)
        self.trial.measure()
        return True

    def take_longest(self, subproblem: Subproblem, point: Point, step: Step) -> bool:
        self.shortened = False
        return self.visit(subproblem, point, step, *self.longest(subproblem, step)) and self.complete(subproblem)

    def search(
        self, subproblem: Subproblem, point: Point, step: Step, least: float = 0.0, correct: bool = True
    ) -> bool:
        """Backtrack from the longest step, but not below `least` of it."""
        theta, phi = subproblem.merits(point)
        slope = step.slope
        self.blockings = self.blockings + 1 if self.blocked else 0
        self.blocked = False
        if self.blockings >= BLOCKINGS:
            self.filter.entries.clear()
        first, dual = self.longest(subproblem, step)
        alpha, shortest = first, max(least * first, self._shortest(theta, slope))
        while True:
            if self.visit(subproblem, point, step, alpha, dual):
                new_theta, new_phi = subproblem.merits(self.trial)
                accepted = self.accepts(theta, phi, slope, alpha, new_theta, new_phi)
                if correct and not accepted and alpha == first and new_theta >= theta and new_theta > 0:
                    accepted = self._correct(subproblem, point, theta, phi, slope, new_theta)
                elif accepted and alpha == 1 and phi - new_phi > -BETTER * slope > NOISE2 * abs(phi) + XMU * point.form.bounds * subproblem.mu and (theta <= self.filter.theta_min):
                    self._extend(subproblem, point, step, dual, max(theta, new_theta, XTHETA), new_phi)
                if accepted and self.complete(subproblem):
                    if not self._is_descent_step(theta, slope, alpha):
                        self.filter.add((1 - GAMMA_THETA) * theta, phi - GAMMA_PHI * theta)
                    self.shortened = alpha < first
                    return True
            alpha *= 0.5
            if alpha < shortest or alpha * step.relative_norm < 1e-16:
                return False

    def _extend(self, subproblem: Subproblem, point: Point, step: Step, dual: float, theta: float, phi: float) -> None:
        """The full step gained more than its quadratic model promised: double it while the objective falls."""
        alpha = 1.0
        while alpha < LONGEST and 2 * alpha * step.gap_rate < XGAP:
            self.spare.swap(self.trial)
            if self.visit(subproblem, point, step, 2 * alpha, dual):
                new_theta, new_phi = subproblem.merits(self.trial)
                if new_phi < phi and new_theta <= theta:
                    alpha, phi = 2 * alpha, new_phi
                    continue
            self.trial.swap(self.spare)
            break
        self.alpha_primal = alpha

    def _shortest(self, theta: float, slope: float) -> float:
        """Below this length no trial could make sufficient progress."""
        if slope >= 0:
            return 0.05 * GAMMA_THETA
        shortest = min(GAMMA_THETA, GAMMA_PHI * theta / -slope)
        return max(0.05 * shortest, SHORTEST * min(1.0, 1 / -slope))

    def _is_descent_step(self, theta: float, slope: float, alpha: float) -> bool:
        """Whether the step promises so much in the objective that it must deliver that."""
        return (
            slope < 0
            and theta <= self.filter.theta_min
            and alpha * min(-slope, 1e100) ** POWER_PHI > theta**POWER_THETA
        )

    def accepts(self, theta: float, phi: float, slope: float, alpha: float, new_theta: float, new_phi: float) -> bool:
        rise = new_phi - phi - ROUNDING * abs(phi)
        if self._is_descent_step(theta, slope, alpha):
            progress = rise <= ARMIJO * alpha * slope
        elif rise > 1e5 * max(10.0, abs(phi)):
            progress = False
        else:
            progress = new_theta < (1 - GAMMA_THETA) * theta or rise <= -GAMMA_PHI * theta
        if progress and not self.filter.admits(new_theta, new_phi):
            self.blocked = True
            return False
        return progress

    def bend(self, subproblem: Subproblem, point: Point) -> bool:
        """A second-order correction: solve again for the constraint values met at `trial`, and move it there."""
        self.kkt.blocks.correct(subproblem, self.trial, self.alpha_primal)
        return self.kkt.solve(subproblem, point, self.correction) and self.visit(
            subproblem, point, self.correction, *self.longest(subproblem, self.correction)
        )

    def _correct(
        self, subproblem: Subproblem, point: Point, theta: float, phi: float, slope: float, new_theta: float
    ) -> bool:
        """Second-order corrections: solve again for the constraint values met at the trial."""
        alpha = self.alpha_primal
        for _ in range(CORRECTIONS):
            if not self.bend(subproblem, point):
                return False
            previous = new_theta
            new_theta, new_phi = subproblem.merits(self.trial)
            if self.accepts(theta, phi, slope, alpha, new_theta, new_phi):
                return True
            if new_theta > CORRECTION_RATE * previous:
                return False
        return False


BLOCKINGS = 1000
BETTER, LONGEST, XGAP, XTHETA, NOISE2 = 0.55, 64, 0.9, 1e-10, 1e-12
XMU = 1.0
