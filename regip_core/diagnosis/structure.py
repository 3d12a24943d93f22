"""What the pattern alone shows: idle rows and variables, and the parts of Dulmage and Mendelsohn (1958)."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .linearization import Linearization
from .report import Finding, Names, finding


def findings(linear: Linearization, names: Names) -> Iterator[Finding]:
    pattern = linear.pattern
    is_empty = linear.is_limited & (pattern.sum(axis=1) == 0)
    if is_empty.any():
        advice = "Remove them, or check that the intended variables are in them."
        yield finding(names, "empty_rows", "These rows have no variable:", advice, np.flatnonzero(is_empty))
    is_unused = linear.is_free & ~linear.is_costly & (pattern.sum(axis=0) == 0)
    if is_unused.any():
        text, advice = "These variables are in no function:", "Remove them, or add the terms that should hold them."
        yield finding(names, "unused_variables", text, advice, variables=np.flatnonzero(is_unused))

    # An equation of fixed variables alone is a mere check of the data.
    columns = np.flatnonzero(linear.is_free & ~is_unused)
    rows = np.flatnonzero(linear.is_equality & (pattern[:, columns].sum(axis=1) > 0))
    equations = sparse.csr_array(pattern[rows][:, columns])
    column_of = _matching(equations)
    row_of = np.full(columns.size, -1)
    row_of[column_of[column_of >= 0]] = np.flatnonzero(column_of >= 0)

    if (over := _reached(equations, column_of, row_of)).size:
        extra = np.count_nonzero(column_of < 0)
        text = f"These {over.size} equations have only {over.size - extra} free variables between them:"
        advice = f"Remove {extra} of the equations, or free as many variables that are fixed."
        held = np.sort(column_of[over][column_of[over] >= 0])
        yield finding(names, "overdetermined", text, advice, rows[over], columns[held])
    # An objective or an inequality is meant to have freedom left to it.
    if rows.size and not linear.is_costly[linear.is_free].any() and (linear.is_equality == linear.is_limited).all():
        if (under := _reached(sparse.csr_array(equations.T), row_of, column_of)).size:
            missing = np.count_nonzero(row_of < 0)
            text = (
                f"There is no objective, and these {under.size} variables have only {under.size - missing} equations:"
            )
            advice = f"Fix {missing} of the variables, or add as many equations for them."
            yield finding(names, "underdetermined", text, advice, variables=columns[under])


def _matching(equations: sparse.csr_array) -> np.ndarray:
    """For each row its column in a largest matching, or -1."""
    if 0 in equations.shape:
        return np.full(equations.shape[0], -1)
    indices = equations.indices.astype(np.int32), equations.indptr.astype(np.int32)
    return csgraph.maximum_bipartite_matching(sparse.csr_array((equations.data, *indices), equations.shape), "column")


def _reached(pattern: sparse.csr_array, column_of: np.ndarray, row_of: np.ndarray) -> np.ndarray:
    """The rows that alternating paths reach from the unmatched ones, nearest first."""
    size, entries, unmatched = pattern.shape[0], pattern.tocoo(), np.flatnonzero(column_of < 0)
    is_matched = row_of[entries.col] >= 0
    tails = np.r_[entries.row[is_matched], np.full(unmatched.size, size)].astype(np.int32)
    heads = np.r_[row_of[entries.col[is_matched]], unmatched].astype(np.int32)
    graph = sparse.csr_array((np.ones(tails.size), (tails, heads)), (size + 1, size + 1))
    return csgraph.breadth_first_order(graph, size, return_predecessors=False)[1:]
