"""A run: one attempt after another, until `next_start` has none. Its result is their best ending."""

import numpy as np

from ..model import evidence
from ..model._form import Point, Scaling
from ..model.arrays import Vector, scattered
from ..model.units import scaling
from ..options import Options
from ..status import Status
from ._copying import copied
from .attempt import Attempt
from .records import RESTART, SEQUELS, START, Ending, Move, Start, Strategy
from .start import cold, warm
from .verdicts import judge
from .verdicts.examiner import Examiner
from .verdicts.incumbent import Incumbent
from .workspace import Workspace

# The second attempt starts this share of each variable's size away from the first, which breaks any symmetry, and
# this many units inside the bounds.
SECOND_SHIFT = 0.1

_SUCCESSES = Status.SOLVED, Status.ACCEPTABLE


class Run:
    """All that the next step depends on, but for the workspace. So a run can stop between any two steps, and go on.

    `start` is that of an attempt that is due, and `first` holds the units in which the latest fresh start was made.
    """

    def __init__(self, work: Workspace, options: Options, x: Vector, duals: tuple[Vector, Vector] | None) -> None:
        """Evaluate and scale the model at `x`, whatever the deadline. With `duals` (y, z) it is a warm start."""
        self.work, self.options, self.x0 = work, options, x
        model, point, problem = work.model, work.point, work.model.functions.problem
        model.forget()
        point.clear()
        point.form.origin[:] = cold.first_x(problem, x, warm=True)
        self.incumbent, self.push = Incumbent(x), 0.0
        self.start: Start | None = Start(Strategy.COLD if duals is None else Strategy.WARM, x)
        self.tried: tuple[Strategy, ...] = ()
        self.attempt: Attempt | None = None
        self.best: Ending | None = None
        self.result: Ending | None = None
        if duals is None:
            point.form.set_scaling(work.user_scaling)  # so that nothing depends on earlier runs
            is_defined = self._enter(x, None, None)
        elif is_defined := cold.place(model, point, point.form.origin):
            if point.form.scaling is work.user_scaling:
                scaling.choose(model, point, warm.sizing_x(problem, x, duals[1]), options.scaling, is_warm=True)
            warm.load(point, *duals)
        self.first = point.form.scaling
        if not is_defined:
            self.start, self.result = None, Ending(Status.EVALUATION_ERROR, point, options.tol, False)

    def copy(self) -> "Run":
        twin = copied(self)
        twin.attempt = self.attempt and self.attempt.copy()
        return twin

    def is_over(self) -> bool:
        return self.start is None and (self.attempt is None or self.attempt.ending is not None)

    def step(self) -> Move | None:
        """Begin the attempt that is due, or else go on with the present one. Return the move, if there was one."""
        move = self.attempt.step() if self.start is None and self.attempt is not None else self._begin()
        assert self.attempt is not None
        self.incumbent, ending = self.attempt.examiner.incumbent, self.attempt.ending
        if ending is not None:
            self._close(ending)
        return move

    def _close(self, ending: Ending) -> None:
        """Rank an ending, and choose the next start."""
        if self.tried[-1] is Strategy.LEAST_SQUARES and self.best is not None:
            # It only moves the best ending, or refutes it. Its own units could hide a small row's violation.
            scaling.apply(ending.point, self.best.point.scaling)
            self.best = ending
            if judge.is_feasible(ending.point, max(self.options.tol, self.options.acceptable_tol)):
                self.best = ending._replace(status=Status.STALLED)
                ending = ending._replace(sequel=Start(Strategy.RESTORED, ending.point.user_x()))
        elif ending.sequel is None or ending.status in _SUCCESSES:
            self.best = ending if self.best is None else min(self.best, ending, key=judge.rank)
        self.start = ending.sequel or self.next_start()
        if self.start is not None and self.best is not None and self.best.point is self.work.point:
            self.best = self.best._replace(point=self.best.point.clone())

    def next_start(self) -> Start | None:
        """What is left to try, given the best ending so far. Each strategy has one turn."""
        best, incumbent, tried, x0 = self.best, self.incumbent, self.tried, self.x0
        assert best is not None
        if best.status in _SUCCESSES:
            is_due = Strategy.RETURN not in tried and incumbent.is_below(best.point)
            return Start(Strategy.RETURN, incumbent.x) if is_due else None
        if best.status is Status.UNBOUNDED:
            return None
        if Strategy.SECOND not in tried and self.options.second_attempt:
            sizes = np.maximum(abs(x0), np.minimum(1.0, 1 / self.first.factors[: x0.size]))
            return Start(Strategy.SECOND, x0 + SECOND_SHIFT * sizes * scattered(x0.size))
        if Strategy.LEAST_SQUARES not in tried and best.status is Status.INFEASIBLE and not incumbent.is_feasible:
            is_above = incumbent.squared_violation < (1 - judge.CLEARLY_LOWER) * best.point.squared_violation
            if is_above or np.ptp(best.point.scaling.factors[x0.size :]):
                return Start(Strategy.LEAST_SQUARES, incumbent.x)
        return None

    def _begin(self) -> Move | None:
        """The first attempt's point is placed already. Only that one, and a jump to another x, make an iteration."""
        work, start, last = self.work, self.start, self.attempt
        assert start is not None
        if last is not None:
            self._place(start)
        self.start, self.tried = None, (*self.tried, start.strategy)
        examiner = Examiner(work, self.options, self.first, self.incumbent, start.strategy is Strategy.WARM)
        attempt = self.attempt = Attempt(work, self.options, start.strategy, examiner)
        if last is not None and start.strategy in SEQUELS:
            attempt.follow(last)
            return None
        attempt.begin(start.x, self.push)
        if last is not None and start.strategy in (Strategy.COLD, Strategy.SHRUNK):
            return None
        return self.standstill(START if last is None else RESTART)

    def standstill(self, phase: str) -> Move:
        """The record of an iteration that takes no step."""
        if self.attempt is None:
            return phase, (self.options.mu0, self.options.rho0, 0.0, 0.0, 0.0, 0.0, 0)
        subproblem = self.attempt.newton.schedule.subproblem
        return phase, (subproblem.mu, subproblem.rho, 0.0, 0.0, 0.0, 0.0, 0)

    def _place(self, start: Start) -> None:
        """Give a later attempt its point and its units."""
        work, point, strategy = self.work, self.work.point, start.strategy
        if strategy in SEQUELS:
            scaling.choose(work.model, point, start.x, self.options.scaling, self.first)
        elif strategy is Strategy.RETURN:
            self._enter(start.x, self.first, cold.LEAST_PUSH)
        elif strategy is Strategy.LEAST_SQUARES:
            assert self.best is not None
            cold.place(work.model, point, start.x)
            scaling.apply(point, self.best.point.scaling)
            scaling.apply(point, scaling.with_one_row_unit(point))
        else:
            # The second attempt takes the user's units for the variables, in case ours caused the failure.
            self._enter(start.x, *((work.user_scaling, SECOND_SHIFT) if strategy is Strategy.SECOND else (None, None)))
            self.first = point.scaling

    def _enter(self, x: Vector, units: Scaling | None, push: float | None) -> bool:
        """Return whether the model is defined near `x`. If not, a later attempt begins where the last one ended."""
        options, point = self.options, self.work.point
        was_at = None if self.attempt is None else point.clone()
        self.push, before = cold.enter(self.work, options, x, units, push)
        if before is not None:
            self.incumbent = self.incumbent.after(before, options.tol, max(options.tol, options.acceptable_tol))
        elif was_at is not None:
            point.copy(was_at)
        return before is not None

    def conclude(self) -> Ending:
        """Once the run is over: make the best ending's point the iterate, or else a lower feasible one."""
        if self.result is None:
            assert self.best is not None
            work, point, incumbent, ending = self.work, self.work.point, self.incumbent, self.best
            if ending.point is not point:
                point.form.set_scaling(ending.point.scaling)
                point.copy(ending.point)
            status = ending.status
            # Twice uphill from a feasible point: the test may have passed on wrong derivatives.
            if status in _SUCCESSES and incumbent.is_below(point) and evidence.of_bad_slopes(work.model, point):
                status = Status.STALLED
            if status in (Status.INFEASIBLE, Status.STALLED) and incumbent.is_feasible:
                if not ending.is_feasible or judge.is_lower(incumbent.objective, point):
                    cold.place(work.model, point, incumbent.x)
                status = Status.STALLED
            self.result = Ending(status, point, ending.tolerance, ending.is_feasible)
        return self.result

    def point_to_return(self, status: Status) -> Point:
        """Only a callback's stop returns a point that was taken on trust, since it saw that one."""
        anchor = self.attempt and self.attempt.newton.watchdog.anchor
        return anchor.point if anchor and status is not Status.STOPPED else self.work.point

    def stopped_at(self, x: Vector, y: Vector, z: Vector) -> bool:
        """Whether a warm start is the point at which this run stopped, and the callbacks still give its values."""
        for point in self.work.point, self.point_to_return(Status.TIME_LIMIT):
            last_y, last_z = point.user_multipliers()
            known = np.isfinite(last_z)
            if all(map(np.array_equal, (x, y, z[known]), (point.user_x(), last_y, last_z[known]))):
                return self.work.model.reproduces(point)
        return False
