"""A warm start."""

import numpy as np

from ..model._form import Point
from ..model.arrays import Vector
from ._start import interior, set_gaps
from .newton import Newton
from .subproblem import Subproblem


def load(point: Point, y: Vector, z: Vector) -> None:
    """Give an evaluated point the user's multipliers, as they are."""
    form = point.form
    n, index = form.n, form.index
    point.w[n:] = interior(point.c, form.lower[n:], form.upper[n:], 0.0)
    set_gaps(point, 0.0)
    multipliers = np.concatenate((z, y)) * (form.objective_scale / form.scale)
    point.y[:] = np.where(form.kind[n:] == 2, 0.0, multipliers[n:])
    point.z[:] = np.maximum(-form.sign * multipliers[index], 1e-100)
    point.measure()


def centre(newton: Newton, subproblem: Subproblem, point: Point, mu_max: float) -> None:
    form = point.form
    dual, primal, _, _ = subproblem.residuals(point)
    error = max(dual / max(1.0, point.gradient_norm), primal, subproblem.complementarity(point)[1])
    subproblem.mu = mu = max(min(WMU * error, error**2, mu_max), 1e-14)
    if form.bounds:
        gap, z = point.gap, point.z
        difference = gap - z
        larger = 0.5 * (abs(difference) + np.sqrt(difference**2 + 4 * mu))
        width = (form.upper - form.lower)[form.index]
        wanted = np.maximum(gap, np.minimum(np.where(difference > 0, larger, mu / larger), WIDTH * width))
        step = newton.direction
        step.w[:] = np.bincount(form.index, form.sign * (wanted - gap), form.size)
        step.y[:] = 0.0
        step.z[:] = np.maximum(z, mu / wanted) - z
        if newton.search.visit(subproblem, point, step, 1.0, 1.0) and newton.search.complete(subproblem):
            point.swap(newton.search.trial)
    subproblem.set_barrier(point)
WMU, WIDTH = 0.1, 0.002
