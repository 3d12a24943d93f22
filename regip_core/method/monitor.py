"""Watches the iterates: emits a record for each, remembers the best, and ends the run at a limit or a standstill."""

from collections.abc import Callable
from math import inf
from time import perf_counter

from ..model._form import Point
from ..options import Options
from ..result import Iteration
from ..status import Status
from .subproblem import Subproblem

# Steps that may pass without halving an acceptable error.
PATIENCE = 4
# Beyond this size of x or -f, in scaled units, the iterates are taken to diverge.
DIVERGED = 1e20
# What the errors must meet in scaled units as well, where the user's units would hide them.
STRICT_TOL = 1e-7
TIGHTEST_BY_DIFFERENCES, LOOSEST_BY_DIFFERENCES = 1e-7, 1e-3
STANDSTILL = 200
FEASIBLE_ENOUGH = 1e-2
GAIN = 1e-4
NEGLIGIBLE_Z = 1e-100


class Finished(Exception):
    """The end of an attempt. The method's point is the one to return."""

    def __init__(self, status: Status) -> None:
        self.status = status


class Diverged(Exception):
    """The iterates run off to infinity."""


class Monitor:
    def __init__(self, options: Options, deadline: float, listener: Callable[[Iteration, Point], bool] | None) -> None:
        self.tol, self.acceptable_tol = options.tol, max(options.tol, options.acceptable_tol)
        self.max_iter, self.deadline, self.listener = options.max_iter, deadline, listener
        # With derivatives by differences, `blur` tells what they may hide, and the dual error is held to no less.
        self.dual_tol = self.tol
        self.blur: Callable[[Point], float] | None = None
        self.history: list[Iteration] = []
        self.iterations = 0
        self.best: Point | None = None
        self.feasible: Point | None = None
        self.first: Point | None = None
        self.begin_attempt()

    def begin_attempt(self) -> None:
        self._reference, self._idle = inf, 0
        self._marks, self._marked = (inf, inf, inf), self.iterations

    def snapshots(self) -> tuple[Point, ...]:
        return tuple(point for point in (self.best, self.feasible, self.first) if point is not None)

    def admit(self) -> None:
        """Let one more step begin, or end the run."""
        if self.iterations >= self.max_iter:
            raise Finished(Status.ITERATION_LIMIT)
        if perf_counter() > self.deadline:
            raise Finished(Status.TIME_LIMIT)

    def observe(
        self, point: Point, subproblem: Subproblem, phase: str, move: tuple[float, float, float, float, int]
    ) -> None:
        """Take note of a measured point. `move` is the record's delta, step norm, step lengths and trials."""
        if point.gradient_norm == 0 and point.primal_error <= self.tol < point.error:
            drop_multipliers(point)
        if self.blur is not None:
            self.dual_tol = max(self.tol, TIGHTEST_BY_DIFFERENCES, min(self.blur(point), LOOSEST_BY_DIFFERENCES))
        self.iterations = len(self.history)
        record = Iteration(
            self.iterations,
            phase,
            point.objective / point.form.objective_scale,
            point.primal_error,
            point.dual_error,
            point.complementarity_error,
            subproblem.mu,
            subproblem.rho,
            *move,
        )
        self.history.append(record)
        if self.listener is not None and self.listener(record, point):
            raise Finished(Status.STOPPED)
        if point.primal_error <= self.acceptable_tol:
            self._remember(point)
        if self.best is not None:
            falling = self.history[-2:][0].objective - record.objective > FALLING * max(1.0, abs(record.objective))
            self._idle += SLOW if falling else 1
            if point.error < 0.5 * self._reference:
                self._reference, self._idle = point.error, 0
            elif self._idle >= PATIENCE and not self.solved(point):
                raise Finished(Status.ACCEPTABLE)
        error, violation, objective = self._marks
        if (
            point.error < 0.5 * error
            or self.acceptable_tol < point.primal_error < (0.99 if phase == "restoration" else 0.5) * violation
            or (point.primal_error <= FEASIBLE_ENOUGH and record.objective < objective - GAIN * abs(record.objective))
        ):
            self._marked = self.iterations
            self._marks = (
                min(error, point.error),
                min(violation, point.primal_error),
                min(objective, record.objective) if point.primal_error <= FEASIBLE_ENOUGH else objective,
            )
        elif self.iterations - self._marked > STANDSTILL:
            raise Finished(Status.STALLED)
        if point.x_norm > DIVERGED or (point.objective < -DIVERGED and point.x_norm > DIVERGED**0.25):
            raise Diverged

    def _remember(self, point: Point) -> None:
        if point.error <= self.acceptable_tol and (self.best is None or point.error < self.best.error or point.objective < self.best.objective - LOWER * max(point.form.objective_scale, abs(point.objective))):
            if self.best is not None and point.error > self.best.error:
                self._reference = inf
            self.best = self.best or Point(point.form)
            self.best.copy(point)
        if self.feasible is None:
            self.feasible = Point(point.form)
            self.feasible.copy(point)
        elif point.objective < self.feasible.objective - max(1.0, abs(self.feasible.objective)):
            self.feasible.copy(point)

    def forget_best(self) -> None:
        """The best point was a saddle."""
        self.best, self._reference, self._idle = None, inf, 0

    def solved(self, point: Point) -> bool:
        return (
            point.error <= self.dual_tol
            and self.passes(point)
            and point.measure(True) <= max(self.dual_tol, STRICT_TOL)
        )

    def passes(self, point: Point) -> bool:
        return point.dual_error <= self.dual_tol and max(point.primal_error, point.complementarity_error) <= self.tol


def drop_multipliers(point: Point) -> None:
    """Where ∇f = 0, a feasible point is stationary with no multipliers at all."""
    point.y[:] = 0.0
    point.z[:] = NEGLIGIBLE_Z
    point.measure()
FALLING, SLOW, LOWER = 1e-10, 0.1, 1e-4
