"""The scans of the user's arrays, against NumPy."""

import numpy as np
import pytest
from numpy import inf, nan
from pytest import approx

from regip_core.model import _checks


def test_only_plain_contiguous_doubles_are_read_in_place():
    good = np.zeros(4)
    assert _checks.is_vector(good, 4)
    others = [good[:3], np.zeros(8)[::2], good[:, None], list(good), np.ma.array(good)]
    others += [good.astype(np.float32), good.astype(good.dtype.newbyteorder())]
    assert not any(_checks.is_vector(value, 4) for value in others)


@pytest.mark.parametrize("values, first", [([], -1), ([1, 1e308], -1), ([nan], 0), ([0, -inf, nan], 1), ([0, inf], 1)])
def test_the_first_value_that_is_not_finite_is_found(values, first):
    assert _checks.first_not_finite(np.array(values, float)) == first


@pytest.mark.parametrize("indices, first", [([], -1), ([0, 2], -1), ([0, 3, 4], 1), ([1, 1, -1], 2)])
def test_the_first_index_out_of_range_is_found(indices, first):
    assert _checks.first_outside(np.array(indices, np.int32), 3) == first


def test_huge_limits_become_infinite_and_an_empty_pair_is_found():
    lower, upper = np.array([-1e19, -9e18, 1]), np.array([9e18, 1e19, 1])
    assert _checks.open_limits(lower, upper, 1e19) == -1
    assert (list(lower), list(upper)) == ([-inf, -9e18, 1], [9e18, inf, 1])
    for low, high in (2, 1), (nan, 1), (1, nan), (1e19, inf), (-inf, -1e19):
        assert _checks.open_limits(np.array([0.0, low]), np.array([0.0, high]), 1e19) == 1


@pytest.mark.parametrize("seed", range(10))
def test_the_two_sides_of_a_matrix_are_compared(seed):
    rng = np.random.default_rng(seed)
    rows, cols = rng.integers(4, size=(2, 2 * seed), dtype=np.int32)
    values, dense = rng.normal(size=rows.size), np.zeros((4, 4))
    np.add.at(dense, (rows, cols), values)
    pairs = np.unique(4 * np.maximum(rows, cols) + np.minimum(rows, cols), return_inverse=True)[1].astype(np.int32)
    sides = [abs(values[side]).max(initial=0) for side in (rows > cols, rows == cols, rows < cols)]
    found = _checks.compare_sides(rows, cols, pairs, values, np.ones(rows.size))
    assert found == approx((*sides, abs(dense - dense.T).max()))
    assert _checks.has_both_sides(rows, cols) == bool(sides[0] and sides[2])
