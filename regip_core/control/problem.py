"""`OptimalControl`: declares a problem piece by piece, checks each piece, and solves."""

from collections.abc import Mapping
from copy import copy
from typing import Any

import casadi as ca
import numpy as np

from . import values
from .solution import Solution
from .statement import Kind, Quantity, Statement
from .transcription import Transcription, parameter_rows

_METHODS = ("shooting", "collocation")
_PLACES = ("path", "start", "end")
_MOST_DEGREE = 9  # of the points that CasADi tabulates
_COMPARISONS = (ca.OP_LE, ca.OP_LT, ca.OP_EQ, ca.OP_NE, ca.OP_AND, ca.OP_OR)


class OptimalControl:
    """A problem on `steps` equal intervals, over each of which the controls are constant.

    `duration` is a number, or a pair (least, most) to leave the final time free. `method` discretizes `dynamics`:
    "shooting" takes `substeps` Runge-Kutta steps an interval, and "collocation" uses `degree` Radau points.

    `state`, `control`, `variable` and `parameter` return SX symbols. A limit or a parameter's value is a scalar, a
    vector, or an array with a row for each node. A guess may have any number of rows, which are joined by lines.
    """

    def __init__(
        self,
        *,
        steps: int,
        duration: float | tuple[float, float],
        method: str = "shooting",
        substeps: int = 1,
        degree: int = 3,
    ) -> None:
        if method not in _METHODS:
            raise ValueError(f"method must be 'shooting' or 'collocation', not {method!r}")
        steps, span = values.count(steps, "steps"), values.numbers(duration, "duration", none=np.inf, finite=False)
        fixed = span.shape == () and 0 < span < np.inf
        if not fixed and not (span.shape == (2,) and 0 <= span[0] < span[1]):
            raise ValueError(f"duration must be positive, or a pair with 0 <= least < most, not {duration!r}")
        self._statement = Statement(
            steps=steps,
            period=float(span) / steps if fixed else None,
            method=method,
            substeps=values.count(substeps, "substeps"),
            degree=values.count(degree, "degree", _MOST_DEGREE),
        )
        self._transcription: Transcription | None = None
        if not fixed:
            least, most = span
            guess = np.array([[(least + most) / 2 if most < np.inf else max(1.0, 2 * least)]])
            limits = values.limits(least, most, "duration", (1, 1))
            self._add(Quantity("duration", "variable", self.duration, *limits, value=guess))

    @property
    def time(self) -> ca.SX:
        """The symbol of the time. It starts at 0, and under a `Controller` advances with the steps."""
        return ca.SX(self._statement.time)

    @property
    def duration(self) -> ca.SX:
        """The symbol of the horizon's length."""
        return ca.SX(self._statement.duration)

    def state(
        self,
        name: str,
        size: int = 1,
        *,
        lower: Any = None,
        upper: Any = None,
        initial: Any = None,
        final: Any = None,
        guess: Any = None,
        hard: bool = False,
    ) -> ca.SX:
        """`initial` and `final` fix the ends; None leaves an entry free. A `Controller` never relaxes `hard` limits."""
        shape = self._shape(name, size, self._statement.steps + 1)
        low, high = values.limits(lower, upper, name, shape)
        first, last = (
            values.rows(values.numbers(value, label, none=np.nan), label, (1, size))[0]
            for value, label in ((initial, f"initial of {name!r}"), (final, f"final of {name!r}"))
        )
        if np.any((last < low[-1]) | (last > high[-1])):
            raise ValueError(f"final of {name!r} is {final}, which is outside its limits")
        return self._unknown(name, "state", low, high, guess, hard=hard, initial=first, final=last)

    def control(self, name: str, size: int = 1, *, lower: Any = None, upper: Any = None, guess: Any = None) -> ca.SX:
        """An unknown with one value for each interval."""
        shape = self._shape(name, size, self._statement.steps)
        return self._unknown(name, "control", *values.limits(lower, upper, name, shape), guess)

    def variable(self, name: str, size: int = 1, *, lower: Any = None, upper: Any = None, guess: Any = None) -> ca.SX:
        """An unknown with one value for the whole horizon, such as a constant to estimate."""
        return self._unknown(name, "variable", *values.limits(lower, upper, name, self._shape(name, size, 1)), guess)

    def parameter(self, name: str, size: int = 1, *, value: Any = None) -> ca.SX:
        """Data that may change from solve to solve, and from node to node. `value` is its default."""
        shape = self._shape(name, size, self._statement.steps + 1)
        rows = None if value is None else parameter_rows(value, name, shape)
        limits = values.limits(None, None, name, shape)
        return self._add(Quantity(name, "parameter", ca.SX.sym(name, size), *limits, value=rows))

    def dynamics(self, /, **rates: Any) -> None:
        """Give states their derivatives by time: `dynamics(position=speed, speed=force / mass)`."""
        self._define(self._statement.rates, rates, "dynamics")

    def transition(self, /, **following: Any) -> None:
        """Give states their values at the next node: `transition(stock=stock + order - demand)`."""
        self._define(self._statement.transitions, following, "transition")

    def minimize(self, *, integral: Any = 0, stage: Any = 0, terminal: Any = 0) -> None:
        """Set the cost: `integral` over time, plus `stage` at each node but the last, plus `terminal` at the last."""
        given = {"integral": integral, "stage": stage, "terminal": terminal}
        costs = {part: self._expression(cost, f"the {part} cost", 1) for part, cost in given.items()}
        if self._statement.uses(costs["terminal"], "control").any():
            raise ValueError("the terminal cost depends on a control, but the last node has none")
        self._statement.costs, self._transcription = costs, None

    def constraint(
        self, name: str, expression: Any, *, lower: Any = None, upper: Any = None, at: str = "path", hard: bool = False
    ) -> None:
        """Keep `expression` within limits at every node, or at the "start" or "end". With no limit it must be 0.

        A `Controller` may relax an entry that depends on a state, unless it is `hard`.
        """
        if at not in _PLACES:
            raise ValueError(f"at must be 'path', 'start' or 'end', not {at!r}")
        self._check_name(name)
        vector = self._expression(expression, f"the constraint {name!r}")
        if any(entry.op() in _COMPARISONS for entry in ca.vertsplit(vector)):
            raise ValueError(f"the constraint {name!r} is a comparison; give an expression, with lower= or upper=")
        controlled = self._statement.uses(vector, "control").any(axis=1)
        if at == "end" and controlled.any():
            raise ValueError(f"the constraint {name!r} depends on a control, but the last node has none")
        if lower is None and upper is None:
            lower = upper = 0.0
        nodes = self._statement.steps + (not controlled.all()) if at == "path" else 1
        limits = values.limits(lower, upper, name, (nodes, vector.numel()))
        self._add(Quantity(name, "constraint", vector, *limits, hard=hard, at=at))

    def solve(
        self,
        parameters: Mapping[str, Any] | None = None,
        *,
        initial: Mapping[str, Any] | None = None,
        guess: Mapping[str, Any] | None = None,
        warm_start: Solution | None = None,
        **options: Any,
    ) -> Solution:
        """`parameters`, `initial` and `guess` replace declared values, by name. The options are those of `RegIP`.

        A `Solution` on any grid may serve as `guess`. As `warm_start`, one of this problem gives its multipliers too.
        """
        if self._transcription is None:
            self._transcription = Transcription(self._snapshot(), tape=False)
        transcription, states = self._transcription, self._statement.of("state")
        given = values.named(initial, "initial", [state.name for state in states])
        first = [state.initial if state.name not in given else state.read(given[state.name]) for state in states]
        case = transcription.case(np.hstack(first), parameters)
        if warm_start is None:
            start = transcription.guess(case, guess)
        elif guess is not None:
            raise ValueError("give guess or warm_start, not both")
        elif not isinstance(warm_start, Solution) or warm_start._layout.labels != transcription.labels:
            raise ValueError("warm_start must be a Solution with the same unknowns and constraints; else use guess")
        else:
            start = warm_start._point
        return transcription.solution(case, transcription.solve(transcription.program(options), case, start))

    def _snapshot(self) -> Statement:
        """The problem as it stands, safe from later declarations."""
        statement = copy(self._statement)
        for name in ("quantities", "rates", "transitions"):
            setattr(statement, name, dict(getattr(statement, name)))
        return statement

    def _check_name(self, name: str) -> None:
        if not isinstance(name, str) or not name:
            raise TypeError(f"name must be a string that is not empty, not {name!r:.60}")
        if name in self._statement.quantities or name in ("time", "duration"):
            raise ValueError(f"the name {name!r} is taken")

    def _shape(self, name: str, size: int, nodes: int) -> tuple[int, int]:
        self._check_name(name)
        return nodes, values.count(size, f"the size of {name!r}")

    def _unknown(self, name: str, kind: Kind, low: values.Array, high: values.Array, guess: Any, **more: Any) -> ca.SX:
        nodes, size = low.shape
        rows = None if guess is None else values.spread(guess, f"guess of {name!r}", (nodes, size))
        return self._add(Quantity(name, kind, ca.SX.sym(name, size), low, high, value=rows, **more))

    def _add(self, quantity: Quantity) -> ca.SX:
        self._statement.quantities[quantity.name], self._transcription = quantity, None
        return ca.SX(quantity.expression)  # a copy, since an SX can be assigned into

    def _expression(self, expression: Any, label: str, size: int | None = None) -> ca.SX:
        vector = values.column(expression, label, size)
        function = ca.Function("check", self._statement.node_symbols(), [vector], {"allow_free": True})
        if function.has_free():
            raise ValueError(f"{label} has symbols that this problem did not make: {', '.join(function.get_free())}")
        return vector

    def _define(self, equations: dict[str, ca.SX], given: Mapping[str, Any], label: str) -> None:
        statement = self._statement
        sizes = {state.name: state.shape[1] for state in statement.of("state")}
        checked = {
            name: self._expression(value, f"{label} of {name!r}", sizes[name])
            for name, value in values.named(given, label, sizes).items()
        }
        for name in checked:
            if name in statement.rates or name in statement.transitions:
                raise ValueError(f"the state {name!r} already has an equation")
        equations.update(checked)
        self._transcription = None
