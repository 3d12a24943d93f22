"""A program as a sum of small terms, each repeated along the horizon.

A term is differentiated once, and its derivatives are scattered into the program's. So the time to build them grows
only in proportion to the grid, even where a free duration joins all the intervals.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..statement.values import Array


class Term(NamedTuple):
    """`function` maps (variables, data) to (cost, rows). The arrays hold their places, with a row for each repeat.

    The data are some of the program's parameters, followed by `constants`.
    """

    function: ca.Function
    variables: np.ndarray
    data: np.ndarray
    constants: Array
    rows: np.ndarray


class Assembly:
    """A program with `n` variables and `size` parameters."""

    def __init__(self, terms: Sequence[Term], n: int, size: int) -> None:
        self._terms, self._n, self._m = terms, n, sum(term.rows.size for term in terms)
        self._w, self._p = ca.MX.sym("w", n), ca.MX.sym("p", size)
        self._inputs = [
            [_columns(self._w, term.variables), ca.vertcat(_columns(self._p, term.data), ca.DM(term.constants.T))]
            for term in terms
        ]

    def model(self) -> ca.Function:
        """The function of (x, p) to (f, g)."""
        parts = [t.function.map(len(t.rows))(*inputs) for t, inputs in zip(self._terms, self._inputs, strict=True)]
        order = np.argsort(np.concatenate([term.rows.ravel() for term in self._terms]))
        rows = ca.veccat(*(rows for _, rows in parts))[order.tolist()]
        return ca.Function("control", [self._w, self._p], [sum(ca.sum2(cost) for cost, _ in parts), rows])

    def derivatives(self) -> dict[str, Any]:
        """The functions that CasADi calls `grad_f`, `jac_g` and `hess_lag`."""
        w, p, sigma, y = self._w, self._p, ca.MX.sym("sigma"), ca.MX.sym("y", self._m)
        gradient, jacobian, hessian = [], [], []
        for term, inputs in zip(self._terms, self._inputs, strict=True):
            symbols = term.function.sx_in()
            cost, rows = term.function(*symbols)
            weights = [ca.SX.sym("sigma"), ca.SX.sym("y", rows.numel())]
            second = ca.triu(ca.hessian(weights[0] * cost + ca.dot(weights[1], rows), symbols[0])[0])
            first = [ca.jacobian(part, symbols[0]) for part in (cost, rows)]
            gradient.append(_entries(first[0], symbols, inputs, np.zeros((len(term.rows), 1), int), term.variables))
            jacobian.append(_entries(first[1], symbols, inputs, term.rows, term.variables))
            weighted = [*inputs, ca.repmat(sigma, 1, len(term.rows)), _columns(y, term.rows)]
            i, j, values = _entries(second, symbols + weights, weighted, term.variables, term.variables)
            # Where two inputs of a term are one variable, both of their mixed derivatives fall on the diagonal.
            twice = (i == j) & np.tile(np.not_equal(*second.sparsity().get_triplet()), len(term.rows))
            hessian.append((np.maximum(i, j), np.minimum(i, j), values * (1.0 + twice) if twice.any() else values))
        return {
            "grad_f": ca.Function("grad_f", [w, p], [_summed(gradient, 1, self._n).T]),
            "jac_g": ca.Function("jac_g", [w, p], [_summed(jacobian, self._m, self._n)]),
            "hess_lag": ca.Function("hess_lag", [w, p, sigma, y], [_summed(hessian, self._n, self._n)]),
        }


def _columns(vector: ca.MX, places: np.ndarray) -> ca.MX:
    """The entries of `vector` at `places`, transposed."""
    shape = places.shape[::-1]
    return ca.reshape(vector[places.ravel().tolist()], *shape) if places.size else ca.MX(*shape)


def _entries(
    matrix: ca.SX, symbols: list[ca.SX], inputs: list[ca.MX], rows: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray, ca.MX]:
    """The rows, columns and values in the program of a term's matrix, for all its repeats."""
    i, j = matrix.sparsity().get_triplet()
    function = ca.Function("entries", symbols, [ca.vec(matrix.nz[:])], {"cse": True})
    return rows[:, i].ravel(), columns[:, j].ravel(), ca.vec(function.map(len(rows))(*inputs))


def _summed(parts: list[tuple[np.ndarray, np.ndarray, ca.MX]], height: int, width: int) -> ca.MX:
    rows, columns, values = zip(*parts, strict=True)
    distinct, targets = np.unique(np.concatenate(columns) * height + np.concatenate(rows), return_inverse=True)
    if not distinct.size:
        return ca.MX(height, width)
    starts = np.searchsorted(distinct // height, np.arange(width + 1))
    pattern = ca.Sparsity(height, width, starts.tolist(), (distinct % height).tolist())
    adding = ca.Sparsity(distinct.size, targets.size, list(range(targets.size + 1)), targets.tolist())
    return ca.MX(pattern, ca.DM.ones(adding) @ ca.vertcat(*values))
