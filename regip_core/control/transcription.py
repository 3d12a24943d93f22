"""An optimal control problem as a nonlinear program."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from ..interfaces.casadi.functions import Functions
from ..interfaces.casadi.options import Settings
from ..interfaces.casadi.program import Program
from . import schemes, values
from .records import Case, Layout, Outcome, Start, joined
from .solution import Solution
from .statement import Statement
from .values import Array


class Transcription:
    def __init__(self, statement: Statement, *, tape: bool | None) -> None:
        _check_complete(statement)
        self.statement = statement
        self.places: dict[str, np.ndarray] = {}  # of each quantity in the vectors, one row a node
        self._blocks: list[np.ndarray] = []
        self.labels: list[str] = []
        model = self._model()
        self.n, self.size = model.numel_in(0), len(self.labels)
        self.functions = Functions(model, Settings(tape=tape, calc_lam_p=False))
        self._first_state = np.concatenate([self.places[state.name][0] for state in statement.of("state")])
        plain = {name: replace(q, expression=None) for name, q in statement.quantities.items()}
        self.layout = Layout(statement.steps, statement.period, plain, self.places, self.labels)
        self._set_limits()
        self._set_shift()

    def _place(self, label: str, nodes: int, size: int) -> np.ndarray:
        """Claim the next entries of the vectors."""
        places = len(self.labels) + np.arange(nodes * size).reshape(nodes, size)
        entries = [f"{label}[{i}]" for i in range(size)] if size != 1 else [label]
        self.labels += [entry + f" at node {k}" * (nodes > 1) for k in range(nodes) for entry in entries]
        self._blocks.append(places)
        return places

    def _model(self) -> ca.Function:
        """The function of (x, p) to (f, g). The matrices here have one column a node."""
        statement, steps = self.statement, self.statement.steps
        symbols = {
            q.name: ca.SX.sym(q.name, *q.shape[::-1]) for q in statement.of("state", "control", "variable", "parameter")
        }

        def stacked(kind: Any, nodes: int) -> ca.SX:
            return ca.vertcat(ca.SX(0, nodes), *(symbols[quantity.name] for quantity in statement.of(kind)))

        start = ca.SX.sym("start")
        duration = symbols["duration"] if statement.period is None else ca.SX(statement.period * steps)
        constants = stacked("variable", 1)
        x, u = stacked("state", steps + 1), stacked("control", steps)
        u = ca.horzcat(u, u[:, -1])
        data = ca.vertcat(
            ca.repmat(constants, 1, steps + 1),
            stacked("parameter", steps + 1),
            ca.repmat(duration, int(statement.period is not None), steps + 1),
            start + duration * ca.DM(np.linspace(0, 1, steps + 1)).T,
        )

        def along(expression: ca.SX, nodes: range) -> ca.SX:
            function = ca.Function("along", statement.node_symbols(), [expression]).map(len(nodes))
            return function(*(matrix[:, nodes.start : nodes.stop] for matrix in (x, u, data)))

        interval = schemes.interval(statement)
        inner = ca.SX.sym("inner", interval.numel_in(3), steps)
        residuals, integrals = interval.map(steps)(x[:, :-1], u[:, :-1], data[:, :-1], inner, x[:, 1:])
        last = range(steps, steps + 1)
        cost = ca.sum2(integrals + along(statement.costs["stage"], range(steps)))
        cost += along(statement.costs["terminal"], last)

        unknowns = statement.of("state", "control", "variable")
        self.places |= {q.name: self._place(q.name, *q.shape) for q in unknowns}
        self._inner = self._place("inner states", steps, inner.size1())
        self._dynamics = self._place("dynamics", steps, residuals.size1())
        rows = [residuals]
        for q in statement.of("constraint"):
            self.places[q.name] = self._place(q.name, *q.shape)
            rows.append(along(q.expression, last if q.at == "end" else range(q.shape[0])))
        variables = ca.veccat(*(symbols[q.name] for q in unknowns), inner)
        parameters = ca.veccat(*(symbols[q.name] for q in statement.of("parameter")), start)
        return ca.Function("control", [variables, parameters], [cost, ca.veccat(*rows)])

    def _set_limits(self) -> None:
        """The limits that do not depend on the initial state, and `soft`: those that a controller may give up."""
        statement = self.statement
        lower, upper = self.lower, self.upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        soft = np.zeros(self.size, bool)
        lower[self._dynamics] = upper[self._dynamics] = 0.0
        self._state_rows: list[tuple[np.ndarray, np.ndarray]] = []
        for name, places in self.places.items():
            q = statement.quantities[name]
            lower[places], upper[places] = q.lower, q.upper
            states = statement.uses(q.expression, "state")
            soft[places] = states.any(axis=1) & (not q.hard)
            if q.final is not None:
                given = ~np.isnan(q.final)
                lower[places[-1, given]] = upper[places[-1, given]] = q.final[given]
            if q.kind == "constraint" and q.at == "path":
                if len(places) > statement.steps:  # the last node has no control
                    unset = places[-1, statement.uses(q.expression, "control").any(axis=1)]
                    lower[unset], upper[unset] = -np.inf, np.inf
                settled = ~statement.uses(q.expression, "control", "variable").any(axis=1)
                self._state_rows.append((places[0, settled], states[settled]))
        soft[self._first_state] = False
        self.soft = soft & (np.isfinite(lower) | np.isfinite(upper))

    def _set_shift(self) -> None:
        self._later = np.arange(self.size)
        for places in self._blocks:
            self._later[places[:-1]] = places[1:]

    def program(self, options: Mapping[str, Any]) -> Program:
        names = {"variable_names": self.labels[: self.n], "constraint_names": self.labels[self.n :]}
        return Program(self.functions, options, **names)

    def solve(self, program: Program, case: Case, start: Start) -> Outcome:
        n, lower, upper, (x, multipliers) = self.n, case.lower, case.upper, start
        z, y = (None, None) if multipliers is None else (multipliers[:n], multipliers[n:])
        result = program.solve(x, case.parameter_vector(), [lower[:n], upper[:n], lower[n:], upper[n:]], z, y)
        return Outcome(Start(result.x, joined(result.z, result.y)), result.status, result.message, result)

    def evaluate(self, case: Case, x: Array) -> tuple[float, Array]:
        """The cost, and the values of the variables and rows."""
        self.functions.set_parameters(case.parameter_vector())
        return self.functions.objective(x), np.concatenate([x, self.functions.constraints(x)])

    def solution(self, case: Case, outcome: Outcome) -> Solution:
        return Solution(self.layout, case, outcome, *self.evaluate(case, outcome.point.x))

    def case(self, initial: Array, parameters: Any, time: float = 0.0) -> Case:
        """`initial` holds all states, with NaN for the free ones."""
        declared = {q.name: q for q in self.statement.of("parameter")}
        given = values.named(parameters, "parameters", declared)
        trajectories = {}
        for name, q in declared.items():
            rows = parameter_rows(given[name], name, q.shape) if name in given else q.value
            if rows is None:
                raise ValueError(f"the parameter {name!r} has no value; give parameters={{{name!r}: ...}}")
            trajectories[name] = rows
        lower, upper, free = self.lower.copy(), self.upper.copy(), np.isnan(initial)
        lower[self._first_state[~free]] = upper[self._first_state[~free]] = initial[~free]
        # No choice can mend a path constraint at a given initial state.
        for places, states in self._state_rows:
            settled = places[~(states @ free)]
            lower[settled], upper[settled] = -np.inf, np.inf
        return Case(trajectories, time, lower, upper)

    def guess(self, case: Case, given: Any) -> Start:
        statement, x = self.statement, np.zeros(self.n)
        given = values.named(given, "guess", statement.quantities)
        for q in statement.of("state", "control", "variable"):
            places = self.places[q.name]
            if q.name in given:
                x[places] = values.spread(given[q.name], f"guess[{q.name!r}]", q.shape)
            else:
                x[places] = _line(case.lower[places], case.upper[places]) if q.value is None else q.value
        x = np.clip(x, case.lower[: self.n], case.upper[: self.n])
        if self._inner.size:
            x[self._inner] = schemes.inner_guess(statement, {name: x[self.places[name]] for name in statement.rates})
        return Start(x)

    def shifted(self, start: Start) -> Start:
        """Each node takes the values and multipliers of the next one, and the last keeps its own."""
        x, multipliers = start
        return Start(x[self._later[: self.n]], None if multipliers is None else multipliers[self._later])


def parameter_rows(value: Any, name: str, shape: tuple[int, int]) -> Array:
    """A value for each step will do: the last one is held to the last node."""
    label = f"the parameter {name!r}"
    array, (nodes, size) = values.numbers(value, label), shape
    if array.shape in ((nodes - 1, size), (nodes - 1,) if size == 1 else None):
        array = np.concatenate([array, array[-1:]])
    return values.rows(array, label, shape)


def _line(lower: Array, upper: Array) -> Array:
    """From the initial to the final value. Where only one of them is fixed it is held, and with neither it is 0."""
    first, last = (np.where(lower[k] == upper[k], lower[k], np.nan) for k in (0, -1))
    first, last = np.where(np.isnan(first), last, first), np.where(np.isnan(last), first, last)
    return np.nan_to_num(np.linspace(first, last, len(lower)))


def _check_complete(statement: Statement) -> None:
    states = statement.of("state")
    if not states:
        raise ValueError("the problem has no state")
    for state in states:
        if state.name not in statement.rates and state.name not in statement.transitions:
            raise ValueError(f"the state {state.name!r} has no equation; give one to dynamics or to transition")
