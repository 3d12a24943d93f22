"""The rows at a point, in the solver's units."""

import numpy as np

from ._form import Point
from .arrays import Vector


def violations(point: Point) -> Vector:
    """Of each row, with the sign of its multiplier."""
    form = point.form
    return np.nan_to_num(point.c - np.clip(point.c, form.lower[form.n :], form.upper[form.n :]))


def row_slopes(point: Point, y: Vector) -> tuple[Vector, Vector]:
    """Jᵀy, and the size of its terms |J|ᵀ|y|."""
    form = point.form
    rows, cols = form.rows[: point.jacobian.size], form.cols[: point.jacobian.size]
    terms = np.nan_to_num(point.jacobian) * y[rows]
    return np.bincount(cols, terms, form.n).astype(float), np.bincount(cols, abs(terms), form.n).astype(float)
