"""Restoration: subproblem (6) with no weight on the objective minimizes ‖c - s‖² / (2 rho) + mu b.

The Hessian's y is the linearized residual over rho, so steps are Gauss-Newton's where the rows can be met and
Newton's where they cannot. `delta` damps them, as in Levenberg-Marquardt. mu falls at the rate of the violation, as in
Hinder and Ye (2018), and faster only once the barrier is all that holds the point.
"""

from math import inf

from ...model._errors import measure
from ...model._form import Point
from .._copying import copied
from ..kkt.inertia import LEAST_DELTA, Inertia
from ..records import RESTORATION, Move
from ..search.filter import MERIT_ROUNDING, OBJECTIVE_MARGIN
from ..search.linesearch import EPSILON, MOST_CORRECTIONS
from ..search.trial import longest
from ..subproblem._subproblem import Subproblem
from ..workspace import Workspace
from . import curvature

# The barrier's weight, summed over the bounds, is at most this share of the penalty. It is cut by the same factor.
BARRIER_SHARE = 0.1
# mu starts at no more than this share of the largest residual, and the damping at this over the distance come.
FIRST_SHARE = 1e-3
# A step is halved at most this often. After that the damping is raised, at most twice as often.
MOST_HALVINGS = 4
# The damping's factor after a full step,
DAMPING_EASE = 0.1
# and after a halved one.
DAMPING_RISE = 3.0
# The violation is at its least once a step, and the barrier, can change its square by no more than this share.
SETTLED_GAIN = 1e-11
# Restoration has stalled if it has not lowered the squared violation by this share,
LEAST_PROGRESS = 0.02
# in this many steps.
RESTORATION_PATIENCE = 15
# A way down from a stationary point must gain this share of the squared violation, and is at least as many units long.
PROBE_GAIN = 1e-4


class Restoration:
    """It aims to bring the 1-norm of the violation down to `target`."""

    def __init__(self, point: Point, subproblem: Subproblem, target: float) -> None:
        """The subproblem is a new one, and becomes this restoration's own."""
        self.subproblem, subproblem.weight = subproblem, 0.0
        largest, _, squares = subproblem.infeasibility(point)
        subproblem.rho = largest or EPSILON
        subproblem.mu = min(
            self._mu_for(BARRIER_SHARE * squares / (2 * subproblem.rho) or EPSILON),
            FIRST_SHARE * min(1.0, subproblem.rho),
        )
        subproblem.centre(point, 1.0)
        subproblem.set_barrier(point)
        point.y[:] = 0.0
        measure(point)
        self.target, self.damping = target, FIRST_SHARE / max(1.0, point.distance)
        self.record, self.idle, self.inertia = inf, 0, Inertia()
        self.is_settled = self.has_stalled = False

    def copy(self) -> "Restoration":
        twin = copied(self)
        twin.subproblem = self.subproblem.clone()
        twin.inertia = copied(self.inertia)
        return twin

    def has_reached_target(self, point: Point) -> bool:
        return self.subproblem.infeasibility(point)[1] <= self.target

    def step(self, work: Workspace) -> Move | None:
        """A damped Newton step, if there is one."""
        point, subproblem = work.point, self.subproblem
        gain, move = self._damped_step(work), None
        if gain > 0:
            work.trial.accept()
            move = work.trial.describe(RESTORATION, subproblem, work.kkt.delta, work.direction)
        squares = subproblem.infeasibility(point)[2]
        penalty, mu = squares / (2 * subproblem.rho), subproblem.mu
        least_mu = self._mu_for(SETTLED_GAIN * penalty or EPSILON)
        has_barrier = point.form.bounds > 0 and mu > 2 * least_mu
        if has_barrier:
            wanted = self._mu_for(BARRIER_SHARE * penalty)
            if self._mu_for(gain) <= mu:
                wanted = mu * min(BARRIER_SHARE, (mu / self._mu_for(penalty)) ** 0.5)
            subproblem.mu = max(min(mu, wanted), least_mu)
        if squares < (1 - LEAST_PROGRESS) * self.record:
            self.record, self.idle = squares, 0
        else:
            self.idle += not (has_barrier and subproblem.mu <= BARRIER_SHARE * mu)
        self.is_settled = gain <= SETTLED_GAIN * penalty and not has_barrier
        self.has_stalled = (gain == 0 and not has_barrier) or self.idle >= RESTORATION_PATIENCE
        return move

    def leave_stationary_point(self, work: Workspace) -> Move | None:
        """Look for a way down from a point that may be a saddle or a maximum of the violation."""
        subproblem, fitted = self.subproblem, work.point.clone()
        subproblem.fit_y(fitted)
        if curvature.least_curvature(work, subproblem, fitted, 0.0) is None:
            return None
        wanted = (1 - PROBE_GAIN) * subproblem.infeasibility(work.point)[2]
        y = work.point.y.copy()
        work.point.y[:] = 0.0  # so that the slacks follow the rows
        shortest = PROBE_GAIN * max(1.0, work.point.distance)
        if not curvature.probe(work, subproblem, shortest, lambda at, _: subproblem.infeasibility(at)[2] < wanted):
            work.point.y[:] = y
            return None
        work.trial.accept()
        self.is_settled = self.has_stalled = False
        self.record, self.idle = wanted, 0
        return work.trial.describe(RESTORATION, subproblem, work.kkt.delta, work.direction)

    def _mu_for(self, total: float) -> float:
        """The mu at which the products of the gaps and their multipliers add up to `total`."""
        return self.subproblem.barrier.mu_for(total / (self.subproblem.form.bounds or 1))

    def _merit(self, point: Point) -> float:
        subproblem = self.subproblem
        return subproblem.infeasibility(point)[2] / (2 * subproblem.rho) + subproblem.mu * point.barrier

    def _damped_step(self, work: Workspace) -> float:
        """Make the trial a new point. Return what an undamped step may gain, or 0 if there is no step."""
        kkt, direction, point, subproblem = work.kkt, work.direction, work.point, self.subproblem
        kkt.load(subproblem, point)
        here, damping = self._merit(point), self.damping
        for _ in range(2 * MOST_HALVINGS):
            if not self.inertia.correct(kkt, subproblem.rho, damping):
                break
            kkt.blocks.aim(subproblem, point, subproblem.mu)
            if not kkt.solve(subproblem, point, direction):
                damping = kkt.delta / DAMPING_EASE
                continue
            promised, squared = -direction.penalty_slope(subproblem, point), direction.norm * direction.norm
            if direction.norm < EPSILON and direction.gap_rate < BARRIER_SHARE:
                break
            promised = max(promised, LEAST_DELTA)
            if (halvings := self._search(work, here, promised)) is not None:
                self.damping = max(damping * (DAMPING_RISE if halvings else DAMPING_EASE), LEAST_DELTA)
                is_held_back = not halvings and damping * squared > DAMPING_EASE * promised
                return promised / FIRST_SHARE if is_held_back else promised
            if promised < SETTLED_GAIN * abs(here) or not squared > 0:
                break
            damping = max(kkt.delta / DAMPING_EASE, MOST_HALVINGS * promised / squared)
        return 0.0

    def _search(self, work: Workspace, here: float, promised: float) -> int | None:
        """Armijo's rule, with second-order corrections to follow curved valleys. Return how often it halved."""
        trial, step, subproblem = work.trial, work.direction, self.subproblem
        first, dual = longest(step.gap_rate, subproblem.mu), longest(step.z_rate, subproblem.mu)
        for halvings in range(MOST_HALVINGS):
            alpha = first * 0.5**halvings
            if not trial.visit(subproblem, step, alpha, dual, alpha):
                continue
            merit = self._merit(trial.point)
            wanted = here - OBJECTIVE_MARGIN * alpha * promised + MERIT_ROUNDING * abs(here)
            for _ in range(0 if halvings else MOST_CORRECTIONS):
                if merit <= wanted or not trial.correct(subproblem, work.kkt, work.spare):
                    break
                merit, before = self._merit(trial.point), merit
                if merit > before:
                    break
            if merit <= wanted and trial.complete(subproblem):
                return halvings
        return None
