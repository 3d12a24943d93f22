"""A small set of limits that conflict for the linearized rows.

Write each limit as aᵀd ≤ b for a move d. By Farkas's lemma a set of them conflicts if weights u ≥ 0 give Σ u a = 0 and
Σ u b < 0. Gleeson and Ryan (1990) show that the vertices of that polyhedron are the irreducible sets, so the simplex
method finds one. Minimizing Σ u favours a small one.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ..model.rows import violations
from .linearization import Linearization
from .report import Finding, Names, finding

# The price of a unit of Σ u a. Curved rows leave a little of that, and so do moves of more units than this.
RESIDUAL_PRICE = 1e6
# A weight below this share of the largest is no part of a conflict.
NOISE_SHARE = 1e-9
# The first search takes only the rows whose multiplier is above this share of the largest.
CANDIDATE_SHARE = 1e-7


def findings(linear: Linearization, names: Names, is_proved: bool, seconds: float) -> Iterator[Finding]:
    """If the run has `is_proved` a conflict, its multipliers say where to look. The search may take `seconds`."""
    n, y = linear.n, abs(linear.point.y)
    is_violated = violations(linear.point) != 0
    rows = np.flatnonzero(linear.is_limited & ((y > CANDIDATE_SHARE * y.max()) | (not is_proved)))
    limits = _irreducible(linear, rows, seconds) if rows.size else None
    text = "These limits cannot all hold near this point, and the conflict needs each of them:"
    if limits is None:
        if not is_proved:
            return
        text = "These rows are violated where the violation is least, though no smaller conflict was found among them:"
        limits = [(n + int(i), "") for i in np.argsort(-abs(violations(linear.point))) if is_violated[i]]
    advice = "Relax or correct one of them. If the rows are nonlinear, a start elsewhere may meet them all."
    bounds = [(j, side) for j, side in limits if j < n]
    yield finding(names, "conflict", text, advice, [j - n for j, _ in limits if j >= n], bounds=bounds)


def _irreducible(linear: Linearization, rows: np.ndarray, seconds: float) -> list[tuple[int, str]] | None:
    """Each is an index into the variables and then the rows, with its side. The largest weights come first."""
    jacobian = sparse.csr_array(linear.jacobian[rows])
    columns = np.flatnonzero(abs(jacobian).sum(axis=0))
    entries = np.r_[columns, linear.n + rows]
    slopes = sparse.vstack([sparse.eye_array(columns.size), jacobian[:, columns]]).tocsr()
    room = np.r_[(linear.values - linear.lower)[entries], (linear.upper - linear.values)[entries]]
    sides = np.flatnonzero(np.isfinite(room))
    if not (violation := -room.min()) > 0:
        return None
    # A limit that is farther off than any move that the price allows cannot take part.
    sides = sides[room[sides] < RESIDUAL_PRICE * max(violation, 1.0)]
    balance = sparse.vstack([-slopes, slopes]).tocsr()[sides].T
    identity = sparse.eye_array(columns.size)
    matrix = sparse.block_array(
        [[balance, identity, -identity], [sparse.csr_array(room[None, sides] / violation), None, None]]
    )
    # Slightly unequal prices leave one vertex the best, where rows repeat each other.
    prices = np.r_[
        1 + np.arange(sides.size) / (RESIDUAL_PRICE**0.5 * sides.size),
        np.full(2 * columns.size, RESIDUAL_PRICE / min(violation, 1.0)),
    ]
    found = linprog(
        prices,
        A_eq=matrix,
        b_eq=np.r_[np.zeros(columns.size), -1.0],
        method="highs-ds",
        options={"time_limit": seconds},
    )
    if not found.success or found.x[sides.size :].sum() * RESIDUAL_PRICE**0.5 > violation:
        return None
    weights = found.x[: sides.size]
    chosen = sides[np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > NOISE_SHARE * weights.max())]]
    return [(int(entries[k % entries.size]), "lower" if k < entries.size else "upper") for k in chosen]
