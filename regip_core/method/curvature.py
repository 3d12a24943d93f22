"""Directions of least curvature, by Lanczos's method on the inverse of the Newton matrix, and moves along them."""

import numpy as np

from ..model._form import NOTHING, Point
from ..model.arrays import Vector, scattered
from .kkt import NoStep
from .newton import Newton
from .subproblem import Subproblem

LANCZOS_STEPS = 12
# Curvature counts as negative below this, in scaled units. The least delta keeps a flat direction solvable.
FLAT, LEAST_DELTA = -1e-6, 1e-12
# A move must gain this share of what the curvature promises, and more than noise, and leave no row violated by more.
DELIVERED, NOISE, STRAY = 0.25, 1e-9, 0.1


def least_curvature(newton: Newton, subproblem: Subproblem, point: Point, only_negative: bool = False) -> float | None:
    """Leave in `newton.direction` a direction along the constraints, of length one in x. Return its curvature."""
    kkt, direction, n = newton.kkt, newton.direction, point.form.n
    kkt.load(subproblem, point)
    try:
        kkt.factor(subproblem.rho, LEAST_DELTA)
    except NoStep:
        return None
    if only_negative and kkt.delta < -FLAT:
        return None

    def response(force: Vector) -> Vector:
        """(H + delta I)⁻¹ force, along the constraints."""
        kkt.blocks.push(force)
        return direction.w[:n].copy() if kkt.solve(subproblem, point, direction) else np.zeros(n)

    basis, images = np.zeros((2, min(LANCZOS_STEPS, n), n))
    force = scattered(n)
    for k in range(len(basis)):
        before = force @ force
        for _ in range(2):
            force = force - (basis @ force) @ basis
        if not 1e-26 * before < (squares := force @ force) < np.inf:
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


def may_be_saddle(newton: Newton, subproblem: Subproblem, point: Point) -> bool:
    """At a solution. Not if the last step needed no delta, with too little barrier to hide any curvature."""
    form = point.form
    if newton.monitor.iterations and newton.kkt.delta < -FLAT and (subproblem.mu < -FLAT or not form.bounds):
        return False
    # The multipliers of a variable's two bounds may cancel. They would stiffen it all the same.
    net = np.bincount(form.index, form.sign * point.z, form.size)
    point.z[:] = np.maximum(form.sign * net[form.index], NOTHING)
    return True


def leave_saddle(newton: Newton, subproblem: Subproblem, point: Point) -> bool:
    """Step along negative curvature, if there is any and the Lagrangian confirms it. Return whether it did."""
    search = newton.search
    curvature = least_curvature(newton, subproblem, point, only_negative=True)
    if curvature is None or curvature > FLAT:
        return False

    def lagrangian(at: Point) -> float:
        return at.objective + float(point.y @ np.where(point.y, at.c - at.w[at.form.n :], 0.0))

    here, length = lagrangian(point), max(1.0, point.x_norm)
    search.trials = 0
    while (promised := 0.5 * curvature * length**2) < -NOISE * max(1.0, abs(point.objective)):
        for alpha in (length, -length):
            if (
                search.visit(subproblem, point, newton.direction, alpha, 0.0)
                and lagrangian(search.trial) < here + DELIVERED * promised
                and subproblem.infeasibility(search.trial)[0] < STRAY
                and search.complete(subproblem)
            ):
                newton.monitor.admit()
                newton.monitor.forget_best()
                newton.accept(subproblem, point, "curvature")
                return True
        length /= 4
    return False
