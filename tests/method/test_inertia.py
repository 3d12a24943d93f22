"""The search for delta, against a matrix whose least eigenvalue is known."""

import pytest

from regip_core.method.kkt.inertia import DELTA_GROWTH, Inertia


class Matrix:
    def __init__(self, needed):
        self.needed, self.tried = needed, []

    def factor(self, rho, delta):
        self.delta = delta
        self.tried.append(delta)
        return delta >= self.needed


@pytest.mark.interpreted
def test_a_matrix_with_the_right_inertia_gets_no_delta():
    matrix = Matrix(0.0)
    assert Inertia().correct(matrix, 1.0) and matrix.tried == [0.0]


@pytest.mark.interpreted
@pytest.mark.parametrize("needed", [1e-7, 0.3, 5e9])
def test_later_searches_close_in_on_the_least_delta_in_few_factorizations(needed):
    inertia = Inertia()
    for _ in range(12):
        assert inertia.correct(matrix := Matrix(needed), 1.0)
    assert needed <= matrix.delta <= DELTA_GROWTH * needed and len(matrix.tried) <= 3


@pytest.mark.interpreted
def test_the_search_ends_if_no_delta_helps():
    matrix = Matrix(float("inf"))
    assert not Inertia().correct(matrix, 1.0) and len(matrix.tried) < 30
