"""The smallest sets of a sparse matrix's rows that depend on each other, by inverse iteration on our own LDLᵀ.

With tiny a and b, solving with [aI Aᵀ; A −bI] multiplies the vectors y that have Aᵀy = 0 by 1/b, and the others by
about a/σ², for a singular value σ. So two solves leave only the former of a random vector.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg as dense
from scipy import sparse
from scipy.sparse import csgraph

from linalg import LinearSystem, SymmetricMatrix

from ..model.arrays import Vector

TOP_SHIFT = 1e-6
# The first of these that gives the right inertia.
BOTTOM_SHIFTS = (1e-13, 1e-11, 1e-9)
INVERSE_ITERATIONS = 3
# So many random vectors tell apart as many dependences among rows that share variables.
PROBES = 16
# An entry below this share of its vector's largest is noise.
NOISE_SHARE = 1e-7
# No combination of rows can be told from zero below this share of its terms.
ROUNDED_SHARE = 1e-13


def circuits(matrix: sparse.csr_array, tolerance: float) -> list[np.ndarray]:
    """Each is the indices of its rows, with the largest weights first. No row of `matrix` is zero.

    k rows are dependent if a combination of them is below `tolerance / k²`, since a chain of k differences is that
    ill conditioned without being at fault.
    """
    matrix = sparse.csr_array(sparse.diags_array(1 / abs(matrix).max(axis=1).toarray().ravel()) @ matrix)
    project, rng = _projector(matrix), np.random.default_rng(0)
    first = project(rng.normal(size=matrix.shape[0]))
    if not abs(matrix.T @ first).max(initial=0.0) <= tolerance * abs(first).max(initial=0.0) > 0:
        return []
    vectors = np.column_stack([first, *(project(rng.normal(size=first.size)) for _ in range(PROBES - 1))])
    sizes = abs(vectors).max(axis=1)
    support = np.flatnonzero(sizes > NOISE_SHARE * sizes.max())
    part = sparse.csr_array(matrix[support])
    labels = csgraph.connected_components(sparse.block_array([[None, part], [part.T, None]]))[1][: support.size]
    order, found = np.argsort(labels, kind="stable"), []
    for rows in np.split(support[order], np.flatnonzero(np.diff(labels[order])) + 1):
        for weights in _sparse_basis(vectors[rows]).T:
            kept = np.argsort(-abs(weights), kind="stable")[: np.count_nonzero(abs(weights) > NOISE_SHARE)]
            left = abs(matrix[rows[kept]].T @ weights[kept]).max()
            if left <= max(tolerance / kept.size**2, ROUNDED_SHARE):
                found.append(rows[kept])
    return sorted(found, key=len)


def _projector(matrix: sparse.csr_array) -> Callable[[Vector], Vector]:
    """Onto the combinations of the rows that vanish; or onto zero, if the matrix cannot be factored."""
    (m, n), entries = matrix.shape, matrix.tocoo()
    whole = SymmetricMatrix(n + m, (n + entries.row).astype(np.int32), entries.col.astype(np.int32))
    whole.values[whole.slots] = entries.data
    whole.values[whole.diagonal[:n]] = TOP_SHIFT
    system, right, solution = LinearSystem(whole, n, weak=np.ones(m, bool)), np.zeros(n + m), np.zeros(n + m)
    for shift in BOTTOM_SHIFTS:
        whole.values[whole.diagonal[n:]] = -shift
        if system.factor():
            break

    def project(vector: Vector) -> Vector:
        for _ in range(INVERSE_ITERATIONS):
            right[n:] = vector
            system.solve(right, solution, np.inf)
            vector = -shift * solution[n:]
        return vector

    return project


def _sparse_basis(vectors: np.ndarray) -> np.ndarray:
    """Of the columns' span. Each is zero where another has its pivot, and has 1 for its largest entry."""
    basis, values, _ = np.linalg.svd(vectors, full_matrices=False)
    basis = basis[:, values > NOISE_SHARE**0.5 * values[0]]
    pivots = dense.qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]]
    basis = np.linalg.solve(basis[pivots].T, basis.T).T
    return basis / abs(basis).max(axis=0)
