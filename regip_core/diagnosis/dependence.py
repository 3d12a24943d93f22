"""Active rows that depend on each other, and variables that nothing determines."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .circuits import circuits
from .linearization import Linearization
from .report import Finding, Names, finding

# A row is active within this many units of its limit.
ACTIVE_DISTANCE = 1e-7
# A limit holds a variable from this far, since one with a multiplier of zero is met only to the root of the tolerance.
HOLDING_DISTANCE = 1e-3
# Rows that are dependent only where they hold are so up to the solution's error.
ROW_TOLERANCE = 1e-7
# A minimum that is merely flat, as a quartic's is, has more curvature than this.
VARIABLE_TOLERANCE = 1e-10
# So many groups are findings of their own. The rest make one more.
MOST_GROUPS = 10
# Without a Hessian of the user's, it is differenced for at most this many variables.
MOST_DIFFERENCED = 500


def of_rows(linear: Linearization, names: Names) -> Iterator[Finding]:
    jacobian = sparse.csr_array(linear.jacobian[:, linear.is_free])
    is_active = linear.is_equality | linear.within(ACTIVE_DISTANCE)[linear.n :]
    rows = np.flatnonzero(is_active & (abs(jacobian).sum(axis=1) > 0))
    groups = [rows[each] for each in circuits(jacobian[rows], ROW_TOLERANCE)] if rows.size else []
    advice = "One of them says nothing new here, so the multipliers are not unique. Remove it, or restate it."
    for group in groups[:MOST_GROUPS]:
        yield finding(names, "dependent_rows", f"These {group.size} active rows depend on each other:", advice, group)
    if rest := groups[MOST_GROUPS:]:
        text = f"{len(rest)} more groups of dependent rows are among these:"
        yield finding(names, "dependent_rows", text, "Remove one row of each group.", np.unique(np.concatenate(rest)))


def of_variables(linear: Linearization, names: Names) -> Iterator[Finding]:
    """At a solution: those that can move with no change in an active row, or in the Lagrangian's gradient."""
    is_held, is_curved = linear.within(HOLDING_DISTANCE), bool(linear.is_costly[linear.is_free].any())
    if not is_curved and (linear.is_limited != linear.is_equality).any():
        return  # any point that meets the inequalities will do
    if is_curved and linear.model.functions.problem.hessian is None and linear.n > MOST_DIFFERENCED:
        return
    parts = [linear.jacobian[is_held[linear.n :]], *([linear.hessian()] if is_curved else [])]
    columns = np.flatnonzero(~is_held[: linear.n] & (linear.is_costly | (linear.pattern.sum(axis=0) > 0)))
    if not columns.size:
        return
    matrix = sparse.csr_array(sparse.vstack(parts).tocsr()[:, columns])
    matrix = sparse.csr_array(matrix[abs(matrix).sum(axis=1) > 0])
    is_loose = abs(matrix).sum(axis=0) == 0
    groups = [columns[is_loose]]
    if not is_loose.all():
        matrix = sparse.diags_array(1 / abs(matrix).max(axis=1).toarray().ravel()) @ matrix
        found = circuits(sparse.csr_array(sparse.csr_array(matrix.T)[~is_loose]), VARIABLE_TOLERANCE)
        groups += [columns[~is_loose][each] for each in found]
    if variables := list(dict.fromkeys(np.concatenate(groups).tolist())):
        text = "Nothing determines these variables. They can move with no change in the objective or the active rows:"
        advice = "Their values are one choice of many. Fix some of them, or add a row or a small cost that decides."
        yield finding(names, "undetermined_variables", text, advice, variables=variables)
