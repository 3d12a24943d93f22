"""Gathers what the judge needs: by solves with the factors at hand, and by values of the model. The iterate stays."""

from math import inf

import numpy as np

from ...model._errors import measure
from ...model._form import Point, Scaling
from ...model.arrays import Vector, scattered
from ...model.model import Model
from ...model.rows import row_slopes, violations
from ...model.units._fit import diagonal_of
from ..kkt._step import Step
from ..subproblem._subproblem import Subproblem
from ..workspace import Workspace
from .judge import (
    FAR_OUT,
    LOST_STEP,
    MINUTE_STEP,
    SHORT_STEP,
    Errors,
    Infeasibility,
    Optimality,
    Unboundedness,
    is_short,
)

# Each point along a ray is this many times as far out as the last.
RAY_GROWTH = 100.0
# The errors of differences seldom add up to more than this share of their bounds.
LIKELY_ERROR = 0.25
# A sum of squares resolves gains far below its own rounding, so its unit counts as this much smaller.
FIT_UNIT = 1e-9


def of_optimality(
    work: Workspace, subproblem: Subproblem, point: Point, errors: Errors, first: Scaling
) -> Optimality | None:
    """The Newton step is left in the workspace's spare. There is no evidence if the factors give none."""
    kkt, step, n = work.kkt, work.spare, point.form.n
    kkt.blocks.aim_at_solution(subproblem, point)
    if not kkt.solve(subproblem, point, step, inf):
        return None
    is_enough = not point.form.fixed or is_short(point, step.w[:n])
    return of_step(work, point, errors, step, None if is_enough else step_to_equalities(work, point), first)


def step_to_equalities(work: Workspace, point: Point) -> Vector:
    work.kkt.blocks.aim_at_equalities(point)
    return work.kkt.solution(inf)[: point.form.n]


def of_step(
    work: Workspace, point: Point, errors: Errors, step: Step, to_equalities: Vector | None, first: Scaling
) -> Optimality:
    """Without a step of their own, the equalities are judged by the whole one."""
    move, uncertainty = step.w[: point.form.n], work.model.uncertainty(point, of_slopes=True)
    uncertain_gain = 0.0 if uncertainty is None else LIKELY_ERROR * float(uncertainty @ abs(move))
    steps, unit = (move, move if to_equalities is None else to_equalities), point.scaling.objective / first.objective
    gain, kkt = abs(step.change), work.kkt
    unit *= FIT_UNIT if work.model.is_fit else 1.0
    return Optimality(point, errors, *steps, step.norm, gain, uncertain_gain, kkt.hessian, unit, kkt.delta)


@np.errstate(all="ignore")
def of_rounding(model: Model, point: Point) -> float:
    """How much a step that is lost in the last digits of x changes the Lagrangian's gradient."""
    form, n, near = point.form, point.form.n, point.clone()
    near.w[:n] = np.clip(point.w[:n] * (1 + LOST_STEP * scattered(n)), form.lower[:n], form.upper[:n])
    learnt = model.checkpoint()
    is_defined = model.evaluate(near) and model.differentiate(near)
    model.rollback(learnt)
    if not is_defined:
        return 0.0
    measure(near)
    return float(np.nan_to_num(abs(near.gradient + near.jty - point.gradient - point.jty)).max())


@np.errstate(all="ignore")
def of_infeasibility(model: Model, point: Point, rho: float) -> Infeasibility:
    """At a point of a restoration, whose y is the rows' residual over rho."""
    form, n, y = point.form, point.form.n, point.y
    limits = np.where(y > 0, form.upper[n:], form.lower[n:])
    y = np.where(np.isfinite(limits), y, 0.0)
    slope, terms = row_slopes(point, y)
    room = room_to_descend(point, slope)

    excess = violations(point)
    own_slope = row_slopes(point, excess)[0]
    curvature = diagonal_of(n, *model.hessian(point, 0.0)) * form.unit[:n] ** 2 * rho
    rows, cols = form.rows[: point.jacobian.size], form.cols[: point.jacobian.size]
    stiffness = np.bincount(cols, np.nan_to_num(point.jacobian) ** 2 * (y != 0)[rows], n) + abs(curvature)
    own_room = room_to_descend(point, own_slope)
    moves = np.minimum(np.nan_to_num(abs(own_slope) / stiffness), own_room) * ((curvature != 0) | (own_room == inf))
    violation = float(y @ np.where(y, point.c - limits, 0.0))
    return Infeasibility(violation, slope, terms, room, max(1.0, point.distance), moves)


def room_to_descend(point: Point, slope: Vector) -> Vector:
    """How far each variable is from the bound that lies down this slope."""
    form, x = point.form, point.w[: point.form.n]
    return np.where(slope > 0, x - form.lower[: form.n], form.upper[: form.n] - x)


@np.errstate(all="ignore")
def of_unboundedness(work: Workspace, x: Vector, first: Scaling) -> tuple[Unboundedness, Vector]:
    """From the feasible point `x`, in the user's units, through the iterate. Also return the ray, in those units."""
    point, model, form, n = work.point, work.model, work.point.form, work.point.form.n
    near = point.clone()
    near.set_user_x(x)
    model.evaluate(near)
    move = point.w[:n] - near.w[:n]
    lengths, is_open = abs(move) * form.unit[:n] * first.factors[:n], room_to_descend(point, -move) == inf
    move[lengths < MINUTE_STEP * (lengths * is_open).max()] = 0.0
    ray = move * is_open
    rows, cols = form.rows[: point.jacobian.size], form.cols[: point.jacobian.size]
    jacobian = np.nan_to_num(point.jacobian)
    base, objectives = near.c.copy(), [near.objective, point.objective]
    near.w[:n] += ray
    model.evaluate(near)
    # A row may be kept along the straight ray, or along the curve that the iterates have followed.
    changes = np.array([near.c, point.c - np.bincount(rows, jacobian * (move - ray)[cols], form.m)]) - base
    is_limited = np.isfinite(np.where(changes > 0, form.upper[n:], form.lower[n:])) | np.isnan(changes)
    towards_limit = np.fmin(*np.where(is_limited, abs(changes), 0.0))
    terms = np.bincount(rows, abs(jacobian * ray[cols]), form.m).astype(float)
    # A minute change is none, unless the row has room and keeps its slope. And a flat row may yet close the way.
    has_room = np.minimum(point.c - form.lower[n:], form.upper[n:] - point.c) > SHORT_STEP * terms
    is_minute = towards_limit * form.unit[n:] * first.factors[n:] < MINUTE_STEP * min(1.0, lengths.max())
    keeps_slope = abs(np.bincount(rows, jacobian * ray[cols], form.m)) > 0.5 * towards_limit
    towards_limit[is_minute & ~(has_room & keeps_slope)] = 0.0

    length = least = 1 / min(1.0, lengths.max())
    while length < FAR_OUT * least and objectives[-2] > objectives[-1] > -inf:
        near.w[:n] = point.w[:n] + length * ray
        model.evaluate(near)
        objectives.append(near.objective)
        towards_limit = np.fmax(towards_limit, np.where(has_room, violations(near), 0.0) / length)
        length *= RAY_GROWTH
    objective_terms = float(np.nan_to_num(abs(point.gradient)) @ abs(move))
    return Unboundedness(towards_limit, terms, np.array(objectives), objective_terms), ray * form.unit[:n]
