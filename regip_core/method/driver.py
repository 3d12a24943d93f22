"""A whole run: the start, the attempts, and the choice of the point to return."""

from math import inf

from linalg import Interrupted

from ..model import scaling
from ..model._form import Point
from ..model.arrays import Vector
from ..model.functions import OutOfTime
from ..model.model import Model
from ..options import Options
from ..status import Status
from . import start, warm
from .barrier import BARRIERS
from .kkt import NewtonSystem
from .monitor import LOOSEST_BY_DIFFERENCES, Diverged, Finished, Monitor, drop_multipliers
from .multipliers import polish
from .newton import Newton
from .outer import Attempt
from .subproblem import Subproblem

# The linear term on one-sided bounds, per unit of mu.
DAMPING = 1e-5
_NO_MOVE = (0.0, 0.0, 0.0, 0.0, 0)
_LIMITS = (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.STOPPED)


class Method:
    """Holds what a re-solve can reuse: the scaling, the analysis and the buffers."""

    def __init__(self, model: Model, options: Options) -> None:
        self.model = model
        self.kkt = NewtonSystem(model, options)
        self.newton = Newton(model, self.kkt)
        self.point = Point(model.form)
        self.scaled = False

    def run(self, options: Options, monitor: Monitor, x: Vector, multipliers: tuple[Vector, Vector] | None) -> Status:
        """Solve from `x`; with `multipliers`, as a warm start. Afterwards `point` is the one to return."""
        model, point, newton = self.model, self.point, self.newton
        newton.monitor = monitor
        self.kkt.reset(monitor.deadline)
        point.clear()
        if not start.place(model, point, x, start.PUSH if multipliers is None else 0.0):
            point.measure()
            return Status.EVALUATION_ERROR
        point.measure()
        self.subproblem = subproblem = Subproblem(
            model.form, BARRIERS[options.barrier], options.rho0, options.mu0, 1.0, DAMPING
        )
        model.functions.deadline = monitor.deadline
        monitor.blur = model.blur if model.functions.differences else None
        try:
            if not (self.scaled and multipliers):
                scaling.choose(model, point, options.scaling)
                self.scaled = True
            if multipliers is None:
                start.cold(newton, subproblem, point)
            else:
                warm.load(point, *multipliers)
            monitor.observe(point, subproblem, "start", _NO_MOVE)
            status = Attempt(newton, subproblem, point, options, options.predictor_corrector).run(warm=multipliers is not None)
            if options.second_attempt and status in (Status.STALLED, Status.INFEASIBLE):
                status = self._second_attempt(options, monitor, x, status)
        except Finished as end:
            status = end.status
        except Diverged:
            status = Status.STALLED
        except (OutOfTime, Interrupted):
            status = Status.TIME_LIMIT
        model.functions.deadline = inf
        status = self._conclude(status, monitor)
        if monitor.blur is not None and status in (Status.SOLVED, Status.ACCEPTABLE):
            monitor.dual_tol = max(monitor.dual_tol, point.dual_error + model.blur(point, verify=True))
            if monitor.dual_tol > max(monitor.acceptable_tol, LOOSEST_BY_DIFFERENCES):
                return Status.STALLED
        return status

    def _second_attempt(self, options: Options, monitor: Monitor, x: Vector, verdict: Status) -> Status:
        model, point, subproblem = self.model, self.point, self.subproblem
        first = monitor.first = Point(model.form)
        first.copy(point)
        monitor.admit()
        monitor.begin_attempt()
        if not start.place(model, point, x, PUSH2):
            point.copy(first)
            return verdict
        point.measure()
        scaling.choose(model, point, options.scaling, monitor.snapshots())
        subproblem.rho, subproblem.mu = RHO2, MU2
        self.kkt.last_delta = 0.0
        start.cold(self.newton, subproblem, point)
        monitor.observe(point, subproblem, "restart", _NO_MOVE)
        status = Attempt(self.newton, subproblem, point, options, ADAPT2).run(RESTORE2)
        if status is Status.INFEASIBLE and verdict is Status.INFEASIBLE and point.primal_error < first.primal_error:
            return status
        if status is Status.INFEASIBLE and verdict is Status.STALLED and monitor.feasible is None:
            return status
        if status in (Status.STALLED, Status.INFEASIBLE) or (
            status is Status.ITERATION_LIMIT and verdict is Status.INFEASIBLE
        ):
            point.copy(first)
            return verdict
        return status

    def _conclude(self, status: Status, monitor: Monitor) -> Status:
        """Success rests on the errors of the returned point alone."""
        point = self.point
        if status in _LIMITS or status is Status.SOLVED or status is Status.UNBOUNDED:
            return status
        if monitor.best is not None and monitor.best.error < point.error:
            point.copy(monitor.best)
        elif monitor.feasible is not None and (status is Status.INFEASIBLE or monitor.feasible.gradient_norm == 0):
            point.copy(monitor.feasible)
            status = Status.STALLED
        if point.gradient_norm == 0 and point.primal_error <= monitor.acceptable_tol:
            drop_multipliers(point)
        elif point.primal_error <= monitor.acceptable_tol and POLISH:
            self.kkt.deadline = inf
            polish(self.newton, self.subproblem, point)
        if point.error <= monitor.acceptable_tol:
            return Status.SOLVED if monitor.passes(point) else Status.ACCEPTABLE
        return status


PUSH2, RHO2, MU2, ADAPT2, RESTORE2 = 0.1, 1e-8, 0.1, False, True
POLISH = True
