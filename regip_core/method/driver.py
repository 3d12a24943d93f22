"""A whole run: the start, the attempts, and the choice of the point to return."""

from functools import partial
from math import inf

import numpy as np

from linalg import Interrupted

from ..model import blur, scaling
from ..model._form import Point
from ..model.arrays import Vector
from ..model.functions import OutOfTime
from ..model.model import Model
from ..options import Options
from ..status import Status
from . import multipliers, start, warm
from .barrier import BARRIERS
from .kkt import NewtonSystem
from .monitor import LOOSEST_BY_DIFFERENCES, NO_MOVE, Diverged, Finished, Monitor, drop_multipliers
from .newton import Newton
from .outer import Attempt
from .pinning import Pinning
from .subproblem import Subproblem

# The linear term on one-sided bounds, per unit of mu.
DAMPING = 1e-5
# The second attempt starts this far inside the bounds, and first cuts the violation to this fraction.
SECOND_PUSH, SECOND_RESTORED = 0.1, 0.01

_LIMITS = (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.STOPPED)
_FAILURES = (Status.STALLED, Status.INFEASIBLE)


class Method:
    """Holds what a re-solve can reuse: scaling, analysis, buffers, and an attempt that a limit cut short."""

    def __init__(self, model: Model, options: Options) -> None:
        self.model = model
        self.kkt = NewtonSystem(model, options)
        self.newton = Newton(model, self.kkt)
        self.point = Point(model.form)
        self.scaled = False
        self.unfinished: Attempt | None = None

    def run(self, options: Options, monitor: Monitor, x: Vector, duals: tuple[Vector, Vector] | None) -> Status:
        """Solve from `x`; with `duals` (y, z), as a warm start. Afterwards `point` is the one to return."""
        model, point = self.model, self.point
        attempt, self.unfinished = self.unfinished, None
        if attempt is not None and not (duals is not None and self._is_at(x, *duals) and self._is_unchanged()):
            attempt = None
        if attempt is not None:
            monitor.take_over(self.newton.monitor)
        self.newton.monitor = monitor
        monitor.blur = partial(blur.estimated, model) if model.functions.differences else None
        self.kkt.begin_run(monitor.deadline, attempt is None)
        if attempt is None:
            point.clear()
            if not start.place(model, point, x, start.PUSH if duals is None else 0.0):
                return Status.EVALUATION_ERROR
            barrier = BARRIERS[options.barrier]
            self.subproblem = Subproblem(model.form, barrier, options.rho0, options.mu0, 1.0, DAMPING)
        model.functions.deadline = monitor.deadline
        try:
            if attempt is not None:
                monitor.observe(point, self.subproblem, "start", NO_MOVE)
            else:
                attempt = self._cold_start(options, "start") if duals is None else self._warm_start(options, x, *duals)
            status = attempt.run()
            if options.second_attempt and status in _FAILURES:
                status, attempt = self._second_attempt(options, x, status), None
        except (Finished, Diverged, OutOfTime, Interrupted) as end:
            status = _status_of(end)
        if status in _LIMITS:
            self.unfinished = attempt
            return status
        model.functions.deadline = self.kkt.deadline = inf
        return self._confirm(self._conclude(status))

    def _is_at(self, x: Vector, y: Vector, z: Vector) -> bool:
        last_y, last_z = self.point.user_multipliers()
        same_z = np.array_equal(z[np.isfinite(last_z)], last_z[np.isfinite(last_z)])
        return same_z and np.array_equal(y, last_y) and np.array_equal(x, self.point.user_x())

    def _is_unchanged(self) -> bool:
        """Whether the callbacks still give the point's values. They may read data that the solver does not see."""
        point, again = self.point, self.newton.search.trial
        again.copy(point)
        if not (self.model.evaluate(again) and self.model.differentiate(again)) or again.objective != point.objective:
            return False
        return all(np.array_equal(getattr(again, k), getattr(point, k), True) for k in ("c", "gradient", "jacobian"))

    def _cold_start(self, options: Options, phase: str | None, adaptive: bool = True) -> Attempt:
        newton, subproblem, point = self.newton, self.subproblem, self.point
        scaling.choose(self.model, point, options.scaling, newton.monitor.snapshots())
        self.scaled = True
        start.cold(newton, subproblem, point)
        if phase is not None:
            newton.monitor.observe(point, subproblem, phase, NO_MOVE)
        attempt = Attempt(newton, subproblem, point, options, adaptive and options.predictor_corrector)
        attempt.untried_start = point.form.bounds > 0 and attempt.schedule.adaptive
        return attempt

    def _warm_start(self, options: Options, x: Vector, y: Vector, z: Vector) -> Attempt:
        """Pinned steps while they succeed. Then interior ones, from a point as central as its error calls for."""
        newton, subproblem, point, monitor = self.newton, self.subproblem, self.point, self.newton.monitor
        if not self.scaled:
            scaling.choose(self.model, point, options.scaling)
            self.scaled = True
        warm.load(point, y, z)
        monitor.observe(point, subproblem, "start", NO_MOVE)
        if not monitor.solved(point) and warm.misleads(subproblem, point):
            monitor.admit()
            if start.move_inside(newton, point, x, start.PUSH):
                return self._cold_start(options, None)
        pinning = Pinning(newton, subproblem)
        while not monitor.solved(point):
            if not (options.predictor_corrector and pinning.step(point)):
                monitor.admit()
                warm.centre(newton, subproblem, point, options.mu0)
                break
            subproblem.mu = 0.0
        return Attempt(newton, subproblem, point, options, options.predictor_corrector)

    def _second_attempt(self, options: Options, x: Vector, verdict: Status) -> Status:
        """The cautious order: from deeper inside, feasibility first, and then Algorithm 3.1 alone.

        The first attempt's point and verdict stand, unless this one does better.
        """
        point, subproblem, monitor = self.point, self.subproblem, self.newton.monitor
        first = monitor.first = Point(point.form)
        first.copy(point)
        try:
            monitor.admit()
            monitor.begin_attempt()
            status = verdict
            if start.move_inside(self.newton, point, x, SECOND_PUSH):
                subproblem.rho, subproblem.mu, self.kkt.last_delta = options.rho0, options.mu0, 0.0
                attempt = self._cold_start(options, "restart", adaptive=False)
                if point.primal_error > monitor.acceptable_tol:
                    attempt.plan_restoration(SECOND_RESTORED)
                status = attempt.run()
                if status is Status.INFEASIBLE and monitor.feasible is None:
                    if verdict is Status.STALLED or point.primal_error < first.primal_error:
                        return status
        except (Finished, Diverged, OutOfTime, Interrupted) as end:
            status = _status_of(end)
        if status in _FAILURES or (verdict is Status.INFEASIBLE and status in _LIMITS[:2] and monitor.feasible is None):
            point.copy(first)
            return verdict
        return status

    def _conclude(self, status: Status) -> Status:
        """Choose the point to return after a run that did not solve the problem. Success rests on its errors alone."""
        point, monitor = self.point, self.newton.monitor
        if status is Status.SOLVED or status is Status.UNBOUNDED:
            return status
        if monitor.best is not None and monitor.best.error < point.error:
            point.copy(monitor.best)
        elif monitor.feasible is not None and (status is Status.INFEASIBLE or monitor.feasible.gradient_norm == 0):
            point.copy(monitor.feasible)
            status = Status.STALLED
        if point.primal_error <= monitor.acceptable_tol:
            if point.gradient_norm == 0:
                drop_multipliers(point)
            else:
                multipliers.polish(self.newton, self.subproblem, point)
        if monitor.passes(point):
            return Status.SOLVED
        return Status.ACCEPTABLE if point.error <= monitor.acceptable_tol else status

    def _confirm(self, status: Status) -> Status:
        """A success that rests on differences is stated at the tolerance that a second set of them bears out."""
        monitor = self.newton.monitor
        if monitor.blur is not None and status in (Status.SOLVED, Status.ACCEPTABLE):
            monitor.dual_tol = max(monitor.dual_tol, self.point.dual_error + blur.verified(self.model, self.point))
            if monitor.dual_tol > max(monitor.acceptable_tol, LOOSEST_BY_DIFFERENCES):
                return Status.STALLED
        return status


def _status_of(end: Exception) -> Status:
    if isinstance(end, Finished):
        return end.status
    return Status.STALLED if isinstance(end, Diverged) else Status.TIME_LIMIT
