"""The calls of `fun`: counted, held to a budget, and shared among workers."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import inf
from numbers import Integral
from typing import Any

from ... import Problem, RegIP, Result, Status
from ...model.functions import OutOfTime
from .functions import Function, Vector


class Counted:
    """`fun`. Once `budget` calls are spent, each further one first calls `on_spent`, which may raise."""

    def __init__(self, function: Function) -> None:
        self.function, self.count, self.budget = function, 0, inf
        self.on_spent: Callable[[], None] = _go_on

    def __call__(self, x: Vector) -> Any:
        self.spend(1)
        return self.function(x)

    def spend(self, calls: int) -> None:
        if self.count + calls > self.budget:
            self.on_spent()
        self.count += calls


class Budgeted(RegIP):
    """A spent budget ends the run as a deadline does: the step under way is undone, but never the start."""

    def __init__(self, problem: Problem, fun: Counted, budget: float, names: str, **options: Any) -> None:
        """`names` are those of the options that set the budget."""
        super().__init__(problem, **options)
        if self.options.time_limit is None:  # only a run with a deadline is ready to undo a step
            self.update(time_limit=sys.float_info.max)
        self._fun, self._spent, self._names = fun, False, names
        fun.budget, fun.on_spent = budget, self._interrupt

    def _interrupt(self) -> None:
        if self._work is not None and self._work.model.functions.deadline < inf:
            self._spent = True
            raise OutOfTime

    def _result(self, *arguments: Any) -> Result:
        result = super()._result(*arguments)
        if self._spent:
            result.status = Status.ITERATION_LIMIT
            result.message = f"Stopped at the limit of {self._fun.budget:g} calls of fun. Raise {self._names}."
        self._fun.budget, self._fun.on_spent = inf, _go_on
        return result


def budgeted(problem: Problem, fun: Counted, budget: float, names: str, options: dict[str, Any]) -> RegIP:
    return RegIP(problem, **options) if budget == inf else Budgeted(problem, fun, budget, names, **options)


def _go_on() -> None:
    pass


@contextmanager
def shared(fun: Counted, workers: Any) -> Iterator[Callable[[list[Vector]], Any] | None]:
    """A function that evaluates `fun` at many points, for SciPy's `workers`: a number of processes, or a `map`."""

    def by(mapper: Function) -> Callable[[list[Vector]], Any]:
        def evaluate(points: list[Vector]) -> Any:
            fun.spend(len(points))
            return mapper(fun.function, points) if points else []

        return evaluate

    if callable(workers):
        yield by(workers)
    elif workers is None or (isinstance(workers, Integral) and workers == 1):
        yield None
    elif isinstance(workers, Integral) and (int(workers) > 1 or workers == -1):
        from loky import ProcessPoolExecutor

        with ProcessPoolExecutor(None if workers == -1 else int(workers)) as pool:
            yield by(pool.map)
    else:
        raise ValueError(f"workers must be a positive integer, -1 for all cores, or a map, not {workers!r:.60}")
