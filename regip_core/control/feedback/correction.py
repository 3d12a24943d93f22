"""The control nearest to that of an unfinished plan that keeps the hard limits over the first interval."""

from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np

from ...interfaces.casadi.program import Program
from ..records import NEGLIGIBLE, Case, Outcome, Start, magnitude
from ..statement import Phase, Quantity, Statement, rate_name
from ..statement.values import Array
from ..transcription import Transcription

# A correction runs after the budget has ended, so it must be short.
OPTIONS = {"max_iter": 50, "second_attempt": False}
# The parameter that holds the wanted controls and their units. No quantity of the user's can have this name.
_WANTED = ""


class Correction:
    """Masks here are over the entries of the whole program.

    The limits that the first control decides are those at the first node (`_now`), and those on the states at the
    second (`_next`). The control's own bounds, and its rate, hold at every iterate and need no correction.
    """

    def __init__(self, whole: Transcription) -> None:
        self._whole, (segment,) = whole, whole.segments
        self._segment, phase = segment, segment.phase
        self._now, self._next, self._model = np.zeros((3, whole.size), bool)
        for q in phase.of("state", "algebraic", "constraint"):
            places = segment.places[q.name]
            self._now[places[0]] = q.kind != "state" and q.at != "end"
            if len(places) > 1 or (q.at == "end" and phase.steps == 1):
                self._next[places[:2][-1]] = ~phase.depends(q.expression, "control").any(axis=1)
        hard = ~whole.soft & (np.isfinite(whole.lower) | np.isfinite(whole.upper))
        self._now &= hard
        self._next &= hard
        for places in (segment.dynamics[0], segment.inner_equations[0], segment.equations[:2]):
            self._model[places] = True

    def prepare(self, case: Case, x: Array) -> None:
        """Build and analyse now what a step might need."""
        if (self._now | self._next).any():
            self._nearest(case, x, np.ones(self._whole.size), self._now | self._next)

    def applied(self, case: Case, outcome: Outcome) -> tuple[Outcome, list[str]]:
        """The outcome with its first control corrected, and the names of the hard limits that it still breaks."""
        whole, broken = self._whole, self._rates_out_of_reach(case, outcome)
        limits = self._now | self._next
        if outcome.success or not limits.any():
            return outcome, broken
        failed = np.zeros(whole.size, bool)
        for limits in (self._now | self._next, self._now):
            exceeded = case.excess(outcome.values, outcome.units.values) != 0
            # The plan's later states and algebraic states count only if they follow from its control.
            predicted = (limits & self._next).any() or self._segment.equations.size
            if not limits.any() or not exceeded[limits | (self._model & bool(predicted))].any():
                break
            if (control := self._nearest(case, outcome.point.x, outcome.units.values, limits)) is not None:
                x = outcome.point.x.copy()
                x[whole.first_control] = control
                outcome = whole.moved(case, outcome, x)
                break
            failed = limits
        else:
            limits = np.zeros(whole.size, bool)
        return outcome, broken + list(whole.layouts[0].violations((failed & ~limits).astype(float)))

    def _rates_out_of_reach(self, case: Case, outcome: Outcome) -> list[str]:
        """The previous control may lie too far outside the bounds."""
        whole, first = self._whole, self._whole.first_control
        if case.previous is None:
            return []
        control, units = outcome.values[first], outcome.units.values[first]
        beyond = abs(control - case.previous) - whole.reach > NEGLIGIBLE * magnitude(control, units)
        if not beyond.any():
            return []
        return [
            rate_name(q.name)
            for q in self._segment.phase.of("control")
            if np.isin(self._segment.places[q.name], first[beyond]).any()
        ]

    def _nearest(self, case: Case, x: Array, units: Array, limits: np.ndarray) -> Array | None:
        whole, (first, program, sources) = self._whole, self._interval
        kept = limits | self._model
        for places in (
            self._segment.of("state")[0],
            whole.first_control,
            self._segment.of("variable"),
            self._segment.of("algebraic")[:2],
        ):
            kept[places] = True
        kept[self._segment.inner_algebraic[0]] = True
        lower, upper = np.where(kept, case.lower, -np.inf)[sources], np.where(kept, case.upper, np.inf)[sources]
        wanted = np.concatenate([x[whole.first_control], units[whole.first_control]])
        parameters = {name: rows[:2] for name, rows in case.parameters.items()} | {_WANTED: np.tile(wanted, (2, 1))}
        outcome = first.solve(program, Case(parameters, case.time, lower, upper), Start(x[sources[: first.n]]))
        return outcome.point.x[first.first_control] if outcome.success else None

    @cached_property
    def _interval(self) -> tuple[Transcription, Program, np.ndarray]:
        """The program of the first interval, and the place of each of its entries in the whole program."""
        first = Transcription(Statement((_first_interval(self._segment.phase),)), repeated=True)
        blocks = zip(self._segment.blocks, first.segments[0].blocks, strict=True)
        sources = np.concatenate([whole[: len(part)].ravel() for whole, part in blocks])
        return first, first.program(OPTIONS), sources


def _first_interval(phase: Phase) -> Phase:
    """Its cost is the distance from the wanted controls. The limits come with each case."""
    quantities = {}
    for name, q in phase.quantities.items():
        rows = 2 if q.is_trajectory and q.shape[0] > phase.steps else 1
        # A constraint on the last node may be undefined at the second.
        expression = ca.SX.zeros(q.shape[1]) if q.at == "end" and phase.steps > 1 else q.expression
        q = replace(q, lower=q.lower[:rows], upper=q.upper[:rows], weight=None, blocks=None, move_cost=None)
        quantities[name] = replace(q, expression=expression)
    controls = phase.symbols("control")
    wanted, unit = ca.SX.sym("wanted", controls.numel()), ca.SX.sym("unit", controls.numel())
    quantities[_WANTED] = Quantity.free(_WANTED, "parameter", ca.vertcat(wanted, unit), 2)
    costs = {"integral": ca.SX(0), "stage": ca.sumsqr((controls - wanted) / unit), "terminal": ca.SX(0)}
    return replace(phase, grid=phase.grid[:2], quantities=quantities, costs=costs)
