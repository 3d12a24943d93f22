"""Values of a function around a point and within the bounds. Everything is in the user's units."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Indices, Vector, scattered
from .colouring import Group, column_groups, distinct

DOUBLE = float(np.finfo(np.float64).eps)
# Where a function is undefined at a step, the step is cut this many times,
RETREATS = 2
# by this factor.
RETREAT = 1e-2
# The most numbers that a cache holds, in its points and values together.
CACHED_NUMBERS = 1 << 20


def stencil(x: Vector, lower: Vector, upper: Vector, step: Vector) -> tuple[Vector, Vector]:
    """Two other values of each variable: a step to either side if they fit, else two towards the wider side."""
    below, above = x - lower, upper - x
    central = np.minimum(below, above) >= step
    move = np.where(central, step, one_sided(below, above, 2 * step) / 2)
    return np.clip(x + move, lower, upper), np.clip(x + np.where(central, -move, 2 * move), lower, upper)


def one_sided(below: Vector, above: Vector, step: Vector) -> Vector:
    """The step, flipped and shrunk as the room below and above demands."""
    return np.where(above >= np.minimum(step, below), np.minimum(step, above), -np.minimum(step, below))


def replaced(x: Vector, variables: Any, moved: Vector) -> Vector:
    """A copy of x in which these variables have moved."""
    probe = x.copy()
    probe[variables] = moved[variables]
    return probe


class Cache(dict[bytes, Any]):
    """The values at the latest points."""

    def __init__(self, points: int, numbers_each: int) -> None:
        self.capacity = max(2, min(points, CACHED_NUMBERS // numbers_each))

    def keep(self, key: bytes, value: Any) -> Any:
        if len(self) >= self.capacity:
            del self[next(iter(self))]
        self[key] = value
        return value


class Parabolas(NamedTuple):
    """For each entry, the first and second derivative at x of the parabola through three values."""

    slopes: Vector
    curvatures: Vector
    change: Vector  # the larger of the two changes from the value at x
    steps: Vector  # of each variable, as the bounds and the function's domain allowed


class Sampler:
    """A function whose Jacobian has the entries `(rows, cols)`. Variables that share no row move together."""

    lower: Vector
    upper: Vector

    def __init__(
        self,
        evaluate: Callable[[Iterable[Vector]], Iterator[Vector]],
        shape: tuple[int, int],
        pattern: tuple[Indices, Indices] | None,
    ) -> None:
        """`evaluate` gives the values, as arrays of their own, at any number of points."""
        self._evaluate, (self.m, self.n) = evaluate, shape
        self.is_dense = pattern is None
        if pattern is None:
            entries = np.arange(self.m * self.n, dtype=np.int32)
            self.rows, self.cols = np.divmod(entries, np.int32(self.n))
            self.groups = [Group(entries[j : j + 1], entries[j :: self.n]) for j in range(self.n)]
        else:
            self.rows, self.cols = distinct(*pattern, self.n)
            self.groups = column_groups(self.rows, self.cols, shape)
        self._cache = Cache(4 * len(self.groups) + 16, self.n + self.m)

    def reset(self, lower: Vector, upper: Vector) -> None:
        self.lower, self.upper = lower, upper
        self._cache.clear()

    def at(self, points: Iterable[Vector]) -> Iterator[Vector]:
        """The values at these points. Those that are new go to `evaluate` in batches, which it may run in parallel."""
        cache, points = self._cache, iter(points)
        while batch := [(point.tobytes(), point) for point in islice(points, cache.capacity)]:
            values = {key: cache[key] for key, _ in batch if key in cache}
            new = {key: point.copy() for key, point in batch if key not in values}
            for key, value in zip(new, self._evaluate(new.values()), strict=True):
                values[key] = cache.keep(key, value)
            yield from (values[key] for key, _ in batch)

    def changes(self, x: Vector, centre: Vector, moved: Vector) -> Vector:
        """For each entry, how its row changes from `centre` when its variable moves."""
        moves, values = moved != x, centre[self.rows]
        groups = [group for group in self.groups if moves[group.variables].any()]
        probes = (replaced(x, group.variables, moved) for group in groups)
        for group, value in zip(groups, self.at(probes), strict=True):
            values[group.entries] = value[self.rows[group.entries]]
        with np.errstate(all="ignore"):
            return values - centre[self.rows]

    def joint_move(self, x: Vector, steps: Vector) -> Vector:
        """About these steps, within the bounds, and in no proportion that the function could cancel."""
        return one_sided(x - self.lower, self.upper - x, (0.75 + 0.25 * scattered(x.size)) * steps)

    def jointly(self, x: Vector, variables: Any, steps: Vector) -> tuple[Vector, Vector]:
        """A point at which these variables have all moved, and the value there."""
        probe = replaced(x, variables, np.clip(x + self.joint_move(x, steps), self.lower, self.upper))
        return probe, next(self.at([probe]))

    def parabolas(self, x: Vector, centre: Vector, steps: Vector) -> Parabolas:
        """Differences of second order. A variable with no step, or no room for one, has NaN for its derivatives."""
        found = self._parabolas(x, centre, steps)
        for _ in range(RETREATS):
            undefined = self.undefined(centre, found.slopes) & (steps > 0)
            if not undefined.any():
                break
            steps = np.where(undefined, RETREAT * found.steps, steps)
            found = self._parabolas(x, centre, steps)
        return found

    def _parabolas(self, x: Vector, centre: Vector, steps: Vector) -> Parabolas:
        first, second = stencil(x, self.lower, self.upper, steps)
        near, far = (self.changes(x, centre, np.where(first != second, moved, x)) for moved in (first, second))
        a, b = (first - x)[self.cols], (second - x)[self.cols]
        with np.errstate(all="ignore"):
            slopes, curvatures = (b / a * near - a / b * far) / (b - a), 2 * (near / a - far / b) / (a - b)
        return Parabolas(slopes, curvatures, np.fmax(abs(near), abs(far)), np.where(first != x, abs(first - x), steps))

    def undefined(self, centre: Vector, slopes: Vector) -> Any:
        """The variables that can move, but have a slope that is not finite in a row that is."""
        return (self.by_variable(~np.isfinite(slopes) & np.isfinite(centre)[self.rows]) > 0) & (self.lower < self.upper)

    def by_row(self, entries: Any) -> Vector:
        return np.bincount(self.rows, entries, self.m).astype(np.float64, copy=False)

    def by_variable(self, entries: Any) -> Vector:
        return np.bincount(self.cols, entries, self.n).astype(np.float64, copy=False)

    def least(self, entries: Vector) -> Vector:
        """For each variable, the least of its entries that is a number; infinity if it has none."""
        found = np.full(self.n, np.inf)
        np.fmin.at(found, self.cols, entries)
        return found
