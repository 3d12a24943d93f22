"""One set of differences, with its errors.

With a curvature K and a noise e in the values, a central difference with the step h errs by about
`e / h + K h² / (6 |x|)`, and the step is chosen to make that least. While K is fresh, a one-sided difference less
`K h / 2` is as good, at half the cost.
"""

import numpy as np
from numpy.typing import NDArray

from ..arrays import Vector
from . import noise
from .learnt import Curvature, Learnt, Noise, Site, Slopes
from .noise import CLEAR, SIGNIFICANT
from .sampling import DOUBLE, RETREAT, Parabolas, Sampler, stencil

# The first steps, relative to each variable's size. They suit a one-sided difference, and its mirror image too.
FIRST_STEP = 1e-7
# A step is at least so many times that at which curvature equals noise,
LEAST_STEP = 50.0
# and at most this share of the variable's size. A longer move takes the variable to where all may be different.
LONGEST = 0.2
# Differences are taken again, up to so many times, if a step is off by a significant factor.
ROUNDS = 5


def one_sided(sampler: Sampler, learnt: Learnt, site: Site, steps: Vector, curvatures: Vector | None = None) -> Slopes:
    """Towards the first point of the stencil, so that a central difference at x needs only the second."""
    (x, centre, _), precise = site, curvatures is not None
    curvatures = np.zeros(sampler.cols.size) if curvatures is None else curvatures
    move, turned = stencil(x, sampler.lower, sampler.upper, steps)[0] - x, np.ones(x.size, bool)
    for factor in (1.0, -1.0, -RETREAT, -RETREAT):  # where the function is undefined: the other side, and nearer
        moved = np.clip(x + (move := np.where(turned, factor * move, move)), sampler.lower, sampler.upper)
        changes, a = sampler.changes(x, centre, moved), (moved - x)[sampler.cols]
        with np.errstate(all="ignore"):
            slopes = changes / a - curvatures * a / 2
        if not (turned := sampler.undefined(centre, slopes)).any():
            break
    level = noise.expected(learnt.noise, noise.rounding(sampler, x, centre, slopes, curvatures))
    with np.errstate(all="ignore"):
        return Slopes(x, centre, slopes, 2 * level[sampler.rows] / abs(a), steps, level, precise)


def corrected(sampler: Sampler, learnt: Learnt, site: Site) -> Slopes | None:
    """One-sided differences less their bias, unless the curvature may have changed by more than noise hides."""
    (x, centre, sizes), last, curvature = site, learnt.slopes, learnt.curvature
    assert last is not None and curvature is not None
    drift = (abs(x - curvature.x) / np.minimum(sizes, np.maximum(abs(x), curvature.steps / FIRST_STEP))).max()
    bias = abs(curvature.diagonal) * curvature.steps[sampler.cols] ** 2 / 2
    level = noise.expected(learnt.noise, noise.rounding(sampler, x, centre, last.values, curvature.diagonal))
    if drift > LONGEST or (drift * bias > 2 * level[sampler.rows]).any():
        return None
    found = one_sided(sampler, learnt, site, curvature.steps, curvature.diagonal)
    return found._replace(errors=2 * found.errors + _near_bounds(sampler, x, curvature.diagonal, curvature.steps))


def central(
    sampler: Sampler, learnt: Learnt, site: Site, steps: Vector, doubted: bool = False, given: bool = False
) -> Learnt:
    """Central differences, taken again with other steps until those suit the curvature and noise that they show.

    The noise is measured if it is `doubted`. Whoever has `given` the steps may know of noise on their scale.
    """
    (x, centre, sizes), measured, hidden = site, None, np.zeros(site.x.size, bool)
    for rounds_left in range(ROUNDS, -1, -1):
        found = sampler.parabolas(x, centre, steps)
        rounding = noise.rounding(sampler, x, centre, found.slopes, found.curvatures)
        if rounds_left == ROUNDS and (doubted or learnt.curvature is None):
            hidden = _hidden(sampler, site, found)
        if measured is None:
            level = noise.expected(learnt.noise, rounding)
            best, second = _best_steps(sampler, site, found, level)
            known = learnt.noise
            reach = found.steps if given and known is None else np.minimum(found.steps, SIGNIFICANT * best)
            if not (doubted or (given if known is None else _has_lapsed(known, rounding))):
                reach = reach * hidden
            if reach.any():
                # Steps that are far too long exaggerate the rounding too.
                likely = np.minimum(rounding, CLEAR * DOUBLE * abs(centre))
                measured = noise.measured(sampler, x, centre, reach, LONGEST * sizes, likely)
        if measured is not None:
            level = np.maximum(measured, rounding)
            best, second = _best_steps(sampler, site, found, level)
        is_noisy = hidden | (measured is not None and bool((level > CLEAR * rounding).any()))
        too_short = (is_noisy | doubted) & (best > SIGNIFICANT * steps) & (found.steps >= steps / 2)
        unsuited = ((found.steps > SIGNIFICANT * best) | too_short) & (
            is_noisy | (sampler.by_variable(found.change) > 0)
        )
        if not (rounds_left and unsuited.any()):
            break
        steps = np.where(unsuited, best, steps)

    h, entry_noise = found.steps[sampler.cols], level[sampler.rows]
    with np.errstate(all="ignore"):
        errors = entry_noise / h * (1 + (found.steps / best)[sampler.cols] ** 3 / 2)
        curvatures = np.where(abs(found.curvatures) * h * h > SIGNIFICANT * entry_noise, found.curvatures, 0.0)
    # A difference to one side has four times the noise.
    errors *= np.where(_room(sampler, x) < found.steps, 4.0, 1.0)[sampler.cols]
    errors += _near_bounds(sampler, x, curvatures, found.steps)
    return learnt._replace(
        slopes=Slopes(x, centre, found.slopes, errors, steps, level, True),
        curvature=Curvature(x, curvatures, steps, best, second),
        noise=learnt.noise if measured is None else Noise(measured, rounding),
    )


def _room(sampler: Sampler, x: Vector) -> Vector:
    return np.minimum(x - sampler.lower, sampler.upper - x)


def _near_bounds(sampler: Sampler, x: Vector, curvatures: Vector, steps: Vector) -> Vector:
    """A bound often guards a singularity, as of `x log x`. The curvature then changes over the distance to it."""
    return abs(curvatures) * (steps * steps / np.maximum(_room(sampler, x), steps))[sampler.cols]


def _hidden(sampler: Sampler, site: Site, found: Parabolas) -> NDArray[np.bool_]:
    """The variables whose steps changed nothing, if a long move of them all shows that they do have an effect."""
    flat = (sampler.by_variable(found.change) == 0) & (sampler.lower < sampler.upper)
    return flat & (flat.any() and noise.differs(sampler.jointly(site.x, flat, LONGEST * site.sizes)[1], site.centre))


def _has_lapsed(known: Noise, rounding: Vector) -> bool:
    """A measure of the noise says little once the terms have clearly grown or fallen."""
    fallen = (known.rounding > CLEAR * rounding) & (known.level > rounding)
    return bool((fallen | (rounding > CLEAR * known.rounding)).any())


@np.errstate(all="ignore")
def _best_steps(sampler: Sampler, site: Site, found: Parabolas, level: Vector) -> tuple[Vector, Vector]:
    """For first derivatives and for second ones. Noise may hide some curvature, so steps grow only by degrees."""
    (x, _, sizes), rows, cols = site, sampler.rows, sampler.cols
    error = np.maximum(level[rows], DOUBLE * found.change)
    curvatures = abs(found.curvatures) + SIGNIFICANT * error / found.steps[cols] ** 2
    squares = error / curvatures  # of the step at which curvature equals noise
    near, far = (np.cbrt(3 * squares * length[cols]) for length in (abs(x), sizes))
    steps = np.minimum(np.maximum(near, LEAST_STEP * np.sqrt(squares)), far)

    def by_variable(entries: Vector) -> Vector:
        shortest = sampler.least(entries)
        return np.clip(np.where(shortest < np.inf, shortest, found.steps), CLEAR * DOUBLE * sizes, LONGEST * sizes)

    return by_variable(steps), by_variable(steps * np.sqrt(steps / np.sqrt(squares)))
