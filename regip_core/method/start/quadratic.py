"""A fresh start for a convex quadratic program whose first step was jammed, after Mehrotra (1992).

The user's start says nothing about such a problem's solution, and one that is far nearer to the bounds than to the
rows allows only tiny steps. Gaps and multipliers of the solution's own size do not.
"""

import numpy as np

from ...model._errors import measure
from ...model._form import NOTHING, Point
from ...model.arrays import Vector
from ..kkt.system import ROUGH
from ..search.linesearch import MERIT_NOISE
from ..subproblem._subproblem import Subproblem
from ..workspace import Workspace
from ._start import set_gaps
from .cold import SLACK_BOX_SHARE

# A first step no longer than this is jammed.
JAMMED_LENGTH = 0.1
# Mehrotra's first shift is this multiple of the most negative entry.
SHIFT_MARGIN = 1.5
# The widths of boxes hint at the size of the solution too: the shift is at least this share of their median.
WIDTH_SHARE = 0.1
# No product of a gap and its multiplier starts below this share of their mean.
LEAST_CENTRALITY = 0.1


def is_exact(a: Point, b: Point) -> bool:
    """Whether the rows are linear and the objective is a convex quadratic, as far as two points can tell."""
    if a.jacobian.size != b.jacobian.size or np.count_nonzero(a.jacobian != b.jacobian):
        return False
    move = (b.w - a.w)[: a.form.n]
    first, last = float(a.gradient @ move), float(b.gradient @ move)
    rounding = MERIT_NOISE * (abs(a.objective) + abs(b.objective) + abs(first) + abs(last))
    return abs(b.objective - a.objective - (first + last) / 2) <= rounding and last >= first - rounding


def restart(work: Workspace, subproblem: Subproblem) -> bool:
    """Move to the least-squares solutions of the rows and of stationarity, shifted well inside. Return if it did."""
    point, model = work.point, work.model
    form, kkt, step, trial = point.form, work.kkt, work.spare, work.trial.point

    def visit(w: Vector) -> bool:
        trial.w[:] = np.clip(w, form.lower, form.upper)
        return model.evaluate(trial) and model.differentiate(trial) and is_exact(point, trial)

    trial.copy(point)
    trial.y[:], trial.z[:] = 0.0, NOTHING
    kkt.load_least_squares(subproblem, trial)
    kkt.blocks.nearest(subproblem, trial)
    if not (kkt.factor(subproblem.rho, 0.0) and kkt.solve(subproblem, trial, step, ROUGH)):
        return False
    w, gap = point.w + step.w, point.gap + form.sign * step.w[form.index]
    if not visit(w):
        return False
    measure(trial)
    kkt.blocks.aim(subproblem, trial, 0.0, rows=False)
    if not kkt.solve(subproblem, trial, step, ROUGH):
        return False

    width = (form.upper - form.lower)[form.index]
    near = gap <= width / 2
    z = -form.sign * step.w[form.index]
    z = np.where(width < np.inf, np.maximum(z, 0), z)
    primal, dual = _shifts(gap[near], z[near], width[near])
    wanted = np.minimum(gap + primal, np.maximum(gap, SLACK_BOX_SHARE * width))
    w[form.index[near]] += (form.sign * (wanted - gap))[near]
    if not visit(w):
        return False
    set_gaps(trial, 0.0, 0.0)
    z += dual
    central = np.mean((trial.gap * z)[near]) / trial.gap
    trial.y[:], trial.z[:] = step.y, np.where(near, np.maximum(z, LEAST_CENTRALITY * central), np.minimum(z, central))
    measure(trial)
    work.trial.accept()
    return True


def _shifts(gap: Vector, z: Vector, width: Vector) -> tuple[float, float]:
    """What to add to every gap and to every multiplier: at least 1."""
    primal, dual = -SHIFT_MARGIN * gap.min(initial=0.0), -SHIFT_MARGIN * z.min(initial=0.0)
    if (boxed := width < np.inf).any():
        primal = max(primal, WIDTH_SHARE * np.median(width[boxed]))
    gap, z = np.minimum(gap + primal, width), z + dual
    product = gap @ z / 2
    return max(primal + product / (z.sum() or 1), 1.0), max(dual + product / (gap.sum() or 1), 1.0)
