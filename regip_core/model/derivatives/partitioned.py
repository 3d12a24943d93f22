"""A quasi-Newton matrix for the objective and one for each row, on that row's variables (Griewank and Toint, 1982).

Their sum is right for any multipliers, a linear row stays out of it, and a row of few variables is learnt in as few
steps. They take the symmetric rank-one update, since none need be convex, but an objective with no rows takes BFGS.
The matrices are in the user's units, so they outlast a change of the solver's.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._form import Form, Point
from ..arrays import Indices, Vector
from ..functions import GRADIENT, JACOBIAN
from .first import FirstOrder
from .second import second_derivatives

# Each matrix is dense, and so their sum is too. This limits the variables,
MOST_VARIABLES = 250
# and this the entries of all the matrices.
MOST_ENTRIES = 400_000
# An update divides by the cosine of the step and the residual. Below this one, Powell's symmetric update stands in.
LEAST_COSINE = 1e-2
# A gradient that changes by less than this share of itself has not changed.
ROUNDING = 1e-14
# A move of this share of the variables' sizes is as good as none.
STILL = 1e-5
# BFGS blends a pair that shows less than this share of the curvature held,
POSITIVE = 1e-8
# to give it this share (Powell).
DAMPED = 0.2


class Matrices(NamedTuple):
    """Never changed in place. The slopes and their errors are those of the elements' entries at x."""

    x: Vector
    slopes: Vector
    errors: Vector
    values: Vector
    curved: NDArray[np.bool_]  # which entries have ever changed
    informed: bool = False  # by a step or by differences
    definite: bool = True  # the objective's matrix


class Elements:
    """The layout. Element 0 is the objective, and 1 + i is row i. An entry is a variable of an element."""

    def __init__(self, form: Form) -> None:
        n, moving = form.n, form.lower < form.upper
        self.pattern = form.rows
        keys = np.r_[np.arange(n), (form.rows.astype(np.int64) + 1) * n + form.cols]
        self._kept = np.flatnonzero(moving[keys % n])
        keys, self._slots = np.unique(keys[self._kept], return_inverse=True)
        self.owner, self.variable = np.divmod(keys, n)
        self.widths = np.bincount(self.owner, minlength=form.m + 1)

    def fits(self) -> bool:
        return bool(self.widths[0] <= MOST_VARIABLES and self.widths @ self.widths <= MOST_ENTRIES)

    def pair_up(self) -> None:
        """List each element's matrix, row by row, as pairs of entries."""
        widths = self.widths[self.owner]
        self.first = np.repeat(np.arange(widths.size), widths)
        offsets = np.arange(self.first.size) - np.repeat(np.cumsum(widths) - widths, widths)
        self.second = (np.cumsum(self.widths) - self.widths)[self.owner[self.first]] + offsets

    def gather(self, gradient: Vector, jacobian: Vector) -> Vector:
        """Values for the entries. A Jacobian whose pattern has since grown, or is yet to, is cut or padded."""
        values = np.zeros(gradient.size + self.pattern.size)
        given = np.concatenate((gradient, jacobian))[: values.size]
        values[: given.size] = np.where(np.isfinite(given), given, 0.0)
        return np.bincount(self._slots, values[self._kept], self.owner.size).astype(np.float64, copy=False)

    def total(self, entries: Vector | NDArray[np.bool_]) -> Vector:
        """For each entry, the sum over its element."""
        return np.bincount(self.owner, entries).astype(np.float64, copy=False)[self.owner]


class Partitioned:
    def __init__(self, first: FirstOrder, form: Form, elements: Elements) -> None:
        self.first, self.functions, self.form, self.elements = first, first.functions, form, elements
        elements.pair_up()
        rows, cols = elements.variable[elements.first], elements.variable[elements.second]
        self._lower = np.flatnonzero(rows >= cols)
        keys, self._slots = np.unique(rows[self._lower] * form.n + cols[self._lower], return_inverse=True)
        self.rows, self.cols = (part.astype(np.int32) for part in np.divmod(keys, form.n))
        self._owners = elements.owner[elements.first[self._lower]]
        self.learnt: Matrices | None = None

    def pattern(self) -> tuple[Indices, Indices]:
        return self.rows, self.cols

    def values(self, point: Point, y: Vector, sigma: float) -> Vector:
        now, last = self._observe(point), self.learnt
        if last is None:
            self.learnt = self._initial(now)
        elif np.array_equal(now.x, last.x):
            self.learnt = last._replace(slopes=now.slopes, errors=now.errors)
        else:
            self.learnt = self._updated(last, now)
        weighted = np.r_[sigma, y][self._owners] * self.learnt.values[self._lower]
        values = np.bincount(self._slots, weighted, self.rows.size).astype(np.float64, copy=False)
        if not self.learnt.informed:
            unknown = (self.rows == self.cols) & (values == 0)
            values[unknown] = self.form.scale[self.rows[unknown]] ** 2
        return values

    def _initial(self, now: Matrices) -> Matrices:
        """The objective's diagonal, if it is known, raised so that the first step moves no variable beyond its unit."""
        diagonal, width = self.first.diagonal(), self.elements.widths[0]
        if diagonal is None or not diagonal.any():
            return now
        variables = self.elements.variable[:width]
        curved, unit = diagonal[variables] != 0, self.form.unit[variables]
        own = np.maximum(abs(diagonal[variables]), abs(now.slopes[:width]) / unit)
        self._objective_matrix(now.values)[:] = np.diag(own * curved)
        now.curved[:width] = curved
        return now

    def renew(self, point: Point, mirrored: float, damped: bool = False) -> None:
        """Replace every matrix by differences at the point.

        With no rows, negative curvature down to the share `mirrored` of the largest has its sign changed. Just off the
        floor of a curved valley there is always a little, and the shift that mends it would stop all motion along it.
        If `damped`, the objective gets enough curvature to keep the noise in its slopes from moving x.
        """
        now = self._observe(point)
        values = second_derivatives(self.functions, self.elements, point, self.first.sizes(point))
        curved = np.bincount(self.elements.first, values != 0, now.slopes.size) > 0
        own, definite = self._objective_matrix(values), False
        if not self.form.m and own.any():
            unit = self.first.sizes(point)[self.elements.variable]
            own += damped * np.diag(now.errors / (STILL * unit))
            roots = np.sqrt(abs(own * unit * unit[:, None]).max(axis=0)) / unit
            roots[roots == 0] = 1.0
            curvatures, axes = np.linalg.eigh(own / roots / roots[:, None])
            if (definite := bool(curvatures[0] >= -mirrored * abs(curvatures).max())) and curvatures[0] < 0:
                own[:] = (axes * abs(curvatures)) @ axes.T * roots * roots[:, None]
        self.learnt = now._replace(values=values, curved=curved, informed=True, definite=definite)

    def _observe(self, point: Point) -> Matrices:
        elements, functions = self.elements, self.functions
        slopes = elements.gather(point.user_gradient(), point.user_jacobian())
        errors = ROUNDING * abs(slopes)
        if functions.differences:
            errors += elements.gather(functions.errors(GRADIENT), functions.errors(JACOBIAN))
        return Matrices(point.user_x(), slopes, errors, np.zeros(elements.first.size), np.zeros(slopes.size, bool))

    def _objective_matrix(self, values: Vector) -> Vector:
        width = self.elements.widths[0]
        return values[: width * width].reshape(width, width)

    @np.errstate(all="ignore")
    def _updated(self, last: Matrices, now: Matrices) -> Matrices:
        elements, width = self.elements, self.elements.widths[0]
        first, second, unit = elements.first, elements.second, self.form.unit[elements.variable]
        errors, change = last.errors + now.errors, now.slopes - last.slopes
        curved = last.curved | (abs(change) > errors)
        step, change = curved * (now.x - last.x)[elements.variable], curved * change

        # A variable enters the objective's matrix when its slope first changes, with the curvature seen so far.
        values, s, t, u = last.values.copy(), step[:width], change[:width], unit[:width]
        own = self._objective_matrix(values)
        if (new := np.flatnonzero(curved[:width] & ~last.curved[:width])).size:
            size = np.linalg.norm(t * u) / np.linalg.norm(s / u)
            own[new, new] = (size if size < np.inf else 1 / self.form.objective_scale) / u[new] ** 2

        residual = change - np.bincount(first, values * step[second], step.size)
        residual *= elements.total(abs(residual) > errors) > 0
        if last.definite and not self.form.m and residual.any() and _bfgs(own, s, t):
            residual[:] = 0.0

        along, lengths = elements.total(residual * step), elements.total((step / unit) ** 2)
        rank_one = along**2 > LEAST_COSINE**2 * lengths * elements.total((residual * unit) ** 2)
        # Both updates are r vᵀ + v rᵀ - (rᵀs) v vᵀ for a v with vᵀs = 1.
        v = np.where(rank_one, residual / along, np.where(lengths > 0, step / unit**2 / lengths, 0.0))
        values += residual[first] * v[second] + v[first] * (residual - along * v)[second]
        if (diagonal := self.first.diagonal(now.x)) is not None:
            _impose(own, diagonal[elements.variable[:width]])
        if not np.isfinite(values).all():
            return last._replace(x=now.x, slopes=now.slopes, errors=now.errors)
        return now._replace(values=values, curved=curved, informed=True, definite=last.definite)


def _bfgs(matrix: Vector, step: Vector, change: Vector) -> bool:
    """Update in place. Return whether the matrix has the curvature along the step that this needs."""
    image = matrix @ step
    held, seen = step @ image, step @ change
    if not held > 0:
        return False
    if not seen > POSITIVE * held:
        share = (1 - DAMPED) * held / (held - seen)
        change = share * change + (1 - share) * image
    matrix += np.outer(change, change / (step @ change)) - np.outer(image, image / held)
    return True


def _impose(matrix: Vector, diagonal: Vector) -> None:
    """Where a measured diagonal is far from the matrix's own, scale the rows and columns to it.

    Updates cannot follow a curvature that changes by decades, as that of `x log x` does.
    """
    ratios = diagonal / matrix.diagonal()
    roots = np.sqrt(np.where((ratios > 0) & (ratios < np.inf) & (abs(np.log2(ratios)) > 1), ratios, 1.0))
    matrix *= roots * roots[:, None]
    wrong = np.flatnonzero((diagonal > 0) & (matrix.diagonal() <= 0))
    matrix[wrong, wrong] = diagonal[wrong]
