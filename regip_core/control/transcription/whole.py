"""The whole program: its segments, its functions, and the data and start of a solve."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ...interfaces.casadi.functions import Functions
from ...interfaces.casadi.options import Settings
from ...interfaces.casadi.program import Program
from ..records import Case, Observations, Outcome, Start, Units
from ..statement import UNKNOWNS, Phase, Statement, grids, values
from ..statement.values import Array
from .assembly import Assembly
from .fitting import Fitted, Measured, with_misfits
from .segment import Segment
from .terms import terms


class Transcription:
    """Its vectors have `size` entries: `n` variables, then the rows up to `outputs`, and then the measured outputs.

    `repeated` asks for functions that are slow to build and fast to run. The misfits are then summed in the cost: from
    a warm start, exact Newton steps on that cost less than steps on residuals.
    """

    def __init__(self, statement: Statement, *, repeated: bool = False) -> None:
        self.statement, self._repeated = statement, repeated
        self.labels: list[str] = []
        self.segments: list[Segment] = []
        for phase in statement.phases:
            before, last = self.segments[-1] if self.segments else None, phase is statement.phases[-1]
            self.segments.append(Segment(phase, self.labels, before, statement.links if last else ()))
        self.n = len(self.labels)
        for segment in self.segments:
            segment.claim_rows()
        self.outputs = len(self.labels)
        for segment in self.segments:
            segment.claim_outputs()
        self.size = len(self.labels)
        self.layouts = [segment.layout() for segment in self.segments]

        self.lower, self.upper, weights = np.full(self.size, -np.inf), np.full(self.size, np.inf), np.zeros(self.size)
        data, sigma = np.full(self.size, np.nan), np.ones(self.size)
        for segment in self.segments:
            segment.set_limits(self.lower, self.upper, weights)
            for q in segment.phase.of("measurement"):
                data[segment.places[q.name]] = np.nan if q.value is None else q.value
                sigma[segment.places[q.name]] = 1.0 if q.sigma is None else q.sigma
        self.weights = weights * (np.isfinite(self.lower) | np.isfinite(self.upper))
        self.soft = self.weights > 0
        self.observed = ~np.isnan(data[self.outputs :])
        self.observations = Observations.of(data[self.outputs :], sigma[self.outputs :])
        self.first_control = self.segments[0].of("control")[0]
        self._loaded: tuple[Case | None, Array] = None, np.zeros(0)
        self._priced = any(q.move_cost is not None for q in statement.phases[0].of("control"))

    @cached_property
    def functions(self) -> Functions:
        found, size = terms(self.statement, self.segments, self.n)
        assembly = Assembly(found, self.n, size)
        model, outputs = assembly.model(), self.observed.size
        if self._repeated:
            settings = Settings(repeated=True, calc_lam_p=False)
            model = (with_misfits(model, outputs) if outputs else model).expand()
        else:
            settings = Settings(expand=False, calc_lam_p=False, **assembly.derivatives())
            if self.observed.any():
                return Fitted(model, settings, self.observed, self.observations)
        return Measured(model, settings, outputs) if outputs else Functions(model, settings)

    def program(self, options: Mapping[str, Any], **keywords: Any) -> Program:
        names = {"variable_names": self.labels[: self.n], "constraint_names": self.labels[self.n : self.outputs]}
        return Program(self.functions, options, **names, **keywords)

    def load(self, case: Case) -> Array:
        """Give the functions the data of a case, and return their parameters."""
        if case is self._loaded[0]:
            return self._loaded[1]
        parts = [*(rows.ravel() for rows in case.parameters.values()), np.array([case.time])]
        if self._priced:
            previous = np.full(self.first_control.size, np.nan) if case.previous is None else case.previous
            parts += [np.nan_to_num(previous), ~np.isnan(previous)]
        functions, observations = self.functions, case.observations or self.observations
        if isinstance(functions, Fitted):
            functions.observations = observations
        self._loaded = case, np.concatenate([*parts, *observations] if self._repeated else parts)
        functions.set_parameters(self._loaded[1])
        return self._loaded[1]

    def solve(self, program: Program, case: Case, start: Start) -> Outcome:
        n, end, lower, upper, (x, multipliers) = self.n, self.outputs, case.lower, case.upper, start
        z, y = (None, None) if multipliers is None else (multipliers[:n], multipliers[n:end])
        result = program.solve(x, self.load(case), [lower[:n], upper[:n], lower[n:end], upper[n:end]], z, y)
        variables, rows, objective = program.solver._units()
        units = Units(np.concatenate([variables, rows[: end - n], np.ones(self.size - end)]), objective)
        point = self.point(result.x, result.z, result.y)
        return Outcome(point, *self._evaluated(result.x), units, result.status, result.message, result)

    def point(self, x: Array, z: Array, y: Array) -> Start:
        """The multipliers of a failed evaluation are of no use."""
        multipliers = np.concatenate([z, y, np.zeros(self.size - self.outputs)])
        return Start(x, multipliers if np.isfinite(multipliers).all() else None)

    def evaluate(self, case: Case, x: Array) -> tuple[float, Array]:
        """The cost, and the values of all entries."""
        self.load(case)
        return self._evaluated(x)

    def moved(self, case: Case, outcome: Outcome, x: Array) -> Outcome:
        """The same verdict and multipliers, at another point."""
        cost, values = self.evaluate(case, x)
        return outcome._replace(point=outcome.point._replace(x=x), cost=cost, values=values)

    def _evaluated(self, x: Array) -> tuple[float, Array]:
        functions = self.functions
        cost = functions.objective(x)
        if isinstance(functions, Fitted):
            cost += float(np.square(functions.residuals(x)).sum()) / 2
        rows = functions.rows_and_outputs(x) if isinstance(functions, Measured) else functions.constraints(x)
        return cost, np.concatenate([x, rows])

    def case(
        self,
        initial: Array,
        parameters: dict[str, Array],
        time: float = 0.0,
        previous: Array | None = None,
        observations: Observations | None = None,
    ) -> Case:
        lower, upper = self.lower.copy(), self.upper.copy()
        for segment, first in zip(self.segments, initial.reshape(len(self.segments), -1), strict=True):
            for q in segment.resolved(parameters):
                segment.write_limits(q, lower, upper)
            segment.fix_start(first, lower, upper)
        if previous is not None:
            # As bounds, the limits on the first change hold at every iterate. The control's own bounds come first.
            first, own = self.first_control, (lower[self.first_control], upper[self.first_control])
            lower[first], upper[first] = (np.clip(previous + side * self.reach, *own) for side in (-1, 1))
        return Case(parameters, time, lower, upper, initial, previous, observations)

    def carried_case(self, case: Case, coarse: Statement) -> Case:
        """A case of the same problem on coarser grids, on these."""
        assert case.initial is not None
        parameters = dict(case.parameters)
        for q in coarse.phases[0].of("parameter"):
            if q.is_trajectory:
                parts = zip(coarse.split(parameters[q.name]), coarse.phases, self.statement.phases, strict=True)
                parameters[q.name] = np.concatenate([q.moved(rows, old.grid, new.grid) for rows, old, new in parts])
        return self.case(case.initial, parameters, case.time, case.previous, case.observations)

    @cached_property
    def reach(self) -> Array:
        """How far each control may move from the one before the horizon."""
        phase = self.statement.phases[0]
        assert phase.span is not None
        rates = [np.full(q.shape[1], np.inf) if q.rate is None else q.rate for q in phase.of("control")]
        return np.concatenate(rates) * phase.span * phase.grid[1]

    def guess(self, case: Case, given: Any) -> Start:
        statement, x, given = self.statement, np.zeros(self.n), values.named(given, "guess", self.names())
        for name in (q.name for q in statement.phases[0].of(*UNKNOWNS)):
            lines = self._lines(case, name)
            read = statement.guessed(name, given[name], f"guess[{name!r}]") if name in given else [None] * len(lines)
            for segment, line, rows in zip(self.segments, lines, read, strict=True):
                declared = segment.phase.quantities[name].value
                rows = declared if rows is None else rows
                x[segment.places[name]] = _through_data(segment.phase, name, line) if rows is None else rows
        return Start(self.filled(np.clip(x, case.lower[: self.n], case.upper[: self.n])))

    def planned(self, case: Case, given: Any) -> Array:
        """A point with the given controls and variables, and NaN for the states that are not known."""
        needed, x = self.statement.phases[0].of("control", "variable"), self.guess(case, None).x
        given = values.named(given, "plan", [q.name for q in needed])
        for q in needed:
            if q.name not in given:
                raise ValueError(f"plan has no entry for the {q.kind} {q.name!r}")
            label = f"plan[{q.name!r}]"
            for segment, rows in zip(self.segments, self.statement.planned(q.name, given[q.name], label), strict=True):
                x[segment.places[q.name]] = rows
                if (x[segment.places[q.name]] != rows).any():
                    raise ValueError(f"{label}{segment.phase.where} changes within one of its blocks")
        for segment in self.segments:
            x[segment.of("state")] = np.nan
        return x

    def names(self) -> list[str]:
        return list(dict.fromkeys(name for layout in self.layouts for name in layout.quantities))

    def _lines(self, case: Case, name: str) -> list[Array]:
        """For each phase, lines through the values that are fixed at the ends of any. With none, they are 0."""
        lines, progress = [], self.statement.progress()
        for run in self.statement.experiments():
            blocks = [self.segments[k].places[name] for k in run]
            along = [progress[k][: len(places)] for k, places in zip(run, blocks, strict=True)]
            times = np.concatenate([points[[0, -1]] for points in along])
            ends = np.concatenate([places[[0, -1]] for places in blocks])
            fixed = (case.lower[ends] == case.upper[ends]).T
            for points in along:
                columns = zip(case.lower[ends].T, fixed, strict=True)
                rows = [np.interp(points, times[at], v[at]) if at.any() else 0 * points for v, at in columns]
                lines.append(np.column_stack(rows))
        return lines

    def filled(self, x: Array) -> Array:
        """`x`, with its inner unknowns put on the lines between the nodes."""
        for segment in self.segments:
            segment.fill(x)
        return x

    def shifted(self, start: Start) -> Start:
        """Each node takes the values and multipliers of the one nearest to an interval later, or of the last."""
        x, multipliers = start
        return Start(x[self._later[: self.n]], None if multipliers is None else multipliers[self._later])

    @cached_property
    def _later(self) -> np.ndarray:
        (segment,), later = self.segments, np.arange(self.size)
        grid = segment.phase.grid
        nearest = np.searchsorted(grids.middles(grid), grid + grid[1])
        for places in segment.blocks:
            later[places] = places[np.minimum(nearest[: len(places)], len(places) - 1)]
        return later


def _through_data(phase: Phase, name: str, line: Array) -> Array:
    """A guess for a trajectory, in which each entry that is itself measured follows its data."""
    own = phase.quantities[name]
    for q in phase.of("measurement") if own.is_trajectory else ():
        if q.times is not None and q.value is not None:
            order, points = np.argsort(q.times), grids.positions(phase.grid, len(line))
            fractions, columns = phase.grid[phase.nodes(q)[order]], q.value[order].T
            entries = {entry.element_hash(): k for k, entry in enumerate(ca.vertsplit(own.expression))}
            for entry, data in zip(ca.vertsplit(q.expression), columns, strict=True):
                if entry.element_hash() in entries and (known := ~np.isnan(data)).any():
                    line[:, entries[entry.element_hash()]] = np.interp(points, fractions[known], data[known])
    return line
