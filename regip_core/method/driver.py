"""A whole run: the start, the attempts, and the choice of the point to return."""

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
from .monitor import Diverged, Finished, Monitor, drop_multipliers
from .newton import Newton
from .outer import Attempt
from .schedule import Schedule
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
        if not (self.scaled and multipliers):
            scaling.choose(model, point, options.scaling)
            self.scaled = True
        self.subproblem = subproblem = Subproblem(
            model.form, BARRIERS[options.barrier], options.rho0, options.mu0, 1.0, DAMPING
        )
        model.functions.deadline = monitor.deadline
        try:
            if multipliers is None:
                start.cold(newton, subproblem, point)
            else:
                warm.load(point, *multipliers)
            monitor.observe(point, subproblem, "start", _NO_MOVE)
            if multipliers is not None and not monitor.solved(point):
                monitor.admit()
                warm.centre(newton, subproblem, point, options.mu0)
            status = Attempt(newton, Schedule(options, subproblem, options.predictor_corrector), point).run()
        except Finished as end:
            status = end.status
        except Diverged:
            status = Status.STALLED
        except (OutOfTime, Interrupted):
            status = Status.TIME_LIMIT
        return self._conclude(status, monitor)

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
        if point.error <= monitor.acceptable_tol:
            return Status.SOLVED if point.error <= monitor.tol else Status.ACCEPTABLE
        return status
