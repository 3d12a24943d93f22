"""A random point of a standard form that has every kind of limit, with dense copies of its data."""

import numpy as np
from numpy import inf

from regip_core.method.kkt._step import Step
from regip_core.method.subproblem._barrier import BARRIERS
from regip_core.method.subproblem._subproblem import Subproblem
from regip_core.model._errors import measure
from regip_core.model._form import Form, Point, Scaling
from regip_core.model.units._scaling import restate

KINDS = np.array([(-inf, inf), (-1, inf), (-inf, 2), (-2, 3), (0.5, 0.5), (1, 4)])
N = M = len(KINDS)
# b, -b' and b'' of each barrier.
FORMULAS = {
    "log": (lambda t: -np.log(t), lambda t: 1 / t, lambda t: 1 / t**2),
    "inverse": (lambda t: 1 / t, lambda t: 1 / t**2, lambda t: 2 / t**3),
}


class Scene:
    """`E` maps a change of w to the changes of the gaps. `counted` marks the rows that have limits."""

    def __init__(self, seed, barrier="log"):
        rng = self.rng = np.random.default_rng(seed)
        self.lower, self.upper = np.r_[rng.permutation(KINDS), rng.permutation(KINDS)].T
        form = self.form = Form(N, self.lower.copy(), self.upper.copy())
        self.counted = (np.isfinite(self.lower) | np.isfinite(self.upper))[N:]
        self.moving = (self.lower < self.upper) & np.r_[np.ones(N, bool), self.counted]
        self.E = form.sign[:, None] * np.eye(N + M)[form.index]
        self.limit = np.where(form.sign > 0, self.lower[form.index], self.upper[form.index])

        rows, cols = rng.integers(N, size=(2, 40), dtype=np.int32)
        form.set_pattern(rows, cols)
        entries, self.J = rng.normal(size=rows.size), np.zeros((M, N))
        np.add.at(self.J, (rows, cols), entries)
        point = self.point = Point(form)
        point.w[:] = rng.uniform(np.maximum(self.lower, -5), np.minimum(self.upper, 5))
        point.y[:] = rng.normal(size=M) * self.counted
        point.gap[:], point.z[:] = self.gaps(point.w), rng.uniform(0.1, 2, form.bounds)
        point.store_values(rng.normal(), 3 * rng.normal(size=M))
        point.store_gradient(3 * rng.normal(size=N))
        point.store_jacobian(entries)
        measure(point)

        self.b, self.force, self.curvature = FORMULAS[barrier]
        self.subproblem = Subproblem(form, BARRIERS[barrier], 0.3, 0.2, 0.7, 0.05)
        self.subproblem.estimate[:] = rng.normal(size=M) * self.counted
        self.linear_term = self.subproblem.damping * np.isinf(self.upper - self.lower)[form.index]

    def rescaled(self):
        """The same scene in other units inside the solver. Its dense copies stay in the user's."""
        self.form.set_scaling(Scaling(2.0**-3, 2.0 ** self.rng.integers(-4, 5, N + M)))
        restate(self.point)
        measure(self.point)
        return self

    def gaps(self, w):
        return self.E @ w - self.form.sign * self.limit

    def residual(self, point):
        subproblem = self.subproblem
        return (point.c - point.w[N:] + subproblem.rho * (subproblem.estimate - point.y)) * self.counted

    def residuals(self):
        return self.subproblem.residuals(self.point)

    def stationarity(self, z):
        """The gradient by w of the subproblem's Lagrangian, with these bound multipliers."""
        point = self.point
        return np.r_[self.subproblem.weight * point.gradient + self.J.T @ point.y, -point.y] - self.E.T @ z

    def step(self):
        step, rng = Step(self.form), self.rng
        step.w[:] = rng.normal(size=N + M) * self.moving
        step.y[:], step.z[:] = rng.normal(size=M) * self.counted, rng.normal(size=self.form.bounds)
        return step

    def copy(self):
        other = Point(self.form)
        other.copy(self.point)
        return other
