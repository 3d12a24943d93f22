"""Directions of least curvature, by inverse iteration with the factorization at hand, and moves along them."""

import numpy as np

from ..model._form import Point
from ..model.arrays import scattered
from .newton import Newton
from .subproblem import Subproblem

INVERSE_ITERATIONS = 12
# Curvature counts as negative below this, in scaled units.
FLAT = -1e-6
PROBES = 8


def least_curvature(newton: Newton, subproblem: Subproblem, point: Point, rounds: int = INVERSE_ITERATIONS) -> float:
    """Leave in `newton.direction` a direction along the constraints, of length one in x. Return its curvature."""
    kkt, direction = newton.kkt, newton.direction
    force, curvature = scattered(point.form.n), 0.0
    for _ in range(rounds):
        kkt.blocks.push(force)
        usable = kkt.solve(subproblem, point, direction)
        x = direction.w[: point.form.n]
        length = float(np.sqrt(x @ x))
        if not (usable and 0 < length < np.inf):
            direction.w[:] = 0.0
            return 0.0
        # The solve gives (H + delta I) x = force along the constraints, and with it a Rayleigh quotient.
        previous, curvature = curvature, float(x @ force) / length**2 - kkt.delta
        force = x / length
        if curvature < 0 and abs(curvature - previous) < -0.1 * curvature:
            break
    direction.w[:] /= length
    direction.y[:] = direction.z[:] = 0.0
    return curvature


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
