"""The second derivatives of every element at once: by differences of the slopes that are given, or else of values."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from .._form import Point
from ..arrays import Indices, Vector
from ..functions import GRADIENT, JACOBIAN, Functions
from .differences import Differences
from .noise import SIGNIFICANT
from .sampling import one_sided, replaced, stencil

if TYPE_CHECKING:
    from .partitioned import Elements


def second_derivatives(
    functions: Functions, elements: "Elements", point: Point, steps: Vector, wanted: NDArray[np.bool_], central: bool
) -> Vector:
    """A value for each pair of the elements' entries; zero where a function is undefined.

    Differences of slopes take the `steps`. Those of values serve only the `wanted` pairs, and cost twice as much
    if they are `central`.
    """
    values = _from_slopes(functions, elements, point, steps)
    owner = elements.owner[elements.first]
    j, k = elements.variable[elements.first], elements.variable[elements.second]
    for kind, differences in functions.differences.items():
        rows = owner - (kind == JACOBIAN)
        mine = (owner == 0) if kind == GRADIENT else (owner > 0) & np.isin(rows, differences.sampler.rows)
        values[mine] = 0.0
        if (mine := mine & wanted).any() and not differences.learnt.linear:
            values[mine] = _from_values(differences, rows[mine], j[mine], k[mine], central)
    return np.where(np.isfinite(values), values, 0.0)


def _from_slopes(functions: Functions, elements: "Elements", point: Point, steps: Vector) -> Vector:
    """One gradient and Jacobian for each variable, as far as the user gives them."""
    problem, x, values = functions.problem, point.user_x(), np.zeros(elements.first.size)
    has_gradient, has_jacobian = problem.gradient is not None, problem.jacobian is not None and functions.m > 0
    if not (has_gradient or has_jacobian):
        return values
    moved = np.clip(x + one_sided(x - problem.lower, problem.upper - x, steps), problem.lower, problem.upper)
    gradient, jacobian = point.user_gradient(), point.user_jacobian()
    base, columns = elements.gather(gradient, jacobian), elements.variable[elements.second]
    order = np.argsort(columns, kind="stable")
    for pairs in np.split(order, np.flatnonzero(np.diff(columns[order])) + 1) if order.size else ():
        probe = replaced(x, j := columns[pairs[0]], moved)
        slopes = elements.gather(
            functions.gradient(probe.copy()).copy() if has_gradient else gradient,
            functions.given_jacobian(probe) if has_jacobian else jacobian,
        )
        values[pairs] = (slopes - base)[elements.first[pairs]] / (moved[j] - x[j])
    return (values + values[np.lexsort((elements.first, elements.second))]) / 2


def _from_values(differences: Differences, rows: Indices, j: Indices, k: Indices, central: bool) -> Vector:
    """The derivatives of `rows` by x_j and x_k, with a value for each variable and each pair, on one side or both."""
    sampler, slopes, curvature = differences.sampler, differences.learnt.slopes, differences.learnt.curvature
    assert slopes is not None and curvature is not None
    x, centre, n, count = slopes.x, slopes.centre, sampler.n, rows.size
    keys, slots = np.unique(
        np.r_[np.maximum(j, k) * n + np.minimum(j, k), j * (n + 1), k * (n + 1)], return_inverse=True
    )
    known = np.zeros((2, sampler.m, n))
    known[:, sampler.rows, sampler.cols] = slopes.values, slopes.errors
    (slope, error), sides = known[:, rows, j], []
    for moved in stencil(x, sampler.lower, sampler.upper, curvature.second_steps)[: 1 + central]:
        found = np.array(list(sampler.at(replaced(x, list(divmod(key, n)), moved) for key in keys)))
        with np.errstate(all="ignore"):
            both, of_j, of_k = (found - centre)[slots.reshape(-1, count), rows]
            a, b = (moved - x)[j], (moved - x)[k]
            sides.append((np.where(j == k, 2 * (of_j - slope * a), both - of_j - of_k) / (a * b), a, b))
    (values, a, b), (far, a_far, _) = sides[0], sides[-1]
    with np.errstate(all="ignore"):
        if central:  # these weights cancel the error of the slope
            values, error = np.where(j == k, (values * a - far * a_far) / (a - a_far), (values + far) / 2), 0.0
        doubt = SIGNIFICANT * slopes.noise[rows] + (j == k) * 2 * error * abs(a)
        return np.where(abs(values * a * b) > doubt, values, 0.0)
