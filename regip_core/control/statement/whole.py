"""A whole problem: its phases, and what links their ends. It reads the values that a user gives for all of them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from . import grids, values
from .phase import Phase, duration_name
from .quantity import Quantity
from .values import Array


class End(NamedTuple):
    """`symbol` stands for the value of `expression` at the first (0) or the last (-1) node of a phase."""

    phase: int
    node: int
    expression: ca.SX
    symbol: ca.SX


@dataclass
class Statement:
    """The `links` are constraints, and `cost` is a term of the cost, in the symbols of the `ends`."""

    phases: tuple[Phase, ...]
    ends: tuple[End, ...] = ()
    links: tuple[Quantity, ...] = ()
    cost: ca.SX | None = None

    def __setstate__(self, stored: dict[str, Any]) -> None:
        # Before there were phases, a statement had the fields of one.
        vars(self).update(stored if "phases" in stored else vars(Statement((Phase(**stored),))))

    @property
    def steps(self) -> int:
        return sum(phase.steps for phase in self.phases)

    def with_phases(self, phases: Iterable[Phase]) -> "Statement":
        return replace(self, phases=tuple(phases))

    def experiments(self) -> list[range]:
        """The runs of phases that follow each other."""
        firsts = [k for k, phase in enumerate(self.phases) if not phase.follows]
        return [range(a, b) for a, b in zip(firsts, [*firsts[1:], len(self.phases)], strict=True)]

    def progress(self) -> list[Array]:
        """The nodes of each phase as fractions of its experiment, at the guessed durations."""
        fractions = []
        for run in self.experiments():
            phases = [self.phases[k] for k in run]
            spans = np.array([p.span or np.asarray(p.quantities[duration_name(p.name)].value).item() for p in phases])
            starts = np.cumsum(spans) - spans
            fractions += [(t + span * p.grid) / spans.sum() for t, span, p in zip(starts, spans, phases, strict=True)]
        return fractions

    def guessed(self, name: str, value: Any, label: str) -> list[Array | None]:
        """A guess, as rows for each phase that it covers. One table is spread over each whole experiment."""
        value = self._divided(name, value, label)
        if len(self.phases) == 1 or isinstance(value, Mapping):
            return self._by_phase(name, value, label, guess_rows)
        q = self.phases[0].quantities[name]
        table = (
            grids.table(value, label, q.shape[1]) if q.is_trajectory else guess_rows(self.phases[0], q, value, label)
        )
        rows = [phase.quantities[name].shape[0] for phase in self.phases]
        known = np.linspace(0, 1, len(table))
        return [grids.joined(table, known, nodes[:n]) for nodes, n in zip(self.progress(), rows, strict=True)]

    def planned(self, name: str, value: Any, label: str) -> list[Array]:
        """A control or a variable to simulate, as rows for each phase. Unlike a guess, it is never interpolated."""
        planned = []
        for phase, rows in zip(self.phases, self._by_phase(name, value, label, _plan_rows), strict=True):
            if rows is None:
                raise ValueError(f"{label} has no value{phase.where}")
            if name == duration_name(phase.name) and rows.item() < 0:
                raise ValueError(f"{label} must not be negative, but is {rows.item():g}")
            planned.append(rows)
        return planned

    def parameters(self, given: Any, defaults: Mapping[str, Any] | None = None) -> dict[str, Array]:
        """Each parameter at the nodes of all phases: as it was given, or else in `defaults`, or else declared."""
        names = [q.name for q in self.phases[0].of("parameter")]
        given, trajectories = values.named(given, "parameters", names), {}
        for name in names:
            label, parts = f"the parameter {name!r}", []
            read = self._by_phase(name, given[name], label, parameter_rows) if name in given else None
            others = self.split(defaults[name]) if defaults and name in defaults else None
            for k, phase in enumerate(self.phases):
                rows = None if read is None else read[k]
                if rows is None:
                    rows = phase.quantities[name].value if others is None else others[k]
                if rows is None:
                    raise ValueError(f"{label} has no value{phase.where}; give parameters={{{name!r}: ...}}")
                parts.append(rows)
            trajectories[name] = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return trajectories

    def initial(self, given: Any, defaults: Array | None = None) -> Array:
        """The states at the first node of each phase, one after another, with NaN where they are free.

        A value that is not given by phase is for the first phase of each experiment.
        """
        given = values.named(given, "initial", [q.name for q in self.phases[0].of("state")])
        declared = np.hstack([q.initial for phase in self.phases for q in phase.of("state")])
        initial, names, k = declared if defaults is None else defaults.copy(), [p.name for p in self.phases], 0
        for phase in self.phases:
            for q in phase.of("state"):
                if isinstance(value := given.get(q.name), Mapping):
                    if phase.name in values.named(value, f"initial[{q.name!r}]", names):
                        initial[k : k + q.shape[1]] = q.read(value[phase.name])
                elif q.name in given and not phase.follows:
                    initial[k : k + q.shape[1]] = q.read(value)
                k += q.shape[1]
        return initial

    def split(self, rows: Array) -> list[Array]:
        """Rows for the nodes of all phases, by phase."""
        return np.split(rows, np.cumsum([phase.grid.size for phase in self.phases[:-1]], dtype=int))

    def _divided(self, name: str, value: Any, label: str) -> Any:
        """An array that runs through all phases, as those of a solution do, by phase. Anything else stays as it is."""
        q = self.phases[0].quantities[name]
        if len(self.phases) == 1 or isinstance(value, Mapping) or not q.is_trajectory:
            return value
        array, held = values.numbers(value, label), q.shape[0] == self.phases[0].steps
        for nodes in ([phase.grid.size for phase in self.phases], [phase.declared.size for phase in self.phases]):
            if array.shape in ((sum(nodes) - held, q.shape[1]), (sum(nodes) - held,) if q.shape[1] == 1 else None):
                parts = zip(self.phases, np.split(array, np.cumsum(nodes[:-1])), nodes, strict=True)
                return {phase.name: rows[: count - held] for phase, rows, count in parts}
        return value

    def _by_phase(self, name: str, value: Any, label: str, read: Callable[..., Array]) -> list[Array | None]:
        names, value = [phase.name for phase in self.phases], self._divided(name, value, label)
        given = values.named(value, label, names) if isinstance(value, Mapping) else dict.fromkeys(names, value)
        return [
            read(phase, phase.quantities[name], given[phase.name], label + phase.where) if phase.name in given else None
            for phase in self.phases
        ]


def guess_rows(phase: Phase, q: Quantity, value: Any, label: str) -> Array:
    """From a row for each node, declared or present, or from any other number of rows that are spread evenly."""
    if not q.is_trajectory or phase.coarse is None or np.shape(value)[:1] == q.shape[:1]:
        return grids.spread(value, label, q.shape, phase.grid)
    shape = q.shape[0] - phase.grid.size + phase.coarse.size, q.shape[1]
    return grids.moved(grids.spread(value, label, shape, phase.coarse), phase.coarse, phase.grid)


def _plan_rows(phase: Phase, q: Quantity, value: Any, label: str) -> Array:
    """From a row for each interval or node, declared or present."""
    array = values.numbers(value, label)
    if not q.is_trajectory or phase.coarse is None or array.shape[:1] == q.shape[:1]:
        return values.rows(array, label, q.shape)
    rows = values.rows(array, label, (phase.coarse.size - (not q.linear), q.shape[1]))
    return (grids.moved if q.linear else grids.held)(rows, phase.coarse, phase.grid)


def parameter_rows(phase: Phase, q: Quantity, value: Any, label: str) -> Array:
    """From a row for each declared node. One for each step will do: the last one is held to the last node."""
    array, nodes, size = values.numbers(value, label), phase.declared.size, q.shape[1]
    if array.shape in ((nodes - 1, size), (nodes - 1,) if size == 1 else None):
        array = np.concatenate([array, array[-1:]])
    rows = values.rows(array, label, (nodes, size))
    return rows if phase.coarse is None else q.moved(rows, phase.coarse, phase.grid)
