"""The noise in a function's values: what rounding must cause, and what a few values show (Moré and Wild, 2011)."""

import numpy as np

from ..arrays import Vector
from .learnt import Noise, Slopes
from .sampling import DOUBLE, Sampler

# Places along a line, with no common period that a rounded function could share. A parabola leaves three of six free.
PLACES = np.sqrt(np.linspace(0, 1, 6))
_POWERS = np.vander(PLACES, 3)
_RESIDUAL = np.eye(PLACES.size) - _POWERS @ np.linalg.pinv(_POWERS)
# A value is significant if it is this many times what chance could cause.
SIGNIFICANT = 4.0
# The rounding errors of many data partly cancel, to about this share of their sum.
AVERAGED = 0.1
# What is this many times another quantity stands clear of it.
CLEAR = 30.0


@np.errstate(all="ignore")
def rounding(sampler: Sampler, x: Vector, centre: Vector, slopes: Vector, curvatures: Vector) -> Vector:
    """For each row, the effect of a change in the last digit of its terms.

    A sum of squares has terms that neither its value nor its slopes show. Its curvature does: the data are as large as
    the root of `curvatures x²`, and their rounding is multiplied by the residuals.
    """
    value, sizes = _magnitudes(centre), abs(x)[sampler.cols]
    terms, squares = sampler.by_row(_magnitudes(slopes) * sizes), sampler.by_row(_magnitudes(curvatures) * sizes**2)
    return DOUBLE * (value + terms + AVERAGED * np.sqrt(value) * np.sqrt(squares) + DOUBLE * squares)


@np.errstate(all="ignore")
def expected(known: Noise | None, rounding: Vector) -> Vector:
    """The noise to reckon with. What was measured is taken to shrink with the terms, until it is measured again."""
    return rounding if known is None else np.fmax(rounding, known.level * np.fmin(1.0, rounding / known.rounding))


@np.errstate(all="ignore")
def predicts(sampler: Sampler, last: Slopes, x: Vector, centre: Vector) -> bool:
    """Whether the slopes predict every row's value at x to within their errors."""
    move = (x - last.x)[sampler.cols]
    predicted = sampler.by_row(np.where(move, last.values * move, 0.0))
    allowed = sampler.by_row(np.where(move, last.errors * abs(move), 0.0)) + last.noise
    allowed += rounding(sampler, x, centre, last.values, np.zeros(move.size))
    return bool((abs(centre - last.centre - predicted) <= allowed).all())


@np.errstate(all="ignore")
def shows_more(sampler: Sampler, last: Slopes, now: Slopes, sizes: Vector | None) -> bool:
    """Whether some value strays from the trapezoidal rule by more than its noise.

    Only a move no longer than a step counts, unless the curvature may be taken to change over these `sizes`.
    """
    moves = abs(now.x - last.x)
    if not last.precise or (sizes is None and (moves > now.steps).any()):
        return False
    move = (now.x - last.x)[sampler.cols]
    predicted = sampler.by_row(np.where(move, (last.values + now.values) / 2 * move, 0.0))
    allowed = np.maximum(last.noise, now.noise)
    if sizes is not None:
        allowed += sampler.by_row(np.where(move, (last.errors + now.errors) * abs(move), 0.0))
        allowed += (moves / sizes).max() * sampler.by_row(np.where(move, abs((now.values - last.values) * move), 0.0))
    return bool((abs(now.centre - last.centre - predicted) > SIGNIFICANT * allowed).any())


def measured(sampler: Sampler, x: Vector, centre: Vector, reach: Vector, longest: Vector, likely: Vector) -> Vector:
    """For each row, the scatter of its values about a parabola, on a line that moves each variable by about `reach`.

    Values that do not change at all are coarse, so the line grows until they do, but not beyond `longest`. A scatter
    far above the `likely` may be the function's own shape, which unlike noise falls fast as the line shrinks.
    """

    def line(length: Vector) -> Vector:
        move = sampler.joint_move(x, np.minimum(length, longest))
        return np.clip(x + PLACES[1:, None] * move, sampler.lower, sampler.upper)

    def scatter(length: Vector) -> Vector:
        values = np.vstack((centre, *sampler.at(line(length))))
        with np.errstate(all="ignore"):
            residuals = _RESIDUAL @ (values - centre)
            level = SIGNIFICANT * np.sqrt((residuals**2).sum(axis=0) / _RESIDUAL.trace())
            # The rounding of values that grow along the line says nothing of the noise at x.
            return _magnitudes(level * (level > CLEAR * DOUBLE * abs(values - centre).max(axis=0)))

    while (reach < longest)[reach > 0].any() and not differs(next(sampler.at(line(reach)[2:3])), centre):
        reach, likely = CLEAR * reach, likely + np.inf
    level = scatter(reach)
    doubtful = level > CLEAR * likely
    while doubtful.any():
        nearer = scatter(reach := reach / CLEAR)
        doubtful &= (nearer > 0) & (CLEAR**2 * nearer < level)
        level = np.where(doubtful, nearer, level)
        doubtful &= level > CLEAR * likely
    return level


def differs(values: Vector, centre: Vector) -> bool:
    return not np.array_equal(values, centre, equal_nan=True)


def _magnitudes(values: Vector) -> Vector:
    return np.where(np.isfinite(values), abs(values), 0.0)
