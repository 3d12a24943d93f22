"""Multipliers that follow a shifted start.

A receding horizon starts from the last solution moved on by one stage. Few programs move the multipliers too, and
then each belongs to the wrong stage, most harmfully where a constraint turns active. The move can be read off the
start's values, and the rows' move off the Jacobian's pattern. Only the start changes, so a wrong guess costs only time.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import count

import numpy as np
from numpy.typing import NDArray

from regip_core import Result

from .functions import Vector

Indices = NDArray[np.intp]

# A start counts as shifted if this share of its entries come from other places in the last solution.
LEAST_SHARE = 0.5


class Shift:
    def __init__(self, rows: NDArray[np.int32], cols: NDArray[np.int32]) -> None:
        """The pattern of the Jacobian."""
        self._rows, self._cols = rows, cols
        self._variables = self._constraints = np.zeros(0, np.intp)  # where each entry comes from

    def follow(
        self, last: Result, x0: Vector, z0: Vector, y0: Vector, equal: NDArray[np.bool_]
    ) -> tuple[Vector, Vector]:
        """`z0` and `y0`, each moved like `x0` if it is still the last solve's. `equal` marks the equality rows."""
        same_z, same_y = z0.tobytes() == last.z.tobytes(), y0.tobytes() == last.y.tobytes()
        enough = LEAST_SHARE * x0.size
        if not (same_z or same_y) or np.count_nonzero(x0 != last.x) < enough:
            return z0, y0
        if not self._variables.size or np.count_nonzero(x0 == last.x[self._variables]) < enough:
            sources = _variable_sources(last.x, x0)
            if np.count_nonzero(sources != np.arange(x0.size)) < enough:
                return z0, y0
            self._variables, self._constraints = sources, _row_sources(self._rows, self._cols, sources, equal)
        return z0[self._variables] if same_z else z0, y0[self._constraints] if same_y else y0


def _variable_sources(old: Vector, new: Vector) -> Indices:
    """The place in `old` of each entry of `new`, or its own place if it has none."""
    places = np.arange(new.size)
    values, first, counts = np.unique(old, return_index=True, return_counts=True)
    found = np.minimum(np.searchsorted(values, new), values.size - 1)
    certain = np.flatnonzero((values[found] == new) & (counts[found] == 1))
    if not certain.size:
        return places
    # A value that occurs more than once moves like the next certain one, or else like the one before.
    offsets, following = first[found[certain]] - certain, np.searchsorted(certain, places)
    sources = places
    for neighbour in (following - 1, following):
        candidates = np.clip(places + offsets[np.clip(neighbour, 0, certain.size - 1)], 0, new.size - 1)
        # The first entries are often overwritten with a measurement.
        sources = np.where((old[candidates] == new) | (places < certain[0]), candidates, sources)
    return sources


def _row_sources(
    rows: NDArray[np.int32], cols: NDArray[np.int32], sources: Indices, equal: NDArray[np.bool_]
) -> Indices:
    """For each row, the one of its kind that holds the sources of its variables; or itself if there is none."""
    # Sums of these integers are exact, and tell sets of columns apart.
    marks = np.random.default_rng(0).integers(2**36, size=sources.size).astype(np.float64)

    def keys(weights: Vector) -> list[tuple[float, int]]:
        """Rows on the same variables are told apart by their order."""
        ranks: dict[float, Iterator[int]] = defaultdict(count)
        sums = (np.bincount(rows, weights[cols], equal.size) + 0.5 * equal).tolist()
        return [(key, next(ranks[key])) for key in sums]

    row_of = {key: row for row, key in enumerate(keys(marks))}
    return np.array([row_of.get(key, row) for row, key in enumerate(keys(marks[sources]))], np.intp)
