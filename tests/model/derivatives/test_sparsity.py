"""Patterns that are found by probing."""

import numpy as np
import pytest
from pytest import approx

from regip_core import Problem, RegIP
from regip_core.model.derivatives.sampling import Sampler


def surveyed(matrix, fixed=()):
    calls, n = [], matrix.shape[1]
    sampler = Sampler(lambda points: (calls.append(x) or (matrix @ x) ** 3 for x in points), matrix.shape, None)
    upper = np.ones(n)
    upper[list(fixed)] = 0
    sampler.reset(np.zeros(n), upper)
    sampler.survey(np.zeros(n), np.ones(n))
    found = np.zeros(matrix.shape, int)
    np.add.at(found, (sampler.rows, sampler.cols), 1)
    assert all(((x >= 0) & (x <= upper)).all() for x in calls)
    return found, len(calls)


@pytest.mark.parametrize("n", [65, 128, 333])
def test_a_scattered_pattern_is_found_exactly_from_a_start_of_zeros(n):
    matrix = np.random.default_rng(n).random((70, n)) < 2 / n
    assert np.array_equal(surveyed(matrix)[0], matrix)


def test_a_band_takes_far_fewer_calls_than_it_has_variables():
    band = np.eye(1000) + np.eye(1000, k=1) + np.eye(1000, k=-1)
    found, calls = surveyed(band)
    assert np.array_equal(found, band) and calls < 100


def test_a_dense_matrix_is_seen_in_a_few_calls():
    found, calls = surveyed(np.ones((5, 400)))
    assert (found == 1).all() and calls < 30


def test_a_fixed_variable_may_be_in_any_row():
    expected = np.eye(60)
    expected[:, 7] = 1
    assert np.array_equal(surveyed(np.eye(60), [7])[0], expected)


def nearest(target, rows, **more):
    start = np.zeros(target.size)
    return Problem(
        start, lambda x: np.sum((x - target) ** 2), gradient=lambda x: 2 * (x - target), constraints=rows, **more
    )


def test_a_run_on_banded_rows_costs_less_than_three_dense_jacobians():
    target = np.linspace(1, 2, 200)
    result = RegIP(nearest(target, lambda x: x[::2] * x[1::2] - target[::2] * target[1::2], lower=0.1)).run()
    assert result.success and result.x == approx(target, abs=1e-6)
    assert result.evaluations.constraints < 3 * target.size


@pytest.mark.parametrize("hidden", [20, 21, 39])
@pytest.mark.parametrize("weight", [1, 1e-3])
@pytest.mark.parametrize("tol", [1e-8, 1e-30])
def test_an_entry_that_does_not_show_at_the_start_is_found_before_a_success(hidden, weight, tol):
    def rows(x):
        values = x[:20:2] - x[1:20:2]
        values[0] += weight * max(x[hidden] - 1, 0) ** 3 + 1
        return values

    target = np.full(60, 3.0)
    declared = nearest(target, rows, jacobian_structure=np.nonzero(np.ones((10, 60))))
    result, expected = RegIP(nearest(target, rows), tol=tol).run(), RegIP(declared).run()
    assert result.success and result.x == approx(expected.x, abs=1e-5) and result.x[hidden] < 3 - 1e-3


def test_a_missed_entry_is_no_proof_of_infeasibility():
    """Row 0 can be met only through x[39], which has no say until row 1 has brought it beyond 1."""
    rows = {"constraint_lower": [0, 0], "constraint_upper": [0, np.inf]}
    problem = nearest(np.zeros(60), lambda x: [x[0] ** 2 + 8 - max(x[39] - 1, 0) ** 3, x[39] - 2], **rows)
    result = RegIP(problem, second_attempt=False).run()
    assert result.success and result.x[39] == approx(3)
