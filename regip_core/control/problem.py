"""`OptimalControl`: declares a problem's quantities and phases, and solves."""

import copy
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from ..options import resolve
from .accuracy import Refinement, Solved, conserved
from .records import ControlWarning
from .solution import Solution, Trajectories, simulated
from .statement import Kind, Packed, Phase, Quantity, Statement, grids, rate_name, values
from .statement.declarations import Declarations, Draft, PhaseDeclarations, read_horizon, read_scheme, read_weights
from .statement.merging import merged
from .statement.whole import guess_rows, parameter_rows
from .transcription import Transcription

Duration = float | tuple[float, float | None] | None


class OptimalControl(Declarations):
    """A problem on `steps` equal intervals, or between the times in `grid`; with neither, it is made of phases.

    `duration` is a number, or a pair (least, most) to leave the final time free; a `grid` is stretched to it. `method`
    discretizes `dynamics`: "shooting" takes `substeps` (1) Runge-Kutta steps an interval, and "collocation" uses
    `degree` (3) Radau points.

    `state`, `algebraic`, `control`, `variable` and `parameter` return SX symbols. A limit or a parameter's value is a
    scalar, a vector, or an array with a row for each node. A limit may also be an expression of parameters. A guess
    may have any number of rows, joined by lines.
    """

    def __init__(
        self,
        *,
        steps: int | None = None,
        duration: Duration = None,
        grid: Any = None,
        method: str = "shooting",
        substeps: int | None = None,
        degree: int | None = None,
    ) -> None:
        scheme = read_scheme(method, substeps, degree, (1, 3), "")
        phased = steps is None and grid is None and duration is None
        common, free = read_horizon("", *((1, 1.0, None) if phased else (steps, duration, grid)), **scheme)
        super().__init__(Draft(common, phased), common)
        self._kept: dict[int, Transcription] = {}  # by the version of the declarations
        if free is not None:
            self._add(free)

    def __getstate__(self) -> Packed:
        return Packed(self._draft)

    def __setstate__(self, stored: Packed | Draft) -> None:
        draft = stored.unpack() if isinstance(stored, Packed) else stored
        self._draft, self._own, self._kept = draft, draft.common, {}

    def __deepcopy__(self, memo: dict[int, Any]) -> "OptimalControl":
        """The copy has the same symbols, so that they can go on to state a variant."""
        twin = object.__new__(type(self))
        twin.__setstate__(copy.deepcopy(self._draft, memo))
        return twin

    @property
    def time(self) -> ca.SX:
        """The symbol of the time. It starts at 0, runs on through the phases, and advances under a `Controller`."""
        return ca.SX(self._own.time)

    @property
    def duration(self) -> ca.SX:
        """The symbol of the horizon's length."""
        return ca.SX(self._own.duration)

    @property
    def phases(self) -> dict[str, PhaseDeclarations]:
        """The phases and experiments, by name."""
        return {phase.name: PhaseDeclarations(self._draft, phase) for phase in self._draft.phases}

    def phase(
        self,
        name: str,
        *,
        steps: int | None = None,
        duration: Duration = None,
        grid: Any = None,
        method: str | None = None,
        substeps: int | None = None,
        degree: int | None = None,
    ) -> PhaseDeclarations:
        """Add a phase that starts when and where the last one ends. Its scheme is by default the problem's."""
        draft, common = self._draft, self._own
        if not draft.phased:
            raise ValueError(f"the problem has a grid of its own; to add {name!r}, begin with OptimalControl()")
        if not isinstance(name, str) or not name:
            raise TypeError(f"the name of a phase must be a string that is not empty, not {name!r:.60}")
        if name in self.phases:
            raise ValueError(f"there is already a phase {name!r}")
        method = common.method if method is None else method
        scheme = read_scheme(method, substeps, degree, (common.substeps, common.degree), f" in {name!r}")
        phase, free = read_horizon(name, steps, duration, grid, follows=bool(draft.phases), **scheme)
        if free is not None:
            self._check_name(free.name)
            self._add(free)
        draft.phases.append(phase)
        draft.version += 1
        return PhaseDeclarations(draft, phase)

    def experiment(self, name: str, **horizon: Any) -> PhaseDeclarations:
        """Add a phase that starts afresh at time 0, and shares only the variables. The keywords are as for `phase`."""
        experiment = self.phase(name, **horizon)
        self._draft.phases[-1].follows = False
        return experiment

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
        weight: Any = None,
    ) -> ca.SX:
        """`initial` and `final` fix the ends; None leaves an entry free.

        A `Controller` never relaxes `hard` limits. It counts a violation of the others `weight` times.
        """
        q = self._new(name, "state", size)
        free, weights = np.full(size, np.nan), read_weights(weight, hard, repr(name), q.shape)
        q = replace(q, hard=hard, weight=weights, initial=free, final=free)
        return self._unknown(q, guess, lower=lower, upper=upper, initial=initial, final=final)

    def algebraic(self, name: str, size: int = 1, *, lower: Any = None, upper: Any = None, guess: Any = None) -> ca.SX:
        """An unknown that `equations` determine at each instant. Its limits are hard, and choose among their roots."""
        return self._unknown(self._new(name, "algebraic", size), guess, lower=lower, upper=upper)

    def control(
        self,
        name: str,
        size: int = 1,
        *,
        lower: Any = None,
        upper: Any = None,
        guess: Any = None,
        rate: Any = None,
        move_cost: Any = None,
        blocks: Any = None,
        linear: bool = False,
    ) -> ca.SX:
        """An unknown with one value for each interval, or if it is `linear` for each node.

        `rate` limits its change in a unit of time, up or down, and each move costs `move_cost` times its square.
        With `blocks=[1, 2, 4]` it is held through so many intervals in turn, and then to the end.
        """
        q = self._new(name, "control", size, per_node=bool(linear), linear=bool(linear))
        if rate is not None:
            self._check_name(rate_name(name))
            q = replace(q, rate=values.positive(rate, f"rate of {name!r}", (1, size), none=np.inf)[0])
        if move_cost is not None:
            label = f"move_cost of {name!r}"
            q = replace(q, move_cost=values.rows(values.numbers(move_cost, label), label, (1, size))[0])
            if np.min(move_cost) < 0:
                raise ValueError(f"{label} must not be negative, but holds {np.min(move_cost):g}")
        if blocks is not None:
            if linear:
                raise ValueError(f"the control {name!r} cannot be both linear and held through blocks")
            if np.ndim(blocks) != 1 or not len(blocks):
                raise ValueError(f"blocks of {name!r} must be a list of numbers of intervals, not {blocks!r:.60}")
            q = replace(q, blocks=tuple(values.count(block, f"each block of {name!r}") for block in blocks))
        return self._unknown(q, guess, lower=lower, upper=upper)

    def variable(self, name: str, size: int = 1, *, lower: Any = None, upper: Any = None, guess: Any = None) -> ca.SX:
        """An unknown with one value for the whole horizon, such as a constant to estimate."""
        return self._unknown(self._new(name, "variable", size), guess, lower=lower, upper=upper)

    def parameter(self, name: str, size: int = 1, *, value: Any = None, linear: bool = False) -> ca.SX:
        """Data that may change from solve to solve, and from node to node. `value` is its default.

        It is held until the next node, unless it is `linear` between them.
        """
        q, label = self._new(name, "parameter", size, linear=bool(linear)), f"the parameter {name!r}"
        if value is not None:
            q = replace(q, value=q.read(value)[None] if self._is_open else parameter_rows(self._own, q, value, label))
        return self._add(q)

    def solve(
        self,
        parameters: Mapping[str, Any] | None = None,
        *,
        initial: Mapping[str, Any] | None = None,
        guess: Mapping[str, Any] | None = None,
        warm_start: Solution | None = None,
        accuracy: float | None = None,
        max_steps: int = 5000,
        **options: Any,
    ) -> Solution:
        """`parameters`, `initial` and `guess` replace declared values, by name. The options are those of `RegIP`.

        A `Solution` on any grid may serve as `guess`. As `warm_start`, one of this problem gives its multipliers and
        its grid too. With `accuracy`, the grid is refined, up to `max_steps` intervals, until `error` is that small.
        """
        max_steps, refinement = values.count(max_steps, "max_steps"), None
        if accuracy is not None:
            refinement = Refinement(values.fraction(accuracy, "accuracy"), max_steps, options)
        if guess is not None and warm_start is not None:
            raise ValueError("give guess or warm_start, not both")
        with self._transcribed() as declared:
            transcription = declared if warm_start is None else _like(declared, warm_start)
            if transcription is None:
                raise ValueError("warm_start must be a Solution with the same unknowns and constraints; else use guess")
            statement = transcription.statement
            case = transcription.case(statement.initial(initial), statement.parameters(parameters))
            guess = guess._as_guess(statement) if isinstance(guess, Solution) else guess
            start = transcription.guess(case, guess) if warm_start is None else warm_start._point
            if complaint := conserved(transcription, case, start.x):
                warnings.warn(complaint, ControlWarning, stacklevel=2)
            program = transcription.program(refinement.options() if refinement else options)
            solved = Solved(transcription, case, transcription.solve(program, case, start), start)
            solution = _refined(refinement, solved, options) if refinement else Solution(solved, options)
        if solution._statement is not declared.statement:
            solution._refined_from = declared.labels
        return solution

    def simulate(
        self,
        plan: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
        *,
        initial: Mapping[str, Any] | None = None,
    ) -> Trajectories:
        """Integrate the dynamics under a plan's controls, by an adaptive method that owes nothing to the grid's scheme.

        `plan` is a `Solution` with the same unknowns, which brings its parameters, its initial state and any refined
        grid, or a dict with all controls and variables. `parameters` and `initial` replace values by name.
        """
        with self._transcribed() as declared:
            if not isinstance(plan, Solution):
                case = declared.case(declared.statement.initial(initial), declared.statement.parameters(parameters))
                return simulated(declared, case, declared.planned(case, plan))
            transcription, old = _like(declared, plan, unknowns_only=True), plan._case
            if transcription is None:
                raise ValueError("plan must be a Solution with the same unknowns, or a dict of the controls")
            statement = transcription.statement
            data = statement.initial(initial, old.initial), statement.parameters(parameters, old.parameters)
            return simulated(transcription, transcription.case(*data, old.time, old.previous), plan._point.x)

    @contextmanager
    def _transcribed(self) -> Iterator[Transcription]:
        """It is taken out while in use, so a nested solve or another thread builds buffers of its own."""
        version = self._draft.version
        declared = self._kept.pop(version, None) or Transcription(self._statement())
        try:
            yield declared
        finally:
            self._kept = {version: declared}

    def _check(self, accuracy: float | None = None, max_steps: int = 1, **options: Any) -> None:
        """Raise what every solve with these keywords would, whatever its data."""
        values.count(max_steps, "max_steps")
        if accuracy is not None:
            values.fraction(accuracy, "accuracy")
        resolve(options)
        self._statement()

    def _statement(self) -> Statement:
        return merged(self._draft)

    def _new(self, name: str, kind: Kind, size: int, per_node: bool = True, **fields: Any) -> Quantity:
        self._check_name(name)
        symbol = ca.SX.sym(name, values.count(size, f"the size of {name!r}"))
        rows = 1 if kind == "variable" or self._is_open else self._own.steps + per_node
        return Quantity.free(name, kind, symbol, rows, **fields)

    def _unknown(self, q: Quantity, guess: Any, **limits: Any) -> ca.SX:
        q, label = self._limited(q, **limits), f"guess of {q.name!r}"
        if guess is None:
            return self._add(q)
        whole = self._is_open and q.is_trajectory
        rows = grids.table(guess, label, q.shape[1]) if whole else guess_rows(self._own, q, guess, label)
        return self._add(replace(q, value=rows))


def _like(declared: Transcription, solution: Any, unknowns_only: bool = False) -> Transcription | None:
    """The declared problem on the discretization of a solution, if they have the same entries."""
    if not isinstance(solution, Solution):
        return None

    def same(transcription: Transcription, labels: list[str]) -> bool:
        end = transcription.n if unknowns_only else None
        return labels[:end] == transcription.labels[:end]

    candidates = [declared]
    if solution._refined_from is not None and same(declared, solution._refined_from):
        pairs = list(zip(declared.statement.phases, solution._unpacked().phases, strict=False))
        if all(np.isin(phase.grid, old.grid).all() for phase, old in pairs):
            candidates.insert(0, Transcription(declared.statement.with_phases(_discretized(*pair) for pair in pairs)))
    return next((t for t in candidates if same(t, solution._layouts[0].labels) and t.n == solution._point.x.size), None)


def _discretized(phase: Phase, like: Phase) -> Phase:
    return replace(phase.on(like.grid), substeps=like.substeps, degree=like.degree)


def _refined(refinement: Refinement, solved: Solved, options: Mapping[str, Any]) -> Solution:
    solved, error, shortfall = refinement.run(solved)
    solution = Solution(solved, options)
    solution._error = error
    if shortfall:
        solution.status, reason = shortfall
        solution.message = f"The accuracy was not reached. The error is {error:.1e}, and {reason}."
        warnings.warn(solution.message, ControlWarning, stacklevel=3)
    return solution
