"""The units of the variables, by a robust least-squares fit in logarithms after Curtis and Reid (1972).

The fit asks for units in which these are all near 1: the start, the entries of the gradient and the Jacobian, the
diagonal of the objective's Hessian, the objective, and the rows' distances from their limits. A change of the user's
units shifts every logarithm alike, so the result follows it.
"""

import numpy as np

from .._form import Form, Point
from ..arrays import Vector
from ..model import Triplets
from ..problem import Problem
from ._fit import Logarithms, box, diagonal_of, raise_to_share, without_offsets
from ._scaling import Sizes

# The weight of the start in the fit, where a derivative has 1.
START_WEIGHT = 2.0
# The distance to a bound has the weight 1 while it holds a unit down. Otherwise it has this, since people write large
# numbers for bounds that they do not mean.
LOOSE_BOUND_WEIGHT = 0.01
# An equation that is missed by this many binary digits counts half.
OUTLIER_DIGITS = 3.0
# The fit's first guess takes at most this many sweeps, and each of its two rounds this many conjugate gradients,
FIT_STEPS = 12
# down to this accuracy in binary digits.
FIT_ACCURACY = 0.02
# A start that is over this many times every move that would matter to the model is mostly an offset, as 300 K is.
OFFSET_RATIO = 32.0
# A unit keeps this share of such a start, so that steps of a millionth of it still have some digits.
OFFSET_SHARE = 1e-8
# A start can be tiny by chance. So a unit is raised until it moves some function by this share of that one's size.
LEAST_INFLUENCE = 0.3
# In a discretized model the step length passes for a unit. So the user's units stay if they are evidently good: if this
# share of the starts and bounds are near 1,
GOOD_STARTS = 0.4
# or this share of the variables have an influence near 1.
GOOD_INFLUENCES = 0.9
# This many more are asked for, since a small model can look so by chance.
CHANCE_COUNT = 4
# A size is near 1 within this factor.
NEAR_ONE = 16.0
# A variable that is off by this factor is scaled all the same.
FAR_FROM_ONE = 1e3


def variable_units(
    problem: Problem, point: Point, x: Vector, given: Vector, hessian: Triplets, distances: Vector, is_warm: bool
) -> Vector:
    """For `x`, which is the start `given` within its bounds, from the derivatives near it. No unit exceeds its box."""
    (width, room), diagonal = box(x, problem.lower, problem.upper), diagonal_of(x.size, *hessian)
    # A start of zero says nothing of a variable's size. If it is beyond a bound, such as 1e-6, that is only a floor.
    floor, x = np.where(given, 0.0, abs(x)), np.where(given, x, 0.0)

    def fitted() -> Vector:
        # A warm start is near a solution, so its lengths say only how near.
        sizes = x if is_warm else without_offsets(point, x, distances, diagonal, OFFSET_RATIO, OFFSET_SHARE)
        equations = Logarithms(point, sizes, START_WEIGHT, room, LOOSE_BOUND_WEIGHT, distances, diagonal)
        logarithms = equations.guess(FIT_STEPS)
        for _ in range(2):
            equations.improve(logarithms, OUTLIER_DIGITS, FIT_STEPS, FIT_ACCURACY)
        units = np.minimum(np.maximum(equations.units(logarithms)[: x.size], floor), width)
        raise_to_share(units, width, Sizes(point, units, *hessian).influence(point, units, diagonal), LEAST_INFLUENCE)
        return units

    if not _is_enough(x.size, GOOD_STARTS, x.size):
        return fitted()
    moving, bounded, ones = width > 0, room < np.inf, np.ones(x.size)
    stated = np.where(x, abs(x), np.maximum(floor, np.where(bounded, room, 1.0)))
    if not (
        _are_near_one(stated[moving & (bounded | (x != 0))], GOOD_STARTS)
        or _are_near_one(Sizes(point, ones, *hessian).influence(point, ones, diagonal)[moving], GOOD_INFLUENCES)
    ):
        return fitted()
    users = np.where(moving, np.minimum(1.0, width), 1.0)
    # A tiny start with its bounds far off is tiny by chance.
    large, small = moving & (stated > FAR_FROM_ONE), moving & (np.maximum(stated, room) < 1 / FAR_FROM_ONE)
    if not (large | small).any():
        return users
    units = fitted()
    return np.where((large & (units > FAR_FROM_ONE)) | (small & (units < 1 / FAR_FROM_ONE)), units, users)


def are_the_users(units: Vector, form: Form) -> bool:
    if not _is_enough(form.n, GOOD_STARTS, form.n):
        return False
    units = units[form.lower[: form.n] < form.upper[: form.n]]
    return _is_enough(np.count_nonzero(units == 1), GOOD_STARTS, units.size)


def _are_near_one(sizes: Vector, share: float) -> bool:
    return _is_enough(np.count_nonzero((sizes <= NEAR_ONE) & (sizes >= 1 / NEAR_ONE)), share, sizes.size)


def _is_enough(count: int | np.integer, share: float, total: int) -> bool:
    return bool(count >= share * total + CHANCE_COUNT)
