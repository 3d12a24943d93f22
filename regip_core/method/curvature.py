"""Directions of least curvature, by Lanczos's method on the factorization at hand, and moves along them."""

import numpy as np

from ..model._form import Point
from ..model.arrays import Vector, scattered
from .newton import Newton
from .subproblem import Subproblem

LANCZOS_STEPS = 12
# Curvature counts as negative below this, in scaled units.
FLAT = -1e-6
PROBES = 8


def least_curvature(newton: Newton, subproblem: Subproblem, point: Point) -> float:
    """Leave in `newton.direction` a direction along the constraints, of length one in x. Return its curvature."""
    kkt, direction, n = newton.kkt, newton.direction, point.form.n

    def response(force: Vector) -> Vector:
        """(H + delta I)⁻¹ force, along the constraints."""
        kkt.blocks.push(force)
        if not kkt.solve(subproblem, point, direction):
            direction.w[:] = 0.0
        return direction.w[:n].copy()

    basis, images, force = np.zeros((0, n)), np.zeros((0, n)), scattered(n)
    for _ in range(min(LANCZOS_STEPS, n)):
        before = np.linalg.norm(force)
        for _ in range(2):
            force = force - (basis @ force) @ basis
        if not 1e-13 * before < (length := np.linalg.norm(force)) < np.inf:
            break
        basis = np.vstack((basis, force / length))
        force = response(basis[-1])
        images = np.vstack((images, force))
    force = np.linalg.eigh(basis @ images.T)[1][:, -1] @ basis
    x = response(force)
    direction.y[:] = direction.z[:] = 0.0
    if not 0 < (length := np.linalg.norm(x)) < np.inf:
        direction.w[:] = 0.0
        return 0.0
    direction.w[:] /= length
    return float(x @ force / length**2 - kkt.delta)


def leave_saddle(newton: Newton, subproblem: Subproblem, point: Point) -> bool:
    """At a stationary point, step along negative curvature if the Lagrangian confirms it. Return whether it did."""
    kkt, search = newton.kkt, newton.search
    if kkt.factorizations and kkt.delta < -FLAT:
        return False
    kkt.load(subproblem, point)
    kkt.factor(subproblem.rho)
    if kkt.delta < -FLAT or (curvature := least_curvature(newton, subproblem, point)) > FLAT:
        return False

    def lagrangian(at: Point) -> float:
        return at.objective + float(point.y @ (at.c - at.w[at.form.n :]))

    here, length = lagrangian(point), max(1.0, point.x_norm)
    noise = 1e-9 * max(1.0, abs(point.objective))
    search.trials = 0
    while (promised := 0.5 * curvature * length**2) < -noise:
        for alpha in (length, -length):
            if (
                search.visit(subproblem, point, newton.direction, alpha, 0.0)
                and lagrangian(search.trial) < here + 0.25 * promised
                and subproblem.infeasibility(search.trial)[0] < 0.1
                and search.complete(subproblem)
            ):
                newton.monitor.admit()
                newton.monitor.forget_best()
                newton.accept(subproblem, point, "curvature")
                return True
        length /= 4
    return False
