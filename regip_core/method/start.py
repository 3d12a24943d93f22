"""The first point: moved inside its bounds, evaluated, and given multipliers."""

import numpy as np

from ..model._form import Point
from ..model.arrays import Vector, scattered
from ..model.model import Model
from ._start import interior, set_gaps
from .newton import Newton
from .subproblem import Subproblem

# A cold start keeps this far from a bound, relative to the bound's size and to the width of the box.
PUSH = 1e-2
# Relative sizes of the moves that try to leave a start where a function is undefined.
NUDGES = (1e-6, 1e-3, 1e-1, 1.0)
# Least-squares multipliers above this size are worse than none.
Y_TRUSTED = 1e3
Z0 = 1.0


def place(model: Model, point: Point, x: Vector, push: float) -> bool:
    """Evaluate the model at `x`, in the user's units, or as near to it as it is defined. Return whether it was."""
    if _evaluate_at(model, point, x, push):
        return True
    for seed, size in enumerate(NUDGES):
        for sign in (1.0, -1.0):
            nudge = (
                sign
                * size
                * np.maximum(1.0, abs(x))
                * (abs(scattered(x.size, seed)) if seed % 2 else scattered(x.size, seed))
            )
            if _evaluate_at(model, point, x + nudge, max(push, min(size, PUSH))):
                return True
    _evaluate_at(model, point, x, push)
    return False


def _evaluate_at(model: Model, point: Point, x: Vector, push: float) -> bool:
    problem = model.functions.problem
    point.w[: x.size] = interior(x, problem.lower, problem.upper, push) * model.form.scale[: x.size]
    return model.evaluate(point) and model.differentiate(point)


def cold(newton: Newton, subproblem: Subproblem, point: Point) -> None:
    """Slacks inside their limits, z = 1, and the y that best meets stationarity."""
    form = point.form
    if form.m:
        point.w[form.n :] = interior(point.c, form.lower[form.n :], form.upper[form.n :], PUSH)
    set_gaps(point, Z0)
    point.z[:] = np.minimum(Z0, min(ZMU, ZTOTAL / (form.bounds or 1)) / point.gap)
    subproblem.set_barrier(point)
    estimate_y(newton, subproblem, point)


def estimate_y(newton: Newton, subproblem: Subproblem, point: Point) -> None:
    point.y[:] = 0.0
    point.measure()
    if not point.form.m or not Y_TRUSTED:
        return
    kkt, step = newton.kkt, newton.direction
    kkt.prepare(point)
    kkt.blocks.least_squares(subproblem, point)
    if kkt.factor_with(subproblem.rho, 0.0) and kkt.solve(subproblem, point, step, 1e-6) and step.y_norm < Y_TRUSTED:
        point.y[:] = step.y
        point.measure()
ZMU, ZTOTAL = 1e30, 1e30
