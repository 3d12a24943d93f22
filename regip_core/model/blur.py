"""What differences may hide of the dual error at the point last differentiated."""

import numpy as np

from ._form import Point
from .arrays import Vector
from .model import Model

# An objective that does not change at all may be coarse, not flat. Steps this many times as long tell.
LONGER = (1e2, 1e4)


def estimated(model: Model, point: Point) -> float:
    """From their rounding alone, at no evaluation."""
    return _relative(model, point, 0.0)


def verified(model: Model, point: Point) -> float:
    """From their rounding and from what other steps give."""
    functions, form, other = model.functions, model.form, Point(model.form)
    change = np.zeros(form.n)
    if functions.problem.gradient is None:
        flat = point.gradient == 0
        for factor in LONGER:
            if flat.any():
                with functions.stretched(factor):
                    slopes = np.nan_to_num(functions.gradient(point.user_x()), posinf=0.0, neginf=0.0)
                change[flat] = abs(slopes[flat])
                flat &= slopes == 0
    other.copy(point)
    with functions.stretched(0.5):
        model.differentiate(other)
    other.measure()
    halved = abs(other.gradient + other.jty - point.gradient - point.jty) * form.scale[: form.n] / form.objective_scale
    return _relative(model, point, change + 2 * halved)


@np.errstate(invalid="ignore")
def _relative(model: Model, point: Point, change: Vector | float) -> float:
    """A variable that its bound holds with a larger z stays there, whatever the error."""
    y, z = point.user_multipliers()
    hidden = (model.functions.derivative_rounding(y) + change - abs(z)) / np.maximum(1.0, abs(point.user_gradient()))
    return float(np.nan_to_num(hidden).max(initial=0.0))
