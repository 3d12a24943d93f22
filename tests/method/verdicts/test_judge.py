"""Models that once passed for solved, infeasible or unbounded, each for another reason."""

import numpy as np
import pytest
from numpy import inf
from pytest import approx

from regip_core import Problem, RegIP, Status
from regip_core.method.verdicts import judge
from regip_core.model.model import NO_HESSIAN
from tests.support import changed, quadratic, stated


def test_equations_whose_terms_are_all_tiny_are_still_solved():
    """A weak acid in water, in mol/l."""

    def rows(h, oh, acid, base):
        return [h * oh - 1e-14, h * base - 1e-9 * acid, acid + base - 0.1, h - oh - base]

    result = RegIP(stated(np.zeros(4), lambda *x: 0 * x[0], rows, lower=0)).run()
    assert result.success and result.x[0] == approx((1e-10 + 1e-14) ** 0.5, rel=1e-3)


def test_a_conflict_that_is_small_beside_large_limits_outranks_an_acceptable_point():
    problem = stated([2e6, 2e6], lambda a, b: a + 3 * b, lambda a, b: [a + b], high=4e6 - 2, lower=[3e6, 1e6])
    assert RegIP(problem).run().status is Status.INFEASIBLE


def test_a_conflict_within_the_acceptable_tolerance_is_not_infeasible():
    problem = stated([1, 1], lambda a, b: a**2 + b**2, lambda a, b: [a + b - 1, a + b - 1 - 1e-7])
    assert RegIP(problem).run().status is Status.ACCEPTABLE


def test_a_plateau_of_the_violation_is_no_minimum():
    assert RegIP(stated([1], lambda a: 0 * a, lambda a: [1 + 1 / a], lower=0.1)).run().status is Status.STALLED


def test_nearly_parallel_rows_that_meet_far_away_are_not_infeasible():
    matrix = np.array([[1, 1], [1, 1 + 1e-5]])
    result = RegIP(quadratic([0, 0], np.eye(2), np.zeros(2), matrix, low=[-inf, 1], high=[0, inf])).run()
    assert result.success and result.x == approx([-1e5, 1e5], rel=1e-4)


@pytest.mark.parametrize("limit", [{"rows": lambda a: [a / 1e25], "high": 1}, {"upper": 1e18}], ids=["row", "bound"])
def test_a_limit_however_far_ahead_is_no_ray(limit):
    assert RegIP(stated([1e-6], lambda a: -a, lower=0, **limit)).run().status is not Status.UNBOUNDED


def test_an_objective_that_overflows_on_its_way_down_is_unbounded():
    assert RegIP(stated([1], lambda a: -np.exp(a), lower=0)).run().status is Status.UNBOUNDED


def test_an_objective_that_falls_very_far_and_then_rises_is_not_unbounded():
    result = RegIP(stated([1], lambda a: np.exp(2 * a - 120) - np.exp(a), lower=0)).run()
    assert result.status is not Status.UNBOUNDED


def test_a_row_that_is_violated_where_it_is_flat_closes_a_ray():
    problem = stated([0], lambda a: -a, lambda a: [np.exp(-1e3 * a)], low=0.5, lower=0)
    assert RegIP(problem, scaling=False).run().status is not Status.UNBOUNDED


def test_an_offset_does_not_pass_a_long_step_for_rounding():
    exact = stated([1.7e9 - 1, 1.7e9 + 1], lambda a, b: 50 * (b - 1.7e9 - (a - 1.7e9) ** 2) ** 2 + (a - 1.7e9 - 1) ** 2)
    for problem in exact, changed(exact, hessian=None):
        result = RegIP(problem).run()
        assert result.success and result.x - 1.7e9 == approx([1, 1], abs=1e-2)


def test_a_warm_start_is_judged_in_the_size_of_its_new_data():
    problem = stated([1, 1], lambda a, b, p: (a - p[0]) ** 2 + (a - b) ** 2, lower=0, parameters=np.array([5.0]))
    solver = RegIP(problem)
    first = solver.run()
    solver.update(parameters=[5e-7], upper=[inf, 2e-7])
    result = solver.run(warm_start=first)
    assert result.success and result.x == approx([3.5e-7, 2e-7], rel=1e-3)


def test_no_message_calls_a_point_optimal_to_a_large_error():
    data = 1e13 * np.random.default_rng(0).normal(size=1000)
    problem = Problem([0], lambda x: (x - data) @ (x - data), gradient=lambda x: [2e3 * (x - data).sum() / 1e3])
    result = RegIP(changed(problem, hessian=lambda x, y, sigma: [[2e3 * sigma]])).run()
    assert result.success and result.x == approx([data.mean()], rel=1e-12)
    assert result.tolerance <= 1e-8 or "as exact as rounding allows" in result.message


def test_a_pulse_far_shorter_than_the_first_difference_is_fitted():
    times = 4e8 + np.linspace(-4, 4, 33)

    def pulse(height, time):
        return height * np.exp(-((times - time) ** 2))

    result = RegIP(Problem([1, 4e8 + 0.4], lambda p: ((pulse(*p) - pulse(3, 4e8)) ** 2).sum())).run()
    assert not result.success or result.x - [0, 4e8] == approx([3, 0], abs=1e-3)


@pytest.mark.parametrize("room, is_proof", [(0.1, True), (10.0, False)])
def test_multipliers_prove_nothing_if_a_move_within_the_bounds_removes_their_violation(room, is_proof):
    one = np.ones(1)
    evidence = judge.Infeasibility(violation=1.0, slope=one, terms=one, room=room * one, reach=1.0, moves=0 * one)
    assert judge.is_infeasible(evidence) is is_proof


def test_a_step_that_a_large_delta_has_shortened_is_no_evidence():
    solver = RegIP(stated([1], lambda a: a**2))
    solver.run()
    step, errors = np.zeros(1), judge.Errors(5e-8, 1e-9)
    evidence = judge.Optimality(solver._work.point, errors, step, step, 0.0, 0.0, 0.0, NO_HESSIAN, 1.0, delta=0.0)
    assert judge.grade(evidence, 1e-8, 1.0) <= 1e-8
    assert judge.grade(evidence._replace(delta=1e8), 1e-8, 1.0) == inf
