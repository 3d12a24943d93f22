"""Derivatives that are left out, or wrong."""

import numpy as np
import pytest
from pytest import approx

from regip_core import Problem, RegIP, check_derivatives
from tests.classics import CLASSICS, HS71
from tests.support import changed, fenced, kkt_errors, stated

OMISSIONS = {
    "hessian": (["hessian"], {}),
    "hessian_by_differences": (["hessian"], {"hessian_approximation": "differences"}),
    "hessian_by_lbfgs": (["hessian"], {"hessian_approximation": "lbfgs"}),
    "gradient": (["gradient", "hessian"], {}),
    "jacobian": (["jacobian", "hessian"], {}),
    "all": (["gradient", "jacobian", "hessian"], {}),
}


@pytest.mark.parametrize("name", ["rosenbrock", "hs7", "hs39", "hs65", "hs71", "hs100"])
@pytest.mark.parametrize("omission", OMISSIONS)
def test_omitted_derivatives_are_approximated_within_the_bounds(name, omission):
    (problem, optimum), (omitted, options) = CLASSICS[name], OMISSIONS[omission]
    result = RegIP(fenced(changed(problem, **dict.fromkeys(omitted))), **options).run()
    assert result.success
    assert kkt_errors(problem, result).max() <= 1e-6
    assert result.objective == approx(optimum, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("approximation", ["differences", "lbfgs"])
def test_an_approximation_that_is_asked_for_overrides_the_given_hessian(approximation):
    problem = changed(HS71, hessian=lambda *arguments: pytest.fail("the Hessian was called"))
    assert RegIP(problem, hessian_approximation=approximation).run().success


def test_differences_never_cross_a_bound():
    problem = Problem(
        [0.5, 0, 2],
        lambda x: (1 - x[0]) ** 2.5 - x[0] + (x[1] + 1) ** 2 + x[2] ** 2,
        lower=[0, 0, 2],
        upper=[1, 1e-9, 2],
    )
    result = RegIP(fenced(problem)).run()
    assert result.success
    assert np.r_[result.x, result.objective] == approx([1, 0, 2, 4], abs=1e-6)


@pytest.mark.parametrize("returned", [np.float32, float])
def test_an_objective_in_single_precision_is_no_success_at_the_start(returned):
    result = RegIP(Problem([1], lambda x: returned((np.float32(x[0]) - 3) ** 2 + 1))).run()
    assert result.x == approx([3], abs=1e-2)


@pytest.mark.parametrize("name, entry, words", [("gradient", 1, ["x[1]"]), ("jacobian", (0, 1), ["row 0", "x[1]"])])
def test_a_wrong_entry_fails_the_solve_and_is_named_by_the_checker(name, entry, words):
    right = stated([3, 2], lambda a, b: (a - 1) ** 2 + (b - 5) ** 2, lambda a, b: [a + b**2], high=20)

    def flipped(x):
        value = np.array(getattr(right, name)(x))
        value[entry] *= -1
        return value

    wrong = changed(right, **{name: flipped})
    result = RegIP(wrong, max_iter=200).run()
    assert not result.success
    assert "check_derivatives" in result.message
    report = str(check_derivatives(wrong))
    assert all(word in report for word in [name, *words]), report
    assert "x[1]" not in str(check_derivatives(right))


CURVED = stated([1, 2, 3], lambda a, b, c: a**2 * b + np.sin(c), lambda a, b, c: [a * c, b**3], lower=0, upper=5)
WRONG_HESSIANS = {
    "ignores sigma": (lambda x, y, sigma: CURVED.hessian(x, y, 1.0), {(0, 0), (1, 0), (2, 2)}),
    "has the other sign of y": (lambda x, y, sigma: CURVED.hessian(x, -y, sigma), {(2, 0), (1, 1)}),
    "confuses the rows": (lambda x, y, sigma: CURVED.hessian(x, y[::-1], sigma), {(2, 0), (1, 1)}),
    "is only the diagonal": (lambda *at: np.diag(np.diag(CURVED.hessian(*at))), {(1, 0), (2, 0)}),
    "is the upper triangle": (lambda *at: np.triu(CURVED.hessian(*at)), set()),
}


@pytest.mark.parametrize("kind", WRONG_HESSIANS)
def test_the_checker_names_exactly_the_wrong_entries_of_a_hessian(kind):
    hessian, entries = WRONG_HESSIANS[kind]
    report = check_derivatives(fenced(changed(CURVED, hessian=hessian)))
    assert report.checked == ("gradient", "jacobian", "hessian")
    assert {(wrong.function, wrong.row, wrong.column) for wrong in report.mismatches} == {
        ("hessian", *entry) for entry in entries
    }
    assert report.ok == (not entries)


@pytest.mark.parametrize("name", CLASSICS)
def test_the_checker_passes_right_derivatives_even_on_the_bounds(name):
    problem = CLASSICS[name][0]
    for x in None, RegIP(problem).run().x:
        assert check_derivatives(fenced(problem), x).ok


@pytest.mark.parametrize(
    "objective",
    [
        lambda x: np.float32(1e6 + (x[0] - 3) ** 2),
        lambda x: round((x[0] - 3) ** 2, 3),
        lambda x: 0.1 * float(np.float32(1e3 + (x[0] - 3) ** 2)),
    ],
    ids=["single", "rounded", "scaled single"],
)
def test_an_objective_too_coarse_for_the_step_is_not_taken_for_flat(objective):
    result = RegIP(Problem([0], objective)).run()
    assert not result.success or result.x == approx([3], abs=0.05)


def test_the_checker_sees_a_wrong_sign_in_a_tiny_gradient():
    assert not check_derivatives(Problem([1], lambda x: 1e-8 * x @ x, gradient=lambda x: -2e-8 * x)).ok


def test_the_checker_does_not_blame_a_hessian_for_the_noise_of_a_differenced_gradient():
    assert check_derivatives(changed(stated([1, 2], lambda a, b: 1e8 + a**2 * b), gradient=None)).ok


@pytest.mark.parametrize("slope", [1.0, 1e3])
def test_a_steep_secant_does_not_pass_a_slope_off_as_rounding(slope):
    """The valley falls for ever. Far along it, a difference step climbs high up its walls."""
    problem = Problem(
        [-1e9, 1e9 + 20], lambda x: x.sum() ** 4 + slope * x[0], gradient=lambda x: 4 * x.sum() ** 3 + np.r_[slope, 0]
    )
    assert not RegIP(problem, max_iter=400).run().success


@pytest.mark.parametrize("offset", [3, 20])
def test_nor_do_steep_second_differences(offset):
    problem = Problem([-1e10, 1e10 + offset], lambda x: x.sum() ** 4 + x[0])
    assert not RegIP(problem, max_iter=400).run().success
