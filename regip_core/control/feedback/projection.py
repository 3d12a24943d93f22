"""The state nearest to that of an unfinished estimate that keeps the hard constraints."""

from functools import cached_property

import casadi as ca
import numpy as np

from ...interfaces.casadi.functions import Functions
from ...interfaces.casadi.options import Settings
from ...interfaces.casadi.program import Program
from ..records import Case, Outcome
from ..statement.phase import stacked
from ..statement.values import Array
from ..transcription import Transcription
from .correction import OPTIONS


class Projection:
    """Places here have a row for each node. Hard bounds hold at every iterate, and need no projection."""

    def __init__(self, whole: Transcription) -> None:
        self._whole, (segment,) = whole, whole.segments
        self._segment, phase = segment, segment.phase
        self._constraints = [q for q in phase.of("constraint") if q.hard and q.shape[0] > phase.steps]
        self._unknowns = segment.of("state", "algebraic")
        self._rows = np.hstack([segment.equations, segment.at_nodes(self._constraints)])

    def prepare(self, case: Case, x: Array) -> None:
        """Build and analyse now what a step might need."""
        if self._constraints:
            self._nearest(case, x, np.ones(x.size), 0)

    def applied(self, case: Case, outcome: Outcome, node: int) -> tuple[Outcome, list[str]]:
        """The outcome with this node corrected, and the names of the hard constraints that it still breaks."""
        if outcome.success or not self._constraints:
            return outcome, []
        if not case.excess(outcome.values, outcome.units.values)[self._rows[node]].any():
            return outcome, []
        x = outcome.point.x.copy()
        if (nearest := self._nearest(case, x, outcome.units.values, node)) is None:
            return outcome, [q.name for q in self._constraints]
        x[self._unknowns[node]] = nearest
        return self._whole.moved(case, outcome, x), []

    def _nearest(self, case: Case, x: Array, units: Array, node: int) -> Array | None:
        unknowns, rows = self._unknowns[node], self._rows[node]
        lower, upper = (
            np.where(self._whole.soft, none, limit) for limit, none in ((case.lower, -np.inf), (case.upper, np.inf))
        )
        given = np.concatenate([self._segment.node_values(case, x)[-1][:, node], x[unknowns], units[unknowns]])
        limits = [lower[unknowns], upper[unknowns], lower[rows], upper[rows]]
        result = self._program.solve(x[unknowns], given, limits, None, None)
        return result.x if result.success else None

    @cached_property
    def _program(self) -> Program:
        phase = self._segment.phase
        state, z, _, data = phase.node_symbols()
        x = ca.vertcat(state, z)
        wanted, unit = ca.SX.sym("wanted", x.numel()), ca.SX.sym("unit", x.numel())
        distance = ca.sumsqr(((x - wanted) / unit)[: state.numel()])
        rows = ca.vertcat(phase.equations, stacked(self._constraints))
        model = ca.Function("nearest", [x, ca.vertcat(data, wanted, unit)], [distance, rows])
        return Program(Functions(model, Settings(repeated=True, calc_lam_p=False)), OPTIONS)
