"""A verdict is given only where it is true."""

import warnings

import numpy as np
import pytest
from numpy import inf
from pytest import approx

from regip_core import Problem, RegIP, Status
from tests.classics import DISC_AND_HALF_PLANE, ENDLESS_LINE
from tests.support import assert_fresh, assert_solved, changed, fenced, kkt_errors, stated


def test_an_infeasible_problem_ends_soon_at_the_least_violation():
    result = RegIP(DISC_AND_HALF_PLANE).run()
    assert result.status is Status.INFEASIBLE
    assert result.iterations <= 50
    assert result.x == approx([0.75 ** (1 / 3)] * 2, abs=1e-5)
    assert result.message.index("row 1") < result.message.index("row 0")


@pytest.mark.parametrize("options", [{"preset": "paper"}, {"barrier": "inverse"}, {"backend": "qdldl"}], ids=str)
def test_other_settings_find_the_same_least_violation(options):
    result = RegIP(DISC_AND_HALF_PLANE, **options).run()
    assert result.status is Status.INFEASIBLE
    assert result.x == approx([0.75 ** (1 / 3)] * 2, abs=1e-5)


@pytest.mark.parametrize("weight", [1e-3, 1, 1e4])
def test_the_least_violation_is_in_the_users_units(weight):
    result = RegIP(stated([5], lambda a: a**2, lambda a: [a, weight * (a - 1)])).run()
    assert result.status is Status.INFEASIBLE
    assert result.x == approx([weight**2 / (1 + weight**2)], abs=1e-7)


@pytest.mark.parametrize("tiny", [1e-7, 1e-10])
def test_a_conflict_is_not_hidden_by_moving_it_into_a_tiny_row(tiny):
    def rows(x, y):
        return [1e3 * (x**2 + y**2 - 1), tiny * (x + y - 3)]

    result = RegIP(stated([2, 1], lambda x, y: 0 * x, rows, low=0, high=0)).run()
    assert result.status is Status.INFEASIBLE
    assert result.x @ result.x == approx(1)


def conflicting_linear_rows(seed):
    """The third row is the sum of the others, and its limit is below the sum of theirs."""
    rng = np.random.default_rng(seed)
    n, gap = rng.integers(2, 6), 10 ** rng.uniform(-2, 1)
    (a, b, x0), (p, q), cost = rng.normal(size=(3, n)), rng.normal(size=2), rng.integers(2)
    return stated(
        x0,
        lambda *x: cost * sum(v * v for v in x),
        lambda *x: [sum(k * v for k, v in zip(row, x, strict=True)) for row in (a, b, a + b)],
        low=[p, q, rng.choice([-inf, p + q - gap])],
        high=[rng.choice([p, inf]), rng.choice([q, inf]), p + q - gap],
    )


@pytest.mark.parametrize("hessian", ["auto", "lbfgs"])
@pytest.mark.parametrize("seed", [*range(30), 36, 68, 102])  # in the last three, rounding hides a zero pivot
def test_dependent_linear_rows_that_conflict_are_not_met_by_rounding_far_out(seed, hessian):
    result = RegIP(conflicting_linear_rows(seed), hessian_approximation=hessian).run()
    assert result.status is Status.INFEASIBLE
    assert abs(result.x).max() < 1e6


def test_larger_units_in_the_second_attempt_do_not_turn_a_conflict_into_a_success():
    def rows(x, y):
        return [1e-7 * ((1e5 * x - 2) ** 2 + (1e5 * y - 1) ** 2 + 0.5), 1e5 * (x - 2 * y)]

    result = RegIP(stated([1e-5, 3e-5], lambda x, y: 0 * x, rows, low=0, high=0)).run()
    assert result.status is Status.INFEASIBLE
    assert result.x == approx([2e-5, 1e-5], rel=1e-2)


def test_the_message_names_the_rows_and_bounds_in_conflict_and_no_others():
    problem = stated(
        [0, 0, 0],
        lambda a, b, c: a + b + c,
        lambda a, b, c: [c - a, a - b],
        low=[-9, 5],
        lower=0,
        upper=1,
        variable_names=["supply", "waste", "bystander"],
        constraint_names=["harmless", "demand"],
    )
    result = RegIP(problem).run()
    assert result.status is Status.INFEASIBLE
    assert result.x[:2] == approx([1, 0], abs=1e-6)
    for words in ("demand", "upper bound of x[0] (supply)", "lower bound of x[1] (waste)", "local"):
        assert words in result.message
    assert "harmless" not in result.message and "bystander" not in result.message


def test_a_row_without_a_root_is_infeasible_where_its_gradient_vanishes():
    result = RegIP(stated([2, -1], lambda a, b: a + b, lambda a, b: [a**2 + b**2 + 1])).run()
    assert result.status is Status.INFEASIBLE
    assert result.x == approx([0, 0], abs=1e-5)


def test_a_slight_conflict_is_no_success():
    result = RegIP(stated([1], lambda a: a**2, lambda a: [a, a - 1e-4])).run()
    assert result.status is Status.INFEASIBLE
    assert result.x == approx([5e-5], abs=1e-7)


# From the origin the gradients of the objective and of the violation vanish, but the violation is not least there.
STATIONARY_STARTS = {
    "maximum": ({"rows": lambda a, b: [a**2 + b**2 - 1]}, 1),
    "maximum_of_an_inequality": ({"rows": lambda a, b: [a**2 + b**2], "low": 1}, 1),
    "saddle": ({"rows": lambda a, b: [a**2 - b**2 - 1]}, 1),
    "diagonal_saddle": ({"rows": lambda a, b: [a * b - 1]}, 2),
    "saddle_in_a_box": ({"rows": lambda a, b: [a * b], "high": -1, "lower": -3, "upper": 3}, 2),
    "saddle_along_a_row": ({"rows": lambda a, b: [a + b, a * b + 1]}, 2),
    "inflection": ({"rows": lambda a, b: [a**3 - 1]}, 1),
    "flat_maximum": ({"rows": lambda a, b: [a**4 - 1]}, 1),
}


@pytest.mark.parametrize("kind", STATIONARY_STARTS)
def test_a_maximum_or_saddle_of_the_violation_is_not_infeasible(kind):
    arguments, optimum = STATIONARY_STARTS[kind]
    problem = stated([0, 0], lambda a, b: a**2 + b**2, **arguments)
    result = RegIP(problem).run()
    assert_solved(problem, result)
    assert result.objective == approx(optimum)


def test_an_infeasible_problem_leaves_a_maximum_of_the_violation_for_a_minimum():
    result = RegIP(stated([0], lambda a: a**2, lambda a: [(a**2 - 1) ** 2 + 1])).run()
    assert result.status is Status.INFEASIBLE
    assert abs(result.x) == approx([1], abs=1e-5)


@pytest.mark.parametrize("as_rows", [False, True])
def test_a_steep_concave_objective_is_not_called_infeasible(as_rows):
    low, high = [1, 1e4], [2, 3e5]
    limits = {"rows": lambda a, b: [a, b], "low": low, "high": high} if as_rows else {"lower": low, "upper": high}
    problem = stated([0, 0], lambda a, b: -(a**2 + 1) * b, **limits)
    result = RegIP(problem).run()
    assert_solved(problem, result)
    assert result.x == approx([2, 3e5])


def test_a_feasible_start_is_never_followed_by_infeasible():
    # The objective pulls towards a = 2, near which the violation has a local minimum above zero.
    problem = stated([-1.1], lambda a: 1e4 * (a - 2) ** 2, lambda a: [(a**2 - 1) ** 2 + 0.3 * a], high=0)
    assert RegIP(problem).run().status is not Status.INFEASIBLE


@pytest.mark.parametrize("height", [0.3, 1, 3])
@pytest.mark.parametrize("waves", np.linspace(1.55, 1.95, 9))
def test_a_feasible_start_is_not_lost_to_a_far_minimum_of_the_violation(waves, height):
    def rows(t, top, y):
        wave = height * np.sin(waves * np.pi * t)
        return [y - wave, -y - wave, -top - y]

    problem = stated([0, 0, 0], lambda t, top, y: top, rows, high=0, lower=[0, -inf, -inf], upper=[1, inf, inf])
    result = RegIP(problem).run()
    assert result.success and result.objective == approx(-height)


def test_steps_jammed_at_the_bounds_are_escaped():
    # Wächter and Biegler (2000): steps that satisfy the linearized rows never get past a = -1.
    problem = stated([-2, 3, 1], lambda a, b, c: a, lambda a, b, c: [a**2 - b - 1, a - c - 0.5], lower=[None, 0, 0])
    result = RegIP(problem).run()
    assert_solved(problem, result)
    assert result.x == approx([1, 0, 0.5], abs=1e-6)


UNBOUNDED = {
    "line": ENDLESS_LINE,
    "no_rows": stated([1], lambda a: a),
    "concave": stated([1, 1], lambda a, b: b**2 - a**2),
    "from_a_maximum": stated([0], lambda a: -(a**2)),
    "bounds": stated([1, 1], lambda a, b: b - a, lower=0),
    "cone": stated([5, 0], lambda a, b: -a - b, lambda a, b: [a - 2 * b, b - 2 * a], high=1, lower=0),
    "parabola": stated([1, 0], lambda a, b: -b, lambda a, b: [b - a**2], low=0),
    "one_variable_of_two": stated([0, 0], lambda a, b: a + b, lambda a, b: [b**2 + b - 2]),
}


@pytest.mark.parametrize("kind", UNBOUNDED)
def test_unbounded_comes_soon_at_a_finite_feasible_point(kind):
    problem = UNBOUNDED[kind]
    result = RegIP(problem).run()
    assert result.status is Status.UNBOUNDED
    assert result.iterations <= 100
    assert np.isfinite(result.x).all() and -inf < result.objective < -1e5
    assert kkt_errors(problem, result)[0] <= 1e-6
    assert_fresh(problem, result)


@pytest.mark.parametrize("rows", [lambda a, b: [b, b - 1], lambda a, b: [b**2 + 1]], ids=["linear", "quadratic"])
def test_an_objective_that_falls_for_ever_at_infeasible_points_is_not_unbounded(rows):
    assert RegIP(stated([0, 2], lambda a, b: -a, rows)).run().status is Status.INFEASIBLE


def test_an_objective_that_is_unbounded_only_off_the_rows_is_solved():
    problem = stated([3, 3], lambda a, b: -(a**4) + (b - 1) ** 2, lambda a, b: [a], low=-1, high=2)
    result = RegIP(problem).run()
    assert_solved(problem, result)
    assert result.x == approx([2, 1], abs=1e-6)


@pytest.mark.parametrize("limit", [{"upper": 1e12}, {"rows": lambda a: [a], "high": 1e12}], ids=["bound", "row"])
def test_a_distant_solution_is_not_unbounded(limit):
    problem = stated([0], lambda a: -a, **limit)
    result = RegIP(problem).run()
    assert_solved(problem, result)
    assert result.x == approx([1e12])


SADDLES = {
    "saddle": (stated([1, 0], lambda a, b: a**2 + (b**2 - 1) ** 2), 0),
    "start_on_it": (stated([0, 0], lambda a, b: a**2 + (b**2 - 1) ** 2), 0),
    "centre_of_a_box": (stated([0, 0], lambda a, b: a * b, lower=-1, upper=1), -1),
    "top_of_a_circle": (stated([0, 1], lambda a, b: b, lambda a, b: [a**2 + b**2 - 1]), -1),
    "inside_a_disc": (stated([0, 0], lambda a, b: a**2 - b**2, lambda a, b: [a**2 + b**2], high=1), -1),
}


@pytest.mark.parametrize("kind", SADDLES)
def test_a_saddle_is_left_along_negative_curvature(kind):
    problem, optimum = SADDLES[kind]
    result = RegIP(fenced(problem)).run()
    assert_solved(problem, result)
    assert result.objective == approx(optimum, abs=1e-7)


@pytest.mark.parametrize("seed", range(40))
def test_a_cost_that_is_eight_decades_below_another_still_reaches_its_bound(seed):
    rng = np.random.default_rng(seed)
    lower, x0 = rng.uniform(-3, 3, 3), rng.uniform(-3, 3, 3) * rng.integers(2, size=3)
    problem = stated(x0, lambda a, b, c: 1e4 * a + 1e-4 * b + c, lower=lower)
    result = RegIP(problem).run()
    assert result.success and result.x == approx(lower, rel=1e-3)


def test_a_huge_objective_meets_the_tolerance_unscaled():
    result = RegIP(stated([1e4], lambda a: (a - 1) ** 4)).run()
    assert result.status is Status.SOLVED
    assert abs(4 * (result.x[0] - 1) ** 3) <= 1e-8


def test_a_tiny_objective_is_still_minimized():
    result = RegIP(stated([0, 0], lambda a, b: 1e-14 * ((a - 3) ** 2 + (b + 1) ** 2))).run()
    assert result.success
    assert result.x == approx([3, -1])


def test_one_steep_variable_does_not_hide_the_error_of_another():
    problem = stated([1, 5], lambda a, b: 1e10 * a + (b - 1) ** 4, lower=[0, None])
    result = RegIP(problem).run()
    assert result.success
    assert abs(4 * (result.x[1] - 1) ** 3) <= 1e-6


@pytest.mark.parametrize("start", [1e-9, 40])
def test_a_start_with_misleading_gradients_does_not_spoil_the_scaling(start):
    problem = stated([start, start], lambda a, b: np.exp(a) + np.exp(-a) + b**2, lambda a, b: [b**4], low=1)
    result = RegIP(changed(problem, lower=[None, -0.5])).run()
    assert result.success
    assert result.x == approx([0, 1], abs=1e-6)


def test_overflow_in_a_trial_raises_no_warning_of_the_solvers_own():
    with warnings.catch_warnings(action="error"):
        result = RegIP(stated([-30], lambda a: np.exp(a) - a)).run()
    assert result.x == approx([0], abs=1e-7)


@pytest.mark.parametrize(
    "problem",
    [
        stated([1], lambda a: -(a**3), lower=0, upper=1e8),
        stated([1], lambda a: -(a**3), lambda a: [a], lower=0, high=1e8),
        stated([1, 2e6], lambda a, b: -np.exp(a) + (b - 2e6) ** 2, lower=0, upper=[60, 1e7]),
        stated([1], lambda a: -np.exp(a), lambda a: [np.exp(a - 200)], high=1),
    ],
    ids=["bound", "row", "box", "row that is flat at first"],
)
def test_a_hugely_negative_objective_on_a_bounded_set_is_not_unbounded(problem):
    assert RegIP(problem).run().status is not Status.UNBOUNDED


@pytest.mark.parametrize("intervals", [4, 5, 6])
def test_a_minimum_time_with_no_sign_ends_at_a_solution_or_a_feasible_point_far_out(intervals):
    def rows(time, *rest):
        h, x, v, residuals = time / intervals, 0, 0, []
        for u, next_x, next_v in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
            residuals += [next_x - x - h * v - h * h / 2 * u, next_v - v - h * u]
            x, v = next_x, next_v
        return [*residuals, x - 100, v]

    upper = np.r_[inf, np.tile([4, inf, inf], intervals)]
    problem = stated(np.zeros(upper.size), lambda time, *rest: time, rows, lower=-upper, upper=upper)
    result = RegIP(problem).run()
    assert result.status in (Status.SOLVED, Status.UNBOUNDED)
    assert kkt_errors(problem, result)[0] <= 1e-6


@pytest.mark.parametrize("seed", range(12))
def test_a_washboard_that_falls_for_ever_is_no_success_where_rounding_could_explain_its_slope(seed):
    rng = np.random.default_rng(seed)
    waves = rng.integers(-2, 3, (4, 5)).astype(float)
    waves[:, -1] -= waves.sum(axis=1)
    problem = Problem(
        rng.random(5),
        lambda x: x.sum() + np.sin(waves @ x).sum(),
        gradient=lambda x: 1 + np.cos(waves @ x) @ waves,
        hessian=lambda x, y, sigma: -sigma * (waves.T * np.sin(waves @ x)) @ waves,
    )
    assert not RegIP(problem, max_iter=500).run().success


def test_a_linear_program_with_a_level_line_of_solutions_is_solved_near_its_start():
    """The Newton matrix is singular along that line, and rounding can hide the zero pivot and tilt the line."""
    for seed in range(300):
        rng = np.random.default_rng(seed)
        rows, x = rng.integers(-3, 4, (5, 7)).astype(float), rng.integers(-2, 3, 7)
        cost, limits = rng.integers(0, 3, 5) @ rows, rows @ x
        problem = Problem(
            rng.normal(size=7),
            cost.dot,
            gradient=lambda x, cost=cost: cost,
            hessian=lambda *_: np.zeros((7, 7)),
            constraints=rows.dot,
            jacobian=lambda x, rows=rows: rows,
            constraint_lower=limits,
            constraint_upper=np.where(np.arange(5) < 3, limits, np.inf),
        )
        result = RegIP(problem).run()
        assert result.success and abs(result.objective - cost @ x) < 1e-6, seed
