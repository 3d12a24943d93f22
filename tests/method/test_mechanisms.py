"""For each mechanism of the method, a small problem that goes well with it and badly without."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy import inf
from pytest import approx

from regip_core import Problem, RegIP
from regip_core.method import attempt
from regip_core.method.phases import pinned, restoration, watchdog
from regip_core.method.schedule import centrality, outer
from regip_core.method.search import linesearch
from regip_core.method.start import quadratic
from regip_core.method.verdicts import examiner, judge
from tests import support
from tests.support import assert_solved, stated

SWITCHES = {
    "restart": (quadratic, "restart", lambda *arguments: False),
    "doubling": (linesearch, "LONGEST_DOUBLING", 1.0),
    "cut of rho": (outer, "LAG_SHARE", inf),
    "raise of mu": (outer, "JAMMED_LENGTH", 0.0),
    "centrality": (centrality, "MOST_CORRECTORS", 0),
    "relaxation": (outer, "RELAXATION", 0.0),
    "square": (attempt, "SQUARE_RHO", 1.0),
    "restoration": (restoration, "PROBE_GAIN", 1.0),
    "corrections": (linesearch, "MOST_CORRECTIONS", 0),
    "watchdog": (watchdog, "WATCHDOG_TRIGGER", inf),
    "pinning": (pinned, "MOST_TRIES", 0),
    "hidden cost": (judge, "_hides_a_cost", lambda *arguments: False),
    "last correction": (examiner, "CORRECTION_RANGE", 0.0),
}


def without(mechanism, run):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(*SWITCHES[mechanism])
        return run()


def phases(result):
    return {record.phase for record in result.history}


def assert_halves_the_steps(mechanism, problem, **options):
    result = RegIP(problem, **options).run()
    assert_solved(problem, result)
    assert not without(mechanism, RegIP(problem, max_iter=2 * result.iterations - 1, **options).run).success
    return result


def linear_program(size):
    """Its start is at the bounds, and its solution has entries of this size."""
    rng = np.random.default_rng(1)
    matrix = rng.normal(size=(20, 40))
    right = matrix @ (size * rng.random(40) * (rng.random(40) < 0.6))
    return support.quadratic(np.zeros(40), np.zeros((40, 40)), rng.random(40), matrix, low=right, high=right, lower=0)


def least_effort(intervals):
    """Move a mass from rest to 1 in unit time, with a force of at most 2.5. The multipliers grow with the mesh."""
    h, inner = 1 / intervals, intervals - 1
    second = sp.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(inner, intervals + 1))
    rows = sp.hstack([second, -h * h * sp.eye_array(inner)]).tocsr()
    effort = sp.diags_array(np.r_[np.zeros(intervals + 1), np.full(inner, h)]).tocsr()
    lower, upper = (np.r_[0, 0, np.full(inner - 1, side * inf), 1, np.full(inner, side * 2.5)] for side in (-1, 1))
    zero = np.zeros(2 * intervals)
    return support.quadratic(zero, effort, zero, rows, low=0, high=0, lower=lower, upper=upper)


def maratos(weight, angle):
    """A full step along the circle raises both the objective and the violation. The solution is (1, 0)."""
    return stated(
        [np.cos(angle), np.sin(angle)], lambda a, b: weight * (a**2 + b**2 - 1) - a, lambda a, b: [a**2 + b**2 - 1]
    )


def test_a_jammed_linear_program_starts_afresh():
    assert_halves_the_steps("restart", linear_program(1e3))


@pytest.mark.parametrize(
    "start, objective", [(1e4, lambda a: (a - 1) ** 4), (60, lambda a: np.exp(a) - a)], ids=["quartic", "exponential"]
)
def test_steps_that_fall_short_are_doubled(start, objective):
    result = assert_halves_the_steps("doubling", stated([start], objective))
    assert max(record.alpha_primal for record in result.history) >= 2


def test_cutting_rho_makes_the_steps_about_independent_of_the_mesh():
    coarse, fine = (
        RegIP(least_effort(30)).run(),
        assert_halves_the_steps("cut of rho", least_effort(1000)),
    )
    assert coarse.success
    assert fine.iterations <= coarse.iterations + 5


def test_restoration_leads_back_to_the_rows_from_where_their_gradient_vanishes():
    problem = stated([0, 0], lambda a, b: (a * b - 1) ** 2, lambda a, b: [a**2 + b**2 - 4])
    result = RegIP(problem).run()
    assert_solved(problem, result)
    assert result.objective == approx(0, abs=1e-10)
    assert "restoration" in phases(result)
    assert not without("restoration", RegIP(problem, second_attempt=False).run).success


def test_second_order_corrections_keep_full_steps_on_a_curved_row():
    result = assert_halves_the_steps("corrections", maratos(1e3, 0.5))
    assert min(record.alpha_primal for record in result.history[1:]) == 1


def test_the_watchdog_takes_full_steps_that_corrections_cannot_save():
    result = assert_halves_the_steps("watchdog", maratos(1e3, 0.9))
    assert "watchdog" in phases(result)
    assert result.x == approx([1, 0], abs=1e-6)


@pytest.mark.parametrize(
    "target, x",
    [([-2, 0.4, 1.5], [0, 0.4, 1]), ([0.3, 1.2, 2], [0.3, 1, 1]), ([2, -1, 2], [1, 0, 1])],
    ids=["same bounds", "one freed and one met", "opposite bounds"],
)
def test_a_warm_start_pins_the_active_bounds_and_revises_a_wrong_guess(target, x):
    def objective(a, b, c, p):
        return (a - p[0]) ** 2 + (b - p[1]) ** 2 + (c - p[2]) ** 2

    before = stated(
        [0.5] * 3, objective, lambda a, b, c, p: [c], high=1, lower=0, upper=[1, 1, inf], parameters=[-1, 0.5, 2]
    )
    after, start = support.changed(before, parameters=target), RegIP(before).run()
    result = RegIP(after).run(warm_start=start)
    assert_solved(after, result)
    assert result.x == approx(x, abs=1e-9)
    assert [record.phase for record in result.history] == ["start", "pinned"]
    assert without("pinning", lambda: RegIP(after).run(warm_start=start)).iterations > 1


@pytest.mark.parametrize("weight", [1e2, 1e3, 1e4])
@pytest.mark.parametrize("angle", [0.9, 1.3])
def test_the_watchdog_goes_on_while_the_violation_falls_fast(weight, angle):
    problem = maratos(weight, angle)
    assert_solved(problem, RegIP(problem, max_iter=30).run())


def test_a_linear_program_too_jammed_for_any_first_step_starts_afresh():
    assert RegIP(linear_program(1e5), max_iter=20).run().success


def complementary(pairs, seed, **limits):
    """Each a and b is drawn towards a target, and only one of each pair may be positive."""
    targets = np.random.default_rng(seed).uniform(-0.5, 2, 2 * pairs)
    return stated(
        np.ones(2 * pairs),
        lambda *x: sum((v - t) ** 2 for v, t in zip(x, targets, strict=True)),
        lambda *x: [a * b for a, b in zip(x[::2], x[1::2], strict=True)],
        lower=0,
        **limits,
    )


def test_relaxed_rows_keep_the_multipliers_of_complementarity_bounded():
    def largest():
        seen = []
        result = RegIP(complementary(4, 0, high=0), callback=lambda record: seen.append(abs(record.y).max())).run()
        assert result.success
        return max(seen)

    assert largest() < 100 and without("relaxation", largest) > 10 * largest()


@pytest.mark.parametrize("limits", [{"high": 0}, {}], ids=["inequalities", "equalities"])
@pytest.mark.parametrize("seed", range(3))
def test_complementarity_is_solved_as_users_write_it(limits, seed):
    problem = complementary(4, seed, **limits)
    result = RegIP(problem, max_iter=100).run()
    support.assert_success(problem, result)
    assert result.x.reshape(-1, 2).min(axis=1) == approx(0, abs=1e-4)


def test_a_square_system_takes_the_steps_of_newtons_method():
    problem = stated([0.5, 0.5], lambda a, b: 0 * a, lambda a, b: [a * b - 1, a * b - 1 + 1e-6 * (a - 3)], lower=0)
    result = RegIP(problem).run()
    assert_solved(problem, result)
    assert result.iterations <= 4 and result.x == approx([3, 1 / 3])
    assert without("square", RegIP(problem).run).iterations > 2 * result.iterations


def test_linear_rows_end_far_below_the_tolerance():
    problem = stated([0, 0], lambda a, b: (a - 0.3) ** 2 + (b - 0.9) ** 2, lambda a, b: [a + b - 1])
    assert RegIP(problem).run().primal_error < 1e-14
    assert without("last correction", RegIP(problem).run).primal_error > 1e-11


def test_a_large_cost_does_not_hide_a_small_one():
    problem = stated([1, 0], lambda a, b: 1e10 * (a + 2) + (b - 3) ** 2 / 8, lower=0, upper=[inf, 2])
    assert RegIP(problem).run().x[1] == approx(2, abs=1e-4)
    assert without("hidden cost", RegIP(problem).run).x[1] != approx(2, abs=1e-4)


def test_restoration_leaves_a_line_of_symmetry():
    # From (0, 0) every derivative by b vanishes, and on b = 0 the disc is in the way of a = 2.
    problem = stated([0, 0], lambda a, b: b**2, lambda a, b: [a - 2, (a - 2) ** 2 + b**2 - 1], low=0, high=[0, inf])
    result = RegIP(problem, second_attempt=False).run()
    assert_solved(problem, result)
    assert abs(result.x) == approx([2, 1], abs=1e-6)


def test_a_success_above_a_feasible_point_goes_back_to_it_first():
    # The start lies in a narrow well, and a large first mu pushes the iterates out into a shallower one.
    problem = stated([0.002], lambda a: (a - 1) ** 2 - 3 * np.exp(-((a / 0.004) ** 2)), lower=0, upper=2)
    result = RegIP(problem, bound_push=1e3, bound_frac=0.25).run()
    assert result.success and result.objective < -1.9
    assert "restart" in phases(result)


def test_in_a_square_system_a_variable_that_meets_its_bound_does_not_hold_the_others_back():
    problem = stated([1, 1], lambda a, b: 0 * a, lambda a, b: [a - 5, b**0.5 - 0.1], lower=0)
    seen = []
    assert RegIP(problem, callback=lambda record: seen.append(record.x)).run().success
    assert seen[1][0] == approx(5) and seen[1][1] < 0.1


def test_a_trial_keeps_each_multiplier_within_reach_of_the_central_path():
    solver = RegIP(stated([1], lambda a: (a - 3) ** 4, lower=0), max_iter=1)
    solver.run()
    work, subproblem = solver._work, solver._last.attempt.newton.schedule.subproblem
    work.point.z[:] = 1e40
    assert work.trial.visit(subproblem, work.direction, 0.0, 0.0, 0.0) and work.trial.complete(subproblem)
    assert work.trial.point.z[0] * work.trial.point.gap[0] <= 1.01e10 * subproblem.mu


def strut(load, n=1000):
    """It buckles between two walls, and the points of contact must travel along it."""
    t, second = np.linspace(0, 1, n + 2)[1:-1], sp.diags([-1.0, 2, -1], [-1, 0, 1], (n, n)) * n**2
    stiffness = ((second @ second - load * second) / n).tocsr()
    return Problem(
        0.04 * np.sin(np.pi * t) * np.cos(t),
        lambda x: 0.5 * x @ (stiffness @ x),
        gradient=lambda x: stiffness @ x,
        hessian=lambda x, y, sigma: sigma * stiffness,
        lower=-0.05,
        upper=0.05,
    )


def test_a_larger_mu_frees_steps_that_jam_at_one_bound_after_another():
    def runs():
        return [RegIP(strut(load)).run() for load in (350, 500, 700, 1000)]

    freed, jammed = runs(), without("raise of mu", runs)
    assert all(result.success for result in freed)
    assert sum(result.iterations for result in freed) < 0.7 * sum(result.iterations for result in jammed)


def sparse_linear_program(seed, n=1200, m=300):
    rng = np.random.default_rng(seed)
    rows = sp.random(m, n, 0.02, "csr", random_state=seed)
    cost, limits = rng.lognormal(0, 2, n), rows @ rng.lognormal(0, 2, n)
    return Problem(
        np.ones(n),
        lambda x: cost @ x,
        gradient=lambda x: cost,
        hessian=lambda x, y, sigma: sp.csr_matrix((n, n)),
        lower=0,
        constraints=lambda x: rows @ x,
        jacobian=lambda x: rows,
        constraint_lower=limits,
        constraint_upper=limits,
    )


def test_centrality_correctors_save_steps_among_many_bounds():
    def runs():
        return [RegIP(sparse_linear_program(seed)).run() for seed in range(4)]

    centred, plain = runs(), without("centrality", runs)
    assert all(result.success for result in centred)
    assert [result.objective for result in centred] == approx([result.objective for result in plain], rel=1e-6)
    assert sum(result.iterations for result in centred) < 0.95 * sum(result.iterations for result in plain)
