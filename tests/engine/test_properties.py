"""The convergence results of De Marchi (2022), and invariances, on random problems."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st
from numpy import inf
from pytest import approx
from scipy.optimize import lsq_linear

from regip_core import Problem, RegIP, Status
from regip_core.method.newton import LARGE_MULTIPLIERS, TINY_STEP, Newton
from tests.support import assert_solved, assert_success, evaluate, fenced, kkt_errors, quadratic

# A smaller seed is no simpler a problem, so failures are not shrunk.
seeded = settings(max_examples=30, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
seeds, sizes = st.integers(0, 2**32 - 1), st.integers(1, 8)
both_presets = pytest.mark.parametrize("preset", ["default", "paper"])


@dataclass
class Planted:
    """Minimize `½ dᵀQd + gᵀd` subject to limits on `Aᵢd + ½ bendᵢ ‖d‖²` and on x, where `d = x − solution`."""

    solution: np.ndarray
    start: np.ndarray
    Q: np.ndarray
    g: np.ndarray
    A: np.ndarray
    bend: np.ndarray
    low: np.ndarray
    high: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def problem(self):
        at = self.solution
        return Problem(
            self.start,
            lambda x: (x - at) @ self.Q @ (x - at) / 2 + self.g @ (x - at),
            gradient=lambda x: self.Q @ (x - at) + self.g,
            constraints=lambda x: self.A @ (x - at) + self.bend * ((x - at) @ (x - at)) / 2,
            jacobian=lambda x: self.A + np.outer(self.bend, x - at),
            hessian=lambda x, y, sigma: sigma * self.Q + (y @ self.bend) * np.eye(x.size),
            lower=self.lower,
            upper=self.upper,
            constraint_lower=self.low,
            constraint_upper=self.high,
        )

    def with_rows(self, rows, factors=1.0):
        factors = np.broadcast_to(factors, len(rows))
        scaled = {name: getattr(self, name)[rows] * factors for name in ("bend", "low", "high")}
        return replace(self, A=self.A[rows] * factors[:, None], **scaled)


def limits_around_zero(rng, size):
    """Limits of every kind that 0 satisfies, and multipliers that are complementary to them there."""
    kinds = [(0, 0), (0, inf), (-inf, 0), (0, 2), (-2, 0), (-1, 1), (-inf, 1), (-1, inf), (-inf, inf)]
    low, high = np.array(kinds)[rng.integers(len(kinds), size=size)].T
    return low, high, (high == 0) * rng.uniform(0.5, 2, size) - (low == 0) * rng.uniform(0.5, 2, size)


def plant(rng, n, m, dependent=False):
    """A strictly convex problem built around a KKT point, which is thus its only solution."""
    solution, root, A = rng.normal(size=n), rng.normal(size=(n, n)), rng.normal(size=(m, n))
    if dependent:
        A = rng.normal(size=(m, (m + 1) // 2)) @ A[: (m + 1) // 2]
    (low, high, y), (lower, upper, z) = limits_around_zero(rng, m), limits_around_zero(rng, n)
    bend = rng.uniform(0, 1, m) * (np.isinf(low) * 1.0 - np.isinf(high))
    start, Q = solution + 3 * rng.normal(size=n), root @ root.T + np.eye(n)
    return Planted(solution, start, Q, -A.T @ y - z, A, bend, low, high, solution + lower, solution + upper)


def inconsistent(rng, n, m):
    """Linear equalities over a box, with the least violation that SciPy finds for them."""
    A, b = rng.normal(size=(m, n)), 3 * rng.normal(size=m)
    lower, upper = rng.choice([-inf, -1, 0], n), rng.choice([0.5, 2, inf], n)
    least = lsq_linear(A, b, (lower, upper), method="bvls", tol=1e-14)
    assume(abs(least.fun).max() > 1e-2)
    problem = quadratic(rng.normal(size=n), np.eye(n), rng.normal(size=n), A, low=b, high=b, lower=lower, upper=upper)
    return problem, least.fun


@both_presets
@pytest.mark.parametrize("barrier", ["log", "inverse"])
@settings(seeded, max_examples=15)
@given(seed=seeds, n=sizes, m=sizes, feasible=st.booleans())
def test_lemma_4_1_each_outer_iterate_is_interior_and_solves_its_subproblem(preset, barrier, seed, n, m, feasible):
    rng = np.random.default_rng(seed)
    problem = plant(rng, n, m).problem() if feasible else inconsistent(rng, n, m)[0]
    solve, completed = Newton.solve, []

    def checked(newton, subproblem, point, tolerance):
        solve(newton, subproblem, point, tolerance)
        form, x, s, y = point.form, point.w[:n], point.w[n:], point.y
        assert np.all((form.lower <= point.w) & (point.w <= form.upper))
        assert np.all(point.gap > 0) and np.all(point.z > 0)
        # A subproblem also ends where the problem itself is solved, or where rounding leaves x nowhere to go.
        if point.error <= 1e-8 or newton.direction.relative_norm < TINY_STEP:
            return
        completed.append(tolerance := max(tolerance, 1e-8))  # the floor of step 5
        _, gradient, c, jacobian = evaluate(problem, x)
        drag = subproblem.mu * subproblem.damping * np.isinf(form.upper - form.lower)[form.index]
        z = -np.bincount(form.index, form.sign * (point.z - drag), n + m)
        stationarity = (np.r_[gradient + jacobian.T @ y, -y] + z)[form.lower < form.upper]
        rows = (c - s + subproblem.rho * (subproblem.estimate - y))[
            np.isfinite(form.lower[n:]) | np.isfinite(form.upper[n:])
        ]
        # Unlike the paper, we take stationarity relative to large multipliers.
        size = max(1, abs(np.r_[y, point.z]).mean() / LARGE_MULTIPLIERS)
        assert abs(stationarity).max(initial=0) <= tolerance * size
        assert abs(rows).max(initial=0) <= 2 * tolerance

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Newton, "solve", checked)
        RegIP(problem, preset=preset, barrier=barrier, predictor_corrector=False, scaling=False).run()
    assume(completed)


@both_presets
@seeded
@given(seed=seeds, n=sizes, m=sizes, feasible=st.booleans())
def test_lemma_4_2_complementarity_vanishes_even_if_the_problem_is_infeasible(preset, seed, n, m, feasible):
    rng = np.random.default_rng(seed)
    problem = plant(rng, n, m).problem() if feasible else inconsistent(rng, n, m)[0]
    result = RegIP(problem, preset=preset).run()
    distance = np.where(result.z > 0, problem.upper - result.x, result.x - problem.lower)
    assert np.minimum(distance, abs(result.z)).max() <= 1e-4


@both_presets
@seeded
@given(seed=seeds, n=sizes, m=sizes, linear=st.booleans())
def test_proposition_4_3_a_feasible_convex_problem_ends_feasible(preset, seed, n, m, linear):
    rng = np.random.default_rng(seed)
    planted = plant(rng, n, m)
    # Another objective: the planted point is now only known to be feasible.
    box = {"lower": np.maximum(planted.lower, -10), "upper": np.minimum(planted.upper, 10)}
    problem = replace(planted, g=10 * rng.normal(size=n), Q=planted.Q * (not linear), **box).problem()
    result = RegIP(fenced(problem), preset=preset).run()
    assert result.status is not Status.INFEASIBLE
    assert kkt_errors(problem, result)[0] <= 1e-6


@both_presets
@seeded
@given(seed=seeds, n=sizes, m=st.integers(2, 12))
def test_proposition_4_4_inconsistent_rows_end_at_their_least_squares_point(preset, seed, n, m):
    problem, residual = inconsistent(np.random.default_rng(seed), n, m)
    result = RegIP(fenced(problem), preset=preset).run()
    assert result.status is Status.INFEASIBLE
    assert result.constraints - problem.constraint_lower == approx(residual, abs=1e-5)


@both_presets
@seeded
@given(seed=seeds, n=sizes, m=sizes, dependent=st.booleans())
def test_theorem_4_5_the_planted_kkt_point_is_found(preset, seed, n, m, dependent):
    planted = plant(np.random.default_rng(seed), n, m, dependent)
    result = RegIP(fenced(planted.problem()), preset=preset).run()
    assert_solved(planted.problem(), result)
    assert result.x == approx(planted.solution, abs=1e-5)


def assert_finds_the_solution(planted):
    result = RegIP(planted.problem()).run()
    assert_success(planted.problem(), result)
    assert result.x == approx(planted.solution, abs=1e-4)


@seeded
@given(seed=seeds, n=sizes, m=sizes, repeats=st.integers(0, 8))
def test_permuted_and_duplicated_rows_leave_the_solution_alone(seed, n, m, repeats):
    rng = np.random.default_rng(seed)
    rows = rng.permutation(np.r_[np.arange(m), rng.integers(m, size=repeats)])
    assert_finds_the_solution(plant(rng, n, m).with_rows(rows))


@seeded
@given(seed=seeds, n=sizes, powers=st.lists(st.sampled_from([-8, -4, 0, 4, 8]), min_size=1, max_size=8))
def test_rescaled_rows_leave_the_solution_alone(seed, n, powers):
    planted = plant(np.random.default_rng(seed), n, len(powers))
    assert_finds_the_solution(planted.with_rows(np.arange(len(powers)), 10.0 ** np.array(powers)))


@seeded
@given(seed=seeds, n=sizes, m=sizes, factor=st.sampled_from([1e-8, 1e-4, 1e4, 1e8]))
def test_a_rescaled_objective_leaves_the_solution_alone(seed, n, m, factor):
    planted = plant(np.random.default_rng(seed), n, m)
    assert_finds_the_solution(replace(planted, Q=factor * planted.Q, g=factor * planted.g))


@seeded
@given(seed=seeds, n=sizes, m=sizes, other=seeds)
def test_any_warm_start_leads_to_the_solution(seed, n, m, other):
    planted, rng = plant(np.random.default_rng(seed), n, m), np.random.default_rng(other)
    x0, y0, z0 = (10 ** rng.uniform(-3, 3) * rng.normal(size=size) for size in (n, m, n))
    result = RegIP(fenced(planted.problem())).run(x0, y0, z0)
    assert_solved(planted.problem(), result)
    assert result.x == approx(planted.solution, abs=1e-5)
