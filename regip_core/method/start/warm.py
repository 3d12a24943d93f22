"""A warm start: the user's multipliers taken as they are, judged, and made central if interior steps are needed."""

import numpy as np

from ...model._errors import measure
from ...model._form import Point
from ...model.arrays import Vector
from ...model.problem import Problem
from ..subproblem._subproblem import Residuals, Subproblem
from ..workspace import Workspace
from ._start import load_multipliers, set_gaps, set_slacks
from .cold import LEAST_PUSH, MOST_PUSH

# Multipliers that leave this many times the residual that none would leave are dropped.
MISLEADING_FACTOR = 100.0
# Even where multipliers cancel, this share of their size counts as left.
UNCANCELLED_SHARE = 1e-6
# mu is this share of the error, or its square if that is less.
WARM_MU_PER_ERROR = 0.1
LEAST_WARM_MU = 1e-14
# A variable with two bounds is moved in by at most this share of their distance.
BOX_SHARE = 0.002


def sizing_x(problem: Problem, x: Vector, z: Vector) -> Vector:
    """The x to choose units at. A solution's distances from its active bounds, or from zero, say nothing of sizes."""
    bound = np.where(z < 0, problem.lower, problem.upper)
    x = np.where((z != 0) & (abs(x - bound) <= LEAST_PUSH * abs(x)), bound, x)
    return np.where(abs(x) < MOST_PUSH * abs(problem.x0), problem.x0, x)


def load(point: Point, y: Vector, z: Vector) -> None:
    """Give an evaluated point the user's multipliers."""
    set_slacks(point, 0.0, 0.5)
    set_gaps(point, 0.0, 0.0)
    load_multipliers(point, y, z)
    measure(point)


def misleads(residuals: Residuals, point: Point) -> bool:
    left = max(residuals.dual, residuals.complementarity, UNCANCELLED_SHARE * residuals.multipliers)
    return not left <= MISLEADING_FACTOR * max(1.0, point.gradient_norm)


def mu_for(subproblem: Subproblem, point: Point) -> float:
    residuals = subproblem.residuals(point)
    error = max(residuals.dual / max(1.0, point.gradient_norm), residuals.violation, residuals.complementarity)
    return max(error * min(WARM_MU_PER_ERROR, error), LEAST_WARM_MU)


def centre(work: Workspace, subproblem: Subproblem) -> None:
    """Raise each gap and multiplier, keeping their difference, to a product of mu."""
    point, form, step, mu = work.point, work.point.form, work.direction, subproblem.mu
    if not form.bounds:
        return
    gap, z = point.gap, point.z
    larger = 0.5 * (abs(gap - z) + np.hypot(gap - z, 2 * np.sqrt(mu)))
    width = (form.upper - form.lower)[form.index]
    wanted = np.maximum(gap, np.minimum(np.where(gap > z, larger, mu / larger), BOX_SHARE * width))
    step.w[:] = np.bincount(form.index, form.sign * (wanted - gap), form.size)
    step.y[:] = 0.0
    step.z[:] = np.maximum(z, mu / wanted) - z
    if work.trial.visit(subproblem, step, 1.0, 1.0, 1.0) and work.trial.complete(subproblem):
        work.trial.accept()
