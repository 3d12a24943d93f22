"""A Jacobian or the lower triangle of a Hessian, as a pattern and a function that gives its values."""

import warnings
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...optional import require
from .tracing import Function

# Up to this many entries, finding the zeros of a matrix costs more than it saves.
SMALL = 1024
# Beyond this many, a dense matrix is no way out.
HUGE = 25_000_000
# A way to colour a Jacobian is chosen unseen if it promises this many times fewer products than the others.
CLEARLY = 4
# Relative to the size of a column's terms. It lets through a model that computes partly in single precision.
PROBE_TOLERANCE = 1e-4


class Matrix(NamedTuple):
    """`values` is jitted, and takes the arguments of the function that was differentiated."""

    structure: tuple[NDArray[Any], NDArray[Any]]
    values: Function


def derivative(name: str, function: Function, arguments: tuple[Any, ...], rows: int, symmetric: bool) -> Matrix:
    """The Jacobian of `function` by its first argument; if that is `symmetric`, its lower triangle."""
    shape = rows, arguments[0].size
    forward = has_forward_mode(function, arguments)
    if shape[0] * shape[1] > SMALL:
        asdex = require("asdex", extra="jax")
        try:
            matrix = _sparse(asdex, function, arguments, symmetric, forward)
        except Exception as error:  # it fails in many ways on operations that it does not know
            reason = str(error).partition(". ")[0].rstrip(".") or type(error).__name__
        else:
            if _passes_probe(matrix, function, arguments, rows, symmetric, forward):
                return matrix
            reason = "The one that was detected does not fit JAX's own derivative"
        words = f"asdex found no sparsity pattern for the {shape[0]} by {shape[1]} {name}. {reason}."
        if shape[0] * shape[1] > HUGE:
            raise ValueError(words + " With hessian=False it is approximated." * symmetric)
        warnings.warn(f"{words} The {name} is taken as dense.", stacklevel=4)
    i, j = np.tril_indices(rows) if symmetric else np.indices(shape).reshape(2, -1)
    dense = jax.jacfwd(function) if forward and shape[0] >= shape[1] else jax.jacrev(function)
    return Matrix((i, j), jax.jit(lambda *at: dense(*at)[i, j] if symmetric else dense(*at).ravel()))


def has_forward_mode(function: Function, arguments: tuple[Any, ...]) -> bool:
    """A `custom_vjp` has none."""
    return "custom_vjp" not in str(jax.make_jaxpr(function)(*arguments))


def _sparse(asdex: Any, function: Function, arguments: tuple[Any, ...], symmetric: bool, forward: bool) -> Matrix:
    # The other arguments are traced too, so that the pattern holds for all their values.
    found = asdex.jacobian_sparsity(function, *arguments)
    i, j = found.rows.astype(np.int64), found.cols.astype(np.int64)
    if symmetric:
        # Detection may overestimate one side, and an entry that is zero on either side is zero.
        i, j = np.divmod(np.intersect1d(i * found.n + j, j * found.n + i), found.n)
    if i.size == 0:
        return Matrix((i, j), lambda *at: np.zeros(0))
    parts = []
    wanted = i * found.n + j
    if symmetric:
        i, j = np.divmod(np.union1d(wanted, _among_long_rows(i, j, found.n)), found.n)
    for chosen, mode in [(slice(None), None if forward else "rev")] if symmetric else _modes(i, j, forward):
        rows, within = (np.arange(found.m), i) if symmetric else np.unique(i[chosen], return_inverse=True)
        shape = rows.size, found.n
        pattern = asdex.SparsityPattern.from_coo(within, j[chosen], shape, input_avals=found.input_avals[:1])
        with warnings.catch_warnings(action="ignore", category=asdex.DenseColoringWarning):
            parts.append(
                (rows, pattern, asdex.jacobian_coloring_from_sparsity(pattern, symmetric=symmetric, mode=mode))
            )
    i, j = np.hstack([(rows[pattern.rows], pattern.cols) for rows, pattern, _ in parts]).astype(np.int64)
    kept = np.flatnonzero((i >= j) & np.isin(i * found.n + j, wanted)) if symmetric else slice(None)

    def values(x: Any, *rest: Any) -> Any:
        def part(rows: NDArray[Any], colouring: Any) -> Any:
            chosen = slice(None) if rows.size == found.m else rows
            compressed = asdex.compressed_jacobian_from_coloring(lambda x: function(x, *rest)[chosen], colouring)(x)
            return asdex.decompress_data(compressed, colouring)

        return jax.numpy.concatenate([part(rows, colouring) for rows, _, colouring in parts])[kept]

    return Matrix((i[kept], j[kept]), jax.jit(values))


def _modes(i: NDArray[Any], j: NDArray[Any], forward: bool) -> list[tuple[Any, str | None]]:
    """Groups of a Jacobian's entries, each with its mode of differentiation; None leaves the choice to asdex.

    Forward mode takes at least as many products as the longest row has entries, and reverse mode as the longest column.
    Where both are long, the few long rows go by reverse mode and the others by forward mode.
    """
    if not forward:
        return [(slice(None), "rev")]
    longest_row, longest_column = np.bincount(i).max(), np.bincount(j).max()
    long, products = _long_rows(i)
    if CLEARLY * products < min(longest_row, longest_column):
        return [(long[i], "rev"), (~long[i], "fwd")]
    mode = (
        "fwd" if CLEARLY * longest_row < longest_column else "rev" if CLEARLY * longest_column < longest_row else None
    )
    return [(slice(None), mode)]


def _long_rows(i: NDArray[Any]) -> tuple[NDArray[np.bool_], int]:
    """Which rows are best given a product each, and the least number of products that the matrix then takes."""
    lengths = np.bincount(i)
    falling = np.sort(lengths)[::-1]
    products = np.arange(falling.size) + falling
    return lengths > falling[products.argmin()], products.min()


def _among_long_rows(i: NDArray[Any], j: NDArray[Any], n: int) -> NDArray[Any]:
    """The entries, as `n i + j`, that would join the long rows of a symmetric pattern which have columns in common.

    A greedy star colouring gives such rows one colour, and each of their common columns then needs its own.
    """
    long = _long_rows(i)[0][i]
    rows = sparse.csr_array((np.ones(long.sum()), (i[long], j[long])), shape=(n, n))
    common = (rows @ rows.T).tocoo()
    return (n * common.row.astype(np.int64) + common.col)[common.data > CLEARLY]


def _passes_probe(
    matrix: Matrix, function: Function, arguments: tuple[Any, ...], rows: int, symmetric: bool, forward: bool
) -> bool:
    """Compare one sum of the rows with JAX's own: a pattern that misses an entry could lead to a false success."""

    @jax.jit
    def row_sum(weights: Any, x: Any, *rest: Any) -> Any:
        if symmetric and forward:
            return jax.jvp(lambda x: function(x, *rest), (x,), (weights,))[1]
        return jax.grad(lambda x: weights @ function(x, *rest))(x)

    weights = np.random.default_rng(0).uniform(1.0, 2.0, rows)
    expected = np.asarray(row_sum(weights, *arguments))
    (i, j), values = matrix.structure, np.asarray(matrix.values(*arguments))
    if symmetric:
        below = i > j
        i, j, values = np.r_[i, j[below]], np.r_[j, i[below]], np.r_[values, values[below]]
    terms = values * weights[i]
    total, size = (np.bincount(j, part, expected.size) for part in (terms, abs(terms)))
    with np.errstate(invalid="ignore"):
        return not np.any(abs(total - expected) > PROBE_TOLERANCE * (size + PROBE_TOLERANCE * size.max()))
