"""Watches the iterates: emits a record for each, remembers the best, and ends the run at a limit or a standstill."""

from collections.abc import Callable
from time import perf_counter

from ..model._form import NOTHING, Point
from ..options import Options
from ..result import Iteration
from ..status import Status
from .progress import Endgame, Milestones
from .subproblem import Subproblem

# The iterates diverge once x, or -f with a large x, passes this size in scaled units.
DIVERGED, LARGE_X = 1e20, 1e15
# What the errors must meet in scaled units as well, where the user's units would hide them.
STRICT_TOL = 1e-7
TIGHTEST_BY_DIFFERENCES, LOOSEST_BY_DIFFERENCES = 1e-7, 1e-3
# An acceptable point whose f is lower by this fraction is a better one, whatever its error.
LOWER = 1e-4

NO_MOVE = (0.0, 0.0, 0.0, 0.0, 0)


class Finished(Exception):
    """The end of an attempt. The method's point is the one to return."""

    def __init__(self, status: Status) -> None:
        self.status = status


class Diverged(Exception):
    """The iterates run off to infinity."""


class Monitor:
    """Keeps copies of the `best` acceptable point, of a `feasible` one, and of where the `first` attempt ended."""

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
        self._endgame, self._milestones = Endgame(), Milestones(self.iterations, self.acceptable_tol)

    def take_over(self, earlier: "Monitor") -> None:
        """Go on watching the attempt that `earlier` watched."""
        self.best, self.feasible = earlier.best, earlier.feasible
        self._endgame, self._milestones = earlier._endgame, earlier._milestones
        self._milestones.latest -= earlier.iterations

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
        if phase == "start":
            return
        if self.best is not None and self._endgame.is_over(point.error, record.objective) and not self.solved(point):
            raise Finished(Status.ACCEPTABLE)
        if self._milestones.are_overdue(record, point.error):
            raise Finished(Status.STALLED)
        if point.x_norm > LARGE_X and max(point.x_norm, -point.objective) > DIVERGED:
            raise Diverged

    def _remember(self, point: Point) -> None:
        if point.error <= self.acceptable_tol:
            margin = LOWER * max(point.form.objective_scale, abs(point.objective))
            if self.best is None or point.objective < self.best.objective - margin:
                self.best, self._endgame = Point(point.form), Endgame()
                self.best.copy(point)
            elif point.error < self.best.error:
                self.best.copy(point)
        if self.feasible is None:
            self.feasible = Point(point.form)
            self.feasible.copy(point)
        elif point.objective < self.feasible.objective - max(1.0, abs(self.feasible.objective)):
            self.feasible.copy(point)

    def forget_best(self) -> None:
        """The best point was a saddle."""
        self.best = None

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
    point.z[:] = NOTHING
    point.measure()
