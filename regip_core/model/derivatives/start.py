"""A second look at the start, with longer steps.

The start says little of a variable's size, so a first step may be lost in the noise, or be far too long. And the
solver takes its units from these slopes, so one that is zero must not pass for a tiny one. The objective gets the
second look in every variable, since its curvature shows their units and the first step to take.
"""

import numpy as np

from . import noise, quotients
from .learnt import Learnt, Site, Slopes
from .noise import SIGNIFICANT
from .quotients import FIRST_STEP
from .sampling import Sampler, stencil

# The second steps are this many times as long. They are also the least move that tells of a function's shape.
LENGTHENED = 1e3
# A slope is resolved if it is this many times its error, and tiny if its row is this many times its effect.
RESOLVED = 1e4


def examined(sampler: Sampler, first: Slopes, site: Site, is_objective: bool) -> Learnt:
    """What the one-sided differences `first`, and longer ones where they are needed, tell of the start."""
    (x, centre, sizes), nothing = site, Learnt()
    with np.errstate(all="ignore"):
        lost = ~(sampler.least(first.errors / abs(first.values)) < 1 / RESOLVED)
        effects = np.nan_to_num(abs(first.values)) * sizes[sampler.cols]
        tiny = RESOLVED * effects < (abs(centre) + sampler.by_row(effects))[sampler.rows]
    tiny |= (x == 0)[sampler.cols] & (centre == 0)[sampler.rows]
    again = (lost | is_objective | (sampler.by_variable(tiny & (effects > 0)) > 0)) & (sampler.lower < sampler.upper)
    if not again.any():
        return Learnt(first)
    steps = np.where(again, np.maximum(LENGTHENED * first.steps, FIRST_STEP * lost), first.steps)
    probe, value = sampler.jointly(x, again, steps)
    if noise.predicts(sampler, first, probe, value) and not (lost[again].all() and noise.differs(value, centre)):
        return Learnt(first)

    longer = quotients.one_sided(sampler, nothing, site, steps)
    with np.errstate(all="ignore"):
        curved = abs(longer.values - first.values) > SIGNIFICANT * first.errors
        growth = abs(longer.values / first.values)
        single = ((value != centre) & (value.astype(np.float32) == value)).any()
    # No change at all over the short step is a slope of zero, unless the change over the long one is an odd one.
    if (coarse := curved & (first.values == 0)).any():
        both = sampler.parabolas(x, centre, np.where(sampler.by_variable(coarse) > 0, steps, 0.0))
        coarse &= abs(both.slopes) > abs(longer.values) / 2
    if single or coarse.any():
        return quotients.central(sampler, nothing, site, np.maximum(steps, LENGTHENED * first.steps), doubted=True)
    # A slope that the longer step changes more than a parabola would means that even the first step was long.
    if (curved & ~tiny & ((SIGNIFICANT * growth < 1) | (growth > SIGNIFICANT * LENGTHENED))).any():
        # If the values have levelled out within it, its mirror image may show the same level, and so no slope.
        is_level = sampler.by_variable(curved & (growth * LENGTHENED < 2)) > 0
        return quotients.central(sampler, nothing, site, first.steps / np.where(is_level, LENGTHENED, 1.0))

    a, b = ((stencil(x, sampler.lower, sampler.upper, h)[0] - x)[sampler.cols] for h in (first.steps, steps))
    with np.errstate(all="ignore"):
        curvatures = 2 * (longer.values - first.values) / (b - a)
    curvatures = np.where(curved & np.isfinite(curvatures), curvatures, 0.0)
    straight = ~curved & np.isfinite(longer.values)
    values = np.where(straight, longer.values, first.values - curvatures * a / 2)
    errors = np.where(straight, longer.errors, first.errors)
    values[(abs(values) <= SIGNIFICANT * errors) | (curved & (growth > LENGTHENED / 2))] = 0.0
    lost &= sampler.by_variable(straight & (values != 0)) > 0
    return Learnt(
        first._replace(values=values, errors=errors), first_curvatures=curvatures, least_sizes=lost * steps / FIRST_STEP
    )
