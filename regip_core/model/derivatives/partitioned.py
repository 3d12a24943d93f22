"""A quasi-Newton matrix for the objective and one for each row, on that row's variables (Griewank and Toint, 1982).

Their sum is right for any multipliers, a linear row stays out of it, and a row of few variables is learnt in as few
steps. They take the symmetric rank-one update, since none need be convex, but an objective with no rows takes BFGS.
The matrices are in the user's units, so they outlast a change of the solver's.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._form import Form, Point
from ..arrays import Indices, Vector
from ..functions import GRADIENT, JACOBIAN
from .first import FirstOrder
from .lbfgs import DAMPED
from .noise import CLEAR
from .sampling import DOUBLE, PROBE
from .second import second_derivatives

# Each matrix is dense, and so their sum is too. This limits the variables,
MOST_VARIABLES = 250
# and this the entries of all the matrices.
MOST_ENTRIES = 400_000
# An update divides by the cosine of the step and the residual. Below this one, Powell's symmetric update stands in.
LEAST_COSINE = 1e-2
# Curvature below this share of the largest is as good as none.
SLIGHT = 1e-6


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
    def __init__(
        self, first: FirstOrder, form: Form, elements: Elements, noise: Callable[[Point], Vector | None]
    ) -> None:
        self._noise = noise  # of the slopes that the user gives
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

    def renew(self, point: Point, mirrored: float, thorough: bool) -> None:
        """Replace every matrix by differences at the point.

        With no rows, negative curvature down to the share `mirrored` of the largest has its sign changed. Just off the
        floor of a curved valley there is always a little, and the shift that mends it would stop all motion along it.
        Unless they are `thorough`, differences of values are one-sided, and skip pairs that have shown no curvature.
        """
        now, elements, sizes = self._observe(point), self.elements, self.first.sizes(point)
        wanted, central = self._may_be_curved(now, sizes) | thorough, thorough or self.first.is_noisy()
        unit = sizes[elements.variable[: elements.widths[0]]]
        steps = sizes * (np.sqrt(DOUBLE) if self._noise(point) is None else PROBE)
        values = second_derivatives(self.functions, elements, point, steps, wanted, central)
        curvatures, axes = _spectrum(self._objective_matrix(values), unit)
        # Differences to one side are off by about the share of their steps, which may be all of the least curvature.
        if GRADIENT in self.functions.differences and not central and (abs(curvatures) < PROBE).any():
            values = second_derivatives(self.functions, elements, point, steps, wanted, True)
            curvatures, axes = _spectrum(self._objective_matrix(values), unit)
        definite = False
        if not self.form.m and curvatures.size:
            if (definite := bool(curvatures[0] >= -mirrored * abs(curvatures).max())) and curvatures[0] < 0:
                self._objective_matrix(values)[:] = (axes * abs(curvatures)) @ axes.T
        curved = np.bincount(elements.first, values != 0, now.slopes.size) > 0
        self.learnt = now._replace(values=values, curved=curved, informed=True, definite=definite)

    def _may_be_curved(self, now: Matrices, sizes: Vector) -> NDArray[np.bool_]:
        """A pair is not if one of its variables has moved, and the other's slope has never changed."""
        last, first, second = self.learnt, self.elements.first, self.elements.second
        if last is None:
            return np.ones(first.size, bool)
        still = (abs(now.x - self.form.origin) <= PROBE * sizes)[self.elements.variable]
        curved = last.curved | (abs(now.slopes - last.slopes) > now.errors + last.errors)
        return (curved[first] | still[second]) & (curved[second] | still[first])

    def _observe(self, point: Point) -> Matrices:
        elements, functions = self.elements, self.functions
        slopes = elements.gather(point.user_gradient(), point.user_jacobian())
        errors = CLEAR * DOUBLE * abs(slopes)
        if functions.differences:
            errors += elements.gather(functions.errors(GRADIENT), functions.errors(JACOBIAN))
        elif (noise := self._noise(point)) is not None:
            errors += elements.gather(noise, np.zeros(point.jacobian.size))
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
        if not np.isfinite(values).all():
            return last._replace(x=now.x, slopes=now.slopes, errors=now.errors)
        return now._replace(values=values, curved=curved, informed=True, definite=last.definite)


def _spectrum(matrix: Vector, unit: Vector) -> tuple[Vector, Vector]:
    """The curvatures and axes of the part that is not zero, once it is equilibrated, so that `axes Λ axesᵀ` is it."""
    roots = np.sqrt(abs(matrix * unit * unit[:, None]).max(axis=0, initial=0.0)) / unit
    kept = np.flatnonzero(roots)
    curvatures, axes = np.linalg.eigh(matrix[np.ix_(kept, kept)] / roots[kept] / roots[kept, None])
    return curvatures, np.diag(roots)[:, kept] @ axes


def _bfgs(matrix: Vector, step: Vector, change: Vector) -> bool:
    """Update in place. Return whether the matrix has the curvature along the step that this needs."""
    image = matrix @ step
    held, seen = step @ image, step @ change
    if not held > 0:
        return False
    if not seen > SLIGHT * held:
        share = (1 - DAMPED) * held / (held - seen)
        change = share * change + (1 - share) * image
    matrix += np.outer(change, change / (step @ change)) - np.outer(image, image / held)
    return True
