"""Rows that are linear in one variable, solved as bounds on it.

The iterates may violate a row, but never a bound. Modelling tools state `h ≥ 1e-6` as a row, and the model is then
evaluated where `1/h³` means nothing. Here such a row hands its limits to its variable, and takes its multiplier back
afterwards. It stays in the problem without limits, so that rows keep their numbers, names and values.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..diagnosis.report import Bound, Names
from ..model.arrays import NO_BOUND, Vector
from ..model.problem import Problem
from ..result import Result

Indices = NDArray[np.intp]

# Bounds that are closer than this, relative to their size, differ only by the rounding of their divisions.
ROUNDING = 16 * np.finfo(float).eps


class LinearRows(NamedTuple):
    """The rows `rows` have the values `slopes * x[columns] + offsets`."""

    rows: Indices
    columns: Indices
    slopes: Vector
    offsets: Vector

    def select(self, chosen: NDArray[np.bool_] | Indices) -> "LinearRows":
        return LinearRows._make(part[chosen] for part in self)


NO_ROWS = LinearRows(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0), np.zeros(0))


class BoundRows:
    """`limits` are those of the variables and then of the rows, lower before upper; `self.limits` are the engine's.

    Rows that conflict, with each other or with the variable's bounds, are left alone: the engine then gives the
    verdict, and names them. So are the rows of a variable that has only equalities, unless `fix` is set; they then
    hold exactly, and not just to the tolerance. `moved` are the rows that became bounds.
    """

    def __init__(self, linear: LinearRows, limits: Sequence[Vector], fix: bool = False) -> None:
        lower, upper, row_lower, row_upper = (np.array(limit, float) for limit in limits)
        linear = LinearRows(*map(np.asarray, linear, (np.intp, np.intp, float, float)))
        low, high, usable = _implied_bounds(linear, row_lower, row_upper)
        columns, equal = linear.columns, low == high
        tight_lower, tight_upper = lower.copy(), upper.copy()
        with np.errstate(invalid="ignore"):
            np.maximum.at(tight_lower, columns[usable], low[usable])
            np.minimum.at(tight_upper, columns[usable], high[usable])
            room = (tight_upper == tight_lower) | ~(tight_upper - tight_lower <= ROUNDING * abs(tight_lower))
        room |= tight_lower == -np.inf
        room &= np.bincount(columns[usable & (fix | ~equal)], minlength=lower.size) > 0
        chosen = usable & room[columns]
        self.moved = linear.select(chosen)

        # Of several rows that give the same bound, an equality answers for it, or else the first.
        self._owners: list[LinearRows] = []
        for own, tight, implied in (lower, tight_lower, low), (upper, tight_upper, high):
            claims = np.flatnonzero(chosen & (implied == tight[columns]) & (equal | (implied != own[columns])))
            claims = claims[np.argsort(~equal[claims], kind="stable")]
            self._owners.append(linear.select(claims[np.unique(columns[claims], return_index=True)[1]]))
            own[room] = tight[room]
        row_lower[self.moved.rows], row_upper[self.moved.rows] = -np.inf, np.inf
        self.limits = [lower, upper, row_lower, row_upper]

    def to_bounds(self, y: Vector | None, z: Vector | None) -> tuple[Vector | None, Vector | None]:
        """The user's multipliers as the engine's, for a warm start."""
        if y is None:
            return y, z
        rows, columns, slopes, _ = self.moved
        y, z = np.array(y, float), np.zeros(self.limits[0].size) if z is None else np.array(z, float)
        np.add.at(z, columns, slopes * y[rows])
        y[rows] = 0.0
        return y, z

    def to_rows(self, y: Vector, z: Vector, signs: Vector | None = None) -> tuple[Vector, Vector]:
        """The engine's multipliers as the user's. For their derivatives, `signs` is the engine's z."""
        y, left = y.copy(), z.copy()
        y[self.moved.rows] = 0.0
        for rows, columns, slopes, _ in self._holders(z if signs is None else signs):
            y[rows], left[columns] = z[columns] / slopes, 0.0
        return y, left

    def restored(self, result: Result) -> Result:
        """The engine's result as that of the user's problem."""
        y, z = self.to_rows(result.y, result.z)
        return replace(
            result, y=y, z=z, message=re.sub(r"the (lower|upper) bound of x\[(\d+)\]", self._named, result.message)
        )

    def _named(self, bound: re.Match[str]) -> str:
        """A message must not blame a bound that the user stated as a row."""
        row = self.row_of(int(bound[2]), bound[1])
        return bound[0] if row is None else f"row {row} on x[{bound[2]}]"

    def row_of(self, variable: int, side: str) -> int | None:
        """The row that gave a variable its "lower" or "upper" bound, if one did."""
        owners = self._owners[side == "upper"]
        rows = owners.rows[owners.columns == variable]
        return int(rows[0]) if rows.size else None

    def limit_changes(self, changes: Sequence[Vector]) -> list[Vector]:
        """How the engine's four limits follow these changes of the user's. An offset's change counts against both."""
        lower, upper, row_lower, row_upper = (change.copy() for change in changes)
        for bound, (rows, columns, slopes, _), same, other in zip(
            (lower, upper), self._owners, (row_lower, row_upper), (row_upper, row_lower), strict=True
        ):
            bound[columns] = np.where(slopes > 0, same[rows], other[rows]) / slopes
        return [lower, upper, row_lower, row_upper]

    def limit_gradients(self, gradients: Sequence[Vector]) -> list[Vector]:
        """The transpose of `limit_changes`: gradients by the engine's limits as those by the user's."""
        lower, upper, row_lower, row_upper = (gradient.copy() for gradient in gradients)
        for bound, (rows, columns, slopes, _), same, other in zip(
            (lower, upper), self._owners, (row_lower, row_upper), (row_upper, row_lower), strict=True
        ):
            same[rows] += (slopes > 0) * bound[columns] / slopes
            other[rows] += (slopes < 0) * bound[columns] / slopes
            bound[columns] = 0.0
        return [lower, upper, row_lower, row_upper]

    def multiplier_weights(self, on_y: Vector, on_z: Vector, signs: Vector) -> tuple[Vector, Vector]:
        """The transpose of `to_rows`: weights on the user's multipliers as those on the engine's."""
        left, on_z = on_y.copy(), on_z.copy()
        left[self.moved.rows] = 0.0
        for rows, columns, slopes, _ in self._holders(signs):
            on_z[columns] = on_y[rows] / slopes
        return left, on_z

    def _holders(self, z: Vector) -> list[LinearRows]:
        """The rows that own the bound against which their variable presses."""
        below, above = self._owners
        return [below.select(z[below.columns] <= 0), above.select(~(z[above.columns] <= 0))]


class ModelNames(Names):
    """For a model from a modelling tool, some of whose rows may have been `moved` into bounds."""

    has_automatic_derivatives = True

    def __init__(self, problem: Problem, moved: BoundRows | None) -> None:
        super().__init__(problem)
        self.moved = moved

    def row_of(self, bound: Bound) -> int | None:
        return None if self.moved is None else self.moved.row_of(*bound)


def _implied_bounds(
    linear: LinearRows, row_lower: Vector, row_upper: Vector
) -> tuple[Vector, Vector, NDArray[np.bool_]]:
    """Each row's limits as bounds, and whether those say the same as the row, and anything at all."""
    rows, _, slopes, offsets = linear
    limits = np.stack([row_lower[rows], row_upper[rows]])
    absent = limits * [[-1], [1]] >= NO_BOUND
    with np.errstate(all="ignore"):
        bounds = (np.where(absent, [[-np.inf], [np.inf]], limits) - offsets) / slopes
    faithful = (absent | ((abs(bounds) < NO_BOUND) & (abs(limits) < NO_BOUND))).all(axis=0)
    usable = faithful & ~absent.all(axis=0) & np.isfinite(slopes) & (limits[0] <= limits[1])
    low, high = np.where(slopes > 0, bounds, bounds[::-1])
    return low, high, usable
