import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import linalg, optimize, sparse
from scipy.sparse.linalg import aslinearoperator

from regip_core.interfaces.scipy import curve_fit, least_squares, minimize

X = np.linspace(0, 3, 24)
Y = 2 * np.exp(-X) + 0.5 + 0.02 * np.random.default_rng(0).normal(size=X.size)
SIGMA = 0.02 + 0.01 * X


def decay(x, height, rate, floor):
    return height * np.exp(-rate * x) + floor


def slopes(x, height, rate, floor):
    return np.c_[np.exp(-rate * x), -height * x * np.exp(-rate * x), np.ones(x.size)]


def misfit(p, y=Y, factor=1.0):
    return factor * (decay(X, *p) - y)


def holed(values, place, value=np.nan):
    return np.where(np.arange(values.size) == place, value, values)


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"sigma": SIGMA},
        {"sigma": 0.1, "absolute_sigma": True},
        {"sigma": linalg.toeplitz(0.5 ** np.arange(X.size)) * SIGMA * SIGMA[:, None], "jac": slopes},
        {"sigma": SIGMA, "absolute_sigma": True, "jac": slopes, "p0": [3, 2, 0]},
        {"bounds": (0, [5, 4, np.inf]), "method": "dogbox", "x_scale": [1, 1, 0.1]},
        {"ydata": holed(Y, 4), "xdata": holed(X, 9), "nan_policy": "omit"},
        {"maxfev": 500, "factor": 10, "epsfcn": 1e-14, "gtol": 0.0},
    ],
)
def test_curve_fit_gives_scipys_estimates_and_covariance(given):
    given = {"xdata": X, "ydata": Y} | given
    (ours, covariance), (theirs, expected) = curve_fit(decay, **given), optimize.curve_fit(decay, **given)
    assert ours == approx(theirs, rel=1e-5) and covariance == approx(expected, rel=1e-3)


def test_an_omitted_point_takes_its_sigma_with_it():
    ours, covariance = curve_fit(decay, holed(X, 9), holed(Y, 4), sigma=SIGMA, nan_policy="omit")
    x, y, sigma = np.delete([X, Y, SIGMA], [4, 9], axis=1)
    theirs, expected = optimize.curve_fit(decay, x, y, sigma=sigma)
    assert ours == approx(theirs, rel=1e-5) and covariance == approx(expected, rel=1e-3)


def test_curve_fit_takes_constraints_and_its_covariance_respects_them():
    tied = optimize.LinearConstraint([[1, 0, 1]], 2.5, 2.5)
    found, covariance, details, _, code = curve_fit(decay, X, Y, constraints=tied, full_output=True)
    expected, reduced = optimize.curve_fit(lambda x, a, k: decay(x, a, k, 2.5 - a), X, Y)
    assert code == 1 and found[:2] == approx(expected) and covariance[:2, :2] == approx(reduced, rel=1e-4)
    assert details["solver"].covariance("floor").errors ** 2 == approx(reduced[0, 0], rel=1e-4)


def test_curve_fit_names_what_the_data_do_not_determine():
    with pytest.warns(optimize.OptimizeWarning, match="a and b can change together"):
        _, covariance = curve_fit(lambda x, a, b, k, c: decay(x, a * b, k, c), X, Y, [1, 3, 1, 1])
    assert np.isinf(covariance[:2]).all() and covariance[2:, 2:] == approx(curve_fit(decay, X, Y)[1][1:, 1:], rel=1e-3)


def test_a_failed_curve_fit_raises():
    with pytest.raises(RuntimeError, match="Optimal parameters not found.*max_nfev"):
        curve_fit(decay, X, Y, [9, 9, 9], maxfev=2)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"ydata": holed(Y, 4)}, r"ydata\[4\] is nan"),
        ({"xdata": holed(X, 2, np.inf)}, r"xdata\[2\] is inf"),
        ({"xdata": holed(X, 2), "nan_policy": "raise"}, r"xdata\[2\] is nan"),
        ({"ydata": holed(Y, 4), "check_finite": False}, "residual 4 is nan"),
        ({"ydata": Y[:-1]}, r"shape \(24,\), but ydata has shape \(23,\)"),
        ({"ydata": []}, "ydata must not be empty"),
        ({"sigma": holed(SIGMA, 7, 0)}, r"sigma\[7\] is 0.0; it must be positive"),
        ({"sigma": -1}, "sigma is -1.0"),
        ({"sigma": SIGMA[:5]}, r"sigma must have shape \(24,\)"),
        ({"sigma": np.diag(holed(SIGMA, 3, -1))}, "positive definite, but is not from its row 3"),
        ({"p0": [1, 1, 1], "bounds": (2, 3)}, r"x0\[0\] = 1.0 is outside"),
        ({"nan_policy": "propagate"}, "nan_policy must be"),
    ],
)
def test_bad_data_are_named(given, words):
    with pytest.raises(ValueError, match=words):
        curve_fit(decay, **{"xdata": X, "ydata": Y} | given)


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"jac": "3-point", "diff_step": 1e-5, "x_scale": "jac"},
        {"jac": "cs", "args": (Y + 1,), "kwargs": {"factor": 3.0}},
        {"jac": lambda p: slopes(X, *p), "bounds": ([0, 0, 0.6], [1.8, 9, 9])},
        {"jac": lambda p: sparse.csr_array(slopes(X, *p))},
        {"jac_sparsity": np.ones((X.size, 3))},
        {"loss": "soft_l1", "f_scale": 0.02},
        {"workers": map},
    ],
)
def test_least_squares_gives_scipys_result(given):
    ours = least_squares(misfit, [1, 2, 0.7], **given)
    theirs = optimize.least_squares(
        misfit, [1, 2, 0.7], ftol=1e-14, **{k: v for k, v in given.items() if k != "workers"}
    )
    assert ours.success and ours.status == 1 and ours.keys() >= theirs.keys() and ours.optimality < 1e-6
    assert sparse.issparse(ours.jac) == sparse.issparse(theirs.jac) and abs(ours.jac - theirs.jac).max() < 1e-3
    for name in "x", "cost", "fun", "grad", "active_mask":
        assert ours[name] == approx(theirs[name], abs=1e-5), name
    assert pickle.loads(pickle.dumps(ours)).cost == ours.cost


def test_least_squares_takes_an_operator_and_fixes_a_variable_with_equal_bounds():
    result = least_squares(misfit, [1, 1, 0], lambda p: aslinearoperator(slopes(X, *p)), ([0, 1, 0], [9, 1, 9]))
    assert result.x[::2] == approx(np.linalg.lstsq(np.c_[np.exp(-X), np.ones(X.size)], Y)[0]) and result.x[1] == 1


def test_least_squares_takes_constraints():
    rows = [optimize.NonlinearConstraint(lambda p: p @ p, 0, 4), {"type": "eq", "fun": lambda p: p[2] - 0.5}]
    result = least_squares(misfit, [1, 1, 0], constraints=rows)
    expected = minimize(lambda p: misfit(p) @ misfit(p) / 2, [1, 1, 0], constraints=rows)
    assert result.x == approx(expected.x, abs=1e-6) and np.concatenate(result.v) == approx(
        np.concatenate(expected.v), 1e-4
    )
    impossible = least_squares(misfit, [1, 1, 0], constraints={"type": "ineq", "fun": lambda p: -1 - p @ p})
    assert not impossible.success and impossible.status == -1 and impossible.constr_violation == approx(1)


def test_max_nfev_leaves_out_the_calls_for_differences():
    result = least_squares(misfit, [1, 2, 0.7], max_nfev=3)
    assert (result.status, result.nfev) == (0, 3) and result.regip.evaluations.objective > 9


def test_a_callback_sees_the_residuals_and_can_stop_the_fit():
    def stop(intermediate_result):
        assert intermediate_result.fun == approx(misfit(intermediate_result.x))
        raise StopIteration

    result = least_squares(misfit, [1, 2, 0.7], callback=stop)
    assert result.status == -2 and result.regip.iterations == 1


def test_a_changed_tolerance_is_heeded():
    assert least_squares(misfit, [1, 2, 0.7], lambda p: slopes(X, *p), ftol=1e-3).regip.tolerance == 1e-3


def test_hess_inv_warns_where_it_gives_no_variances():
    result = minimize(lambda p: np.sum(misfit([p[0] * p[1], p[2], 0.5]) ** 2), [1, 3, 2])
    with pytest.warns(optimize.OptimizeWarning, match="singular"):
        assert (np.diag(result.hess_inv) > 0).all()


def test_a_result_is_stored_when_its_function_can_no_longer_be_called():
    weights = {"open": 2.0}
    result = minimize(lambda x: weights["open"] * (x - 1) @ (x - 1), [3.0, 0.0])
    weights.clear()
    assert pickle.loads(pickle.dumps(result)).hess_inv.todense() == approx(np.eye(2) / 4, abs=1e-3)
