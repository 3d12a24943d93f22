"""The cost and the rows of the program, as terms to assemble."""

from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ..statement import End, Quantity, Statement, rate_name
from ..statement.phase import stacked
from . import schemes
from .assembly import Term
from .segment import Segment

_NO_ROWS = np.zeros((1, 0), int)


def terms(statement: Statement, segments: Sequence[Segment], n: int) -> tuple[list[Term], int]:
    """The terms, and the length of `Transcription.load`'s vector of parameters, which they index."""
    places, size = {}, 0
    for q in statement.phases[0].of("parameter"):
        count = (segments[-1].nodes.stop if q.is_trajectory else 1) * q.shape[1]
        places[q.name], size = size + np.arange(count).reshape(-1, q.shape[1]), size + count
    phases = [_PhaseTerms(segment, places, size, n) for segment in segments]
    found = [term for phase in phases for term in phase.own()]
    found += [phase.junction(before) for before, phase in zip(phases, phases[1:], strict=False) if phase.segment.before]
    last, ends = phases[-1], [(phases[end.phase], end) for end in statement.ends]
    found += [last.joint(-1, ends, 0, q.expression, last.segment.places[q.name]) for q in statement.links]
    if statement.cost is not None:
        found.append(last.joint(-1, ends, statement.cost, ca.SX(0, 1), _NO_ROWS))
    size += 1
    if any(q.move_cost is not None for q in last.phase.of("control")):
        found.append(phases[0].first_move(size))
        size += 2 * last.phase.symbols("control").numel()
    return found, size


class _PhaseTerms:
    """The symbols `unknown` and `known` of a node have their places in the rows of `unknowns` and `data`."""

    def __init__(self, segment: Segment, parameters: Mapping[str, np.ndarray], clock: int, n: int) -> None:
        self.segment, self.phase, self._parameters, self._n = segment, segment.phase, parameters, n
        phase, start, fraction = segment.phase, ca.SX.sym("start"), ca.SX.sym("fraction")
        self.unknown = phase.symbols("state", "algebraic", "control", "variable")
        self.unknowns = segment.of("state", "algebraic", "control", "variable")
        self.known, self.fraction = ca.vertcat(phase.symbols("parameter"), start), fraction
        self.data = np.hstack([segment.data(parameters), np.full((phase.grid.size, 1), clock)])
        self.duration = phase.span or phase.duration
        earlier = sum(other.phase.span or other.phase.duration for other in segment.earlier())
        self._times = ca.vertcat(start + earlier + self.duration * fraction, self.duration)

    def timed(self, *expressions: Any) -> list[ca.SX]:
        old = ca.vertcat(self.phase.time, self.phase.duration)
        return ca.substitute([ca.densify(ca.SX(part)) for part in expressions], [old], [self._times])

    def _term(self, unknown: list[ca.SX], known: list[ca.SX], cost: Any, rows: Any, *places: Any) -> Term:
        """`places` are the arrays of a `Term`, the last among all entries of the program."""
        function = ca.Function("term", [ca.vertcat(*unknown), ca.vertcat(*known)], self.timed(cost, rows))
        return Term(function, places[0], places[1], places[2], places[3] - self._n)

    def own(self) -> list[Term]:
        segment, phase = self.segment, self.phase
        found = [
            self._intervals(),
            self._at([phase.steps], phase.costs["terminal"], ca.SX(0, 1), _NO_ROWS),
            self._at(np.arange(phase.grid.size), 0, phase.equations, segment.equations),
        ]
        for q in phase.of("constraint", "measurement"):
            found.append(self._at(phase.nodes(q), 0, q.expression, segment.places[q.name]))
        moving = [q for q in phase.of("control") if q.rate is not None or q.move_cost is not None]
        return found + [self._moves(q) for q in moving if phase.gaps(q).size]

    def _at(self, nodes: Any, cost: Any, rows: ca.SX, places: np.ndarray) -> Term:
        arrays = self.unknowns[nodes], self.data[nodes], self.phase.grid[nodes, None], places
        return self._term([self.unknown], [self.known, self.fraction], cost, rows, *arrays)

    def _intervals(self) -> Term:
        segment, phase, given = self.segment, self.phase, schemes.symbols(self.phase)
        controls, parameters = phase.linear("control"), phase.linear("parameter")
        next_controls, next_parameters = (ca.SX.sym("next", stacked(part).numel()) for part in (controls, parameters))
        slopes = (ca.vertcat(next_controls, next_parameters) - stacked(controls + parameters)) / given.share
        *residuals, integral = segment.interval(*given._replace(slopes=slopes))
        later = [segment.inner, segment.inner_algebraic, segment.of("state")[1:], segment.at_nodes(controls)[1:]]
        return self._term(
            [self.unknown, given.inner, given.inner_z, given.following, next_controls],
            [self.known, next_parameters, self.fraction, given.share],
            integral + phase.costs["stage"],
            ca.vertcat(*residuals),
            np.hstack([self.unknowns[:-1], *later]),
            np.hstack([self.data[:-1], segment.data(self._parameters, parameters)[1:]]),
            np.column_stack([phase.grid[:-1], np.diff(phase.grid)]),
            np.hstack([segment.dynamics, segment.inner_equations]),
        )

    def _moves(self, q: Quantity) -> Term:
        gaps, u = self.phase.gaps(q), np.unique(self.segment.places[q.name], axis=0)
        following, gap, nothing = ca.SX.sym("following", q.shape[1]), ca.SX.sym("gap"), np.zeros((gaps.size, 0), int)
        move, variables = following - q.expression, self.segment.of("variable")[: gaps.size]
        return self._term(
            [q.expression, following, self.phase.symbols("variable")],
            [gap],
            _price(q, move),
            ca.SX(0, 1) if q.rate is None else move / (self.duration * gap),
            np.hstack([u[:-1], u[1:], variables]),
            nothing,
            gaps[:, None],
            nothing if q.rate is None else self.segment.places[rate_name(q.name)],
        )

    def first_move(self, offset: int) -> Term:
        """The parameters from `offset` on are the controls before the horizon, and then whether each is known."""
        controls, u = self.phase.of("control"), self.phase.symbols("control")
        previous, known = ca.SX.sym("previous", u.numel()), ca.SX.sym("known", u.numel())
        moves = ca.vertsplit(known * (u - previous), np.cumsum([0, *(q.shape[1] for q in controls)]))
        cost = sum(_price(q, move) for q, move in zip(controls, moves, strict=True))
        arrays = self.segment.of("control")[:1], offset + np.arange(2 * u.numel())[None], np.zeros((1, 0)), _NO_ROWS
        return self._term([u], [previous, known], cost, ca.SX(0, 1), *arrays)

    def junction(self, before: "_PhaseTerms") -> Term:
        """The states carry over or jump, and a control's move into this phase counts as any other."""
        phase, ends, rows, cost = self.phase, [], {}, ca.SX(0)
        for q in phase.of("state", "control"):
            if (left := phase.jumps.get(q.name, q.expression)) is None:
                continue
            ends.append((before, End(0, -1, left, ca.SX.sym("before", q.shape[1]))))
            rows[q.name] = q.expression - ends[-1][1].symbol
            cost += _price(q, rows[q.name])
            if q.rate is not None and not q.linear:
                widths = before.duration * (1 - before.phase.knots(q)[-2]), self.duration * phase.knots(q)[1]
                rows[q.name] /= sum(widths) / 2
        joined = ca.vertcat(ca.SX(0, 1), *(rows[name] for name in self.segment.junction))
        return self.joint(0, ends, cost, joined, np.hstack([_NO_ROWS, *self.segment.junction.values()]))

    def joint(
        self, node: int, ends: Sequence[tuple["_PhaseTerms", End]], cost: Any, rows: ca.SX, places: np.ndarray
    ) -> Term:
        """A term at one node of this phase that also holds values at the ends of others."""
        parts: list[tuple[Any, ...]] = [(self, node, self.unknown, self.known, self.fraction)]
        outputs = self.timed(cost, rows)
        for other, end in ends:
            if ca.depends_on(ca.vertcat(*outputs), end.symbol):
                own = [other.unknown, other.known, other.fraction]
                copies = [ca.SX.sym("end", symbols.numel()) for symbols in own]
                value = ca.substitute(other.timed(end.expression), own, copies)
                outputs = ca.substitute(outputs, [end.symbol], value)
                parts.append((other, end.node, *copies))
        return self._term(
            [part[2] for part in parts],
            [part[k] for k in (3, 4) for part in parts],
            outputs[0],
            outputs[1],
            np.hstack([other.unknowns[[k]] for other, k, *_ in parts]),
            np.hstack([other.data[[k]] for other, k, *_ in parts]),
            np.array([[other.phase.grid[k] for other, k, *_ in parts]]),
            places,
        )


def _price(control: Quantity, move: ca.SX) -> Any:
    return 0 if control.move_cost is None else ca.dot(ca.DM(control.move_cost), move**2)
