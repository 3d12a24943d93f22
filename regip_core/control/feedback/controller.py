"""`Controller`: model predictive control, with a budget for each step and an answer to infeasibility."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..problem import OptimalControl
from ..records import Case, ControlWarning, Start
from ..solution import Solution
from ..statement import values
from ..statement.values import Array
from .correction import Correction
from .loop import Loop, horizon, vector
from .planner import Budget, Words

_WORDS = Words("a controller", "plan", "control", "the control comes from the last plan or guess")


class Controller(Loop):
    """`control = controller(state)` solves `problem` from `state`, warm from the last plan moved on by one step.

    The options are those of `RegIP`; `time_limit` and `max_iter` hold for a whole call. A call that they cut short
    returns the control of its best plan so far, and the next one carries on. If the state constraints cannot be met,
    the plan keeps the dynamics and the hard limits and has the least sum of violations; its status is INFEASIBLE, and
    there is a `ControlWarning`. The control keeps the hard limits whenever it can, and there is a warning if not.

    After a call, `plan` is its `Solution`, and `iterations` counts the Newton steps on the whole horizon.
    """

    def __init__(self, problem: OptimalControl, **options: Any) -> None:
        phase = horizon(problem, _WORDS.owner)
        if not phase.of("control"):
            raise ValueError("the problem has no control")
        unmeasured = {name: q for name, q in phase.quantities.items() if q.kind != "measurement"}
        super().__init__(replace(phase, quantities=unmeasured, receding=True), options, _WORDS)
        self._states, self._controls = phase.of("state"), phase.of("control")
        self._correction = Correction(self._transcription)
        self._start: Start | None = None
        self._previous: Array | None = None
        self.plan: Solution | None = None

    def prepare(
        self,
        state: Any,
        parameters: Mapping[str, Any] | None = None,
        *,
        guess: Mapping[str, Any] | None = None,
        previous: Any = None,
        time: float = 0.0,
    ) -> Solution:
        """Start afresh at `time`, and do the cold solve and the analyses now, free of the budget of a step.

        `previous` is the control that is applied until the first call. Without it, the first one moves freely.
        """
        with self._alone():
            transcription, time = self._transcription, values.instant(time, "time")
            case = self._case(state, parameters, time, self._read_previous(previous, None))
            guess = guess._as_guess(transcription.statement) if isinstance(guess, Solution) else guess
            start = transcription.guess(case, guess)
            self._planner.reset()
            plan, _ = self._advance(case, start, self._no_budget())
            self._planner.prepare(case, plan._point)
            self._correction.prepare(case, plan._point.x)
            self._start, self._previous, self.time = plan._point, case.previous, time
            return plan

    def __call__(self, state: Any, parameters: Mapping[str, Any] | None = None, *, previous: Any = None) -> Array:
        """`state` is a dict by name, or one vector in the order of declaration. The control is such a vector.

        The first move counts from the control that was last returned, or from `previous` if another one was applied.
        """
        budget, transcription = self._budget(), self._transcription
        with self._alone():
            case = self._case(state, parameters, self.time, self._read_previous(previous, self._previous))
            plan, complaint = self._advance(case, self._start or transcription.guess(case, None), budget)
            control = plan._point.x[transcription.first_control]
            self._start, self._previous = transcription.shifted(plan._point), control.copy()
            self._tick()
        if complaint:
            warnings.warn(complaint, ControlWarning, stacklevel=2)
        return control

    def _read_previous(self, given: Any, remembered: Array | None) -> Array | None:
        return remembered if given is None else vector(given, self._controls, "previous")

    def _case(self, state: Any, parameters: Any, time: float, previous: Array | None) -> Case:
        initial, transcription = vector(state, self._states, "state"), self._transcription
        return transcription.case(initial, transcription.statement.parameters(parameters), time, previous)

    def _advance(self, case: Case, start: Start, budget: Budget) -> tuple[Solution, str]:
        """The plan, and what there is to warn of."""
        outcome, complaint = self._plan(case, start, budget)
        outcome, broken = self._correction.applied(case, outcome)
        self.plan, complaint = self._solution(case, outcome, complaint, broken)
        return self.plan, complaint
