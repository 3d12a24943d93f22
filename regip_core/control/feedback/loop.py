"""What a controller and an estimator share: one horizon, a clock, a budget for each call, and one call at a time."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from math import inf
from threading import Lock
from time import perf_counter
from typing import Any

import numpy as np

from regip_core import Options

from ..accuracy import Solved
from ..problem import OptimalControl
from ..records import Case, Outcome, Start
from ..solution import Solution
from ..statement import Phase, Quantity, Statement, values
from ..statement.values import Array
from ..transcription import Transcription
from .planner import Budget, Planner, Words


class Loop:
    def __init__(self, phase: Phase, options: Mapping[str, Any], words: Words) -> None:
        assert phase.span is not None
        self._transcription = Transcription(Statement((phase,)), repeated=True)
        self._planner, self._given = Planner(self._transcription, options, words), options
        self._period, self._busy = phase.span * phase.grid[1], Lock()
        self._clock = 0.0, 0  # a time, and the steps since; a running sum would drift
        self.iterations = 0

    @property
    def time(self) -> float:
        """The time of the next call. Each call moves it on by the first interval, and it can be set."""
        return self._clock[0] + self._clock[1] * self._period

    @time.setter
    def time(self, time: float) -> None:
        self._clock = values.instant(time, "time"), 0

    def _tick(self) -> None:
        self._clock = self._clock[0], self._clock[1] + 1

    def _budget(self) -> Budget:
        options = self._planner.options
        return Budget(options.max_iter, inf if options.time_limit is None else perf_counter() + options.time_limit)

    def _no_budget(self) -> Budget:
        return Budget(max(self._planner.options.max_iter, Options.max_iter), inf)

    def _plan(self, case: Case, start: Start, budget: Budget) -> tuple[Outcome, str]:
        granted = budget.iterations
        found = self._planner.plan(case, start, budget)
        self.iterations = granted - budget.iterations
        return found

    def _solution(self, case: Case, outcome: Outcome, complaint: str, broken: list[str]) -> tuple[Solution, str]:
        """And all that there is to warn of, given the names of the hard limits that the answer breaks."""
        if broken:
            words = f"No {self._planner.words.answer} was found that keeps the hard limits on {', '.join(broken)}."
            complaint = f"{complaint} {words}".lstrip()
        outcome = outcome._replace(message=complaint) if complaint else outcome
        return Solution(Solved(self._transcription, case, outcome), self._given), complaint

    @contextmanager
    def _alone(self) -> Iterator[None]:
        if not self._busy.acquire(blocking=False):
            own = self._planner.words.owner
            raise RuntimeError(f"this {own.split()[1]} is in the middle of a call; each thread needs {own} of its own")
        try:
            yield
        finally:
            self._busy.release()


def horizon(problem: OptimalControl, owner: str) -> Phase:
    """The one phase of a problem that can move on with time."""
    if not isinstance(problem, OptimalControl):
        raise TypeError(f"problem must be an OptimalControl, not {problem!r:.60}")
    if problem.phases:
        raise ValueError(f"{owner} takes no phases, since its horizon moves on; give the problem steps or a grid")
    if problem._own.span is None:
        raise ValueError(f"{owner} needs a fixed duration, since it moves on by one interval at each step")
    (phase,) = problem._statement().phases
    for q in phase.linear("control"):
        raise ValueError(f"the control {q.name!r} is linear, but {owner} holds it for a step; use a state for a ramp")
    for q in phase.of("measurement"):
        if q.value is not None:
            raise ValueError(f"the measurement {q.name!r} has data at fixed times, but the horizon of {owner} moves on")
    return phase


def vector(given: Any, quantities: list[Quantity], label: str, missing: float | None = None) -> Array:
    """The values of these quantities at one node, from a dict by name or from one vector.

    `missing` stands for the names that a dict leaves out. If it is NaN, the values may have gaps too.
    """
    names, read = [q.name for q in quantities], values.with_gaps if missing is np.nan else values.numbers
    if isinstance(given, Mapping):
        values.named(given, label, names)
        if missing is None and (absent := [name for name in names if name not in given]):
            raise ValueError(f"{label} has no entry {absent[0]!r}")
        labels = [f"{label}[{name!r}]" for name in names]
        parts = [
            values.rows(read(given.get(q.name, missing), own), own, (1, q.shape[1]))[0]
            for q, own in zip(quantities, labels, strict=True)
        ]
        return np.concatenate([np.zeros(0), *parts])
    array, size = read(given, label), sum(q.shape[1] for q in quantities)
    if array.size != size or array.squeeze().ndim > 1:
        raise ValueError(f"{label} must be {size} numbers ({', '.join(names)}), but has shape {array.shape}")
    return array.ravel()
