"""Grids, and trajectories moved between them. A grid holds the nodes as fractions of the horizon, from 0 to 1."""

from typing import Any

import numpy as np

from . import values
from .values import Array

# Fractions that are closer than this are one node.
SAME = 1e-9


def read(times: Any, label: str) -> tuple[Array, float]:
    """The grid with these times as its nodes, and the last of them."""
    nodes = values.numbers(times, label)
    if nodes.ndim != 1 or nodes.size < 2 or nodes[0] != 0:
        raise ValueError(f"{label} must be a list of at least two times that starts at 0, not {times!r:.60}")
    if (wrong := np.flatnonzero(np.diff(nodes) <= 0)).size:
        k = wrong[0] + 1
        raise ValueError(f"{label} must increase, but grid[{k}] is {nodes[k]:g} after {nodes[k - 1]:g}")
    return nodes / nodes[-1], float(nodes[-1])


def divided(grid: Array, pieces: Any) -> Array:
    """Each interval cut into so many equal pieces."""
    ends = np.concatenate([[0], np.cumsum(np.broadcast_to(pieces, grid.size - 1))])
    return np.interp(np.arange(ends[-1] + 1), ends, grid)


def including(grid: Array, points: Array) -> Array:
    """With these points as nodes. Those that differ from a node or from each other only by rounding count as one."""
    new = np.unique(points[abs(points - grid[np.searchsorted(middles(grid), points)]) > SAME])
    return np.union1d(grid, new[np.diff(new, prepend=-np.inf) > SAME])


def middles(grid: Array) -> Array:
    return (grid[:-1] + grid[1:]) / 2


def owners(grid: Array, points: Array) -> np.ndarray:
    """The last node at or before each point."""
    return np.searchsorted(grid, points, side="right") - 1


def held(rows: Array, grid: Array, finer: Array) -> Array:
    """A row for each node, or for each interval, kept until the next node of `grid`."""
    return rows[owners(grid, finer if len(rows) == grid.size else finer[:-1])]


def looser(lower: Array, upper: Array, grid: Array, finer: Array) -> tuple[Array, Array]:
    """Limits at the nodes. A node between two old ones gets the looser limit of the two."""
    before, after = owners(grid, finer), np.searchsorted(grid, finer)
    return np.minimum(lower[before], lower[after]), np.maximum(upper[before], upper[after])


def joined(rows: Array, known: Array, points: Array) -> Array:
    """The values at `points` of the lines that join `rows`, which lie at `known`."""
    return np.column_stack([np.interp(points, known, column) for column in rows.T])


def moved(rows: Array, grid: Array, other: Array) -> Array:
    """A row for each node, or for each interval, interpolated onto another grid."""
    return joined(rows, positions(grid, len(rows)), positions(other, len(rows) - grid.size + other.size))


def positions(grid: Array, rows: int) -> Array:
    """Where so many rows lie: at the nodes, or at the middles of the intervals."""
    return grid if rows == grid.size else middles(grid)


def table(value: Any, label: str, size: int) -> Array:
    """Any number of rows."""
    array = values.numbers(value, label)
    if array.size > size and array.shape[1:] in ((size,), () if size == 1 else None):
        return array.reshape(-1, size)
    return values.rows(array, label, (1, size))


def spread(value: Any, label: str, shape: tuple[int, int], grid: Array) -> Array:
    """As `values.rows`, but any other number of rows is spread evenly over the horizon, and joined by lines."""
    array, (nodes, size) = values.numbers(value, label), shape
    table = array.shape[1:] in ((size,), () if size == 1 else None)
    if nodes > 1 and array.size > size and table and len(array) != nodes:
        return joined(array.reshape(-1, size), np.linspace(0, grid[nodes - 1], len(array)), grid[:nodes])
    return values.rows(array, label, shape)
