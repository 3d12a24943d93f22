"""A cold start: x moved inside its bounds, evaluated, and given units and multipliers."""

from collections.abc import Iterator

import numpy as np

from ...model._errors import measure
from ...model._form import Point, Scaling
from ...model.arrays import Vector, scattered
from ...model.model import Model
from ...model.problem import Problem
from ...model.units import scaling
from ...options import Options
from ..kkt.system import ROUGH
from ..subproblem._subproblem import Subproblem
from ..workspace import Workspace
from ._start import interior, off_bounds, set_gaps, set_slacks

# A cold start keeps as many units from its bounds as its rows are violated by, so as not to spoil one that nearly meets
# them. That is at most this, and at least its square,
MOST_PUSH = 1e-2
# or at least this where the rows alone matter.
LEAST_PUSH = 1e-6
# Before there are units, a variable keeps only this share of its size from a bound, since that may be all offset.
FIRST_PUSH = 1e-10
# A slack with two limits keeps no more than this share of their distance from each.
SLACK_BOX_SHARE = 0.25
# Least-squares multipliers above this size are worse than none.
TRUSTED_Y = 1e3
# z starts at 1, or less where its product with a wide gap would pass this.
LARGEST_PRODUCT = 3.0


def enter(
    work: Workspace, options: Options, x: Vector, units: Scaling | None, push: float | None
) -> tuple[float, Point | None]:
    """Go to `x`, choose units there, and keep `push` of those from the bounds; None lets the violation decide.

    With `units`, the variables keep those. Return the push, and the point before it; None if the model is undefined.
    """
    point, model = work.point, work.model
    if not place(model, point, first_x(model.functions.problem, x)):
        return push or MOST_PUSH, None
    violation = scaling.choose(model, point, x, options.scaling, units)
    only_rows = point.form.fixed == point.form.n or point.gradient_norm == 0
    push = push or options.bound_push or min(max(violation, LEAST_PUSH if only_rows else MOST_PUSH**2), MOST_PUSH)
    if not move_inside(work, x, push, options.bound_frac):
        return push, point
    before = work.trial.point.clone()
    if units is None and options.scaling and (sure := _unchanged(point, before)) is not None:
        scaling.choose(model, sure, x, True)
        scaling.recall(point, point)
        move_inside(work, x, push, options.bound_frac)
    scaling.choose(model, point, x, options.scaling, point.scaling)
    scaling.recall(before, before)
    return push, before


def _unchanged(point: Point, before: Point) -> Point | None:
    """A copy of the point without the values that moving off the bounds has made; None if there are none such."""
    sure, dropped = point.clone(), False
    if before.jacobian.size != point.jacobian.size:
        return None
    for values, earlier in (sure.jacobian, before.jacobian), (sure.gradient, before.gradient):
        changed = abs(values - earlier) > 0.5 * np.maximum(abs(values), abs(earlier))
        values[changed], dropped = 0.0, dropped or bool(changed.any())
    if abs(point.objective - before.objective) > 0.5 * max(abs(point.objective), abs(before.objective)):
        sure.objective = 0.0
    return sure if dropped else None


def first_x(problem: Problem, x: Vector, warm: bool = False) -> Vector:
    """Where to evaluate first."""
    return off_bounds(x, problem.lower, problem.upper, 0.0 if warm else FIRST_PUSH, MOST_PUSH, LEAST_PUSH)


def place(model: Model, point: Point, x: Vector) -> bool:
    """Evaluate and measure the model at `x`, in the user's units, or as near as it is defined. Return if it was."""
    defined = evaluate_at(model, point, x) or any(
        evaluate_at(model, point, near) for near in _near(model.functions.problem, x)
    )
    if not defined:
        evaluate_at(model, point, x)
    measure(point)
    return defined


def _near(problem: Problem, x: Vector) -> Iterator[Vector]:
    """Ever larger moves from x, by turns of mixed signs and of one sign."""
    sizes = np.where(x == 0, 1.0, abs(x))
    for seed, size in enumerate((LEAST_PUSH, LEAST_PUSH**0.5, MOST_PUSH**0.5, 1.0)):
        pattern, push = scattered(x.size, seed), min(size, MOST_PUSH)
        nudge = size * sizes * (abs(pattern) if seed % 2 else pattern)
        for moved in x + nudge, x - nudge:
            yield interior(moved, problem.lower, problem.upper, push * sizes, push)


def evaluate_at(model: Model, point: Point, x: Vector) -> bool:
    point.set_user_x(x)
    return model.evaluate(point) and model.differentiate(point)


def move_inside(work: Workspace, x: Vector, push: float, share: float | None) -> bool:
    """Go to `x`, kept `push` units or this share of its box from its bounds, if the model is defined there.

    Return whether the point moved.
    """
    point, new, problem = work.point, work.trial.point, work.model.functions.problem
    x = interior(x, problem.lower, problem.upper, push * point.form.unit, share or min(push, 0.5))
    if x.tobytes() == point.user_x().tobytes():
        return False
    new.copy(point)
    if defined := evaluate_at(work.model, new, x):
        measure(new)
        work.trial.accept()
    return defined


def leave_bounds(work: Workspace, options: Options, push: float) -> None:
    """Move x and the slacks `push` units inside."""
    if work.point.form.bounds:
        move_inside(work, work.point.user_x(), push, options.bound_frac)
        set_slacks(work.point, push, push)
        set_gaps(work.point, 1.0, 1.0)


def set_multipliers(work: Workspace, subproblem: Subproblem, push: float, is_central: bool) -> None:
    """Slacks inside their limits, z near 1 or else central for mu, and the y that best meets stationarity."""
    kkt, step, point = work.kkt, work.direction, work.point
    if not is_central:  # a slack costs no evaluation to move, so it goes as far as the rows are violated
        push = max(push, min(max(point.violation, MOST_PUSH), 1.0))
    set_slacks(point, push, min(push, SLACK_BOX_SHARE))
    set_gaps(point, *((TRUSTED_Y, subproblem.mu) if is_central else (1.0, LARGEST_PRODUCT)))
    point.y[:] = 0.0
    measure(point)
    if point.form.m and (point.gradient_norm or point.form.bounds):
        kkt.load_least_squares(subproblem, point)
        if kkt.factor(subproblem.rho, 0.0) and kkt.solve(subproblem, point, step, ROUGH) and step.y_norm < TRUSTED_Y:
            point.y[:] = step.y
            measure(point)
