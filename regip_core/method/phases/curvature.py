"""Ways down from a stationary point: along the least curvature, which Lanczos's method finds, or off a plateau."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...model._form import NOTHING, Point
from ...model.arrays import Vector, scattered
from ..kkt.inertia import Inertia
from ..kkt.system import ACCURATE
from ..records import CURVATURE, Move
from ..subproblem._subproblem import Subproblem
from ..verdicts.judge import SHORT_STEP, is_lower
from ..workspace import Workspace

LANCZOS_STEPS = 12
# Curvature counts as negative below minus this. Its square is the least delta, which keeps a flat direction solvable.
FLAT_CURVATURE = 1e-6
# A move must gain more than this share of the objective, or it may be noise.
LEAST_GAIN = 1e-9
# A move along the rows' tangent may leave them violated by this much.
STRAY_VIOLATION = 0.1


class Descent(NamedTuple):
    point: Point
    move: Move


def may_hide_saddle(work: Workspace, subproblem: Subproblem) -> bool:
    """It cannot if the last matrix needed no delta, with too little barrier in it to hide any curvature."""
    return work.kkt.delta >= FLAT_CURVATURE or (subproblem.mu >= FLAT_CURVATURE and work.point.form.bounds > 0)


def from_saddle(work: Workspace, subproblem: Subproblem) -> Descent | None:
    """A point along negative curvature where the Lagrangian confirms half the gain that this promises."""
    point, form = work.point, work.point.form
    # The multipliers of a variable's two bounds may cancel. They would stiffen it all the same.
    netted = point.clone()
    netted.z[:] = np.maximum(form.sign * np.bincount(form.index, form.sign * point.z, form.size)[form.index], NOTHING)
    curvature = least_curvature(work, subproblem, netted, FLAT_CURVATURE)
    if curvature is None or curvature > -FLAT_CURVATURE:
        return None

    def lagrangian(at: Point) -> float:
        return at.objective + float(point.y @ np.where(point.y, at.c - at.w[form.n :], 0.0))

    def gains(at: Point, length: float) -> bool:
        gain = lagrangian(point) - lagrangian(at)
        return gain > 0.5 * -curvature * length**2 / 2 and subproblem.infeasibility(at)[0] < STRAY_VIOLATION

    if not probe(work, subproblem, (2 * LEAST_GAIN * max(1.0, abs(point.objective)) / -curvature) ** 0.5, gains):
        return None
    return Descent(work.trial.point.clone(), work.trial.describe(CURVATURE, subproblem, work.kkt.delta, work.direction))


def from_plateau(work: Workspace, subproblem: Subproblem) -> Descent | None:
    """A lower point on the way back to the start, for the variables that have gone to where they have no effect."""
    point, trial, direction, form = work.point, work.trial, work.direction, work.point.form
    if (curvatures := work.model.curvatures(point)) is None:
        return None
    back, entries = form.origin * form.scale[: form.n] - point.w[: form.n], point.jacobian.size
    slopes = abs(point.gradient) + np.bincount(form.cols[:entries], abs(point.jacobian), form.n)
    back[~(slopes * abs(back) + abs(curvatures) * back**2 <= FLAT_CURVATURE * abs(point.objective))] = 0.0
    left, objective = 0.5, point.objective / point.scaling.objective
    while left * abs(back).max() > SHORT_STEP:
        direction.w[:] = direction.y[:] = direction.z[:] = 0.0
        direction.w[: form.n] = back
        if not trial.visit(subproblem, direction, 1 - left, 0.0, 0.0) or is_lower(objective, trial.point):
            return None
        is_feasible = subproblem.infeasibility(trial.point)[0] <= subproblem.infeasibility(point)[0] + LEAST_GAIN
        if (
            is_feasible
            and is_lower(trial.point.objective / point.scaling.objective, point)
            and trial.complete(subproblem)
        ):
            return Descent(trial.point.clone(), trial.describe(CURVATURE, subproblem, 0.0, direction))
        left /= 2
    return None


def probe(work: Workspace, subproblem: Subproblem, shortest: float, gains: Callable[[Point, float], bool]) -> bool:
    """Try ever shorter moves to either side along the direction. Return whether the trial is a lower point."""
    trial, length = work.trial, max(1.0, work.point.distance)
    while length > shortest:
        for alpha in (length, -length):
            if trial.visit(subproblem, work.direction, alpha, 0.0, 0.0) and gains(trial.point, length):
                if trial.complete(subproblem):
                    return True
        length /= 2
    return False


def least_curvature(work: Workspace, subproblem: Subproblem, point: Point, least_delta: float) -> float | None:
    """Make the direction one along the rows, of length one in x, and return its curvature.

    There is none if the matrix needs less than `least_delta`.
    """
    kkt, direction, n = work.kkt, work.direction, point.form.n
    kkt.load(subproblem, point)
    if not Inertia().correct(kkt, subproblem.rho, FLAT_CURVATURE**2) or kkt.delta < least_delta:
        return None

    def response(force: Vector) -> Vector:
        """(H + delta I)⁻¹ force, along the rows."""
        kkt.blocks.push(force)
        return direction.w[:n].copy() if kkt.solve(subproblem, point, direction) else np.zeros(n)

    basis, images = np.zeros((2, min(LANCZOS_STEPS, n), n))
    force = scattered(n)
    for k in range(len(basis)):
        before = force @ force
        for _ in range(2):
            force = force - (basis @ force) @ basis
        if not ACCURATE**2 * before < (squares := force @ force) < np.inf:
            break
        basis[k] = force / squares**0.5
        images[k] = force = response(basis[k])
    force = np.linalg.eigh(basis @ images.T)[1][:, -1] @ basis
    x = response(force)
    if not 0 < (squares := x @ x) < np.inf:
        return None
    direction.w[:] /= squares**0.5
    direction.y[:] = direction.z[:] = 0.0
    return float(x @ force / squares - kkt.delta)
