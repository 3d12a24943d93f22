"""Each kind of finding, on a model that has that fault, and none on healthy models."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from numpy import inf
from scipy.optimize import linprog

from regip_core import Problem, RegIP, Status
from tests import support
from tests.classics import CLASSICS, DISC_AND_HALF_PLANE, HS71, ROSENBROCK
from tests.planted import seeded, seeds
from tests.support import changed, fenced, stated


def diagnosed(problem, **options):
    solver = RegIP(problem, **options)
    solver.run()
    return solver.diagnose()


def only(report, kind):
    (found,) = (each for each in report.findings if each.kind == kind)
    return found


def chain(size, rows=None, **limits):
    """A string that is pinned at both ends, by second differences: very ill conditioned, but healthy."""
    matrix = sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(size, size)).tocsr()
    matrix = matrix if rows is None else matrix[rows]
    right, zero = np.full(matrix.shape[0], -1 / size**2), np.zeros(size)
    return support.quadratic(zero, sp.csr_array((size, size)), zero, matrix, low=right, high=right, **limits)


@pytest.mark.parametrize("name", CLASSICS)
@pytest.mark.parametrize("max_iter", [0, 2, 3000])
def test_a_healthy_model_has_no_findings_wherever_its_run_stops(name, max_iter):
    report = diagnosed(fenced(CLASSICS[name][0]), max_iter=max_iter)
    assert report.ok and report.findings == () and "nothing was found" in str(report)


def test_a_long_chain_of_differences_is_not_taken_for_dependent_rows():
    assert diagnosed(chain(20000)).ok


def test_a_conflict_names_its_rows_and_bounds_and_no_others():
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
    report = diagnosed(problem)
    (found,) = report.findings
    assert (report.status, found.kind, found.rows) == (Status.INFEASIBLE, "conflict", (1,))
    assert set(found.bounds) == {(0, "upper"), (1, "lower")}
    assert set(found.names) == {"demand", "the upper bound of supply", "the lower bound of waste"}
    assert all(words in str(report) for words in (*found.names, "Relax"))
    assert pickle.loads(pickle.dumps(report)) == report


@seeded
@given(seed=seeds)
def test_a_conflict_of_linear_rows_is_infeasible_and_irreducible(seed):
    rng = np.random.default_rng(seed)
    matrix, high = rng.integers(-3, 4, (12, 4)).astype(float), rng.integers(-6, 2, 12).astype(float)
    problem = support.quadratic(np.zeros(4), np.eye(4), np.zeros(4), matrix, low=-inf, high=high, lower=-2)

    def is_feasible(rows, bounds):
        limits = [(-2 if (j, "lower") in bounds else None, None) for j in range(4)]
        return not rows or linprog(np.zeros(4), matrix[list(rows)], high[list(rows)], bounds=limits).success

    report = diagnosed(problem)
    if is_feasible(range(12), [(j, "lower") for j in range(4)]):
        assert "conflict" not in {each.kind for each in report.findings}
        return
    found = only(report, "conflict")
    assert not is_feasible(found.rows, found.bounds)
    assert all(is_feasible(set(found.rows) - {i}, found.bounds) for i in found.rows)
    assert all(is_feasible(found.rows, set(found.bounds) - {bound}) for bound in found.bounds)


@pytest.mark.parametrize(
    "problem, rows",
    [(DISC_AND_HALF_PLANE, {0, 1}), (stated([2, 1], lambda a, b: b**2, lambda a, b: [a**2 + 1, b - 1]), {0})],
    ids=["tangent", "no root"],
)
def test_curved_rows_conflict_by_their_linearizations(problem, rows):
    assert set(only(diagnosed(problem), "conflict").rows) == rows


def test_only_the_variables_that_run_off_are_named():
    problem = stated([0, 0, 0], lambda a, b, c: (b - 1) ** 2 - a, lambda a, b, c: [a - 2 * c])
    assert set(only(diagnosed(problem), "unbounded").variables) == {0, 2}


def test_each_group_of_dependent_rows_is_a_finding_even_if_they_share_variables():
    def rows(a, b, c, d, e, f):
        return [a + b - 1, c * d - 2, b + c - 3, 3 * (c * d - 2), a - c + 2, e - 1]

    report = diagnosed(stated([1] * 6, lambda *x: sum(v**2 for v in x), rows))
    assert [set(each.rows) for each in report.findings if each.kind == "dependent_rows"] == [{1, 3}, {0, 2, 4}]


def test_an_inequality_that_is_not_active_depends_on_nothing():
    problem = stated([3, 3], lambda a, b: a**2 + b**2, lambda a, b: [a + b, 2 * (a + b)], low=[1, 1])
    assert diagnosed(problem).ok
    assert set(only(diagnosed(changed(problem, constraint_lower=[1, 2])), "dependent_rows").rows) == {0, 1}


def test_a_repeated_row_is_found_in_a_long_chain():
    report = diagnosed(chain(3000, [*range(3000), 1234]))
    assert set(only(report, "dependent_rows").rows) == {1234, 3000}
    assert {1234, 3000} <= set(only(report, "overdetermined").rows)


@pytest.mark.parametrize(
    "objective, variables",
    [(lambda a, b, c: (a * b - 2) ** 2 + (c - 1) ** 2, {0, 1}), (lambda a, b, c: a**2 + (b + c) ** 2, {1, 2})],
    ids=["product", "sum"],
)
def test_variables_that_only_a_combination_holds_are_undetermined(objective, variables):
    assert set(only(diagnosed(stated([1, 3, 2], objective)), "undetermined_variables").variables) == variables


def test_the_structure_shows_where_an_equation_is_missing_and_where_one_is_spare():
    problem = stated([0] * 4, lambda *x: 0 * x[0], lambda a, b, c, d: [a - 1, 2 * a - 2, b + c - a, d - a])
    report = diagnosed(problem)
    over, under = only(report, "overdetermined"), only(report, "underdetermined")
    assert (set(over.rows), over.variables, set(under.variables)) == ({0, 1}, (0,), {1, 2})


def test_a_row_with_no_variable_and_a_variable_in_no_function_are_named():
    report = diagnosed(stated([1, 1, 0], lambda a, b, c: (a - 1) ** 2 + c**2, lambda a, b, c: [a * c, 0.5], high=1))
    assert {each.kind: each.names for each in report.findings} == {
        "empty_rows": ("row 1",),
        "unused_variables": ("x[1]",),
    }


def test_an_undefined_row_is_named():
    report = diagnosed(stated([-50, 1], lambda a, b: a + b, lambda a, b: [b, np.log(a)]))
    assert only(report, "undefined_value").rows == (1,)


def test_a_wrong_gradient_is_traced_to_its_entry():
    report = diagnosed(changed(ROSENBROCK, gradient=lambda x: ROSENBROCK.gradient(x) * [1, -1]))
    found = only(report, "wrong_derivatives")
    assert found.variables == (1,) and "gradient" in found.text


def test_a_wrong_hessian_is_found_after_a_run_that_is_too_slow():
    problem = changed(ROSENBROCK, hessian=lambda x, y, sigma: 50 * ROSENBROCK.hessian(x, y, sigma))
    assert "hessian" in only(diagnosed(problem, max_iter=20), "wrong_derivatives").text


def test_a_long_list_prints_short():
    problem = Problem(np.ones(40), lambda x: x[0] ** 2, gradient=lambda x: 2 * x[0] * np.eye(40)[0])
    found = only(diagnosed(problem), "unused_variables")
    assert len(found.names) == 39 and "and 27 more" in str(found)


@pytest.mark.parametrize("problem", [HS71, changed(HS71, hessian=None, gradient=None)], ids=["exact", "differences"])
def test_a_diagnosis_leaves_a_stopped_run_to_go_on_bit_for_bit(problem):
    solver = RegIP(problem, max_iter=2)
    result = solver.run()
    while result.status is Status.ITERATION_LIMIT:
        solver.diagnose()
        result = solver.run(warm_start=result)
    assert np.array_equal(result.x, RegIP(problem).run().x)


def test_a_diagnosis_needs_a_run_of_the_present_problem():
    solver = RegIP(HS71)
    for _ in range(2):
        with pytest.raises(RuntimeError, match="needs a run"):
            solver.diagnose()
        solver.run()
        solver.update(upper=4)


def test_a_failure_says_how_to_get_a_diagnosis():
    assert "diagnose()" in RegIP(DISC_AND_HALF_PLANE).run().message
    assert "diagnose" not in RegIP(HS71).run().message
