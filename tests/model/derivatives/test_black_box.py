"""Whole runs with no derivatives, or no Hessian: their answers, their verdicts and their cost."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import rosen, rosen_der
from scipy.special import gammaln, xlogy

from regip_core import Problem, RegIP, Status
from regip_core.model import functions

pytestmark = pytest.mark.filterwarnings("ignore:overflow encountered in (cosh|exp)")


def recorded(function, points):
    return lambda x: points.append(x.tobytes()) or function(x)


def test_a_step_costs_about_one_call_a_variable_and_no_point_is_repeated():
    points = []
    result = RegIP(Problem(np.full(6, -1.0), recorded(rosen, points))).run()
    assert result.success and abs(rosen_der(result.x)).max() < 1e-6
    assert len(set(points)) == len(points) == result.evaluations.objective
    assert len(points) < 2.5 * 7 * result.iterations


def test_a_function_that_proves_linear_is_not_differenced_at_every_step():
    weights = np.arange(1.0, 11)
    result = RegIP(Problem(np.ones(10), lambda x: weights @ x, constraints=lambda x: [np.sum(x**4) - 1])).run()
    assert result.success and result.iterations > 8
    assert result.x == approx(-np.cbrt(weights) / np.sum(weights ** (4 / 3)) ** 0.25, abs=1e-6)
    assert result.evaluations.objective < result.evaluations.constraints / 2


def test_a_function_that_is_only_linear_along_the_path_is_found_out():
    """The slope in x[1] is 1 - x[0], and its bound holds x[1] until that turns negative."""
    result = RegIP(Problem([0, 0], lambda x: -x[0] + x[1] * (1 - x[0]), lower=0, upper=[3, 1])).run()
    assert result.success and result.x == approx([3, 1], abs=1e-6)


@pytest.mark.parametrize("count", [1e2, 1e4, 1e6])
def test_a_likelihood_whose_terms_cancel_is_solved_and_says_so(count):
    problem = Problem(
        [1], lambda p: 0.8 * count * p[0] - count * np.log(0.8 * count * p[0]) + gammaln(count + 1), lower=0
    )
    result = RegIP(problem).run()
    assert result.success and result.x == approx(1.25, rel=1e-5)


def test_noise_from_terms_that_cancel_does_not_keep_mu_from_falling():
    root = np.array([[100.0, 70, 20], [0, 3, 1], [0, 0, 0.3]])
    A, answer = root.T @ root, np.array([1.0, 2, -1])
    b, constant = 2 * A @ answer, answer @ A @ answer
    rows = {"constraints": lambda x: [x.sum(), x[0] - x[1]], "constraint_lower": [2, -5]}
    result = RegIP(Problem(np.ones(3), lambda x: x @ A @ x - b @ x + constant, **rows)).run()
    assert result.success and result.x == approx(answer, abs=1e-3) and result.iterations < 100


def test_an_equilibrium_with_trace_species_is_solved():
    energies = np.array([0.0, 1, 3, 9, 14])
    problem = Problem(
        np.full(5, 0.2), lambda x: energies @ x + xlogy(x, x).sum(), constraints=lambda x: [x.sum() - 1], lower=0
    )
    result = RegIP(problem).run()
    assert result.success and result.evaluations.objective < 1000
    assert result.x == approx(np.exp(-energies) / np.exp(-energies).sum(), rel=1e-2)


@pytest.mark.parametrize(
    "objective, start, answer",
    [
        (lambda x: np.float32(1 + rosen(x.astype(np.float32))), [-1.2, 1], [1, 1]),
        (lambda x: round(rosen(x), 6), [-1.2, 1], [1, 1]),
        (lambda x: rosen(1e9 * x), [0, 0], [1e-9, 1e-9]),
        (rosen, [1e-10, 1e-10], [1, 1]),
        (lambda x: x[1] ** 2 - np.exp(-(((x[0] - 1.7e9) / 100) ** 2)) - 2 * x[1], [1.7e9 + 60, 2], [1.7e9, 1]),
    ],
    ids=["single precision", "rounded", "tiny from zero", "tiny start", "a date"],
)
def test_steps_adapt_where_the_first_ones_do_not_suit(objective, start, answer):
    result = RegIP(Problem(start, objective)).run()
    assert result.success and abs(result.x - answer) == approx([0, 0], abs=5e-3 * min(1, answer[0]))


def test_a_row_whose_slopes_are_zero_at_the_start_gets_no_tiny_ones():
    problem = Problem([0, 0], lambda x: x.sum(), constraints=lambda x: [x @ x], constraint_upper=2)
    exact = Problem(
        [0, 0], lambda x: x.sum(), constraints=lambda x: [x @ x], constraint_upper=2, jacobian=lambda x: 2 * x
    )
    solvers = [RegIP(each, max_iter=0) for each in (problem, exact)]
    for solver in solvers:
        solver.run()
    assert np.array_equal(*(solver._units().rows for solver in solvers))


@pytest.mark.parametrize("noise", [1e-12, 1e-9])
def test_noise_is_measured_and_forgiven(noise):
    rng = np.random.default_rng(0)
    result = RegIP(Problem([3, -1], lambda x: np.cosh(x - [1, 2]).sum() + noise * rng.normal())).run()
    assert result.success and result.x == approx([1, 2], abs=100 * noise ** (2 / 3))


def test_heavy_noise_is_no_success_at_a_wrong_point():
    rng = np.random.default_rng(0)
    result = RegIP(Problem([3, -1], lambda x: np.cosh(x - [1, 2]).sum() + 0.1 * rng.normal()), max_iter=100).run()
    assert not result.success


@pytest.mark.parametrize("gradient", [None, lambda x: [2 * x[0], 4 * x[1] ** 3 - 2 * x[1]]])
def test_a_start_at_a_saddle_is_left(gradient):
    result = RegIP(Problem([0, 0], lambda x: x[0] ** 2 + x[1] ** 4 - x[1] ** 2, gradient=gradient)).run()
    assert result.success and result.objective == approx(-0.25)


def test_a_step_does_not_strand_a_parameter_on_a_plateau():
    t = np.array([1.0, 2, 3, 5, 8, 12])
    data = 300 * (1 - np.exp(-0.4 * t))
    result = RegIP(Problem([1, 1], lambda p: np.sum((p[0] * (1 - np.exp(-p[1] * t)) - data) ** 2))).run()
    assert result.success and result.x == approx([300, 0.4], rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("form", ["objective", "residuals"])
def test_a_plateau_is_no_solution_if_the_way_back_is_lower(form, seed):
    rng, t = np.random.default_rng(seed), np.array([1.0, 2, 3, 5, 8, 12])
    answer = [300, 0.4] * rng.uniform(0.5, 2, 2)

    def misfits(p):
        return p[0] * (1 - np.exp(-p[1] * t)) - answer[0] * (1 - np.exp(-answer[1] * t))

    given = {"objective": lambda p: misfits(p) @ misfits(p), "residuals": misfits}
    result = RegIP(Problem(rng.uniform(0.5, 2, 2), **{form: given[form]})).run()
    assert result.success and result.x == approx(answer, rel=1e-5)


def test_a_variable_may_end_where_it_has_no_effect():
    result = RegIP(Problem([3, 0], lambda x: 1 + max(x[0], 0) ** 3 + np.cosh(x[1] - 2))).run()
    assert result.success and result.objective == approx(2)


@pytest.mark.parametrize("seed", range(3))
def test_noise_is_found_far_from_the_solution(seed):
    rng = np.random.default_rng(seed)
    result = RegIP(Problem([-1.2, 1], lambda x: rosen(x) + 1e-8 * rng.normal()), max_iter=100).run()
    assert result.success and result.x == approx([1, 1], abs=5e-3)


def test_variables_that_enter_linearly_share_one_call():
    def objective(x):
        return rosen(x[:2]) + x[2:].sum()

    result = RegIP(Problem(np.r_[-1.2, 1, np.ones(18)], objective, lower=[None] * 2 + [0] * 18)).run()
    assert result.success and result.x == approx(np.r_[1, 1, np.zeros(18)], abs=1e-5)
    assert result.evaluations.objective < 20 * result.iterations


@pytest.mark.parametrize("seed", range(3))
def test_a_gradient_with_noise_ends_at_its_floor_and_says_so(seed):
    rng = np.random.default_rng(seed)

    def gradient(x):
        return np.sinh(x - [1, 2]) + 1e-5 * rng.normal(size=2)

    result = RegIP(Problem([3, -1], lambda x: np.cosh(x - [1, 2]).sum(), gradient=gradient)).run()
    assert result.success and result.x == approx([1, 2], abs=1e-4)
    assert abs(np.sinh(result.x - [1, 2])).max() <= max(result.tolerance, 5e-5)


@pytest.mark.parametrize("seed", range(8))
def test_noise_in_both_the_value_and_the_gradient_ends_at_its_floor(seed):
    """The line search fails well above the gradient's floor, so the Hessian must be taken on longer steps."""
    rng, stiffness = np.random.default_rng(seed), np.array([[60.0, 25], [25, 12]])

    def objective(x):
        return 200 + 0.5 * (x - [1, 2]) @ stiffness @ (x - [1, 2]) + np.cosh(x - [1, 2]).sum() + 2e-5 * rng.normal()

    def gradient(x):
        return stiffness @ (x - [1, 2]) + np.sinh(x - [1, 2]) + 1e-4 * rng.normal(size=2)

    result = RegIP(Problem([3, -1], objective, gradient=gradient, lower=-10, upper=10)).run()
    assert result.success and result.x == approx([1, 2], abs=1e-3)


@pytest.mark.parametrize("links", [16, 21, 30])
def test_a_chain_with_no_hessian_does_not_run_away_from_its_length(links):
    def shape(x):
        heights = np.r_[1, x, 3]
        return heights[1:] / 2 + heights[:-1] / 2, np.diff(heights), np.hypot(1 / links, np.diff(heights))

    def gradient(x):
        middle, rise, length = shape(x)
        return length[1:] / 2 + length[:-1] / 2 - np.diff(middle * rise / length)

    places = np.arange(1, links) / links
    problem = Problem(
        1 - 2 * places + 4 * places**2,
        lambda x: shape(x)[0] @ shape(x)[2],
        gradient=gradient,
        constraints=lambda x: [shape(x)[2].sum() - 4],
        jacobian=lambda x: [-np.diff(shape(x)[1] / shape(x)[2])],
    )
    result = RegIP(problem, max_iter=200).run()
    assert result.success and result.objective == approx(5.07, abs=0.01)
    assert max(step.primal_error for step in result.history) < 100


def test_without_a_hessian_a_step_costs_about_one_gradient():
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(90, 30)), rng.normal(size=90)
    problem = Problem(
        np.zeros(30), lambda x: np.logaddexp(0, A @ x - b).sum(), gradient=lambda x: A.T @ (1 / (1 + np.exp(b - A @ x)))
    )
    chosen, differenced = (RegIP(problem, hessian_approximation=way).run() for way in ("auto", "differences"))
    assert chosen.success and chosen.x == approx(differenced.x, abs=1e-6)
    assert chosen.evaluations.gradient < differenced.evaluations.gradient / 2


def test_a_large_problem_turns_from_limited_memory_to_differences_when_that_is_slow():
    def gradient(x):
        return np.diff(np.r_[0, x, 0], 2) * -1 - 1e-4

    problem = Problem(
        np.zeros(400), lambda x: np.sum(np.diff(np.r_[0, x, 0]) ** 2) / 2 - 1e-4 * x.sum(), gradient=gradient
    )
    result = RegIP(problem).run()
    k = np.arange(1, 401)
    assert result.success and result.iterations < 120 and result.x == approx(5e-5 * k * (401 - k), rel=1e-6)


def test_a_second_run_sees_data_that_have_changed_and_repeats_itself_otherwise():
    target = np.array([1.0, 2])
    solver = RegIP(Problem([0, 0], lambda x: np.cosh(x - target).sum()))
    first, second = solver.run(), solver.run()
    assert np.array_equal(first.x, second.x) and first.evaluations == second.evaluations
    target += 1
    assert solver.run().x == approx(target, abs=1e-6)


@pytest.mark.interpreted
@pytest.mark.parametrize("gradient", [None, rosen_der])
def test_a_run_that_deadlines_keep_interrupting_ends_where_the_whole_one_does(monkeypatch, gradient):
    problem = Problem([-1.2, 1, 0.5], rosen, gradient=gradient, constraints=lambda x: [x @ x], constraint_upper=2)
    whole, solver, call = RegIP(problem).run(), RegIP(problem, time_limit=1e6), functions.Functions.call

    def limited(self, *arguments):
        if sum(self.counts) >= allowance and self.deadline < np.inf:
            raise functions.OutOfTime
        return call(self, *arguments)

    monkeypatch.setattr(functions.Functions, "call", limited)
    allowance = 20
    parts = [solver.run()]
    while parts[-1].status is Status.TIME_LIMIT:
        allowance = 20 if parts[-1].iterations else allowance + 7
        parts.append(solver.run(warm_start=parts[-1]))
    assert len(parts) > 3 and sum(part.iterations for part in parts) == whole.iterations
    assert np.array_equal(parts[-1].x, whole.x)
