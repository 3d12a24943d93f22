"""The outer loop: Algorithm 3.1, its accelerated steps, and what happens when neither gets further."""

from math import inf

import numpy as np

from ..model._form import Point
from ..status import Status
from . import start
from .curvature import leave_saddle
from .kkt import NoStep
from .monitor import Diverged, Finished
from .newton import Newton
from .restoration import Restoration
from .schedule import Schedule

# Each restoration must end below this fraction of the violation that the last one began with.
RESTORED = 0.1
STALLS = 5
INCONSISTENT = 3
JAMMED = 10


class Attempt:
    """One run of the method from a prepared point, which it moves in place."""

    def __init__(self, newton: Newton, schedule: Schedule, point: Point) -> None:
        self.newton, self.schedule, self.point = newton, schedule, point
        self.subproblem, self.monitor = schedule.subproblem, newton.monitor
        self.target = inf
        self.stalls = 0

    def run(self) -> Status:
        try:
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
        newton, schedule, subproblem, point = self.newton, self.schedule, self.subproblem, self.point
        newton.search.filter.restart(subproblem.infeasibility(point)[1])
        idle = 0
        while True:
            if self.monitor.solved(point):
                if not leave_saddle(newton, subproblem, point):
                    return Status.SOLVED
                self._resume(1e-3)
            subproblem.safeguard(point, schedule.options.y_max)
            try:
                if schedule.adaptive:
                    violation = subproblem.infeasibility(point)[1]
                    newton.step(subproblem, point, schedule.mu_floor(point))
                    schedule.review(point, newton.direction, violation)
                else:
                    count = self.monitor.iterations
                    newton.solve(subproblem, point, schedule.tolerance)
                    if newton.direction.relative_norm < 1e-14 or count == self.monitor.iterations:
                        idle += 1
                        if idle > 60:
                            idle = 0
                            raise NoStep
                    if subproblem.rho <= schedule.options.rho_min and point.primal_error > self.monitor.tol:
                        raise NoStep
                    schedule.advance(point)
            except NoStep:
                self._recover()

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
        point, monitor, model = self.point, self.monitor, self.newton.model
        self.target = RESTORED * min(self.target, self.subproblem.infeasibility(point)[1])
        restoration = Restoration(self.newton, self.subproblem, point)
        if not restoration.run(self.target) and point.primal_error > monitor.acceptable_tol:
            form = point.form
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
        self._resume(self.schedule.options.mu0)
        start.estimate_y(self.newton, self.subproblem, point)

    def _resume(self, mu: float) -> None:
        point, subproblem = self.point, self.subproblem
        subproblem.rho = self.schedule.options.rho0
        subproblem.mu = mu
        point.z[:] = np.minimum(mu / point.gap, 1e3)
        subproblem.set_barrier(point)
        point.measure()
        self.newton.search.filter.entries.clear()
        self.schedule = self.schedule
        self.schedule._errors.clear()
        self.schedule.fall_back(point)
