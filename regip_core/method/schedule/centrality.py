"""Centrality correctors, after Gondzio (1996): further solves with the same factors, for a longer adaptive step.

Among many bounds, the few whose products of gap and multiplier stray from mu cut the step short for all.
"""

from ..search.trial import lengths
from ..subproblem._subproblem import Subproblem
from ..workspace import Workspace

# With fewer bounds than this, a new factorization costs no more than a corrector, and gains more.
MANY_BOUNDS = 1000
# There are at most this many, while the step is shorter than this.
MOST_CORRECTORS = 2
LONG_STEP = 0.9
# Each aims at a step that is longer by this much, with the products within this factor of mu.
AIMED_GAIN = 0.3
PRODUCT_SPREAD = 10.0
# It is kept if it brings this share of that gain.
LEAST_GAIN = 0.1


def correct(work: Workspace, subproblem: Subproblem, accuracy: float) -> None:
    """Replace the direction by one that the bounds let go further. The right side stays that of the direction."""
    kkt, point, products = work.kkt, work.point, (subproblem.mu / PRODUCT_SPREAD, subproblem.mu * PRODUCT_SPREAD)
    for _ in range(MOST_CORRECTORS):
        step, corrected, before = work.direction, work.spare, lengths(work.direction)
        if min(before) > LONG_STEP:
            return
        aims = min(1.0, before[0] + AIMED_GAIN), min(1.0, before[1] + AIMED_GAIN)
        kkt.blocks.centre(point, step, *aims, *products, 1.0)
        reached = lengths(corrected) if kkt.solve(subproblem, point, corrected, accuracy) else (0.0, 0.0)
        if min(reached) < min(before) or sum(reached) - sum(before) <= LEAST_GAIN * (sum(aims) - sum(before)):
            kkt.blocks.centre(point, step, *aims, *products, -1.0)
            return
        work.direction, work.spare = corrected, step
