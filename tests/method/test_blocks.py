"""The condensed Newton system, against the full one in dense algebra."""

import numpy as np
import pytest
from pytest import approx
from scipy.sparse import csc_array

from linalg import LinearSystem, SymmetricMatrix
from regip_core.method.kkt._blocks import Blocks, triplets
from regip_core.method.kkt._step import Step
from regip_core.method.kkt.lowrank import LowRank
from regip_core.method.subproblem._barrier import BARRIERS
from regip_core.model._form import Scaling
from regip_core.model.units._scaling import restate
from tests.model.scene import M, N, Scene

DELTA = 0.1


class System(Scene):
    """A scene with a Hessian, given as repeated triplets in both triangles. `A` is the Jacobian of c - s by w."""

    def __init__(self, seed, barrier="log"):
        super().__init__(seed, barrier)
        rows, cols = self.rng.integers(N, size=(2, 20), dtype=np.int32)
        self.values, half = self.rng.normal(size=rows.size), np.zeros((N, N))
        np.add.at(half, (rows, cols), self.values * np.where(rows == cols, 0.5, 1))
        self.H, self.A = half + half.T, np.c_[self.J, -np.eye(M)]
        self.matrix = SymmetricMatrix(N + M, *triplets(self.form, rows, cols))
        self.blocks = Blocks(self.form, self.matrix, rows, cols)
        self.blocks.load(self.subproblem, self.point, self.values)
        self.sigma = self.point.z * self.curvature(self.point.gap) / self.force(self.point.gap)

    def dense(self):
        upper = csc_array((self.matrix.values, self.matrix.indices, self.matrix.starts)).toarray()
        return upper + np.triu(upper, 1).T

    def condensed(self, delta=DELTA):
        """The step that the kernels give for the right side that they hold."""
        blocks, step = self.blocks, Step(self.form)
        blocks.regularize(delta, self.subproblem.rho)
        blocks.solution[:] = np.linalg.solve(self.dense(), blocks.right)
        blocks.expand(self.subproblem, self.point, step)
        return step

    def full(self, stiffness, force, residual):
        """δw and δy for this curvature in w, with nothing eliminated but the entries that cannot move."""
        matrix = np.block([[stiffness, self.A.T], [self.A, -self.subproblem.rho * np.eye(M)]])
        unknown, solution = np.r_[self.moving, self.counted], np.zeros(N + 2 * M)
        solution[unknown] = np.linalg.solve(matrix[unknown][:, unknown], np.r_[force, -residual][unknown])
        return solution[: N + M], solution[N + M :]

    def stiffness(self, sigma):
        return np.pad(self.H + DELTA * np.eye(N), (0, M)) + self.E.T * sigma @ self.E

    def newton(self, sigma, target, residual, drag=0.0):
        """The step for the bound equations z + δz + sigma δgap = target."""
        w, y = self.full(self.stiffness(sigma), -self.stationarity(target - drag), residual)
        return np.r_[w, y, target - self.point.z - sigma * (self.E @ w)]


def whole(step):
    return np.r_[step.w, step.y, step.z]


@pytest.fixture(params=[(seed, barrier) for seed in range(3) for barrier in BARRIERS], ids=str)
def system(request):
    return System(*request.param)


@pytest.mark.parametrize("kind", ["plain", "without rows", "corrector", "second order"])
def test_the_condensed_step_is_the_primal_dual_newton_step(system, kind):
    sub, point, mu = system.subproblem, system.point, 0.15
    predictor = system.step() if kind == "corrector" else None
    target, residual = mu * system.force(point.gap), system.residual(point) * (kind != "without rows")
    system.blocks.aim(sub, point, mu, predictor, 0.4, kind != "without rows")
    if predictor:
        target -= 0.4 * predictor.z * (system.E @ predictor.w) * system.sigma / point.z
    if kind == "second order":
        trial = system.copy()
        trial.c[:] += system.rng.normal(size=M)
        system.blocks.correct(sub, trial, 0.6)
        residual = 0.6 * residual + system.residual(trial)
    assert whole(system.condensed()) == approx(system.newton(system.sigma, target, residual, mu * system.linear_term))


def test_a_step_knows_its_measures(system):
    sub, point = system.subproblem, system.point
    system.blocks.aim(sub, point, sub.mu)
    step = system.condensed()
    x, gap = step.w[:N], system.E @ step.w
    slope = sub.weight * point.gradient @ x + sub.mu * (system.linear_term - system.force(point.gap)) @ gap
    assert step.slope == approx(slope + sub.rho * point.y @ step.y)
    violation = (point.c - point.w[N:]) * system.counted
    assert (step.norm, step.y_norm) == (abs(x).max(), abs(step.y).max())
    assert step.relative_norm == approx(abs(x / point.w[:N]).max())
    assert (step.gap_rate, step.z_rate) == approx(((-gap / point.gap).max(), (-step.z / point.z).max()))
    assert step.linearized == approx(abs(violation + system.A @ step.w)[system.counted].sum())
    stiff = sub.rho * (abs(system.E.T) @ system.sigma)[N:]
    assert step.lag == approx(sub.rho * abs(step.y) @ np.where(system.moving[N:], stiff / (1 + stiff), 1))

    sub.estimate[:] = 0
    system.blocks.aim(sub, point, sub.mu)
    step = system.condensed()
    slope = step.slope - sub.rho * point.y @ step.y
    assert step.penalty_slope(sub, point) == approx(slope + violation @ system.A @ step.w / sub.rho)


def test_a_pinned_step_closes_the_active_gaps_and_zeroes_the_other_multipliers(system):
    sub, point, form = system.subproblem, system.point, system.form
    active = (form.sign > 0) & (system.rng.random(form.bounds) < 0.6)
    system.blocks.pin(sub, point, active.astype(float), 1e9, 1e-9)
    system.blocks.aim_pinned(sub, point, active.astype(float))
    step, sigma = system.condensed(), np.where(active, 1e9, 1e-9)
    w, y = system.full(
        system.stiffness(sigma), -system.stationarity(active * (point.z - sigma * point.gap)), system.residual(point)
    )
    assert np.r_[step.w, step.y] == approx(np.r_[w, y], rel=1e-5, abs=1e-5)
    assert np.where(active, point.gap + system.E @ step.w, point.z + step.z) == approx(0, abs=1e-5)


def test_least_squares_multipliers_minimize_the_residual_of_stationarity(system):
    sub, point, moving, counted = system.subproblem, system.point, system.moving, system.counted
    system.blocks.least_squares(sub, point)
    A, residual = system.A[counted][:, moving], system.stationarity(point.z)[moving]
    assert system.condensed(0.0).y[counted] == approx(
        -np.linalg.solve(A @ A.T + sub.rho * np.eye(len(A)), A @ residual)
    )


def test_the_right_side_for_the_equalities_is_their_violation_alone(system):
    system.blocks.aim_at_equalities(system.point)
    violation = (system.point.c - system.point.w[N:]) * (system.lower == system.upper)[N:]
    assert system.blocks.right == approx(np.r_[np.zeros(N), -violation])


def test_the_nearest_move_onto_the_rows_is_the_shortest(system):
    sub, point = system.subproblem, system.point
    sub.rho = 1e-12
    system.blocks.least_squares(sub, point)
    system.blocks.nearest(sub, point)
    shortest = np.linalg.lstsq(system.A[system.counted] * system.moving, (point.w[N:] - point.c)[system.counted])[0]
    assert system.condensed(0.0).w == approx(shortest, abs=1e-8)


def test_a_push_is_a_force_on_x_alone(system):
    system.blocks.aim(system.subproblem, system.point, 1.0)
    force = system.rng.normal(size=N)
    system.blocks.push(force)
    w, _ = system.full(system.stiffness(system.sigma), np.pad(force, (0, M)), np.zeros(M))
    assert system.condensed().w == approx(w)


def test_the_hessian_takes_the_variables_scales_and_loses_entries_that_are_not_finite():
    system = System(0)
    scale, free = 2.0 ** np.arange(N + M), np.ix_(*[np.flatnonzero(system.moving[:N])] * 2)
    system.form.set_scaling(Scaling(1.0, scale))
    restate(system.point)
    system.blocks.load(system.subproblem, system.point, system.values)
    assert system.dense()[free] == approx((system.H / np.outer(scale[:N], scale[:N]))[free])
    system.blocks.load(system.subproblem, system.point, system.values * np.inf)
    assert not system.dense()[free].any()


@pytest.mark.parametrize("rank", [0, 1, 4])
def test_woodbury_solves_with_the_matrix_less_its_low_rank_term(rank):
    system = System(rank)
    system.blocks.regularize(20.0, 0.01)
    factors = LinearSystem(system.matrix, N)
    assert factors.factor()
    w, middle = system.rng.normal(size=(rank, N)), np.diag([1.0, -2, 3, -4][:rank])
    right, solution = system.rng.normal(size=N + M), np.zeros(N + M)
    factors.solve(right, solution, 1e-14)
    assert LowRank(factors, w, middle).correct(solution)
    assert (system.dense() - np.pad(w.T @ np.linalg.solve(middle, w), (0, M))) @ solution == approx(right)
