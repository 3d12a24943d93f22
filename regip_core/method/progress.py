"""Whether the main phases are getting anywhere. An attempt that goes on with the work of another takes this over."""

from math import inf

from ..model._form import Point
from .kkt._step import Step

# Steps that may pass without a record. A record halves the error or the violation, or lowers the objective.
PATIENCE = 150
# Once an acceptable point is at hand, only this many may.
PATIENCE_IF_ACCEPTABLE = 10
# A record of the objective is lower by this share, at a point whose violation is below the root of it.
OBJECTIVE_GAIN = 1e-4
# A step crawls if it removes less than this share of the violation,
CRAWL_SHARE = 3e-3
# or if it needs a delta while the error is this large, for then the multipliers are diverging.
DIVERGING_ERROR = 1e4
# So many crawling steps are a failure, and so many failed steps at feasible points end the attempt.
MOST_SETBACKS = 10
# For a convex quadratic program no step is wasted, and this many may crawl.
MOST_CONVEX_CRAWLS = 30
# Where the linearized rows conflict, y grows as one over rho. Beyond this size its rounding would drive the steps.
HUGE_Y = 1e8


class Progress:
    """The least error, violation and objective so far, and counts of the steps that brought nothing.

    `restored` is the violation that the last restoration aimed at.
    """

    def __init__(self) -> None:
        self.error = self.violation = self.objective = self.restored = inf
        self.idle = self.crawls = self.failures = self.restorations = self.refinements = 0
        self.has_acceptable = False

    def note_point(self, point: Point, error: float) -> None:
        """After a step."""
        objective = point.objective / point.scaling.objective if point.violation <= OBJECTIVE_GAIN**0.5 else inf
        self.idle += 1
        if (
            error < 0.5 * self.error
            or point.violation < 0.5 * self.violation
            or objective + OBJECTIVE_GAIN * abs(objective) < self.objective
        ):
            self.error, self.violation = min(self.error, error), min(self.violation, point.violation)
            self.objective, self.idle = min(self.objective, objective), 0

    def note_step(self, point: Point, step: Step, alpha: float, delta: float, is_convex: bool, tol: float) -> None:
        """Count the step if it removed next to none of the violation."""
        kept = step.linearized / (step.violation or 1)
        diverges = delta > 0 and point.error > DIVERGING_ERROR and point.violation > OBJECTIVE_GAIN
        removed = 0.0 if diverges else min(alpha, 1.0) * (1 - kept)
        if removed >= CRAWL_SHARE or point.violation <= tol or step.violation == 0:
            self.crawls = max(0, self.crawls - 2)
        elif step.y_norm > HUGE_Y and not delta and (is_convex or kept > 0.5):
            self.crawls = MOST_CONVEX_CRAWLS
        else:
            self.crawls += 1

    def note_failure(self, is_feasible: bool) -> None:
        self.failures += is_feasible
        self.crawls = 0

    def note_restoration(self, violation: float) -> None:
        """Each must halve the violation that it began with, and the aim of the one before."""
        self.restored, self.restorations = 0.5 * min(self.restored, violation), self.restorations + 1
        self.idle = 0

    def note_acceptable(self) -> None:
        self.idle, self.has_acceptable = self.idle * self.has_acceptable, True

    def note_better_derivatives(self) -> None:
        """What the old ones found acceptable is void."""
        self.refinements += self.has_ended()
        self.idle, self.has_acceptable = 0, False

    def note_new_units(self) -> None:
        self.error = inf

    def is_crawling(self, is_convex: bool) -> bool:
        return self.crawls >= (MOST_CONVEX_CRAWLS if is_convex else MOST_SETBACKS)

    def has_failed_too_often(self) -> bool:
        return self.failures >= MOST_SETBACKS

    def has_ended(self) -> bool:
        return self.idle >= (PATIENCE_IF_ACCEPTABLE if self.has_acceptable else PATIENCE)
