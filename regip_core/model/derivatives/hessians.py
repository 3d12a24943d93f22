"""Where the Hessian of the Lagrangian comes from: the user, or differences of first derivatives."""

from typing import Protocol

import numpy as np

from .._form import Point
from ..arrays import Indices, Vector
from ..functions import Functions
from .colouring import symmetric_groups
from .sampling import PROBE, one_sided, uneven

# Probing costs a gradient for each variable, once. Each Hessian then costs one for each group, and more if nested.
MOST_PROBED = 20_000
# A Hessian is differenced in at most this many groups,
MOST_GROUPS = 250
# or this many if the gradient is a difference too.
MOST_NESTED_GROUPS = 12


class Hessian(Protocol):
    """Triplets for the Hessian of `sigma · f + yᵀc` in the user's units, to be summed into one triangle."""

    def pattern(self) -> tuple[Indices, Indices]:
        """It may grow with a call of `values`, and then consists of new arrays."""

    def values(self, point: Point, y: Vector, sigma: float) -> Vector: ...


class Exact:
    def __init__(self, functions: Functions) -> None:
        self.functions, self.reader = functions, functions.hessian_reader

    def pattern(self) -> tuple[Indices, Indices]:
        return self.reader.rows, self.reader.cols

    def values(self, point: Point, y: Vector, sigma: float) -> Vector:
        return self.functions.hessian(point.user_x(), y, sigma)


class Differenced:
    """Forward differences of the Lagrangian's gradient, one for each group of a colouring."""

    def __init__(self, functions: Functions, pattern: tuple[Indices, Indices]) -> None:
        self.functions, self.is_probed = functions, pattern is not functions.problem.hessian_structure
        self.rows, self.cols, self.groups = symmetric_groups(*pattern, functions.n)

    def pattern(self) -> tuple[Indices, Indices]:
        return self.rows, self.cols

    def values(self, point: Point, y: Vector, sigma: float) -> Vector:
        functions, x = self.functions, point.user_x()
        lower, upper = functions.problem.lower, functions.problem.upper
        step = np.sqrt(functions.derivative_precision()) * np.maximum(
            abs(x), np.minimum(point.form.unit[: x.size], functions.sizes(functions.problem.x0))
        )
        moved = np.clip(x + one_sided(x - lower, upper - x, step), lower, upper)
        values, gradient, jacobian = np.zeros(self.rows.size), point.user_gradient(), point.user_jacobian()
        if functions.differences:  # those at the point may have another bias than those at the probes
            gradient, jacobian = (
                functions.gradient(x.copy()).copy(),
                functions.jacobian(x.copy()).copy() if y.any() else jacobian,
            )
        with np.errstate(all="ignore"):
            for variables, entries in self.groups:
                probe = x.copy()
                probe[variables] = moved[variables]
                change = sigma * (functions.gradient(probe.copy()) - gradient) if sigma else np.zeros(x.size)
                if y.any():
                    terms, reader = functions.jacobian(probe).copy(), functions.jacobian_reader
                    terms[: jacobian.size] -= jacobian
                    change += np.bincount(reader.cols, np.where(y[reader.rows], terms * y[reader.rows], 0), x.size)
                values[entries] = change[self.rows[entries]]
            return values / (moved - x)[self.cols]


def differenced(functions: Functions, x: Vector, most: float | None) -> Differenced | None:
    """Differences on the problem's pattern, or on one found near x. None if they need over `most` groups.

    Without a `most`, the limit is what they can be worth.
    """
    n, pattern = functions.n, functions.problem.hessian_structure
    most = most or (MOST_NESTED_GROUPS if functions.differences else MOST_GROUPS)
    if pattern is None and functions.differences:
        # Differences change a little with every variable, and so show no pattern.
        if n > most:
            return None
        rows, cols = np.tril_indices(n)
        pattern = rows.astype(np.int32), cols.astype(np.int32)
    elif pattern is None and (most == np.inf or n <= MOST_PROBED):
        pattern = _probe_pattern(functions, x, most * n)
    source = pattern and Differenced(functions, pattern)
    return source if source and len(source.groups) <= most else None


def _probe_pattern(functions: Functions, x: Vector, most: float) -> tuple[Indices, Indices] | None:
    """The Hessian's pattern: which first derivatives change with each variable. None if it has over `most` entries.

    It is probed a little way from x, which may hide entries by its zeros.
    """
    lower, upper, n = functions.problem.lower, functions.problem.upper, functions.n

    def shifted(at: Vector, seed: int) -> Vector:
        step = uneven(PROBE * functions.sizes(at), seed)
        return np.clip(at + one_sided((at - lower) / 2, (upper - at) / 2, step), lower, upper)

    def derivatives(at: Vector) -> Vector:
        return np.concatenate((functions.gradient(at.copy()), functions.jacobian(at.copy()) if functions.m else ()))

    x = shifted(x, 0)
    base, moved, found, count = derivatives(x), shifted(x, 1), [], 0
    for j in range(n):
        probe = x.copy()
        probe[j] = moved[j]
        values = derivatives(probe) if moved[j] != x[j] else base
        changed = np.flatnonzero(values != np.r_[base, np.zeros(values.size - base.size)])
        found.append(np.unique(np.r_[changed[changed < n], functions.jacobian_reader.cols[changed[changed >= n] - n]]))
        if (count := count + found[-1].size) > most:
            return None
    cols = np.repeat(np.arange(n, dtype=np.int32), [rows.size for rows in found])
    return np.concatenate(found).astype(np.int32), cols
