"""The rule for mu in adaptive steps, each of which is an outer iteration of its own, and the guard that allows them."""

from math import inf

from ...model._form import Point
from ..subproblem._subproblem import Residuals
from .outer import Schedule

# An adaptive step must bring the error below this share
GUARD_RATE = 0.9999
# of the worst of this many before it.
GUARD_MEMORY = 4
# For a convex quadratic program a rise of the error comes only from unequal step lengths, and passes.
CONVEX_GUARD_MEMORY = 30
# An adaptive mu falls by at most this factor,
MU_CUT = 0.1
# unless the part of the residuals that the last linearization missed, to this power, allows more.
MU_POWER = 1.5


def kkt_error(residuals: Residuals) -> float:
    """Of the scaled problem itself."""
    return residuals.violation + residuals.dual + residuals.mean_mu


class Guard:
    """Whether adaptive steps are allowed, and how low they may set mu.

    Each hand-over to Algorithm 3.1 is at a mu no larger than the last, and adaptive steps resume only at half the least
    error before it. So the two cannot alternate without converging.
    """

    def __init__(self, residuals: Residuals, may_adapt: bool, is_convex: bool) -> None:
        self.allows, self.is_convex = False, is_convex
        self.resume_below = inf if may_adapt else 0.0
        self.errors: tuple[float, ...] = ()
        self.residuals = residuals
        self.mu_floor = 0.0
        self.mu_ceiling = inf

    def resume_if_better(self, schedule: Schedule, point: Point, residuals: Residuals) -> None:
        """At a start, and after each subproblem of Algorithm 3.1."""
        if kkt_error(residuals) < self.resume_below:
            self.allows, self.errors, self.residuals = True, (kkt_error(residuals),), residuals
            self._set_mu_floor(schedule, point, 0.0 if self.is_convex else max(residuals.violation, residuals.dual))

    def choose_mu(self, schedule: Schedule, wanted: float) -> None:
        schedule.set_mu(max(wanted if self.is_convex else min(wanted, schedule.options.mu0), self.mu_floor))

    def review(self, schedule: Schedule, point: Point, alpha_primal: float, alpha_dual: float) -> None:
        """After an adaptive step: set the least mu for the next, and hand over if the error has not fallen."""
        old, new, alpha = self.residuals, schedule.subproblem.residuals(point), min(alpha_primal, 1.0)
        self.residuals, error = new, kkt_error(new)
        missed = max(new.violation - (1 - alpha) * old.violation, new.dual - (1 - min(alpha, alpha_dual)) * old.dual)
        self._set_mu_floor(schedule, point, max(missed, 0.0))
        memory = CONVEX_GUARD_MEMORY if self.is_convex else GUARD_MEMORY
        if len(self.errors) < memory or error < GUARD_RATE * max(self.errors):
            self.errors = (*self.errors[1 - memory :], error)
        else:
            self.hand_over(schedule, point)

    def hand_over(self, schedule: Schedule, point: Point) -> None:
        """Go on by Algorithm 3.1, from the mean complementarity."""
        residuals = schedule.subproblem.residuals(point)
        error, mean = kkt_error(residuals), residuals.mean_mu
        self.allows, self.resume_below = False, 0.5 * min(self.resume_below, error, *self.errors)
        mu = min(mean, self.mu_ceiling, schedule.options.mu0 / MU_CUT)
        self.mu_ceiling = max(mu, schedule.final_mu(point, mean))
        schedule.take_over(point, self.mu_ceiling)

    def _set_mu_floor(self, schedule: Schedule, point: Point, missed: float) -> None:
        if point.form.bounds:
            mean = self.residuals.mean_mu
            floor = MU_CUT * min(max(mean, schedule.subproblem.mu), missed * missed ** (MU_POWER - 1))
            self.mu_floor = max(schedule.final_mu(point, mean), floor)
