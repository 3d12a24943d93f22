"""Which rows change with which variables, by group testing.

Blocks of variables move as one, and blocks that share no row move together. Each round halves the blocks. So a banded
Jacobian takes about the root of n calls, and no Jacobian takes more than 2n.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ..arrays import Indices
from .colouring import column_groups

# For each set of variables, whether each row changes when they move.
Test = Callable[[Iterable[Indices]], Iterator[np.ndarray]]


def first_width(n: int, groups: int = 0) -> int:
    """A power of two near the root of n, or 1 if a pattern with so many `groups` is known to make halving dearer."""
    rounds = n.bit_length() // 2
    return 2**rounds if 2 * groups * rounds < n else 1


def probed(test: Test, variables: Indices, m: int, width: int) -> tuple[Indices, Indices] | None:
    """The entries of these variables, from blocks of this `width`. None if those show that the matrix is dense."""
    block = np.arange(variables.size) // width
    found = [np.flatnonzero(rows) for rows in test(np.split(variables, range(width, variables.size, width)))]
    rows, blocks = np.concatenate(found), np.repeat(np.arange(len(found)), [part.size for part in found])
    if 2 * rows.size > m * len(found):
        return None
    while width > 1 and rows.size:
        groups = column_groups(rows.astype(np.int32), blocks.astype(np.int32), (m, block[-1] + 1))
        half = np.arange(variables.size) // (width := width // 2)
        changed = np.zeros((2, rows.size), bool)
        for side in 0, 1:
            sets = (variables[np.isin(half, 2 * group.variables + side)] for group in groups)
            for group, shown in zip(groups, test(sets), strict=True):
                changed[side, group.entries] = shown[rows[group.entries]]
        sides, entries = np.nonzero(changed)
        rows, blocks, block = rows[entries], 2 * blocks[entries] + sides, half
        rows, blocks = rows[blocks <= block[-1]], blocks[blocks <= block[-1]]
    return rows.astype(np.int32), variables[blocks]
