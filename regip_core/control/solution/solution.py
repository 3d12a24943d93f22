"""`Solution`: trajectories with a verdict, and what else a solve can tell."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from regip_core import RegIP, Status

from ..accuracy import TIGHTEST_TOL, Solved, estimate
from ..records import ControlWarning, Outcome
from ..statement import UNKNOWNS, Packed, Statement, grids, values
from ..statement.values import Array
from ..transcription import Transcription
from . import derivatives
from .integration import interpolated
from .trajectories import Trajectories, Values

# Options that watch or limit one run, and have no say in the solves behind `error` and the derivatives.
_INCIDENTAL = ("callback", "verbose", "time_limit", "max_iter")
# A solution with other phases is a guess by way of a table with this many rows for each of its nodes.
_ROWS_A_NODE = 4


class Solution(Trajectories):
    """`solution[name]` is a state, control, variable, parameter, constraint or measurement, with one row a node.

    A scalar quantity has no second axis, and one with a single value for the horizon has no first axis. `time` holds
    the nodes, and `phases[name]` shows one phase. `violations` has the largest excess over its limits of each quantity
    that has one, and `result` is the solver's last `Result`.
    """

    # What version 0.1.0 did not store.
    _statement: Statement | Packed | None = None
    _error: float | None = None
    _refined_from: list[str] | None = None  # the labels of the program that was declared

    def __init__(self, solved: Solved, options: Mapping[str, Any]) -> None:
        self._layouts, self._statement = solved.transcription.layouts, solved.transcription.statement
        self._case, self._options = solved.case, {k: v for k, v in options.items() if k not in _INCIDENTAL}
        self._point, self.cost, self._values, self._units, self.status, self.message, self.result = solved.outcome

    def __getstate__(self) -> dict[str, Any]:
        statement = self._statement
        stored = {name: value for name, value in vars(self).items() if name not in ("_solved", "_solver")}
        return stored | {"_statement": Packed(statement) if isinstance(statement, Statement) else statement}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        vars(self).update(stored)
        if "_layout" in stored:  # from before there were phases
            self._layouts = [vars(self).pop("_layout")]

    @property
    def success(self) -> bool:
        return self.status in (Status.SOLVED, Status.ACCEPTABLE)

    @property
    def error(self) -> float:
        """An estimate of the largest relative error in the cost, the states and the variables; infinite if unknown.

        The first use solves the problem once more, on a grid that is twice as fine.
        """
        if self._error is None:
            self._error = self._estimate() if self.success else inf
        return self._error

    def _estimate(self) -> float:
        if self._statement is None:
            warnings.warn("This solution was stored without its problem, so its error is unknown.", ControlWarning, 3)
            return inf
        found = estimate(self._solved, self._options | {"tol": TIGHTEST_TOL})
        if not found.finer.outcome.success:
            words = f"The error is unknown: a more accurate solve ended with {found.finer.outcome.status.name}."
            warnings.warn(words, ControlWarning, stacklevel=3)
        return found.error

    def at(self, times: Any) -> dict[str, Any]:
        """Each trajectory at one time or at many, to the order of the scheme. A junction belongs to the later phase."""
        if any(not self._layouts[k].follows for k in self._shown[1:]):
            raise ValueError("each experiment has a time of its own; use solution.phases[name].at(times)")
        given, nodes = values.numbers(times, "times"), self.time
        slack = grids.SAME * (nodes[-1] - nodes[0])
        if (outside := (given < nodes[0] - slack) | (given > nodes[-1] + slack)).any():
            raise ValueError(f"times holds {given[outside][0]:g}, outside {nodes[0]:g} to {nodes[-1]:g}")
        sizes = {name: q.shape[1] for name, q in self._quantities().items() if q.is_trajectory}
        found = {name: np.full((given.size, size), np.nan) for name, size in sizes.items()}
        owners = np.searchsorted([self._time(k)[0] for k in self._shown[1:]], given.ravel() + slack, side="right")
        for owner in np.unique(owners):
            segment, mine = self._solved.transcription.segments[self._shown[owner]], owners == owner
            for name, rows in interpolated(segment, self._case, self._point.x, given.ravel()[mine]).items():
                if name in found:
                    found[name][mine] = rows
        return {name: found[name].reshape(given.shape + (size,) * (size > 1))[()] for name, size in sizes.items()}

    @property
    def costates(self) -> dict[str, Array]:
        """For each state, the derivative by it of the cost from each node on, in the shape of its trajectory."""
        if self._point.multipliers is None:
            raise RuntimeError(f"this solution has no multipliers, since it ended with {self.status.name}")
        segments = [self._solved.transcription.segments[k] for k in self._shown]
        rows = np.concatenate([derivatives.costates(segment, self._case, self._point) for segment in segments])
        states = segments[0].phase.of("state")
        parts = np.split(rows, np.cumsum([q.shape[1] for q in states[:-1]], dtype=int), axis=1)
        return {q.name: part if q.shape[1] > 1 else part[:, 0] for q, part in zip(states, parts, strict=True)}

    def sensitivity(
        self, parameters: Mapping[str, Any] | None = None, *, initial: Mapping[str, Any] | None = None
    ) -> Values:
        """The derivatives of all quantities, and of the `cost`, as the data move along these changes.

        `sensitivity({"mass": 1})["x"]` is the derivative of x by the mass. The changes have the forms of the values.
        """
        transcription, case = self._solved.transcription, self._case
        assert case.initial is not None
        statement, still = transcription.statement, {name: 0 * rows for name, rows in case.parameters.items()}
        change, start = statement.parameters(parameters, still), statement.initial(initial, 0 * case.initial)
        if (np.isnan(case.initial) & (np.nan_to_num(start) != 0)).any():
            raise ValueError("initial moves a state that is free at the start, so the solution does not depend on it")
        found = derivatives.tangent(
            transcription, case, self._solver, change, np.where(np.isnan(case.initial), np.nan, start)
        )
        found._only = self._only
        return found

    def covariance(self, *names: str, absolute_sigma: bool | None = None) -> Any:
        """The `Covariance` of the named variables, and of the named states at the start; by default of all variables.

        It takes the measurements' `sigma` as true if all have one, and else scales it to the misfits.
        `absolute_sigma` overrules that choice.
        """
        transcription = self._solved.transcription
        measured = [
            q for phase in transcription.statement.phases for q in phase.of("measurement") if q.value is not None
        ]
        if not measured:
            raise ValueError("the problem has no data, so its solution has no covariance; give some to measure")
        if absolute_sigma is None:
            absolute_sigma = all(q.sigma is not None for q in measured)
        kinds = {
            kind: [q.name for q in self._quantities().values() if q.kind == kind] for kind in ("variable", "state")
        }
        values.named(dict.fromkeys(names), "covariance", kinds["variable"] + kinds["state"])
        places = derivatives.estimated(transcription, names or kinds["variable"] or kinds["state"], self._only)
        return self._solver[0].covariance(places, absolute_sigma=absolute_sigma)

    @cached_property
    def _solver(self) -> tuple[RegIP, Outcome]:
        """One that has just confirmed this solution, and so has its factors."""
        if not self.success:
            raise RuntimeError(f"only a successful solution has derivatives, and this one is {self.status.name}")
        transcription = self._solved.transcription
        program = transcription.program(self._options)
        return program.solver, transcription.solve(program, self._case, self._point)

    @cached_property
    def _solved(self) -> Solved:
        """On a transcription of its own, since that of the solve may be in use."""
        transcription = Transcription(self._unpacked())
        assert self._units is not None
        outcome = Outcome(self._point, self.cost, self._values, self._units, self.status, self.message, self.result)
        return Solved(transcription, self._case, outcome)

    def _unpacked(self) -> Statement:
        if self._statement is None:
            raise RuntimeError("this solution was stored by version 0.1.0, without its problem; solve again from it")
        return self._statement.unpack() if isinstance(self._statement, Packed) else self._statement

    def _as_guess(self, statement: Statement) -> dict[str, Any]:
        """Its unknowns, phase by phase if the statement has the same phases, and else over the whole time."""
        names, wanted = [self._layouts[k].name for k in self._shown], [phase.name for phase in statement.phases]
        durations = {name for name in self if name.partition(" of ")[0] == "duration"}
        unknowns = {name: q for name, q in self._quantities().items() if q.kind in UNKNOWNS}
        guess: dict[str, Any] = {}
        for name, q in unknowns.items():
            target = statement.phases[0].quantities.get(name)
            if target is None and name in durations:
                continue
            if target is None or not (q.is_trajectory and target.is_trajectory):
                guess[name] = self[name]
            elif names == wanted:
                guess[name] = {
                    phase.name: grids.joined(
                        self._rows(name, k),
                        grids.positions(self._layouts[k].grid, self._layouts[k].quantities[name].shape[0]),
                        grids.positions(phase.grid, phase.quantities[name].shape[0]),
                    )
                    for k, phase in zip(self._shown, statement.phases, strict=True)
                }
            else:
                rows = np.reshape(self[name], (-1, q.shape[1]))
                time = np.cumsum(np.maximum(np.diff(self.time, prepend=self.time[0]), 0))
                points = np.linspace(0, time[-1], _ROWS_A_NODE * max(time.size, statement.steps + 1))
                guess[name] = grids.joined(rows, grids.positions(time, len(rows)), points)
        return guess

    def __repr__(self) -> str:
        steps = sum(layout.steps for layout in self._layouts)
        more = {} if self._error is None else {"error": f"{self._error:.1e}, on {steps} intervals"}
        return "\n".join([f"{self.status.name}: {self.message}", *self._lines(**more)])
