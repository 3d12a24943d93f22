"""A Jacobian or the lower triangle of a Hessian, as a pattern and a function that gives its values."""

import warnings
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from linalg.optional import require

from .tracing import Function

# Up to this many entries, finding the zeros of a matrix costs more than it saves.
SMALL = 1024
# Relative to the size of a row's terms. It lets through a model that computes partly in single precision.
PROBE_TOLERANCE = 1e-4


class Matrix(NamedTuple):
    """`values` is jitted, and takes the arguments of the function that was differentiated."""

    structure: tuple[NDArray[Any], NDArray[Any]]
    values: Function


def derivative(name: str, function: Function, arguments: tuple[Any, ...], rows: int, symmetric: bool) -> Matrix:
    """The Jacobian of `function` by its first argument; if that is `symmetric`, its lower triangle."""
    shape = rows, arguments[0].size
    if shape[0] * shape[1] > SMALL:
        try:
            matrix = _sparse(function, arguments, symmetric)
        except NotImplementedError as error:
            reason = str(error).splitlines()[0]
        else:
            if _passes_probe(matrix, function, arguments, symmetric):
                return matrix
            reason = "The pattern that was detected does not fit JAX's own derivative."
        warnings.warn(f"The {name} is taken as dense, {shape[0]} by {shape[1]}. {reason}", stacklevel=4)
    i, j = np.tril_indices(rows) if symmetric else np.indices(shape).reshape(2, -1)
    dense = jax.jacrev(function) if shape[0] < shape[1] else jax.jacfwd(function)
    return Matrix((i, j), jax.jit(lambda *at: dense(*at)[i, j] if symmetric else dense(*at).ravel()))


def _sparse(function: Function, arguments: tuple[Any, ...], symmetric: bool) -> Matrix:
    asdex = require("asdex", extra="jax")
    pattern = asdex.jacobian_sparsity(function, *arguments)
    if symmetric:
        # Detection may overestimate one side, and an entry that is zero on either side is zero.
        keys = (
            pattern.rows.astype(np.int64) * pattern.n + pattern.cols,
            pattern.cols * np.int64(pattern.n) + pattern.rows,
        )
        i, j = np.divmod(np.intersect1d(*keys), pattern.n)
        pattern = asdex.SparsityPattern.from_coo(i, j, pattern.shape, input_avals=pattern.input_avals)
    kept = np.flatnonzero(pattern.rows >= pattern.cols) if symmetric else slice(None)
    structure = pattern.rows[kept], pattern.cols[kept]
    if pattern.nnz == 0:
        return Matrix(structure, lambda *at: np.zeros(0))
    with warnings.catch_warnings(action="ignore", category=asdex.DenseColoringWarning):
        colouring = asdex.jacobian_coloring_from_sparsity(pattern, symmetric=symmetric)
    compressed = asdex.compressed_jacobian_from_coloring(function, colouring)
    return Matrix(structure, jax.jit(lambda *at: asdex.decompress_data(compressed(*at), colouring)[kept]))


def _passes_probe(matrix: Matrix, function: Function, arguments: tuple[Any, ...], symmetric: bool) -> bool:
    """Compare one product with JAX's own: a pattern that misses an entry could lead to a false success."""
    x, *rest = arguments
    direction = np.random.default_rng(0).uniform(1.0, 2.0, x.size)
    expected = np.asarray(
        jax.jit(lambda x, v, rest: jax.jvp(lambda x: function(x, *rest), (x,), (v,))[1])(x, direction, rest)
    )
    (i, j), values = matrix.structure, np.asarray(matrix.values(*arguments))
    if symmetric:
        below = i > j
        i, j, values = np.r_[i, j[below]], np.r_[j, i[below]], np.r_[values, values[below]]
    terms = values * direction[j]
    product, size = (np.bincount(i, weights, expected.size) for weights in (terms, abs(terms)))
    with np.errstate(invalid="ignore"):
        return not np.any(abs(product - expected) > PROBE_TOLERANCE * (size + PROBE_TOLERANCE * size.max()))
