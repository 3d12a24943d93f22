import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import linalg, sparse, stats

from regip_core import Problem, RegIP, SensitivityWarning

T = np.linspace(0, 3, 25)
NOISE = 0.02 * np.random.default_rng(0).normal(size=T.size)
DATA = 2 * np.exp(-T) + 0.5 + NOISE


def decay(p):
    return p[0] * np.exp(-p[1] * T) + p[2] - DATA


def slopes(p):
    return np.c_[np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T), np.ones(T.size)]


def solved(x0=(1, 2, 0.1), residuals=decay, **keywords):
    solver = RegIP(Problem(x0, residuals=residuals, **keywords))
    result = solver.run()
    assert result.success
    return solver, result


def along(normals, jacobian, residuals):
    """The textbook covariance, in the null space of the active limits."""
    n = jacobian.shape[1]
    z = linalg.null_space(np.reshape(normals, (-1, n))) if len(normals) else np.eye(n)
    variance = residuals @ residuals / (residuals.size - z.shape[1])
    return variance * z @ np.linalg.inv(z.T @ jacobian.T @ jacobian @ z) @ z.T


@pytest.mark.parametrize("jacobian", [None, slopes])
@pytest.mark.parametrize(
    ("limits", "normals"),
    [
        ({}, lambda p: []),
        ({"lower": 0, "constraints": lambda p: [p @ p], "constraint_upper": 50}, lambda p: []),
        ({"lower": [0, 0, 0.6]}, lambda p: [0, 0, 1]),
        ({"lower": [0, 1, 0], "upper": [9, 1, 9]}, lambda p: [0, 1, 0]),
        ({"constraints": lambda p: [p[0] * p[1] - 2]}, lambda p: [p[1], p[0], 0]),
        ({"constraints": lambda p: [p.sum()], "constraint_upper": 3.3}, lambda p: [1, 1, 1]),
        ({"constraints": lambda p: [p.sum() - 3.5, 7 - 2 * p.sum()]}, lambda p: [1, 1, 1]),
        ({"constraints": lambda p: [p[1] - 1]}, lambda p: [0, 1, 0]),
    ],
)
def test_the_covariance_is_the_analytic_one_along_the_active_limits(limits, normals, jacobian):
    solver, result = solved(residual_jacobian=jacobian, **limits)
    found, expected = solver.covariance(), along(normals(result.x), slopes(result.x), result.residuals)
    assert found.matrix == approx(expected, rel=1e-4, abs=1e-12) and not found.undetermined.any()


def test_known_noise_is_not_estimated():
    solver, result = solved(residuals=lambda p: decay(p) / 0.05)
    found = solver.covariance(absolute_sigma=True)
    assert found.matrix == approx(0.05**2 * np.linalg.inv(slopes(result.x).T @ slopes(result.x)), rel=1e-5)
    assert found.intervals(0.9)[:, 1] == approx(result.x + stats.norm.ppf(0.95) * found.errors)


def test_it_prints_as_a_table_that_says_which_variable_is_on_a_bound():
    found = solved(lower=[0, 0, 0.6], variable_names=["height", "rate", "floor"])[0].covariance(["floor", 1])
    assert list(found.at_bound) == [True, False] and found.errors[0] == 0 and found.degrees_of_freedom == 23
    _, floor, rate, _ = str(pickle.loads(pickle.dumps(found))).splitlines()
    assert floor.split() == ["floor", "0.6", "at", "a", "bound"]
    assert list(map(float, rate.split()[1:])) == approx([found.estimates[1], found.errors[1]], rel=1e-2)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("is_exact", [False, True])
def test_what_the_data_do_not_determine_is_named_and_has_no_number(unit, is_exact):
    def inner(p):
        return [p[0] * p[1] / unit, p[2], p[3]]

    def jacobian(p):
        return slopes(inner(p)) @ np.c_[[p[1] / unit, 0, 0], [p[0] / unit, 0, 0], np.eye(3)[:, 1:], np.zeros(3)]

    x0, given = [unit, 3, 2, 0.1, 7], jacobian if is_exact else None
    found = solved(x0, lambda p: decay(inner(p)), residual_jacobian=given, variable_names="abkcd")[0].covariance()
    assert list(found.undetermined) == [True, True, False, False, True] and np.isnan(found.errors[[0, 1, 4]]).all()
    assert found.errors[2:4] == approx(solved()[0].covariance().errors[1:], rel=1e-2)
    assert "a and b can change together" in str(found) and "do not determine d" in str(found)


def test_an_ill_conditioned_fit_is_still_determined():
    powers = np.vander(np.linspace(1, 2, 40), 8)
    data = powers.sum(axis=1) + 1e-3 * np.sin(np.arange(40.0) ** 2)
    solver = solved(np.zeros(8), lambda p: powers @ p - data, residual_jacobian=lambda p: powers)[0]
    expected = np.linalg.norm(np.linalg.pinv(powers), axis=1)
    assert np.linalg.cond(powers) > 1e8 and solver.covariance(absolute_sigma=True).errors == approx(expected, rel=1e-3)


def test_a_few_variables_of_a_large_fit_cost_a_few_solves():
    n = 20_000
    a = sparse.vstack([sparse.eye_array(n), 3 * (sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n))]).tocsr()
    solver = solved(np.zeros(n), lambda x: a @ x - np.sin(np.arange(2.0 * n - 1)), residual_jacobian=lambda x: a)[0]
    found = solver.covariance([n // 2], absolute_sigma=True)
    assert found.matrix[0, 0] == approx(1 / np.sqrt(1 + 4 * 9)) and solver._work.kkt.system.solves < 10


def test_a_constant_that_only_the_rows_tie_to_the_data_has_its_error():
    def rows(x):
        return x[2:] - np.exp(-x[0] * (T[1] - T[0])) * x[1:-1]

    solver = solved(np.r_[2, DATA], lambda x: x[1:] + 0.5 - DATA, constraints=rows)[0]
    direct = solved(lower=[0, 0, 0.5], upper=[9, 9, 0.5])[0].covariance([1, 0])
    assert solver.covariance([0, 1]).matrix == approx(direct.matrix, rel=1e-4)


def test_an_objective_is_a_negative_log_likelihood():
    solver = RegIP(Problem([0, 1], lambda p: np.sum(np.log(p[1]) + (DATA - p[0]) ** 2 / 2 / p[1] ** 2), lower=[-9, 0]))
    assert solver.run().success
    assert solver.covariance().errors == approx(DATA.std() / np.sqrt([T.size, 2 * T.size]), rel=1e-4)


def test_a_prior_in_the_objective_counts():
    solver, result = solved(objective=lambda p: 20 * (p[1] - 1) ** 2)
    information = slopes(result.x).T @ slopes(result.x) + np.diag([0, 40, 0])
    assert solver.covariance(absolute_sigma=True).matrix == approx(np.linalg.inv(information), rel=1e-4)


def test_an_exact_fit_has_no_estimate_of_the_noise():
    found = solved([1.0, 1.0], lambda p: [p[0] - 2, p[0] * p[1] - 1])[0].covariance()
    assert np.isnan(found.errors).all() and "absolute_sigma" in str(found)


@pytest.mark.parametrize(
    ("keywords", "tails"),
    [({}, 1e9), ({"constraints": lambda p, _: [p[0] * p[1] - 2]}, 1e9), ({"loss": "huber", "loss_scale": 0.03}, 3)],
)
def test_intervals_cover_as_often_as_they_say(keywords, tails):
    truth, rng, covered = np.array([2, 1, 0.5]), np.random.default_rng(1), []
    given = {"residual_jacobian": lambda p, _: slopes(p), "parameters": NOISE}
    solver = RegIP(Problem(truth, residuals=lambda p, noise: decay(p) + NOISE - noise, **given, **keywords))
    for _ in range(200):
        solver.update(parameters=0.02 * rng.standard_t(tails, T.size))
        assert solver.run().success
        low, high = solver.covariance().intervals().T
        covered.append((low < truth) & (truth < high))
    assert 0.925 < np.mean(covered) < 0.975


def test_a_profile_interval_follows_a_change_of_variable():
    linear = solved([1.0], lambda p: p[0] + 4 * NOISE - 0.08)[0]
    ends = linear.covariance().intervals()[0]
    assert linear.profile_interval(0) == approx(ends, rel=1e-4)
    assert solved([1.0], lambda p: np.exp(p[0]) + 4 * NOISE - 0.08)[0].profile_interval(0) == approx(np.log(ends), 1e-4)


def test_a_profile_fits_the_other_variables_again_and_leaves_the_solver_as_it_was():
    solver, best = solved(variable_names=["height", "rate", "floor"])
    before = solver.covariance()
    for end in solver.profile_interval("rate", 0.99):
        others = np.linalg.lstsq(np.c_[np.exp(-end * T), np.ones(T.size)], DATA)[1][0]
        assert (others - 2 * best.objective) / before.residual_variance == approx(stats.f.ppf(0.99, 1, 22), rel=1e-3)
    assert np.array_equal(solver.covariance().matrix, before.matrix)


def test_a_profile_interval_ends_at_a_limit_or_is_open():
    def weak(p):
        return np.exp(-p[0]) + NOISE - NOISE.mean() - 1e-3

    assert solved([5.0], weak)[0].profile_interval(0)[1] == np.inf
    assert solved([5.0], weak, upper=8)[0].profile_interval(0)[1] == 8
    assert solved([5.0], weak, constraints=lambda p: p, constraint_upper=8)[0].profile_interval(0)[1] == approx(8, 1e-4)


def test_a_profile_that_finds_a_better_fit_says_so():
    solver = solved([0.9], lambda p: [p[0] ** 2 - 1, 0.3 * (p[0] + 1)])[0]
    with pytest.warns(SensitivityWarning, match="only a local minimum"):
        assert np.isnan(solver.profile_interval(0, absolute_sigma=True)[0])


def test_a_mistaken_request_is_refused():
    with pytest.raises(RuntimeError, match="needs a successful run"):
        RegIP(Problem([1, 2, 0], residuals=decay)).covariance()
    solver = solved()[0]
    for variables in "rate", [3], [0.5]:
        with pytest.raises(ValueError, match="variables holds"):
            solver.covariance(variables)
    with pytest.raises(ValueError, match="level"):
        solver.profile_interval(0, 95)


@pytest.mark.parametrize(
    ("page", "check"),
    [
        ("fits.md", lambda names: names["result"].x == approx([2, 1, 0.5], abs=0.03)),
        ("scipy.md", lambda names: names["popt"] @ [10, 1] == approx(21) and abs(names["pcov"] @ [10, 1]).max() < 1e-9),
    ],
)
def test_the_manuals_fits_run(page, check):
    names = {}
    exec(
        re.findall(r"```python\n(.*?)```", (Path(__file__).parents[2] / "docs" / page).read_text("utf-8"), re.S)[-1],
        names,
    )
    assert check(names)
