"""Scale factors for the objective, the rows and the variables. They are powers of two, so nothing is rounded."""

from math import frexp, ldexp

import numpy as np

from ._form import Point
from .arrays import Vector
from .model import Model

# Gradients are brought between these sizes.
STEEPEST = 100.0
FLATTEST = 1.0
# Rows and objectives are left alone down to this size, since a start often lies where gradients are small.
FLAT = 1e-2
EXTREME = 2.0**60


def _power_of_two(value: float) -> float:
    return ldexp(1.0, frexp(min(max(value * 0.75, 1 / EXTREME), EXTREME))[1])


def _powers_of_two(values: Vector) -> Vector:
    return np.ldexp(1.0, np.frexp(np.minimum(np.maximum(values * 0.75, 1 / EXTREME), EXTREME))[1])


def choose(model: Model, point: Point, automatic: bool, others: tuple[Point, ...] = ()) -> None:
    """Scale the model by the gradients at a differentiated and measured point. The user's own factors prevail."""
    form, problem = model.form, model.functions.problem
    n, scale, objective_scale = form.n, form.scale.copy(), 1.0
    if problem.variable_scale is not None:
        scale[:n] = _powers_of_two(np.nan_to_num(problem.variable_scale, nan=1.0))
        form.rescale(form.objective_scale, scale, (point, *others))
        point.measure()
    if automatic:
        objective_scale = _objective_scale(model, point)
    if form.m:
        scale[n:] = _row_scales(model, point) if automatic else 1.0
    if problem.objective_scale is not None and problem.objective_scale > 0:
        objective_scale = _power_of_two(problem.objective_scale)
    if problem.constraint_scale is not None:
        given = np.asarray(problem.constraint_scale)
        scale[n:] = np.where(np.isnan(given), scale[n:], _powers_of_two(np.nan_to_num(given)))
    form.rescale(objective_scale, scale, (point, *others))


def _objective_scale(model: Model, point: Point) -> float:
    unit = model.form.objective_scale
    size = point.gradient_norm / unit
    if size > STEEPEST:
        return _power_of_two(STEEPEST / size)
    if size < FLAT:
        # Near a stationary point the gradient says nothing of the units. The value and the curvature still do.
        size = max(size, abs(point.objective) / unit / max(1.0, point.x_norm))
    if 0 < size < FLAT:
        size = max(size, model.objective_curvature(point))
    return _power_of_two(FLATTEST / size) if 0 < size < FLAT else 1.0


def _row_scales(model: Model, point: Point) -> Vector | float:
    form = model.form
    units = form.scale[form.n :]
    size = point.row_norms() / units
    if FLAT <= size[size.argmin()] and size[size.argmax()] <= STEEPEST:
        return 1.0
    c = point.c
    distance = np.fmin(abs(c - form.lower[form.n :]), abs(c - form.upper[form.n :])) / units
    size = np.where((size < FLAT) & (size > 0), np.fmax(size, np.fmin(distance / max(1.0, point.x_norm), 1.0)), size)
    size[size == 0] = 1.0
    return _powers_of_two(np.where(size < FLAT, FLATTEST, np.minimum(size, STEEPEST)) / size)
