import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, sparse

from regip_core import Problem, RegIP, Status, check_derivatives

T = np.linspace(0.2, 4, 20)
DATA = 2 * np.exp(-T) + 0.5 + 0.01 * np.random.default_rng(0).normal(size=T.size)
START = [1.0, 2.0, 0.1]


def decay(p, data=DATA):
    return p[0] * np.exp(-p[1] * T) + p[2] - data


def decay_slopes(p, data=DATA):
    return np.c_[np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T), np.ones(T.size)]


def fit(x0=START, residuals=decay, **keywords):
    return RegIP(Problem(x0, residuals=residuals, **keywords)).run()


JACOBIANS = {
    "differences": {},
    "dense": {"residual_jacobian": decay_slopes},
    "sparse": {"residual_jacobian": lambda p: sparse.csr_array(decay_slopes(p))},
    "values": {
        "residual_jacobian": lambda p: decay_slopes(p).ravel(),
        "residual_structure": np.indices((T.size, 3)).reshape(2, -1),
    },
}
LIMITS = {
    "none": {},
    "an active bound": {"lower": [0, 0, 0.7]},
    "a fixed variable": {"lower": [0, 1.1, 0], "upper": [9, 1.1, 9]},
    "a curved equality": {"constraints": lambda p: [p[0] * p[1] - 1.5]},
    "an inequality": {"constraints": lambda p: [p @ p], "constraint_upper": 3, "lower": 0},
}


@pytest.mark.parametrize("limits", LIMITS)
@pytest.mark.parametrize("jacobian", JACOBIANS)
def test_residuals_give_the_minimum_of_their_sum_of_squares(jacobian, limits):
    by_hand = Problem(
        START, lambda p: decay(p) @ decay(p) / 2, gradient=lambda p: decay(p) @ decay_slopes(p), **LIMITS[limits]
    )
    expected, result = RegIP(by_hand).run(), fit(**JACOBIANS[jacobian], **LIMITS[limits])
    assert result.status is Status.SOLVED and result.x == approx(expected.x, abs=1e-6)
    assert result.objective == approx(expected.objective) and result.y == approx(expected.y, abs=1e-5)
    assert result.residuals == approx(decay(result.x)) and result.constraints.size == expected.constraints.size


@pytest.mark.parametrize("given", [{}, {"gradient": lambda x: 3 * x, "hessian": lambda x, y, s: 3 * s * np.eye(4)}])
def test_an_objective_beside_residuals_is_added_to_their_cost(given):
    a, b = np.random.default_rng(1).normal(size=(9, 4)), np.arange(9.0)
    result = fit(np.ones(4), lambda x: a @ x - b, objective=lambda x: 1.5 * x @ x, **given)
    assert result.success and result.x == approx(np.linalg.solve(a.T @ a + 3 * np.eye(4), a.T @ b), abs=1e-6)


@pytest.mark.parametrize("n", [8, 40])
@pytest.mark.parametrize("lower", [None, -100])
def test_the_condition_of_a_dense_fit_is_not_squared(n, lower):
    rng = np.random.default_rng(0)
    u, v = (np.linalg.qr(rng.normal(size=(rows, n)))[0] for rows in (5 * n, n))
    a, x = u * np.logspace(0, -9, n) @ v, rng.normal(size=n)
    result = fit(np.zeros(n), lambda p: a @ p - a @ x, residual_jacobian=lambda p: a, lower=lower)
    assert result.success and result.x == approx(x, abs=1e-4)


def test_large_residuals_converge_fast():
    """Gauss-Newton alone does not converge to this minimum of Brown and Dennis."""
    t = np.arange(1, 21) / 5
    result = fit(
        [25, 5, -5, -1], lambda x: (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2
    )
    assert result.success and 2 * result.objective == approx(85822.2016) and result.iterations < 40


def test_a_minimum_where_the_jacobian_vanishes_is_found():
    result = fit([2.0], lambda x: x**2 + 5)
    assert result.success and abs(result.x[0]) < 1e-6 and result.iterations < 30


def test_a_start_at_a_maximum_is_left():
    result = fit([0.0], lambda x: x**2 - 1)
    assert result.success and abs(result.x[0]) == approx(1)


def test_fewer_residuals_than_variables_are_met():
    result = fit([1.0, 2, 3], lambda x: [x @ x - 1])
    assert result.success and result.x @ result.x == approx(1)


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan", lambda z: [z + z * z, 1 + 2 * z, 2 + 0 * z]])
def test_robust_losses_are_scipys(loss):
    data = DATA + np.isin(np.arange(T.size), [3, 11])
    theirs = (lambda z: np.array(loss(z))) if callable(loss) else loss
    expected = optimize.least_squares(decay, [2, 1, 0.5], args=(data,), loss=theirs, f_scale=0.1, ftol=1e-14)
    result = fit([2, 1, 0.5], lambda p: decay(p, data), loss=loss, loss_scale=0.1)
    assert result.success and result.objective == approx(expected.cost) and result.x == approx(expected.x, abs=1e-4)


def test_a_large_sparse_fit_takes_few_calls():
    n = 3000
    rows, cols = np.r_[0 : n - 1, 0 : n - 1, n - 1 : 2 * n - 1], np.r_[0 : n - 1, 1:n, 0:n]
    result = fit(np.full(n, 0.5), lambda x: np.r_[10 * (x[1:] - x[:-1] ** 2), 1 - x], residual_structure=(rows, cols))
    assert result.success and result.x == approx(1) and result.evaluations.objective < n / 10


def test_residuals_are_no_violation_but_rows_are():
    assert fit(residuals=lambda p: np.r_[decay(p), 100]).primal_error == 0
    assert fit(constraints=lambda p: [p @ p + 1]).status is Status.INFEASIBLE


def test_a_fit_is_solved_again_for_new_data_and_has_sensitivities():
    solver = RegIP(Problem(START, residuals=decay, residual_jacobian=decay_slopes, parameters=DATA))
    first, change = solver.run(), np.sin(5 * T)
    rate = solver.sensitivity().forward(parameters=change).x
    solver.update(parameters=DATA + 1e-4 * change)
    second = solver.run(warm_start=first)
    assert second.success and second.iterations <= 3 and (second.x - first.x) / 1e-4 == approx(rate, rel=2e-3)


@pytest.mark.parametrize("jacobian", ["differences", "dense"])
def test_a_stopped_fit_goes_on_bit_for_bit(jacobian):
    problem = Problem(START, residuals=decay, lower=0, **JACOBIANS[jacobian])
    solver, whole = RegIP(problem, max_iter=3), RegIP(problem).run()
    stopped = solver.run()
    solver.update(max_iter=100)
    assert not stopped.success and np.array_equal(solver.run(warm_start=stopped).x, whole.x)
    assert np.array_equal(solver.run().x, whole.x)


def test_a_result_keeps_its_residuals_when_it_is_stored():
    result = fit()
    assert np.array_equal(pickle.loads(pickle.dumps(result)).residuals, result.residuals)
    assert RegIP(Problem([1.0], lambda x: x @ x)).run().residuals is None


@pytest.mark.parametrize("loss", ["linear", "arctan"])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_an_undefined_residual_is_named(loss, bad):
    result = fit(residuals=lambda p: decay(p, np.where(np.arange(T.size) == 7, bad, DATA)), loss=loss)
    assert result.status is Status.EVALUATION_ERROR and "residual 7" in result.message


def test_a_wrong_residual_jacobian_is_found():
    def problem(factors):
        return Problem(START, residuals=decay, residual_jacobian=lambda p: decay_slopes(p) * factors)

    report = check_derivatives(problem([1, 2, 1]))
    assert check_derivatives(problem(1)).ok and {each.column for each in report.mismatches} == {1}
    assert "residual_jacobian at residual" in str(report)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"loss": "l2"}, "loss must be one of"),
        ({"loss_scale": 0}, "loss_scale must be positive"),
        ({"gradient": np.cos}, "gradient needs objective"),
        ({"residuals": None, "objective": sum, "loss": "huber"}, "need residuals"),
        ({"residuals": lambda p: []}, "residuals is empty"),
        ({"residuals": lambda p: np.ones(3 if p[0] == 1 else 4)}, r"residuals must have shape \(3,\)"),
        ({"residual_jacobian": lambda p: np.eye(3)}, r"residual_jacobian must have shape \(20, 3\)"),
        ({"residual_structure": ([20], [0])}, "residual_structure: entry 0"),
        ({"loss": lambda z: z}, r"loss must have shape \(3, 20\)"),
    ],
)
def test_a_mistake_in_a_fit_is_named(keywords, words):
    with pytest.raises(ValueError, match=words):
        fit(**keywords)


def test_a_factor_that_shrinks_by_many_decades_gets_a_new_unit():
    t = np.geomspace(10, 3000, 25)
    result = fit([1e-6, 6.5, 25], lambda p: p[0] * t ** p[1] + p[2] - 3e-6 * t**2.3 - 14)
    assert result.success and result.x == approx([3e-6, 2.3, 14])


def test_large_residuals_converge_fast_in_a_large_banded_fit():
    def residuals(x):
        a, b = x[:-1], x[1:]
        return np.r_[a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((b + 1) * b - 14) * b]

    k = np.arange(399)
    structure = np.r_[k, k, k + 399, k + 399], np.r_[k, k + 1, k, k + 1]
    result = fit(np.r_[0.5, -2, np.zeros(398)], residuals, residual_structure=structure)
    assert result.success and result.objective > 2e4 and result.iterations < 20


@pytest.mark.parametrize("start", [0.0, 1.0])
@pytest.mark.parametrize("unit", [1e3, 1e6])
def test_a_polynomial_in_large_units_is_fitted_in_few_steps(start, unit):
    powers = np.vander(unit * T, 4)
    result = fit(np.full(4, start), lambda p: powers @ p - DATA)
    assert result.success and result.iterations < 20
    assert result.x == approx(np.polyfit(unit * T, DATA, 3), rel=1e-5, abs=0)


def test_a_variable_that_differences_cannot_see_stays_and_is_undetermined():
    solver = RegIP(Problem([0.0, 0.0], residuals=lambda p: p[0] + 1e-20 * T * p[1] - DATA))
    assert solver.run().x[1] == 0 and solver.covariance().undetermined.tolist() == [False, True]


@pytest.mark.parametrize("objective", [None, lambda p: 0.1 * p[0]])
def test_a_fit_with_no_derivatives_ends_on_a_straight_row_beside_a_curved_one(objective):
    def residuals(p):
        return np.r_[np.sin(p - [0.9, 1.9]), p - [0.9, 1.9]]

    rows = {"constraints": lambda p: [2 - p.sum(), p[1] - p[0] ** 2], "constraint_lower": [0, 0]}
    result = fit([2.0, 2.0], residuals, objective=objective, constraint_upper=[None, None], **rows)
    assert result.status is Status.SOLVED and result.iterations < 15
    assert result.x == approx([0.5, 1.5], abs=1e-6 if objective is None else 0.05) and result.x.sum() == approx(2)
