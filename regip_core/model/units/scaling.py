"""The scale factors of f, x and c: chosen at a start, and applied. All are powers of two.

A factor is one over a unit. Once the variables have units, that of a function is its largest change per unit of one
variable. Wherever the user gave a factor, it prevails.
"""

import numpy as np

from .._checks import largest
from .._errors import measure
from .._form import Point, Scaling
from ..arrays import Vector
from ..model import Model
from ..rows import violations
from ._scaling import Sizes, extrapolate, factors_of, grown, power_of_two, powers_of_two, restate
from .variables import are_the_users, variable_units

# Units are outgrown once a distance from the start, or a slope of f, is this many of them.
OUTGROWN = 1024.0
# Near a stationary point the gradient says nothing of the objective's size. This share of the curvature still does,
# and at a warm start all of it.
CURVATURE_SHARE = 0.01
# A function keeps a good unit of the user's while its size is within this factor of 1.
TOLERATED_SIZE = 100.0
# A row's distance from its limit is none if it is below this share of its terms.
ROUNDED_DISTANCE = 1e-12
# A row that is extrapolated is uncertain by this share of the change.
EXTRAPOLATION_ERROR = 1e-4


def reach(point: Point, first: Scaling) -> float:
    """How many of the first units the point is from the start."""
    if point.scaling is first:
        return point.distance
    return largest((point.user_x() - point.form.origin) * first.factors[: point.form.n])


def apply(point: Point, scaling: Scaling) -> None:
    """Change the form, and this point, to other factors."""
    point.form.set_scaling(scaling)
    recall(point, point)


def recall(point: Point, saved: Point) -> None:
    """Make the point a copy of one that was saved, perhaps in other units."""
    if saved is not point:
        point.copy(saved)
    if point.scaling is not point.form.scaling:
        restate(point)
        measure(point)


def choose(
    model: Model, point: Point, x: Vector, automatic: bool, first: Scaling | None = None, is_warm: bool = False
) -> float:
    """Scale by the derivatives at a point near `x`. Return the largest violation at `x`, in the new units.

    With `first`, the variables are not fitted afresh, but keep those units unless they have outgrown them.
    """
    form, problem = point.form, model.functions.problem
    given, x = x, np.minimum(np.maximum(x, problem.lower), problem.upper)
    distances, violated = extrapolate(point, x, ROUNDED_DISTANCE, EXTRAPOLATION_ERROR)
    if not automatic:
        variables, rows, objective = powers_of_two(np.ones(form.n), problem.variable_scale), np.ones(form.m), 1.0
    else:
        hessian = model.objective_hessian(point)
        found = (
            variable_units(problem, point, x, given, hessian, distances, is_warm)
            if first is None
            else grown(point, first)
        )
        variables = powers_of_two(found, problem.variable_scale)
        sizes, share = Sizes(point, variables, *hessian), 1.0 if is_warm else CURVATURE_SHARE
        objective = max(sizes.gradient, share * sizes.curvature) or abs(point.objective) / form.objective_scale
        # Where a row's gradient vanishes, its distance from its limits still shows its size.
        rows = sizes.row_units(1 / OUTGROWN)
        if are_the_users(variables, form):
            # A sum over a mesh has small derivatives. Its value shows its size better, unless that is zero too.
            objective = max(objective, min(abs(point.objective) / form.objective_scale or 1.0, 1.0))
            objective, rows = float(_tolerated(np.array(objective))), _tolerated(rows)
    apply(point, _scaling(model, objective or 1.0, variables, rows))
    return largest(violated * form.scale[form.n :]) if form.m else 0.0


def with_one_row_unit(point: Point) -> Scaling:
    """The point's factors, with that of its most violated row for all rows. They then weigh as in the user's units."""
    form, rows = point.form, point.form.scale[point.form.n :]
    common = np.full(form.m, rows[abs(violations(point) / rows).argmax()])
    return Scaling(form.objective_scale, np.concatenate((form.scale[: form.n], common)))


def _tolerated(sizes: Vector) -> Vector:
    """Where the author's units for the variables were good, those of the functions stay too, within limits."""
    return np.where(sizes * TOLERATED_SIZE < 1, sizes, np.maximum(sizes / TOLERATED_SIZE, 1.0))


def _scaling(model: Model, objective: float, variables: Vector, rows: Vector) -> Scaling:
    problem = model.functions.problem
    given, of_rows = problem.objective_scale or 0.0, problem.constraint_scale
    rows = powers_of_two(rows, None if of_rows is None else np.asarray(of_rows))
    return Scaling(power_of_two(given if given > 0 else 1 / objective), factors_of(variables, rows))
