"""Deals the subtrees of an elimination to lots, which threads can take at once.

The lots depend on the tree alone, so that the arithmetic is the same for any number of threads.
"""

import numpy as np

from linalg.backend import Indices, Vector
from linalg.native.symbolic._elimination_tree import subtree_sums
from linalg.native.threads._lots import deal, weigh

LOTS = 8  # at the most
LEAST_LOT = 2e4  # nanoseconds
CUTOFFS = (0.6, 0.3, 0.15, 0.05)  # the heaviest subtree, as a share of the whole
PLANNED_THREADS = 3  # for which the cutoff is chosen


def deal_subtrees(
    parents: Indices, times: Vector, lots: int = LOTS, memory: Vector | None = None
) -> tuple[Indices, int]:
    """The lot of each node, the heaviest first, and their number. The nodes above them all have that number.

    The updates of the lots' subtrees all wait at once. `memory` is each node's share of the room for them.
    """
    total = float(times.sum())
    if (lots := min(lots, int(total / LEAST_LOT))) < 2:
        return np.zeros(len(parents), np.int32), 0
    below = subtree_sums(parents, times)

    def duration(cutoff: float) -> float:
        dealt, heaviest = weigh(parents, below, cutoff * total)
        return total - dealt + max(heaviest, dealt / PLANNED_THREADS)

    def fits(cutoff: float) -> bool:
        return memory is None or float(memory @ ((below <= cutoff * total) & (below[parents] > cutoff * total))) <= 1

    if (best := next(filter(fits, sorted(CUTOFFS, key=duration)), None)) is None:
        return np.zeros(len(parents), np.int32), 0
    heaviest = best * total
    dealt = weigh(parents, below, heaviest)[0]
    lot = np.minimum(deal(parents, below, heaviest, dealt / lots or total), lots - 1) + 1
    loads = np.bincount(lot, times, lots + 1)[1:]
    count, ranks = int(np.count_nonzero(loads)), np.argsort(np.argsort(-loads, kind="stable"))
    if count < 2:
        return np.zeros(len(parents), np.int32), 0
    return np.append(count, np.minimum(ranks, count - 1)).astype(np.int32).take(lot), count


def map_subtrees(parents: Indices, times: Vector, lots: int = LOTS, memory: Vector | None = None) -> list[Indices]:
    """One list of fronts for each lot, and a last list of the fronts above them."""
    owners, count = deal_subtrees(parents, times, lots, memory)
    return [np.flatnonzero(owners == owner).astype(np.int32) for owner in range(count + 1)]
