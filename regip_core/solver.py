"""`RegIP`: wires the model, the method and the reporting, and keeps what a re-solve can reuse."""

import warnings
from _thread import allocate_lock
from collections.abc import Callable
from math import inf
from time import perf_counter, process_time
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from linalg import Team, free_cores

from . import log, messages
from .diagnosis import Diagnosis, Names
from .method import loop
from .method.kkt.system import NewtonSystem
from .method.monitor import Monitor
from .method.run import Run
from .method.start.cold import first_x
from .method.workspace import Workspace
from .model import arrays
from .model._checks import first_not_finite
from .model._form import Point
from .model.arrays import Vector
from .model.functions import Functions
from .model.model import Model
from .model.problem import Problem
from .model.residuals.model import FitModel
from .options import resolve
from .result import Evaluations, Iteration, Result
from .sensitivity import Sensitivity, SensitivityWarning, profile
from .sensitivity.active import ActiveSystem
from .sensitivity.covariance import Covariance, quantile
from .sensitivity.information import Information, chosen
from .status import Status

_DATA = ("parameters", "lower", "upper", "constraint_lower", "constraint_upper")
# Options that the kept analysis, scaling and approximations depend on.
_STRUCTURAL = ("backend", "scaling", "hessian_approximation", "lbfgs_memory")
# Options that may change without ending an unfinished attempt.
_INCIDENTAL = {"max_iter", "time_limit", "cpu_time_limit", "verbose", "callback", "threads"}
# Threads can pay from this many variables and declared entries of derivatives.
_LARGE = 50_000
# The first step of a profile, in units, where no standard error suggests one.
_PROFILE_STEP = 0.01

_FAILURES = Status.INFEASIBLE, Status.UNBOUNDED, Status.STALLED, Status.EVALUATION_ERROR


class Units(NamedTuple):
    """The sizes that count as 1 inside the solver, in the user's units."""

    variables: Vector
    rows: Vector
    objective: float


class RegIP:
    """A solver for one problem. The keywords are the fields of `Options`. Use one solver on one thread at a time."""

    # The last sentence of a failure's message. A front end puts its own way here.
    _how_to_diagnose = "RegIP.diagnose() may show the cause."

    def __init__(self, problem: Problem, **options: Any) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a Problem, not {problem!r:.60}")
        self.problem = problem
        self.options = resolve(options)
        self._given = options
        self._work: Workspace | None = None
        self._last: Run | None = None
        self._solved: Result | None = None  # the last success, until an update
        self._unfinished = False
        self._ended: tuple[Status, float] | None = None  # and the seconds, until an update
        self._running = allocate_lock()

    def __getstate__(self) -> dict[str, Any]:
        return {"problem": self.problem, "options": self.options, "_given": self._given}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        RegIP.__init__(self, stored["problem"], **stored["_given"])

    def update(self, **changes: Any) -> None:
        """Change `parameters`, `lower`, `upper`, `constraint_lower`, `constraint_upper` or options for later runs.

        The Problem that was passed in stays as it is. If a change is refused, none is made.
        """
        data = {name: changes.pop(name) for name in _DATA if name in changes}
        options = resolve(self._given | changes) if changes else self.options
        if self._work is not None and not self.problem.constraint_lower.ndim:
            # Only a run has told how many rows there are.
            arrays.limits(
                data.get("constraint_lower"), data.get("constraint_upper"), self._work.model.form.m, "constraint_"
            )
        problem = self.problem._replaced(data) if data else self.problem
        if changes and any(getattr(options, name) != getattr(self.options, name) for name in _STRUCTURAL):
            self._work = None
        if data or not changes.keys() <= _INCIDENTAL:
            self._unfinished = False
        self.problem, self.options, self._given = problem, options, self._given | changes
        self._solved = None
        if data or not changes.keys() <= _INCIDENTAL:
            self._ended = None

    def run(
        self,
        x0: ArrayLike | None = None,
        y0: ArrayLike | None = None,
        z0: ArrayLike | None = None,
        warm_start: Result | None = None,
    ) -> Result:
        """Solve from the problem's start, or from `x0`. Multipliers or an earlier result make it a warm start."""
        if not self._running.acquire(blocking=False):
            raise RuntimeError(
                "this solver is already running; use a solver of its own for each thread or nested solve"
            )
        try:
            with Team(self._threads()):
                return self._run(x0, y0, z0, warm_start)
        finally:
            self._running.release()

    def _threads(self) -> int:
        problem = self.problem
        entries = sum(each[0].size for each in (problem.jacobian_structure, problem.hessian_structure) if each)
        return self.options.threads or (free_cores() if problem.x0.size + entries >= _LARGE else 1)

    def _run(
        self, x0: ArrayLike | None, y0: ArrayLike | None, z0: ArrayLike | None, warm_start: Result | None
    ) -> Result:
        began, options, problem = perf_counter(), self.options, self.problem
        cpu_limit = options.cpu_time_limit
        cpu_deadlines = None if cpu_limit is None else (process_time() + cpu_limit, began + cpu_limit)
        names = "x0", "y0", "z0"
        if warm_start is not None:
            if not isinstance(warm_start, Result):
                raise TypeError(f"warm_start must be a Result, not {warm_start!r:.60}")
            if x0 is not None or y0 is not None or z0 is not None:
                raise ValueError("give warm_start or x0, y0 and z0, not both")
            x0, y0, z0 = warm_start.x, warm_start.y, warm_start.z
            names = "warm_start.x", "warm_start.y", "warm_start.z"
        x = problem.x0 if x0 is None else arrays.finite_vector(x0, problem.x0.size, names[0])
        warm = y0 is not None or z0 is not None
        self._solved, self._ended = None, None
        work = self._prepare(x, warm)
        multipliers = None
        if warm:
            form = work.model.form
            multipliers = (
                np.zeros(form.m) if y0 is None else arrays.finite_vector(y0, form.m, names[1]),
                np.zeros(form.n) if z0 is None else self._bound_multipliers(z0, names[2]),
            )
        deadline = inf if options.time_limit is None else began + options.time_limit
        run, unfinished, self._unfinished = self._last, self._unfinished, False
        if run is None or not (unfinished and multipliers and run.stopped_at(x, *multipliers)):
            run = Run(work, options, x, multipliers)
        monitor = Monitor(options.max_iter, deadline, self._report if options.verbose or options.callback else None)
        monitor.cpu_deadlines = cpu_deadlines
        work.kkt.factorizations = 0
        self._last, status = loop.go(run, monitor)
        self._unfinished = self._last.result is None
        result = self._result(self._last, work, monitor, status, began)
        if options.verbose:
            print(f"\n{result}")
        self._solved, self._ended = result if result.success else None, (status, result.seconds)
        return result

    def sensitivity(self, parameter_derivatives: Callable[..., Any] | None = None) -> Sensitivity:
        """The derivatives of the last run's solution. A `SensitivityWarning` says so where they do not exist.

        `parameter_derivatives(x, y, p)` returns the derivatives by p of f, of `∇f + Jᵀy` and of c, with shapes (k,),
        (n, k) and (m, k); the matrices may be sparse or linear operators. Without it they are taken by differences.
        """
        kkt, point = self._solution("sensitivity")
        if parameter_derivatives is not None and not callable(parameter_derivatives):
            raise TypeError(f"parameter_derivatives must be callable, not {parameter_derivatives!r:.60}")
        system = ActiveSystem(kkt, point)
        if system.defects:
            warnings.warn(f"The derivatives may not exist: {'; '.join(system.defects)}.", SensitivityWarning, 2)
        return Sensitivity(system, self.problem, parameter_derivatives)

    def covariance(self, variables: Any = None, *, absolute_sigma: bool = False) -> Covariance:
        """The covariance of the last run's estimates, or of the `variables` given by index or by name.

        The residuals' variance is estimated from them, unless `absolute_sigma` says that it is 1. An objective is taken
        for a negative log-likelihood.
        """
        places = chosen(self.problem, variables, "variables")
        return Information(*self._solution("covariance"), absolute_sigma).covariance(places)

    def profile_interval(
        self, variable: int | str, level: float = 0.95, *, absolute_sigma: bool = False
    ) -> tuple[float, float]:
        """A confidence interval that does not assume a linear fit. It fits the other variables again and again."""
        (j,), problem = chosen(self.problem, [variable], "variable"), self.problem
        linear = Information(*self._solution("profile_interval"), absolute_sigma).covariance(np.array([j]))
        t, best = quantile(level, linear.degrees_of_freedom), self._solved
        assert best is not None
        if not (rise := linear.residual_variance * t * t / 2) > 0:
            return best.x[j] + rise, best.x[j] + rise
        other = RegIP(problem, **self._given | {"callback": None, "verbose": False})

        def solve(value: float, start: Result) -> Result:
            lower, upper = problem.lower.copy(), problem.upper.copy()
            lower[j] = upper[j] = value
            other.update(lower=lower, upper=upper)
            return other.run(warm_start=start)

        step = t * linear.errors[0] if linear.errors[0] > 0 else _PROFILE_STEP * self._units().variables[j]
        low, high = (
            profile.end(solve, best, j, rise, *way) for way in ((-step, problem.lower[j]), (step, problem.upper[j]))
        )
        return float(low), float(high)

    def _solution(self, method: str) -> tuple[NewtonSystem, Point]:
        if self._work is None or self._solved is None:
            raise RuntimeError(f"{method}() needs a successful run, with no update since")
        return self._work.kkt, self._work.point

    def diagnose(self) -> Diagnosis:
        """What is wrong with the model at the last run's point, whatever its status."""
        return self._diagnose(Names(self.problem))

    def _diagnose(self, names: Names) -> Diagnosis:
        from .diagnosis.examination import diagnose

        if self._work is None or self._last is None or self._ended is None:
            raise RuntimeError("diagnose() needs a run that has ended, with no change of the problem since")
        (status, seconds), run = self._ended, self._last
        tolerance = max(self.options.tol, self.options.acceptable_tol)
        return diagnose(self._work.model, run.point_to_return(status), status, run.first, tolerance, seconds, names)

    def _units(self) -> Units:
        """Those of the last run."""
        assert self._work is not None
        form = self._work.model.form
        return Units(form.unit[: form.n].copy(), form.unit[form.n :].copy(), 1 / form.objective_scale)

    def _bound_multipliers(self, z0: ArrayLike, name: str) -> Vector:
        """A result may have NaN for a fixed variable, whose multiplier a start does not need."""
        problem = self.problem
        z = arrays.vector(z0, problem.x0.size, name)
        if first_not_finite(z) < 0:
            return z
        return arrays.finite_vector(np.where(problem.lower == problem.upper, 0.0, z), z.size, name)

    def _prepare(self, x: Vector, warm: bool) -> Workspace:
        """The workspace of the last run, if the limits are still of the same kinds."""
        work, problem, options = self._work, self.problem, self.options
        if work is None:
            functions = Functions(problem, x if problem.constraint_lower.ndim else first_x(problem, x, warm))
        else:
            functions = work.model.functions
            changed = functions.problem.parameters is not problem.parameters
            functions.reset(problem)
            if changed:
                work.model.review_parameters()
            if work.model.form.move_limits(*work.model.limits(problem)):
                return work
        kind = Model if problem.residuals is None else FitModel
        self._work = Workspace(kind(functions, options.hessian_approximation, options.lbfgs_memory), options)
        self._unfinished = False
        return self._work

    def _report(self, record: Iteration, point: Point) -> bool:
        if self.options.verbose:
            log.print_iteration(record)
        if self.options.callback is None:
            return False
        y, z = point.user_multipliers()
        try:
            return bool(self.options.callback(record._replace(x=point.user_x(), y=y, z=z)))
        except StopIteration:
            return True

    def _result(self, run: Run, work: Workspace, monitor: Monitor, status: Status, began: float) -> Result:
        form, functions, iterations = work.model.form, work.model.functions, len(monitor.history) - 1
        point = run.point_to_return(status)
        tolerance = self.options.tol if run.result is None else run.result.tolerance
        y, z = point.user_multipliers()
        message = messages.explain(status, work.model, point, self.options, tolerance, iterations)
        return Result(
            x=point.user_x(),
            y=y,
            z=z,
            objective=point.objective / form.objective_scale,
            constraints=point.c / form.scale[form.n :],
            gradient=point.user_gradient(),
            residuals=point.parts and point.parts.misfit.residuals.copy(),
            status=status,
            message=f"{message} {self._how_to_diagnose}".rstrip() if status in _FAILURES else message,
            primal_error=point.primal_error,
            dual_error=point.dual_error,
            complementarity_error=point.complementarity_error,
            tolerance=tolerance,
            iterations=iterations,
            evaluations=Evaluations(*functions.counts),
            factorizations=work.kkt.factorizations,
            seconds=perf_counter() - began,
            callback_seconds=functions.seconds,
            history=monitor.history,
        )
