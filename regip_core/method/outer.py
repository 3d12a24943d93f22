"""The outer loop: Algorithm 3.1, its accelerated steps, and what happens when neither gets further."""

from math import inf

import numpy as np

from ..model import scaling
from ..model._form import Point
from ..options import Options
from ..status import Status
from . import quadratic, start
from .curvature import leave_saddle
from .kkt import NoStep
from .monitor import Diverged, Finished
from .newton import Newton
from .pinning import REVISIONS, Pinning
from .warm import centre
from .restoration import Restoration
from .schedule import Schedule
from .subproblem import Subproblem

# Each restoration must end below this fraction of the violation that the last one began with.
RESTORED = 0.1
STALLS = 5
RESCALE = True
RESUME_ADAPTIVE = False
MU_RESUME = 0.1


class Attempt:
    """One run of the method from a prepared point, which it moves in place."""

    def __init__(self, newton: Newton, subproblem: Subproblem, point: Point, options: Options, adaptive: bool) -> None:
        self.newton, self.subproblem, self.point, self.options = newton, subproblem, point, options
        self.monitor = newton.monitor
        self.schedule = Schedule(options, subproblem, point, adaptive)
        self.target, self.pin_below = inf, PIN_COLD
        self.stalls, self.closing = 0, CLOSING
        self.fresh = adaptive and point.form.bounds > 0
        newton.search.y_follows_z = YALL
        newton.patience = CRAWL_STEPS
        newton.restart(self.schedule.total)

    def run(self, restore_first: bool = False, warm: bool = False) -> Status:
        try:
            if warm:
                self.fresh, self.pin_below = False, PIN_WARM
                if not self._pinned(REVISIONS if self.options.predictor_corrector else -1):
                    self.monitor.admit()
                    centre(self.newton, self.subproblem, self.point, self.options.mu0)
                    self.schedule = Schedule(self.options, self.subproblem, self.point, self.schedule.may_adapt)
            if restore_first and self.point.primal_error > self.monitor.acceptable_tol:
                self.target = FIRST_TARGET * self.schedule.total
                self.restore()
            return self._iterate()
        except Finished as end:
            return end.status
        except Diverged:
            feasible = self.monitor.feasible
            if feasible is None or feasible.x_norm < 1e6:
                return Status.STALLED
            self.point.copy(feasible)
            return Status.UNBOUNDED

    def _iterate(self) -> Status:
        newton, subproblem, point = self.newton, self.subproblem, self.point
        while True:
            if self.monitor.solved(point):
                if not leave_saddle(newton, subproblem, point):
                    return Status.SOLVED
                self._resume(1e-3)
            elif newton.closing >= self.closing and point.primal_error < 1e-3:
                newton.closing, self.closing = 0, 2 * self.closing
                leave_saddle(newton, subproblem, point)
            schedule = self.schedule
            subproblem.safeguard(point, self.options.y_max)
            try:
                if schedule.adaptive:
                    newton.step(subproblem, point, schedule.mu_floor(point))
                    if self.fresh and self._restarted():
                        continue
                    schedule.review(point, newton.direction, newton.search.alpha_primal, newton.search.alpha_dual)
                    if PIN_ABOVE < point.error < self.pin_below and newton.search.alpha_primal > PIN_ALPHA and not newton.kkt.delta:
                        self._shortcut()
                else:
                    newton.solve(subproblem, point, schedule.tolerance)
                    if subproblem.rho <= self.options.rho_min and point.primal_error > self.monitor.acceptable_tol:
                        raise NoStep
                    schedule.advance(point)
            except NoStep:
                self._recover()

    def _pinned(self, revisions: int) -> bool:
        """Try to finish by pinned steps."""
        pinning = Pinning(self.newton, self.subproblem)
        while not self.monitor.solved(self.point):
            if revisions < 0 or not pinning.step(self.point, revisions):
                return False
        return True

    def _shortcut(self) -> None:
        point, anchor = self.point, Point(self.point.form)
        anchor.copy(point)
        self.pin_below = PIN_AGAIN * point.error
        if not self._pinned(LATE_REVISIONS):
            point.copy(anchor)

    def _restarted(self) -> bool:
        newton, point, search = self.newton, self.point, self.newton.search
        self.fresh = False
        before = search.trial
        if newton.kkt.delta > 0 or not quadratic.is_exact(before, point):
            return False
        search.y_follows_z = YQP
        newton.patience = QP_PATIENCE
        if min(search.alpha_primal, search.alpha_dual) > JAMMED or not quadratic.restart(newton, self.subproblem, point):
            return False
        self.schedule = Schedule(self.options, self.subproblem, point, True)
        newton.restart(self.schedule.total)
        newton.mu_max = inf
        return True

    def _recover(self) -> None:
        point, schedule = self.point, self.schedule
        if point.primal_error > self.monitor.acceptable_tol:
            return self.restore()
        self.stalls += 1
        if self.stalls > STALLS:
            raise Finished(Status.STALLED)
        if schedule.adaptive:
            schedule.fall_back(point)
        else:
            schedule.advance(point)

    def restore(self) -> None:
        point, monitor, form = self.point, self.monitor, self.point.form
        restoration = Restoration(self.newton, self.subproblem, point)
        self.target = RESTORED * min(self.target, self.subproblem.infeasibility(point)[1])
        if not restoration.run(self.target) and point.primal_error > monitor.acceptable_tol:
            scale, rows = form.scale.copy(), form.scale[form.n :]
            if rows.min() == rows.max():
                raise Finished(Status.INFEASIBLE)
            form.rescale(form.objective_scale, np.r_[scale[: form.n], np.ones(form.m)], (point, *monitor.snapshots()))
            if not restoration.run(0.0, 1e-6) and point.primal_error > monitor.acceptable_tol:
                raise Finished(Status.INFEASIBLE)
            form.rescale(form.objective_scale, scale, (point, *monitor.snapshots()))
        if point.primal_error <= monitor.acceptable_tol:
            self.stalls += 1
            if self.stalls > STALLS:
                raise Finished(Status.STALLED)
        if RESCALE:
            scaling.choose(self.newton.model, point, self.options.scaling, monitor.snapshots())
        self._resume(MU_RESUME)

    def _resume(self, mu: float) -> None:
        point, subproblem = self.point, self.subproblem
        subproblem.rho, subproblem.mu = self.options.rho0, mu
        point.z[:] = np.minimum(mu / point.gap, 1e3)
        subproblem.set_barrier(point)
        start.estimate_y(self.newton, subproblem, point)
        self.newton.search.filter.entries.clear()
        self.schedule = Schedule(self.options, subproblem, point, self.schedule.may_adapt)
        if not RESUME_ADAPTIVE:
            self.schedule.fall_back(point)


FIRST_TARGET = 0.01
JAMMED, YQP, YALL, QP_PATIENCE, CRAWL_STEPS = 0.1, True, True, 30, 6
CLOSING = 3
PIN_WARM, PIN_COLD, PIN_AGAIN, PIN_ALPHA, LATE_REVISIONS, PIN_ABOVE = 1.0, 0.0, 0.01, 0.7, 2, 1e-6
