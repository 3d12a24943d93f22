import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from linalg import SymmetricMatrix


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7)), max_size=40))
def test_triplets_of_either_triangle_sum_into_a_sorted_upper_triangle(pairs):
    rows, cols = np.array(pairs, np.int32).reshape(-1, 2).T.copy()
    values, expected = np.arange(1.0, len(rows) + 1), 100 * np.eye(8)
    np.add.at(expected, (np.minimum(rows, cols), np.maximum(rows, cols)), values)

    matrix = SymmetricMatrix(8, rows, cols)
    np.add.at(matrix.values, matrix.slots, values)
    matrix.values[matrix.diagonal] += 100

    stored = sp.csc_array((matrix.values, matrix.indices, matrix.starts), (8, 8))
    assert stored.has_canonical_format and stored.nnz == np.count_nonzero(expected)
    assert (stored.toarray() == expected).all()


@pytest.mark.parametrize(
    ("size", "rows", "cols", "message"),
    [
        (3, [0, 3], [0, 0], r"entry 1 is at \(3, 0\)"),
        (3, [0], [-1], r"entry 0 is at \(0, -1\)"),
        (3, [0, 1], [0], "rows has 2 entries and cols has 1"),
        (-1, [], [], "size"),
    ],
)
def test_bad_triplets_are_named(size, rows, cols, message):
    with pytest.raises(ValueError, match=message):
        SymmetricMatrix(size, np.array(rows, np.int32), np.array(cols, np.int32))


def test_an_order_beyond_the_indices_is_refused():
    with pytest.raises(MemoryError, match="32-bit"):
        SymmetricMatrix(2**31, np.zeros(0, np.int32), np.zeros(0, np.int32))
