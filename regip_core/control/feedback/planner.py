"""The runs of one step of a loop, and the choice of the best plan among their points.

The problem is first solved as it was stated. At the first sign of infeasibility its soft limits get a price. A run
without the cost then finds the least violation, and the price is raised until the plan has no more than that.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from regip_core import Iteration, RegIP, Status

from ..records import Case, Outcome, Start, Units
from ..statement.values import Array
from ..transcription import Transcription
from .relaxation import Relaxation

# The first price of a violation, in the engine's units and relative to the cost's steepest slope. Multipliers that
# outgrow it are the earliest sign of an infeasible problem: a proof would take several times the iterations.
PRICE = 1e3
# It is also at least this many times the largest multiplier of the last solved plan.
HEADROOM = 10.0
# A run that the budget cuts short is suspect too, if it ends infeasible with a step length below this.
JAMMED = 0.02
# A violation counts as the least if it is within this share of it.
CLOSE = 1e-4
# A price that is too low becomes this many times itself, or times the price at which the least violation would pay.
RAISE = 100.0
MOST_RAISES = 4

_CUT_SHORT = (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.STOPPED)


class Words(NamedTuple):
    """What messages call the loop, its plan and its answer, and what they say it falls back on."""

    owner: str
    plan: str
    answer: str
    fallback: str


@dataclass
class Budget:
    """What is left for the runs of one step."""

    iterations: int
    deadline: float

    def ended(self) -> Status | None:
        if self.iterations <= 0:
            return Status.ITERATION_LIMIT
        return Status.TIME_LIMIT if perf_counter() > self.deadline else None

    def grant(self, solver: RegIP) -> None:
        seconds = None if self.deadline == inf else max(0.0, self.deadline - perf_counter())
        if (self.iterations, seconds) != (solver.options.max_iter, solver.options.time_limit):
            solver.update(max_iter=self.iterations, time_limit=seconds)


class Planner:
    """Between steps it keeps whether the last one was infeasible, and its price."""

    def __init__(self, transcription: Transcription, options: Mapping[str, Any], words: Words) -> None:
        self._transcription, self.words = transcription, words
        self._rows, self._has_soft = slice(transcription.n, transcription.outputs), bool(transcription.soft.any())
        self._program = transcription.program(options)
        self.options = self._program.solver.options
        self._program.solver.update(callback=self._watch, second_attempt=options.get("second_attempt", False))
        self._relaxation = Relaxation(transcription, options)
        self._units: Units | None = None
        self.reset()

    def reset(self) -> None:
        self._price, self._largest_multiplier, self._relaxed = 0.0, 0.0, False

    def prepare(self, case: Case, start: Start) -> None:
        """Analyse the relaxation before a step needs it."""
        if not self._relaxed and self._units is not None:
            Budget(1, inf).grant(self._relaxation.solver)
            self._relaxation.solve(case, Start(start.x), self._units, self._price)

    def plan(self, case: Case, start: Start, budget: Budget) -> tuple[Outcome, str]:
        """The best plan found, and what there is to warn of."""
        self._case, self._budget = case, budget
        self._seen: list[Outcome] = []
        last = self._solve_relaxed(start) if self._relaxed else self._try_strict(start)
        if last.success and not self._relaxed:
            return last, ""
        best = self._best()
        if best is not None:
            return self._judged(best, last)
        if last.status in _CUT_SHORT and np.isfinite(last.point.x).all():
            return self._judged(last, last)
        # The last plan is worth more than a point that breaks the dynamics or a hard limit.
        n, self._relaxed = self._transcription.n, False
        x = np.clip(start.x, case.lower[:n], case.upper[:n])
        words = f"No {self.words.plan} was found, so {self.words.fallback}. {last.message}"
        return self._transcription.moved(case, last._replace(point=Start(x)), x), words

    def _try_strict(self, start: Start) -> Outcome:
        """Solve the problem as it was stated, and turn to its relaxation at the first sign of trouble."""
        transcription = self._transcription
        if self._units is None:
            self._program.solver.update(max_iter=0, callback=None)
            self._units = transcription.solve(self._program, self._case, start).units
            self._program.solver.update(callback=self._watch)
        units, self._price, ceilings = self._units.values, 0.0, None
        if self._has_soft:
            worth = self._worth_of_a_unit(start)
            self._price, ceilings = worth / (transcription.weights * units).max(), worth / units[self._rows]
        outcome = self._solve_strict(start, ceilings)
        broke_down = not (outcome.success or outcome.status in _CUT_SHORT)
        self._relaxed = self._suspect or broke_down or (self._has_soft and self._jammed(outcome))
        if not self._relaxed:
            return outcome
        if not (limit := self._budget.ended()):
            # Multipliers from before a disturbance this large only hold the first steps back.
            return self._solve_relaxed(Start(start.x))
        if self._suspect:
            return outcome._replace(status=limit, message="The step's budget ran out; the problem may be infeasible.")
        return outcome

    def _worth_of_a_unit(self, start: Start) -> float:
        """A cost for one unit of violation, well above the multipliers that a feasible problem is likely to have."""
        functions, units = self._transcription.functions, self._units
        assert units is not None
        self._transcription.load(self._case)
        slopes = abs(functions.gradient(start.x)) * units.values[: functions.n]
        return max(PRICE * slopes.max(initial=units.cost, where=slopes < inf), HEADROOM * self._largest_multiplier)

    def _solve_strict(self, start: Start, ceilings: Array | None) -> Outcome:
        """The problem as it was stated. The run is given up, as suspect, if a multiplier passes its ceiling."""
        self._ceilings, self._suspect = ceilings, False
        self._budget.grant(self._program.solver)
        outcome = self._noted(self._transcription.solve(self._program, self._case, start))
        if outcome.success:
            self._units = outcome.units
            self._largest_multiplier = abs(outcome.result.y * outcome.units.values[self._rows]).max()
        return outcome

    def _watch(self, record: Iteration) -> bool:
        if self.options.callback is not None and self.options.callback(record):
            return True
        if self._ceilings is not None and record.y is not None:
            self._suspect = record.phase == "restoration" or bool((abs(record.y) > self._ceilings).any())
        return self._suspect

    def _jammed(self, outcome: Outcome) -> bool:
        limited = outcome.status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT) and outcome.result.iterations > 0
        return limited and outcome.result.history[-1].alpha_primal < JAMMED and bool(self._excess(outcome).any())

    def _solve_relaxed(self, start: Start) -> Outcome:
        """The run that settled the step, or else the one at which that failed."""
        plan = self._solve_priced(start)
        if not (plan.success or plan.status in (*_CUT_SHORT, Status.INFEASIBLE)):
            plan = self._solve_priced(self._transcription.guess(self._case, None))
        if plan.success and self._violation(plan):
            plan = self._least_violation(plan)
        return self._confirm(plan) if plan.success and not self._violation(plan) else plan

    def _least_violation(self, plan: Outcome) -> Outcome:
        least = self._solve_priced(plan.point, with_cost=False)
        if not (least.success or least.status in _CUT_SHORT):
            # The cost may have been all that kept the problem well posed.
            least = self._solve_dearer(plan, RAISE * self._price)
        if not least.success:
            return least if least.status in _CUT_SHORT else plan
        for _ in range(MOST_RAISES):
            if not (plan.success and self._exceeds(plan, least)):
                break
            pays = (least.cost - plan.cost) / (self._violation(plan) - self._violation(least))
            plan = self._solve_dearer(plan, RAISE * max(self._price, pays))
        return plan if plan.status in _CUT_SHORT or (plan.success and not self._exceeds(plan, least)) else least

    def _confirm(self, plan: Outcome) -> Outcome:
        """Success is a verdict on the problem as it was stated, which may yet be infeasible by a hair."""
        n, multipliers, solver = self._transcription.n, plan.point.multipliers, self._program.solver
        units = plan.units.values
        largest = 0.0 if multipliers is None else abs(multipliers * units)[n:].max()
        worth = HEADROOM * max(largest, self._price * (self._transcription.weights * units).max())
        ceilings = worth / units[self._rows] if self._has_soft else None
        strict = self._solve_strict(plan.point, ceilings)
        if not strict.success and (self._suspect or strict.status not in _CUT_SHORT):
            solver.update(tol=max(self.options.tol, self.options.acceptable_tol))
            try:
                strict = self._solve_strict(plan.point, ceilings)
            finally:
                solver.update(tol=self.options.tol)
            strict = strict._replace(status=Status.ACCEPTABLE) if strict.success else strict
        self._relaxed = not strict.success
        return plan if self._suspect or strict.status is Status.INFEASIBLE else strict

    def _solve_dearer(self, plan: Outcome, price: float) -> Outcome:
        (x, multipliers), factor, self._price = plan.point, price / self._price, price
        return self._solve_priced(Start(x, None if multipliers is None else factor * multipliers))

    def _solve_priced(self, start: Start, with_cost: bool = True) -> Outcome:
        assert self._units is not None
        self._budget.grant(self._relaxation.solver)
        return self._noted(self._relaxation.solve(self._case, start, self._units, self._price, with_cost))

    def _noted(self, outcome: Outcome) -> Outcome:
        self._budget.iterations -= outcome.result.iterations
        self._seen.append(outcome)
        return outcome

    def _excess(self, outcome: Outcome) -> Array:
        return self._case.excess(outcome.values, outcome.units.values)

    def _violation(self, outcome: Outcome) -> float:
        soft = self._transcription.soft
        return float(self._transcription.weights[soft] @ self._excess(outcome)[soft])

    def _exceeds(self, plan: Outcome, least: Outcome) -> bool:
        return self._violation(plan) > (1 + CLOSE) * self._violation(least)

    def _best(self) -> Outcome | None:
        """Of the points that keep the dynamics and the hard limits, the cheapest with the least violation."""
        hard = ~self._transcription.soft
        finite = (outcome for outcome in self._seen if np.isfinite(outcome.cost + self._violation(outcome)))
        plans = [outcome for outcome in finite if outcome.success or not self._excess(outcome)[hard].any()]
        least = min(plans, key=self._violation, default=None)
        if least is None:
            return None
        return min((plan for plan in plans if not self._exceeds(plan, least)), key=lambda plan: plan.cost)

    def _judged(self, plan: Outcome, last: Outcome) -> tuple[Outcome, str]:
        """The verdict on a plan that is no solution of the stated problem, given the run that ended the search."""
        transcription, case = self._transcription, self._case
        excess = self._excess(plan)
        if last.success and not excess.any():
            plan, excess = last, case.excess(last.values, last.units.values, negligible=0.0)
        names = ", ".join(transcription.layouts[0].violations(np.where(transcription.soft, excess, 0.0)))
        it = f"The {self.words.plan}"
        if last.success:
            words = f"The limits on {names or 'the states'} cannot be kept. {it} violates them as little as it can."
            return plan._replace(status=Status.INFEASIBLE), words
        plan = plan._replace(status=last.status, message=last.message)
        if names and self._relaxed:
            return plan, f"{it} violates the limits on {names}, and the step ended before it was settled."
        return (
            plan,
            "" if last.status in _CUT_SHORT else f"{it} keeps the limits, but may not be the best. {last.message}",
        )
