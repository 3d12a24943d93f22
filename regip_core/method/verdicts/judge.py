"""Every verdict, as a pure function of evidence. docs/api.md states them.

Nothing here moves a point, calls the model or factors a matrix.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from ...model._checks import largest
from ...model._errors import beyond, rounding
from ...model._form import Point
from ...model.arrays import Vector
from ...model.model import NO_HESSIAN, Triplets
from ...options import Options
from ...status import Status
from ..kkt._step import largest_move, moves_beyond
from ..records import Ending

# Rounding is a relative change of this size in x and the multipliers.
LAST_DIGITS = 4e-15
# A step is lost in the last digits below this share of x. It is more than rounding, which the matrix amplifies.
LOST_STEP = 1e-13
# The errors in the solver's units, and the gain of a step as a share of f, may be this many times the tolerance.
OWN_TOLERANCE = 10.0
# A step is short below this share of a unit, or of a variable's size,
SHORT_STEP = 1e-2
# and minute below this share.
MINUTE_STEP = 1e-6
# A gain below this share of the objective's first unit is none, and nor is a violation below this share of its row's.
NEGLIGIBLE = 1e-18
# One objective is lower than another only by more than this share of its size.
CLEARLY_LOWER = 1e-4
# Beyond this many first units from the start, rounding could meet rows that conflict. Its square stands for infinity.
FAR_OUT = 1e10
# A sum has cancelled if it is below this share of its terms.
CANCELLED_SHARE = 1e-9


class Errors(NamedTuple):
    """In the solver's units and the user's, less what rounding and the uncertainty of differences explain."""

    own: float
    user: float


class Optimality(NamedTuple):
    """The Newton step to mu = 0 at a point, and the part of it that meets the equalities, both in x alone."""

    point: Point
    errors: Errors
    step: Vector
    step_to_equalities: Vector
    length: float  # the step's longest move, in units
    gain: float  # of f along the step, to first order
    uncertain_gain: float  # that errors of differences could feign
    hessian: Triplets
    objective_unit: float  # the first, in the present one
    delta: float  # that the step's matrix needed


class Infeasibility(NamedTuple):
    """For multipliers y of the rows, by variable: the slope Jᵀy, the size of its terms, and the room to go down it."""

    violation: float  # yᵀ(c - limit), with the limit that each sign selects
    slope: Vector
    terms: Vector
    room: Vector
    reach: float  # the units that x has come, and at least 1
    moves: Vector  # each variable's own Newton step on the violation, unless it is linear and has a bound ahead


class Unboundedness(NamedTuple):
    """From a feasible point to a far one, and on along the variables that no bound stops."""

    row_changes: Vector  # on the way, towards a limit
    row_terms: Vector  # the size of the terms that those variables have in each row
    objectives: Vector  # at the feasible point, the far one, and ever farther
    objective_terms: float  # the size of the terms of its change between the first two


def errors_of(
    point: Point,
    options: Options,
    hessian: Triplets,
    uncertainty: Vector | None,
    is_fitted: bool,
    terms: Vector | None = None,
) -> Errors:
    """`is_fitted` says that the solver chose the variables' units. `terms` are those of residuals in the gradient."""
    if uncertainty is None and max(point.user_error, point.error) <= options.tol and options.violation_tol is None:
        return Errors(point.error, point.user_error)
    of_gradient, of_value = rounding(point, LAST_DIGITS, *hessian)
    if terms is not None:
        of_gradient += LAST_DIGITS * terms
    # Multipliers that dwarf the slopes which they balance have drifted, and their rounding would excuse any point.
    if point.form.m and largest(point.y) > FAR_OUT * max(point.gradient_norm, MINUTE_STEP):
        of_gradient[:] = 0.0
    if uncertainty is not None:
        of_gradient += uncertainty
    _, user, distance, own = beyond(point, of_gradient, of_value)
    if 2 * user > point.user_error:  # most of it is real
        user = point.user_error
    # In units that fit, only an offset of x makes rounding matter.
    if is_fitted and uncertainty is None:
        own = max(own, point.error - LAST_DIGITS / SHORT_STEP * point.magnitude)
    return Errors(own, user if options.violation_tol is None or distance <= options.violation_tol else inf)


def least_tolerance(own: float, user: float, tol: float) -> float:
    """At which these errors pass."""
    return max(user, 0.0 if own <= LAST_DIGITS else own if own > OWN_TOLERANCE * tol else own / OWN_TOLERANCE)


def grade(evidence: Optimality, tol: float, typical_size: float) -> float:
    """The least tolerance at which the point is a success. It is above `tol` while the Newton step promises anything.

    A variable near zero counts as a share of the `typical_size`.
    """
    point, (own, user), gain, step = evidence.point, evidence.errors, evidence.gain, evidence.step
    size = abs(point.objective)
    # A large delta makes any step short. Then the errors must at least be small beside f's slope, or its value.
    if evidence.delta > 1 and own > max(SHORT_STEP * point.gradient_norm, tol * max(size, MINUTE_STEP)):
        return inf
    if gain <= LAST_DIGITS * size or gain <= evidence.uncertain_gain:
        pass  # the direction is flat
    elif gain <= NEGLIGIBLE * evidence.objective_unit and _move(point, step, SHORT_STEP) <= SHORT_STEP:
        own = min(own, point.violation)  # a minimum at which all derivatives vanish has no unit of its own
    elif gain <= OWN_TOLERANCE * tol * size and evidence.length <= SHORT_STEP:
        if _hides_a_cost(evidence):
            return inf
    elif (move := _move(point, step, SHORT_STEP * typical_size or NEGLIGIBLE)) > max(MINUTE_STEP, tol):
        if not (gain < size and evidence.length <= SHORT_STEP) or _hides_a_cost(evidence):
            return inf
        user = max(user, gain / (OWN_TOLERANCE * size))  # it would pass by its gain, at a looser tolerance
    elif move > 0 and not evidence.uncertain_gain:  # the step is not lost, so rounding excuses nothing
        own, user = max(own, point.error), max(user, point.user_error)
    return least_tolerance(own, max(user, _equality_error(point, evidence.step_to_equalities, tol)), tol)


def _move(point: Point, step: Vector, least: float) -> float:
    return largest_move(point, step, least, LOST_STEP, True)


def is_short(point: Point, step: Vector) -> bool:
    """Whether a step is short beside the size of every variable, however near to zero that is."""
    return largest_move(point, step, 1 / FAR_OUT, LOST_STEP, False) <= SHORT_STEP


def _equality_error(point: Point, step: Vector, tol: float) -> float:
    """There is none if the step that meets the equalities is short.

    Otherwise its direction must be flat: their violation is small beside their terms, in which no variable counts for
    more than its unit. Failing that, a step that is within the tolerance in units is still acceptable.
    """
    if not point.form.fixed or is_short(point, step):
        return 0.0
    form, n, entries = point.form, point.form.n, point.jacobian.size
    sizes = np.minimum(abs(point.w[:n]), 1.0)
    terms = np.bincount(form.rows[:entries], np.nan_to_num(abs(point.jacobian)) * sizes[form.cols[:entries]], form.m)
    left = abs(point.c - form.lower[n:]) - rounding(point, LAST_DIGITS, *NO_HESSIAN)[1][n:] - NEGLIGIBLE
    counted = (form.lower[n:] == form.upper[n:]) & (left > 0)
    share = (left[counted] / np.maximum(terms[counted], NEGLIGIBLE)).max(initial=0.0)
    return float(min(share / SHORT_STEP, abs(step)[~(abs(step) <= SHORT_STEP * sizes)].max(initial=2 * tol)))


def _hides_a_cost(evidence: Optimality) -> bool:
    """Whether the step moves a variable whose own cost only the barrier is holding, however small that cost is."""
    point, move = evidence.point, evidence.step
    if not point.form.bounds:
        return False
    # A tiny cost gives its variable a huge unit. So a move also counts beside the bound ahead, unless that is zero.
    moving = moves_beyond(point, move, OWN_TOLERANCE * MINUTE_STEP, CLEARLY_LOWER)
    if moving is None:
        return False
    force = OWN_TOLERANCE * abs(point.gradient + point.jty)
    is_held = force > rounding(point, 1.0, *evidence.hessian)[0]
    return bool((moving & is_held & (-(OWN_TOLERANCE**2) * point.gradient * np.sign(move) > force)).any())


def is_feasible(point: Point, tol: float) -> bool:
    """Whether no row is violated by more than `tol`, in the solver's units or the user's, but for rounding."""
    if point.violation <= tol and point.squared_violation <= tol * tol:
        return True
    if not point.violation <= tol + LAST_DIGITS / SHORT_STEP * point.magnitude:
        return False
    own, _, user, _ = beyond(point, *rounding(point, LAST_DIGITS, *NO_HESSIAN))
    return max(own, user) <= tol


def is_least_violation(evidence: Infeasibility) -> bool:
    """Whether no variable would move far by itself. On a plateau one would, however little that gains."""
    return bool(evidence.moves.max() <= SHORT_STEP * evidence.reach)


def is_infeasible(evidence: Infeasibility) -> bool:
    """Farkas's proof for the linearized rows: no move within the bounds removes even half of the weighted violation."""
    slope = np.maximum(abs(evidence.slope) - CANCELLED_SHARE * evidence.terms, 0.0)
    removable = slope @ np.minimum(evidence.room, evidence.reach / MINUTE_STEP)
    return bool(removable < 0.5 * evidence.violation) and is_least_violation(evidence)


def is_unbounded(evidence: Unboundedness) -> bool:
    """Whether no row nears a limit as the variables run off, and f falls on with no sign of levelling out."""
    falls = -np.diff(evidence.objectives)
    is_open = evidence.row_changes <= LOST_STEP * evidence.row_terms
    if not falls[0] > CANCELLED_SHARE * evidence.objective_terms:  # along a level ray, rounding alone makes f fall
        return False
    return bool(is_open.all() and falls.size > 1 and (falls > 0).all() and (falls[2:] >= 0.5 * falls[1:-1]).all())


def is_lower(objective: float, point: Point) -> bool:
    """Whether an objective in the user's units is clearly below the point's."""
    return objective * point.scaling.objective < point.objective - CLEARLY_LOWER * max(abs(point.objective), SHORT_STEP)


def rank(ending: Ending) -> tuple[int, float]:
    """The best ending has the least key, which is in the user's units."""
    status, point = ending.status, ending.point
    objective = point.objective / point.scaling.objective
    if status is Status.UNBOUNDED:
        return 0, 0.0
    if status is Status.SOLVED:
        return 1, objective
    if status is Status.ACCEPTABLE and ending.is_feasible:
        return 1, objective + CLEARLY_LOWER * abs(objective)
    # A proof of infeasibility outranks a point that passes only because its rows' limits are large.
    return 2 + [Status.INFEASIBLE, Status.ACCEPTABLE, Status.STALLED].index(status), point.squared_violation
