"""Values of a function around a point and within the bounds. Everything is in the user's units."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Indices, Vector, scattered
from . import sparsity
from .colouring import Group, column_groups, distinct

DOUBLE = float(np.finfo(np.float64).eps)
# Where a function is undefined at a step, the step is cut this many times,
RETREATS = 2
# by this factor.
RETREAT = 1e-2
# The most numbers that a cache holds, in its points and values together.
CACHED_NUMBERS = 1 << 20
# A line search may come back to any of its trials.
TRIALS = 64
# A pattern is looked for only beyond this many variables.
FEW_VARIABLES = 50
# A move of this share of the variables' sizes stays near, and yet shows what depends on them.
PROBE = 1e-3


def stencil(x: Vector, lower: Vector, upper: Vector, step: Vector) -> tuple[Vector, Vector]:
    """Two other values of each variable: a step to either side if they fit, else two towards the wider side."""
    below, above = x - lower, upper - x
    central = np.minimum(below, above) >= step
    move = np.where(central, step, one_sided(below, above, 2 * step) / 2)
    return np.clip(x + move, lower, upper), np.clip(x + np.where(central, -move, 2 * move), lower, upper)


def one_sided(below: Vector, above: Vector, step: Vector) -> Vector:
    """The step, flipped and shrunk as the room below and above demands."""
    return np.where(above >= np.minimum(step, below), np.minimum(step, above), -np.minimum(step, below))


def uneven(steps: Vector, seed: int = 0) -> Vector:
    """Between half of these steps and all, in no proportion that a function could cancel."""
    return steps * (1 + abs(scattered(steps.size, seed))) / 2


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
    """A function whose Jacobian has the entries `(rows, cols)`. Variables that share no row move together.

    A large pattern that was not given `is_probed`. It is empty until `survey`, and `probe` may append to it later.
    `rows` and `cols` are then new arrays.
    """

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
        self.is_probed = pattern is None and self.n > FEW_VARIABLES and self.m > 1
        self._surveyed: Any = None  # the variables that could move then
        self.rows = self.cols = np.zeros(0, np.int32)
        self.groups: list[Group] = []
        self._cache = Cache(0, 1)
        if pattern is not None:
            self.rows, self.cols = distinct(*pattern, self.n)
            self._group(column_groups(self.rows, self.cols, shape))
        elif not self.is_probed:
            self._fill()

    def reset(self, lower: Vector, upper: Vector) -> None:
        self.lower, self.upper = lower, upper
        self._cache.clear()

    def survey(self, x: Vector, sizes: Vector) -> None:
        """Find the pattern, once. That is done a little way from x, which may hide entries by its zeros."""
        if self.is_probed and not np.array_equal(moving := self.lower < self.upper, self._surveyed):
            near, centre = self.jointly(x, moving, PROBE * sizes)
            self._extend(self._tested(near, centre, sizes))
            self._surveyed = moving

    def probe(self, x: Vector, centre: Vector, sizes: Vector) -> bool:
        """Add the entries that show at x and are not in a probed pattern. Return whether there were any."""
        if not self.is_probed:
            return False
        before, found = self.rows.size, self._tested(x, centre, sizes)
        if found is None or not np.isin(self._keys(*found), self._keys(self.rows, self.cols)).all():
            self._extend(found)
        return self.rows.size > before

    def _tested(self, x: Vector, centre: Vector, sizes: Vector) -> tuple[Indices, Indices] | None:
        moved = np.clip(x + self.joint_move(x, PROBE * sizes), self.lower, self.upper)
        variables = np.flatnonzero(self.lower < self.upper).astype(np.int32)

        def test(sets: Iterable[Indices]) -> Iterator[Any]:
            return (values != centre for values in self.at(replaced(x, each, moved) for each in sets))

        width = sparsity.first_width(variables.size, len(self.groups))
        return sparsity.probed(test, variables, self.m, width)

    def _keys(self, rows: Indices, cols: Indices) -> Any:
        return rows.astype(np.int64) * self.n + cols

    def _extend(self, found: tuple[Indices, Indices] | None) -> None:
        """Nothing shows which rows a fixed variable is in, so it is in all of them."""
        if found is None:
            self.is_probed = False
            self._fill()
            return
        is_fixed = self.lower == self.upper
        self._append(
            np.r_[self._keys(*found), (np.arange(self.m)[:, None] * self.n + np.flatnonzero(is_fixed)).ravel()]
        )
        kept = np.flatnonzero(~is_fixed[self.cols]).astype(np.int32)
        groups = column_groups(self.rows[kept], self.cols[kept], (self.m, self.n))
        self._group([Group(variables, kept[entries]) for variables, entries in groups])

    def _fill(self) -> None:
        self._append(np.arange(self.m * self.n))
        columns = np.argsort(self.cols, kind="stable").astype(np.int32).reshape(self.n, self.m)
        self._group([Group(np.array([j], np.int32), entries) for j, entries in enumerate(columns)])

    def _append(self, keys: Any) -> None:
        known = self._keys(self.rows, self.cols)
        keys = np.r_[known, np.setdiff1d(keys, known, assume_unique=True)]
        self.rows, self.cols = (part.astype(np.int32) for part in np.divmod(keys, self.n))

    def _group(self, groups: list[Group]) -> None:
        self.groups, self._cache = groups, Cache(2 * len(groups) + TRIALS, self.n + self.m)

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
        """About these steps, within the bounds."""
        return one_sided(x - self.lower, self.upper - x, uneven(steps))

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
