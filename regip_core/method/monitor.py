"""One call of `run`: its limits, and the record of each iteration for the log, the history and the callback."""

from collections.abc import Callable
from time import perf_counter, process_time

from ..model._form import Point
from ..result import Iteration
from ..status import Status
from .records import Move


class Monitor:
    """The listener gets each record with its point, and returns whether to stop."""

    def __init__(self, max_iter: int, deadline: float, listener: Callable[[Iteration, Point], bool] | None) -> None:
        self.max_iter, self.deadline, self.listener = max_iter, deadline, listener
        self.history: list[Iteration] = []
        self.stopped = False
        # On the processor's clock and on the wall's. Both must pass, so that our threads do not use the time up sooner.
        self.cpu_deadlines: tuple[float, float] | None = None

    def limit(self) -> Status | None:
        """The limit that forbids another step, if one does."""
        if len(self.history) > self.max_iter:
            return Status.ITERATION_LIMIT
        if self.cpu_deadlines and process_time() > self.cpu_deadlines[0] and perf_counter() > self.cpu_deadlines[1]:
            return Status.TIME_LIMIT
        return Status.TIME_LIMIT if perf_counter() > self.deadline else None

    def report(self, point: Point, move: Move) -> None:
        phase, columns = move
        objective = point.objective / point.scaling.objective
        errors = point.primal_error, point.dual_error, point.complementarity_error
        fields = (len(self.history), phase, objective) + errors + columns + (None, None, None)
        record = tuple.__new__(Iteration, fields)  # in a third of the constructor's time
        self.history.append(record)
        self.stopped = self.listener is not None and self.listener(record, point)
