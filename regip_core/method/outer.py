"""The outer loop: Algorithm 3.1, its accelerated steps, and what happens when neither gets further."""

from math import inf

import numpy as np

from ..model import scaling
from ..model._form import Point
from ..options import Options
from ..status import Status
from . import quadratic, start
from .curvature import leave_saddle, may_be_saddle
from .kkt import NoStep
from .monitor import Diverged, Finished
from .newton import Newton
from .restoration import Restoration
from .schedule import Schedule
from .subproblem import Subproblem

# A restoration must end below this fraction of the violation that it, and each earlier one, began with.
RESTORED = 0.1
# Failures at feasible points that an attempt survives.
STALLS = 5
# Shrinking steps that need a delta suggest a saddle. After this many, look for a way down, and then twice as late.
CLOSING_STEPS = 3
NEARLY_FEASIBLE = 1e-3
# The mu to go on with after restoration and after a saddle, and the cap on the z that centres it.
MU_RESTORED, MU_SADDLE, Z_RESUMED = 0.1, 1e-3, 1e3
# Divergence shows an unbounded problem only if some feasible point was this far out, where no bound is.
FAR_OUT = 1e6


class Attempt:
    """One run of the method from a prepared point, which it moves in place. After a limit, `run` can go on."""

    def __init__(self, newton: Newton, subproblem: Subproblem, point: Point, options: Options, adaptive: bool) -> None:
        self.newton, self.subproblem, self.point, self.options = newton, subproblem, point, options
        self.target = inf
        self.restoration: Restoration | None = None
        self.stalls, self.closing_steps = 0, CLOSING_STEPS
        self.untried_start = False  # true until the first step from a cold start
        self._begin(adaptive)

    def _begin(self, adaptive: bool) -> None:
        self.schedule = Schedule(self.options, self.subproblem, self.point, adaptive)
        self.newton.restart(self.schedule.total)

    def run(self) -> Status:
        try:
            if self.restoration is not None:
                self._restore(self.restoration)
            return self._iterate()
        except Finished as end:
            return end.status
        except Diverged:
            feasible = self.newton.monitor.feasible
            if feasible is None or not _is_far_out(feasible):
                return Status.STALLED
            self.point.copy(feasible)
            return Status.UNBOUNDED

    def _iterate(self) -> Status:
        newton, subproblem, point, monitor = self.newton, self.subproblem, self.point, self.newton.monitor
        while True:
            if monitor.solved(point):
                if not (may_be_saddle(newton, subproblem, point) and leave_saddle(newton, subproblem, point)):
                    return Status.SOLVED
                self._resume(MU_SADDLE)
            elif newton.closing >= self.closing_steps and point.primal_error < NEARLY_FEASIBLE:
                newton.closing, self.closing_steps = 0, 2 * self.closing_steps
                leave_saddle(newton, subproblem, point)
            schedule = self.schedule
            subproblem.safeguard(point, self.options.y_max)
            try:
                if schedule.adaptive:
                    newton.step(subproblem, point, schedule.mu_floor(point))
                    search = newton.search
                    schedule.review(point, newton.direction, search.alpha_primal, search.alpha_dual, newton.kkt.delta)
                    if self.untried_start:
                        self._judge_start(search.trial)
                else:
                    newton.solve(subproblem, point, schedule.tolerance)
                    if subproblem.rho <= self.options.rho_min and point.primal_error > monitor.acceptable_tol:
                        raise NoStep
                    schedule.advance(point)
            except NoStep:
                self._recover()

    def _judge_start(self, before: Point | None) -> bool:
        """After the first step from a cold start, or its failure: a convex quadratic program may start afresh."""
        newton, point, self.untried_start = self.newton, self.point, False
        if newton.kkt.delta or (before is not None and not quadratic.is_exact(before, point)):
            return False
        jammed = before is None or quadratic.is_jammed(newton)
        if restarted := jammed and quadratic.restart(newton, self.subproblem, point):
            self._begin(True)
        if restarted or before is not None:
            newton.exact = True
            self.schedule.relax_guard()
        return restarted

    def _recover(self) -> None:
        if self.untried_start and self._judge_start(None):
            return
        if self.point.primal_error > self.newton.monitor.acceptable_tol:
            return self._restore(self.plan_restoration(RESTORED))
        self._count_stall()
        if self.schedule.adaptive:
            self.schedule.fall_back(self.point)
        else:
            self.schedule.advance(self.point)

    def _count_stall(self) -> None:
        self.stalls += 1
        if self.stalls > STALLS:
            raise Finished(Status.STALLED)

    def plan_restoration(self, fraction: float) -> Restoration:
        """Make it the next task to bring the violation down to this fraction."""
        self.target = fraction * min(self.target, self.subproblem.infeasibility(self.point)[1])
        self.restoration = Restoration(self.newton, self.subproblem, self.point, self.target)
        return self.restoration

    def _restore(self, restoration: Restoration) -> None:
        newton, point, monitor, form = self.newton, self.point, self.newton.monitor, self.point.form
        if not restoration.run() and point.primal_error > monitor.acceptable_tol:
            if np.ptp(form.scale[form.n :]) == 0:
                raise Finished(Status.INFEASIBLE if restoration.is_stationary() else Status.STALLED)
            # The verdict is about the user's own rows, and their least violation may lie elsewhere.
            units = np.concatenate((form.scale[: form.n], np.ones(form.m)))
            form.rescale(form.objective_scale, units, (point, *monitor.snapshots()))
            self.restoration = Restoration(newton, self.subproblem, point, 0.0)
            return self._restore(self.restoration)
        self.restoration = None
        if point.primal_error <= monitor.acceptable_tol:
            self._count_stall()
        scaling.choose(newton.model, point, self.options.scaling, monitor.snapshots())
        if not self.schedule.may_adapt:
            return self._resume(MU_RESTORED)
        self.subproblem.rho, newton.kkt.last_delta = self.options.rho0, 0.0
        start.cold(newton, self.subproblem, point)
        self._begin(True)

    def _resume(self, mu: float) -> None:
        """Go on by Algorithm 3.1 from a point whose multipliers mean nothing."""
        newton, point, subproblem = self.newton, self.point, self.subproblem
        subproblem.rho, subproblem.mu, newton.kkt.last_delta = self.options.rho0, mu, 0.0
        point.z[:] = np.minimum(mu / point.gap, Z_RESUMED)
        subproblem.set_barrier(point)
        start.estimate_y(newton, subproblem, point)
        self.schedule = Schedule(self.options, subproblem, point, self.schedule.may_adapt)
        self.schedule.fall_back(point)


def _is_far_out(point: Point) -> bool:
    form, x = point.form, point.w[: point.form.n]
    return bool((np.isinf(np.where(x > 0, form.upper[: form.n], form.lower[: form.n])) & (abs(x) > FAR_OUT)).any())
