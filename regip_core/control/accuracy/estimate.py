"""How far a solution is from that of the undiscretized problem, and which intervals are to blame.

The problem is solved once more with every interval halved, and Richardson's rule turns the change into an error. That
covers the integration, the constant controls and the limits between the nodes alike. Where the nodes are part of the
problem, the second solve keeps them and integrates more accurately.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from regip_core import Options

from ..records import Case, Outcome, Start, magnitude
from ..statement import UNKNOWNS, Phase, Statement, grids
from ..statement.values import Array
from ..transcription import Segment, Transcription, schemes

# Halving the intervals removes 3/4 of an error of second order, as that of constant controls, and 1/2 of one of first
# order, as that of a limit on controls and states together. This share lies between the two.
REMOVED = 0.7
# A value that stays below this share of its unit is measured against that size, since it may truly be zero.
SMALLEST = 1e-4
# The finer solve has a tighter tolerance, so that the estimate covers the solver's own error too.
TIGHTEST_TOL, TIGHTER = 1e-12, 0.1


@dataclass(frozen=True)
class Solved:
    """A program, the data of a solve, and what came of it."""

    transcription: Transcription
    case: Case
    outcome: Outcome
    start: Start | None = None  # of a solve that may have to be tried again

    def again(self, statement: Statement, options: Mapping[str, Any], source: "Solved | None" = None) -> "Solved":
        """The same case on a finer grid or by another scheme, from the solution of `source` or else from this one.

        If that solve failed, the new one begins where it began.
        """
        source = source or self
        new = Transcription(statement)
        case = new.carried_case(self.case, self.transcription.statement)
        if source.outcome.success or source.start is None:
            point, scale = source.outcome.point, 1 / _units_along_horizon(source, new)
        else:
            point, scale = source.start, None
        start = _carried(source.transcription, point, new)
        return Solved(new, case, new.solve(new.program(options, variable_scale=scale), case, start), start)


@dataclass(frozen=True)
class Estimate:
    """The relative errors of a solution, by comparison with a `finer` one. `states` has those at each phase's nodes."""

    solved: Solved
    finer: Solved
    cost: float
    variables: float
    states: list[Array]

    @property
    def error(self) -> float:
        return max(self.cost, self._in_trajectories)

    @property
    def _in_trajectories(self) -> float:
        """A variable, such as a fitted rate, takes up errors that would otherwise show in the states."""
        return max(self.variables, *(float(nodes.max()) for nodes in self.states))

    def shares(self) -> Array:
        """Each interval's share of the error, through all phases."""
        shares = np.zeros(self.solved.transcription.statement.steps)
        for error, defects in zip((self.cost, self._in_trajectories), _defects(self.solved, self.finer), strict=True):
            # An interval that cannot even be integrated is as bad as the worst that can.
            known = np.isfinite(defects)
            defects = np.where(known, defects, defects.max(where=known, initial=0.0)) + np.finfo(float).tiny
            shares += error * defects / defects.sum()
        return shares / shares.sum()


def finer_phase(phase: Phase) -> Phase:
    if not phase.is_sampled:
        return phase.on(grids.divided(phase.grid, 2))
    return schemes.sharper(phase) if phase.rates else phase


def finer_statement(statement: Statement) -> Statement:
    return statement.with_phases(map(finer_phase, statement.phases))


def tolerance(error: float) -> float:
    """One that adds little to this error. The barrier blurs the ends of a singular arc by about its cube root."""
    return float(np.clip(error**3, TIGHTEST_TOL, Options.tol))


def estimate(solved: Solved, options: Mapping[str, Any]) -> Estimate:
    """The errors are infinite if the finer problem cannot be solved."""
    statement = solved.transcription.statement
    if all(phase.is_sampled and not phase.rates for phase in statement.phases):
        return Estimate(solved, solved, 0.0, 0.0, [np.zeros(1)])
    finer = solved.again(finer_statement(statement), {**options, "tol": TIGHTER * options["tol"]})
    if not finer.outcome.success:
        return Estimate(solved, finer, inf, inf, [np.full(1, inf)])
    old, new, pairs = solved.outcome, finer.outcome, _pairs(solved.transcription, finer.transcription)
    cost = abs(old.cost - new.cost) / magnitude(new.cost, new.units.cost, SMALLEST)
    states, sizes = [], _state_sizes(finer)
    for coarse, fine in pairs:
        change = old.values[coarse.of("state")] - new.values[fine.of("state")[:: _stride(coarse)]]
        states.append((abs(change) / sizes).max(axis=1) / REMOVED)
    before, after = (segment.of("variable")[0] for segment in pairs[0])
    change = abs(old.values[before] - new.values[after]) / magnitude(new.values, new.units.values, SMALLEST)[after]
    return Estimate(solved, finer, float(cost / REMOVED), float(change.max(initial=0.0) / REMOVED), states)


def _pairs(old: Transcription, new: Transcription) -> list[tuple[Segment, Segment]]:
    return list(zip(old.segments, new.segments, strict=True))


def _stride(coarse: Segment) -> int:
    """From one of its nodes to the next, in nodes of the finer phase."""
    return 1 if coarse.phase.is_sampled else 2


def _state_sizes(solved: Solved) -> Array:
    """The largest magnitude of each state along the horizon."""
    places, outcome = np.vstack([segment.of("state") for segment in solved.transcription.segments]), solved.outcome
    return magnitude(outcome.values[places], outcome.units.values[places], SMALLEST).max(axis=0)


def _units_along_horizon(solved: Solved, new: Transcription) -> Array:
    """One unit for each trajectory, as its error has: its largest magnitude."""
    sizes, units = magnitude(solved.outcome.values, solved.outcome.units.values), np.zeros(new.n)
    for q in new.statement.phases[0].of(*UNKNOWNS):
        largest = np.max([sizes[old.places[q.name]].max(axis=0) for old in solved.transcription.segments], axis=0)
        for segment in new.segments:
            units[segment.places[q.name]] = largest
    return new.filled(units)


def _carried(old: Transcription, point: Start, new: Transcription) -> Start:
    """A point of one program as a start for the other."""
    x, pairs = np.zeros(new.n), _pairs(old, new)
    for coarse, fine in pairs:
        for q in fine.phase.of(*UNKNOWNS):
            rows = point.x[coarse.places[q.name]]
            x[fine.places[q.name]] = q.moved(rows, coarse.phase.grid, fine.phase.grid) if q.is_trajectory else rows
    if point.multipliers is None or any(coarse.dynamics.shape[1] != fine.dynamics.shape[1] for coarse, fine in pairs):
        return Start(new.filled(x))
    multipliers = np.zeros(new.size)
    for coarse, fine in pairs:
        grid, finer = coarse.phase.grid, fine.phase.grid
        for source, target in zip(coarse.blocks, fine.blocks, strict=True):
            rows = point.multipliers[source]
            if not rows.size or rows.shape[1] != target.shape[1]:
                continue
            if len(source) == len(target):
                multipliers[target] = rows
            elif target is fine.dynamics:  # costates
                multipliers[target] = grids.moved(rows, grid, finer)
            else:  # the others grow with the time for which they stand
                (known, old_cells), (points, new_cells) = _cells(grid, len(source)), _cells(finer, len(target))
                multipliers[target] = grids.joined(rows / old_cells, known, points) * new_cells
        # Those of the end states are costates too.
        multipliers[fine.of("state")[[0, -1]]] = point.multipliers[coarse.of("state")[[0, -1]]]
    return Start(new.filled(x), multipliers)


def _cells(grid: Array, rows: int) -> tuple[Array, Array]:
    """Where the rows of a block lie, and a column of their widths. They are intervals, nodes or inner nodes."""
    if rows == grid.size - 1:
        return grids.middles(grid), np.diff(grid)[:, None]
    chosen = slice(None) if rows == grid.size else slice(1, -1)
    return grid[chosen], np.gradient(grid)[chosen, None]


def _defects(solved: Solved, finer: Solved) -> tuple[Array, Array]:
    """What each interval loses, in the cost and in the states, when it has to follow the finer solution in one step.

    It starts from the finer state, with the mean of the two finer controls. Its loss in the cost is that of the
    Lagrangian, in which a missed state or limit counts at the price of its multiplier.
    """
    whole, best, sizes = solved.transcription, finer.outcome.values, _state_sizes(finer)
    x, pairs = np.zeros(whole.n), _pairs(whole, finer.transcription)
    for coarse, fine in pairs:
        for q in coarse.phase.of(*UNKNOWNS):
            rows, stride = best[fine.places[q.name]], _stride(coarse)
            held = q.kind == "control" and not q.linear
            x[coarse.places[q.name]] = rows.reshape(-1, stride, q.shape[1]).mean(axis=1) if held else rows[::stride]
    x = whole.filled(x)
    losses = [_losses(coarse, fine, solved.case, finer, x) for coarse, fine in pairs]
    if (multipliers := solved.outcome.point.multipliers) is not None:
        with np.errstate(invalid="ignore"):
            priced = multipliers * (whole.evaluate(solved.case, x)[1] - solved.outcome.values)
        priced[multipliers == 0] = 0.0
        for segment, (in_cost, _) in zip(whole.segments, losses, strict=True):
            for places in [] if segment.phase.is_sampled else segment.blocks:
                if places.size and places[0, 0] >= whole.n and len(places) > 1:
                    rows = priced[places[: in_cost.size]].sum(axis=1)
                    in_cost[: rows.size] += rows
    in_cost, missed = (np.concatenate(parts) for parts in zip(*losses, strict=True))
    return abs(in_cost), (missed / sizes).max(axis=1)


def _losses(coarse: Segment, fine: Segment, case: Case, finer: Solved, x: Array) -> tuple[Array, Array]:
    """What each interval of a phase adds to the integral, and misses of each state. Its inner unknowns go into `x`."""
    steps = coarse.phase.steps
    if coarse.phase.is_sampled:
        return np.zeros(steps), np.zeros(coarse.of("state")[1:].shape)
    whole, halves = coarse.inputs(case, x), fine.inputs(finer.case, finer.outcome.point.x)
    first_half = schemes.Inputs(*(matrix[:, ::2] for matrix in halves))._replace(u=whole.u, slopes=whole.slopes)
    integrator = schemes.integrator(coarse.phase).map(steps)
    (*inside, end), middle = integrator(*whole), integrator(*first_half)[-1]
    missed = abs(end.full() - whole.following) + abs(middle.full() - first_half.following)
    x[coarse.of("algebraic")[:-1]], x[coarse.inner], x[coarse.inner_algebraic] = (m.full().T for m in inside)
    exact = fine.integrals(finer.case, finer.outcome.point.x).reshape(-1, 2).sum(axis=1)
    return coarse.integrals(case, x) - exact, missed.T
