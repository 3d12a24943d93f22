"""A fresh start for a convex quadratic program whose first step was jammed, after Mehrotra (1992).

The user's start says nothing about such a problem's solution, and one that is far nearer to the bounds than to the
rows allows only tiny steps. Gaps and multipliers of the solution's own size do not.
"""

import numpy as np

from ..model._form import Point
from ..model.arrays import Vector
from ._start import set_gaps
from .newton import Newton
from .subproblem import Subproblem

MARGIN, BALANCE, BOX, ZLEAST, GLEAST = 1.5, 0.5, 0.25, 1.0, 1.0
CENTRAL = 0.1
EXACT = 1e-11


def is_exact(a: Point, b: Point) -> bool:
    """Whether the rows are linear and the objective is a convex quadratic, as far as two points can tell."""
    if a.jacobian.size != b.jacobian.size or (a.jacobian != b.jacobian).any():
        return False
    move = (b.w - a.w)[: a.form.n]
    first, last = a.gradient @ move, b.gradient @ move
    rounding = EXACT * (abs(a.objective) + abs(b.objective) + abs(first) + abs(last))
    return bool(abs(b.objective - a.objective - (first + last) / 2) <= rounding and last >= first - rounding)


def restart(newton: Newton, subproblem: Subproblem, point: Point) -> bool:
    """Move to the least-squares solutions of the rows and of stationarity, shifted well inside. Return whether it did."""
    form, kkt, step, trial = point.form, newton.kkt, newton.direction, newton.search.trial
    index, sign = form.index, form.sign
    trial.copy(point)
    trial.z[:] = 1e-100
    kkt.blocks.least_squares(subproblem, trial)
    kkt.blocks.nearest(subproblem, trial)
    if not (kkt.factor_with(subproblem.rho, 0.0) and kkt.solve(subproblem, trial, step, 1e-6)):
        return False
    w = point.w + step.w
    gap = point.gap + sign * step.w[index]
    trial.w[:] = np.clip(w, form.lower, form.upper)
    trial.y[:] = 0.0
    if not (newton.model.evaluate(trial) and newton.model.differentiate(trial)):
        return False
    trial.measure()
    kkt.blocks.least_squares(subproblem, trial)
    kkt.blocks.regularize(0.0, subproblem.rho)
    if not kkt.solve(subproblem, trial, step, 1e-6):
        return False
    width = (form.upper - form.lower)[index]
    z = -sign * step.w[index]
    z = np.where(width < np.inf, np.maximum(z, 0), z)
    near = gap <= width / 2
    primal, dual = max(-MARGIN * gap.min(), 0.0), max(-MARGIN * z.min(), 0.0)
    gaps, zs = np.minimum(gap + primal, width)[near], (z + dual)[near]
    product = BALANCE * gaps @ zs
    primal, dual = max(primal + product / (zs.sum() + 1e-300), GLEAST), max(dual + product / (gaps.sum() + 1e-300), ZLEAST)
    wanted = np.minimum(gap + primal, np.maximum(np.minimum(gap, width / 2), BOX * width))
    w[index[near]] += (sign * (wanted - gap))[near]
    trial.w[:] = np.clip(w, form.lower, form.upper)
    trial.y[:] = step.y
    set_gaps(trial, 0.0)
    trial.z[:] = z + dual
    mean = np.mean((trial.gap * trial.z)[near])
    trial.z[:] = np.where(near, np.maximum(trial.z, CENTRAL * mean / trial.gap), np.minimum(trial.z, mean / trial.gap))
    if not (newton.model.evaluate(trial) and newton.model.differentiate(trial) and is_exact(point, trial)):
        return False
    subproblem.set_barrier(trial)
    trial.measure()
    point.swap(trial)
    return True
