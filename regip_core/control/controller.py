"""`Controller`: model predictive control, with a budget for each step and an answer to infeasibility."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from time import perf_counter
from typing import Any

import numpy as np

from regip_core import Iteration, Options, RegIP, Result, Status

from . import values
from .problem import OptimalControl
from .records import NEGLIGIBLE, Case, Outcome, Start
from .relaxation import Relaxation
from .solution import Solution
from .transcription import Transcription
from .values import Array

# The first price of a unit of violation, in units of the cost's steepest slope. Multipliers that outgrow it are the
# earliest sign of an infeasible problem: a proof would take several times the iterations.
PRICE = 1e3
# It is also at least this many times the largest multiplier of the last solved plan.
HEADROOM = 10.0
# A run that the budget cuts short is suspect too, if it ends infeasible with a step length below this.
JAMMED = 0.02
# The price is raised by this factor for as long as that removes more than a fraction GAIN of the violation.
RAISE = 100.0
GAIN = 1e-3
MOST_RAISES = 4

_CUT_SHORT = (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.STOPPED)


class ControlWarning(RuntimeWarning):
    """A controller had to give up a limit, or found no new plan."""


@dataclass
class _Budget:
    """What is left for the runs of one step."""

    iterations: int
    deadline: float

    def spent(self) -> bool:
        return self.iterations <= 0 or perf_counter() > self.deadline

    def grant(self, solver: RegIP) -> None:
        seconds = None if self.deadline == inf else max(0.0, self.deadline - perf_counter())
        if (self.iterations, seconds) != (solver.options.max_iter, solver.options.time_limit):
            solver.update(max_iter=self.iterations, time_limit=seconds)


class Controller:
    """`control = controller(state)` solves `problem` from `state`, warm from the last plan moved on by one step.

    The options are those of `RegIP`; `time_limit` and `max_iter` hold for a whole call. A call that they cut short
    returns its last iterate's control, and the next one carries on. If the state constraints cannot be met, the plan
    keeps the dynamics and the input limits and has the least sum of violations; its status is INFEASIBLE, and there
    is a `ControlWarning`.

    After a call, `plan` is its `Solution`, and `iterations` counts the Newton steps of all its runs.
    """

    def __init__(self, problem: OptimalControl, **options: Any) -> None:
        if not isinstance(problem, OptimalControl):
            raise TypeError(f"problem must be an OptimalControl, not {problem!r:.60}")
        statement = problem._snapshot()
        if statement.period is None:
            raise ValueError("a controller needs a fixed duration, since it moves on by one interval at each step")
        if not statement.of("control"):
            raise ValueError("the problem has no control")
        self._transcription = transcription = Transcription(statement, tape=None)
        self._period, self._states = statement.period, {state.name: state for state in statement.of("state")}
        self._first_control = np.concatenate([transcription.places[q.name][0] for q in statement.of("control")])
        self._program = transcription.program(options)
        self._options = self._program.solver.options
        self._program.solver.update(callback=self._watch, second_attempt=options.get("second_attempt", False))
        self._relaxation = Relaxation(transcription, options)
        self.plan: Solution | None = None
        self.iterations = 0
        self._reset()

    def _reset(self) -> None:
        self._start: Start | None = None
        self._complaint: str | None = None
        self._steps, self._price, self._largest_multiplier, self._relaxed = 0, 0.0, 0.0, False

    def prepare(
        self, state: Any, parameters: Mapping[str, Any] | None = None, *, guess: Mapping[str, Any] | None = None
    ) -> Solution:
        """Start afresh at time 0, and do the cold solve and the analyses now, free of the budget of a step."""
        case = self._transcription.case(self._read(state), parameters)
        start = self._transcription.guess(case, guess)
        self._reset()
        self._start = start
        plan = self._advance(case, _Budget(max(self._options.max_iter, Options.max_iter), inf))
        if not self._relaxed:
            _Budget(1, inf).grant(self._relaxation.solver)
            self._relaxation.solve(case, start, self._price)
        self._start = plan._point
        return plan

    def __call__(self, state: Any, parameters: Mapping[str, Any] | None = None) -> Array:
        """`state` is a dict by name, or one vector in the order of declaration. The control is such a vector."""
        limit = self._options.time_limit
        budget = _Budget(self._options.max_iter, inf if limit is None else perf_counter() + limit)
        plan = self._advance(
            self._transcription.case(self._read(state), parameters, self._steps * self._period), budget
        )
        self._start = self._transcription.shifted(plan._point)
        self._steps += 1
        if self._complaint:
            warnings.warn(self._complaint, ControlWarning, stacklevel=2)
        return plan._point.x[self._first_control]

    def _read(self, state: Any) -> Array:
        if isinstance(state, Mapping):
            values.named(state, "state", self._states)
            if missing := [name for name in self._states if name not in state]:
                raise ValueError(f"state has no entry {missing[0]!r}")
            return np.concatenate([quantity.read(state[name]) for name, quantity in self._states.items()])
        vector, size = values.numbers(state, "state"), sum(q.shape[1] for q in self._states.values())
        if vector.size != size or vector.squeeze().ndim > 1:
            raise ValueError(f"state must be {size} numbers ({', '.join(self._states)}), but has shape {vector.shape}")
        return vector.ravel()

    def _advance(self, case: Case, budget: _Budget) -> Solution:
        transcription = self._transcription
        start = self._start or transcription.guess(case, None)
        self.iterations, self._complaint = 0, None
        outcome = (self._solve_relaxed if self._relaxed else self._try_strict)(case, start, budget)
        if _broke_down(outcome):
            # The last plan is worth more than the point at which a solve broke down.
            x = np.clip(start.x, case.lower[: transcription.n], case.upper[: transcription.n])
            self._complaint = f"No plan was found, so the control comes from the last plan or guess. {outcome.message}"
            outcome, self._relaxed = outcome._replace(point=Start(x)), False
        self.plan = transcription.solution(case, outcome._replace(message=self._complaint or outcome.message))
        return self.plan

    def _try_strict(self, case: Case, start: Start, budget: _Budget) -> Outcome:
        """Solve the problem as it was stated, and turn to its relaxation at the first sign of trouble."""
        self._price = self._first_price(case, start)
        can_relax = self._transcription.soft.any()
        outcome = self._solve_strict(case, start, budget, self._price if can_relax else inf)
        self._relaxed = self._suspect or _broke_down(outcome) or (can_relax and _jammed(outcome.result))
        if not self._relaxed:
            return outcome
        if not budget.spent():
            # Multipliers from before a disturbance this large only hold the first steps back.
            return self._solve_relaxed(case, Start(start.x), budget)
        if self._suspect:
            limit = Status.TIME_LIMIT if budget.iterations else Status.ITERATION_LIMIT
            return outcome._replace(status=limit, message="The step's budget ran out; the problem may be infeasible.")
        return outcome

    def _first_price(self, case: Case, start: Start) -> float:
        """Well above the multipliers that a feasible problem is likely to have."""
        functions = self._transcription.functions
        functions.set_parameters(case.parameter_vector())
        slopes = abs(functions.gradient(start.x))
        return max(PRICE * slopes.max(initial=1.0, where=slopes < inf), HEADROOM * self._largest_multiplier)

    def _solve_strict(self, case: Case, start: Start, budget: _Budget, ceiling: float) -> Outcome:
        """The problem as it was stated. The run is given up, as suspect, if a multiplier passes `ceiling`."""
        self._ceiling, self._suspect = ceiling, False
        budget.grant(self._program.solver)
        outcome = self._charged(self._transcription.solve(self._program, case, start), budget)
        if outcome.result.success:
            self._largest_multiplier = abs(outcome.result.y).max()
        return outcome

    def _watch(self, record: Iteration) -> bool:
        if self._options.callback is not None and self._options.callback(record):
            return True
        if self._ceiling < inf and record.y is not None:
            self._suspect = record.phase == "restoration" or abs(record.y).max() > self._ceiling
        return self._suspect

    def _solve_relaxed(self, case: Case, start: Start, budget: _Budget) -> Outcome:
        outcome, violation = self._solve_priced(case, start, budget, self._price)
        for _ in range(MOST_RAISES):
            if not (violation and outcome.result.success):
                break
            x, multipliers = outcome.point
            start = Start(x, None if multipliers is None else RAISE * multipliers)
            dearer, less = self._solve_priced(case, start, budget, RAISE * self._price)
            if not dearer.result.success or less > (1 - GAIN) * violation:
                break
            outcome, violation, self._price = dearer, less, RAISE * self._price
        if outcome.result.success and not violation:
            # Success is a verdict on the problem as it was stated.
            outcome = self._solve_strict(case, outcome.point, budget, inf)
            self._relaxed = not outcome.result.success
        elif violation:
            names = ", ".join(self._transcription.layout.violations(self._soft_excess(case, outcome)))
            if outcome.result.success:
                self._complaint = f"The limits on {names} cannot be kept. The plan violates them as little as it can."
                return outcome._replace(status=Status.INFEASIBLE)
            self._complaint = f"The plan violates the limits on {names}, and the step ended before it was settled."
        return outcome

    def _solve_priced(self, case: Case, start: Start, budget: _Budget, price: float) -> tuple[Outcome, float]:
        """The relaxation's outcome, and its sum of violations."""
        budget.grant(self._relaxation.solver)
        outcome = self._charged(self._relaxation.solve(case, start, price), budget)
        return outcome, self._soft_excess(case, outcome).sum()

    def _soft_excess(self, case: Case, outcome: Outcome) -> Array:
        excess = case.excess(self._transcription.evaluate(case, outcome.point.x)[1])
        return np.where(self._transcription.soft, excess, 0.0)

    def _charged(self, outcome: Outcome, budget: _Budget) -> Outcome:
        budget.iterations -= outcome.result.iterations
        self.iterations += outcome.result.iterations
        return outcome


def _broke_down(outcome: Outcome) -> bool:
    return not (outcome.result.success or outcome.status in _CUT_SHORT)


def _jammed(result: Result) -> bool:
    limited = result.status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT) and result.iterations > 0
    return limited and result.primal_error > NEGLIGIBLE and result.history[-1].alpha_primal < JAMMED
