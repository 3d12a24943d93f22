"""The first point: moved inside its bounds, evaluated, and given multipliers."""

from collections.abc import Iterator

import numpy as np

from ..model._form import Point
from ..model.arrays import Vector, scattered
from ..model.model import Model
from ._start import interior, set_gaps, set_slacks
from .kkt import ROUGH
from .newton import Newton
from .subproblem import Subproblem

# A cold start keeps this far from a bound, relative to the bound's size and to the width of the box.
PUSH = 1e-2
# Relative sizes of the moves that try to leave a start where a function is undefined.
NUDGES = (1e-6, 1e-3, 1e-1, 1.0)
# Least-squares multipliers above this size are worse than none.
Y_TRUSTED = 1e3
# z starts at 1, or less where its product with a wide gap would pass this.
Z0, LARGEST_PRODUCT = 1.0, 3.0


def place(model: Model, point: Point, x: Vector, push: float) -> bool:
    """Evaluate and measure the model at `x`, in the user's units, or as near as it is defined. Return if it was."""
    defined = _evaluate_at(model, point, x, push) or any(
        _evaluate_at(model, point, x + nudge, max(push, min(size, PUSH))) for size, nudge in _nudges(x)
    )
    if not defined:
        _evaluate_at(model, point, x, push)
    point.measure()
    return defined


def move_inside(newton: Newton, point: Point, x: Vector, push: float) -> bool:
    """As `place`, but a failure or an interruption leaves the point as it was."""
    trial = newton.search.trial
    trial.copy(point)
    if defined := place(newton.model, trial, x, push):
        point.swap(trial)
    return defined


def _nudges(x: Vector) -> Iterator[tuple[float, Vector]]:
    """Ever larger moves, by turns of mixed signs and of one sign."""
    for seed, size in enumerate(NUDGES):
        pattern = scattered(x.size, seed)
        nudge = size * np.maximum(1.0, abs(x)) * (abs(pattern) if seed % 2 else pattern)
        yield size, nudge
        yield size, -nudge


def _evaluate_at(model: Model, point: Point, x: Vector, push: float) -> bool:
    problem = model.functions.problem
    point.set_user_x(interior(x, problem.lower, problem.upper, push))
    return model.evaluate(point) and model.differentiate(point)


def cold(newton: Newton, subproblem: Subproblem, point: Point) -> None:
    """Slacks inside their limits, z near 1, and the y that best meets stationarity."""
    set_slacks(point, PUSH)
    set_gaps(point, Z0, LARGEST_PRODUCT)
    subproblem.set_barrier(point)
    estimate_y(newton, subproblem, point)


def estimate_y(newton: Newton, subproblem: Subproblem, point: Point) -> None:
    point.y[:] = 0.0
    point.measure()
    if not point.form.m:
        return
    kkt, step = newton.kkt, newton.direction
    kkt.prepare(point)
    kkt.blocks.least_squares(subproblem, point)
    if kkt.factor_with(subproblem.rho, 0.0) and kkt.solve(subproblem, point, step, ROUGH) and step.y_norm < Y_TRUSTED:
        point.y[:] = step.y
        point.measure()
