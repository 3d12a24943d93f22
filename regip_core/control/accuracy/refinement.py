"""The search for a discretization on which a solution is as accurate as was asked."""

from collections.abc import Mapping
from math import inf
from time import perf_counter
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from regip_core import Status

from ..statement import Statement, grids
from ..statement.values import Array
from ..transcription import schemes
from .estimate import Estimate, Solved, estimate, finer_statement, tolerance

# A new grid aims at this share of the accuracy, so that it seldom falls just short.
AIM = 0.5
# An estimate on a coarse grid says little about one that is finer by more than this.
MOST_PIECES = 8
# An interval is cut once more if it wants this much of a further piece.
ROUND_UP = 0.25
# A peak of the error spans at most this many nodes.
PEAK_WIDTH = 4
# A grid may be too coarse to have a solution, so a failed solve is tried on this many finer ones.
RETRIES = 2
# The search ends after this many grids in a row on which the error did not fall to PROGRESS times the least so far.
PATIENCE, PROGRESS = 3, 0.8

_CUT_SHORT = (Status.TIME_LIMIT, Status.STOPPED)


class Refinement:
    """`options` are those of each solve, but for `time_limit`, which holds for all together."""

    def __init__(self, accuracy: float, max_steps: int, options: Mapping[str, Any]) -> None:
        self._accuracy, self._max_steps, self._options = accuracy, max_steps, options
        self._began = perf_counter()

    def options(self) -> dict[str, Any]:
        options = {"tol": tolerance(self._accuracy), **self._options}
        if isinstance(limit := options.get("time_limit"), int | float) and limit > 0:
            options["time_limit"] = max(0.0, self._began + limit - perf_counter())
        return options

    def run(self, solved: Solved) -> tuple[Solved, float, tuple[Status, str] | None]:
        """The most accurate solution found, its error, and why the search ended if that is above the accuracy."""
        for _ in range(RETRIES):
            finer = finer_statement(solved.transcription.statement)
            helps = any(phase.rates for phase in finer.phases) and self._fits(finer)
            if solved.outcome.success or solved.outcome.status in _CUT_SHORT or not helps:
                break
            solved = solved.again(finer, self.options())
        if not solved.outcome.success:
            return solved, inf, None
        best, least, idle = solved, inf, 0
        while True:
            found = estimate(solved, self.options())
            idle = 0 if found.error < PROGRESS * least or found.error > 1 / MOST_PIECES else idle + 1
            if found.error <= least:
                best, least = solved, found.error
            if least <= self._accuracy:
                return best, least, None
            if not found.finer.outcome.success:
                return best, least, _failure(found.finer)
            if idle == PATIENCE:
                return best, least, (Status.STALLED, "finer grids do not lower it, so the solution may not be unique")
            if (statement := self._next(found, idle)) is None:
                limit = "the highest order" if _is_sampled(solved.transcription.statement) else "max_steps"
                return best, least, (Status.ITERATION_LIMIT, f"the grid has reached {limit}")
            solved = solved.again(statement, self.options(), found.finer)
            if not solved.outcome.success:
                if solved.outcome.status in _CUT_SHORT or not self._fits(found.finer.transcription.statement):
                    return best, least, _failure(solved)
                solved = found.finer

    def _fits(self, statement: Statement) -> bool:
        if any(phase.is_sampled and phase.substeps > schemes.MOST_SUBSTEPS for phase in statement.phases):
            return False
        return _is_sampled(statement) or statement.steps <= self._max_steps

    def _next(self, found: Estimate, idle: int) -> Statement | None:
        """After a grid without progress the aim is lower. After two, the shares have misled, so all are halved."""
        statement, finer = found.solved.transcription.statement, found.finer.transcription.statement
        sharper = [
            new if old.is_sampled and new.degree >= old.degree and new.substeps <= schemes.MOST_SUBSTEPS else old
            for old, new in zip(statement.phases, finer.phases, strict=True)
        ]
        if _is_sampled(statement):
            changed = any(new is not old for new, old in zip(sharper, statement.phases, strict=True))
            return statement.with_phases(sharper) if changed else None
        aim = max(AIM * self._accuracy / 4**idle, found.error / MOST_PIECES**2)
        steps = [phase.steps for phase in sharper]
        pieces = np.maximum(_pieces(found, aim), 1 + (idle > 1))
        pieces[np.repeat([phase.is_sampled for phase in sharper], steps)] = 1
        if (room := self._max_steps - statement.steps) <= 0:
            return None
        if (extra := np.cumsum(pieces - 1))[-1] > room:
            pieces = 1 + np.diff(extra * room // extra[-1], prepend=0)
        parts = zip(sharper, np.split(pieces, np.cumsum(steps[:-1], dtype=int)), strict=True)
        return statement.with_phases(phase.on(grids.divided(phase.grid, own)) for phase, own in parts)


def _is_sampled(statement: Statement) -> bool:
    return all(phase.is_sampled for phase in statement.phases)


def _pieces(found: Estimate, aim: float) -> np.ndarray:
    """Into how many pieces to cut each interval.

    An error that many nodes share is the sum of what the intervals cause. A peak is made where it shows, as at a switch
    between two nodes, and falls only in proportion to the intervals there.
    """
    windows = (sliding_window_view(np.pad(nodes, PEAK_WIDTH, "reflect"), 2 * PEAK_WIDTH + 1) for nodes in found.states)
    shared = [np.median(window, axis=1) for window in windows]
    # An interval in n pieces keeps 1/n² of its share. These n reach the aim with the fewest pieces in all.
    roots = np.cbrt(found.shares())
    wanted = roots * np.sqrt(roots.sum() * max(found.cost, found.variables, *map(np.max, shared)) / aim)
    at_peaks = [
        _at_peaks(np.where(nodes > level / AIM, nodes, 0.0) / aim, np.diff(phase.grid))
        for nodes, level, phase in zip(found.states, shared, found.solved.transcription.statement.phases, strict=True)
    ]
    wanted = np.maximum(wanted, np.concatenate(at_peaks))
    pieces = np.clip(np.ceil(wanted - ROUND_UP), 1, MOST_PIECES).astype(int)
    pieces[wanted.argmax()] = max(2, pieces[wanted.argmax()])
    return pieces


def _at_peaks(peaks: Array, widths: Array) -> Array:
    """The pieces that one phase's intervals want, for peaks at the nodes that are so many times the aim."""
    wanted = np.maximum(peaks[:-1], peaks[1:])
    # A switch just inside a long interval shows only in a short neighbour, so it is cut as finely as that one.
    short = np.pad(np.where(wanted > 1, widths / np.clip(wanted, 1, MOST_PIECES), inf), 1, constant_values=inf)
    return np.maximum(wanted, widths / np.minimum(short[:-2], short[2:]))


def _failure(solved: Solved) -> tuple[Status, str]:
    outcome, steps = solved.outcome, solved.transcription.statement.steps
    status = outcome.status if outcome.status in (*_CUT_SHORT, Status.ITERATION_LIMIT) else Status.STALLED
    return status, f"a more accurate solve, on {steps} intervals, ended with {outcome.status.name}"
