"""From a pattern to an assembly tree: pair, order, count, amalgamate."""

from collections.abc import Callable
from math import sqrt
from typing import NamedTuple

import numpy as np

from linalg.backend import Indices, Mask
from linalg.matrix import SymmetricMatrix
from linalg.native.amalgamation import amalgamate
from linalg.native.assembly import AssemblyTree, single_front
from linalg.native.elimination import EliminationTree
from linalg.native.graph import Graph
from linalg.native.matching import pair_up
from linalg.native.memory import check_fits
from linalg.native.minimum_degree import minimum_degree

TINY = 32  # up to this order, an analysis costs more than it saves
NEARLY_FULL = 0.7  # and so it does from this share of the triangle
DISSECTION_PAYS = 2e4  # flops a factorization for each edge, from which METIS is likely to repay its time
THREADS_PAY = 2e6  # estimated nanoseconds of a factorization
PARTNER_SHARE = 0.1  # of a row's largest entry, for a variable to be its partner
P = dict(pair=1)

_ONLY_FRONT = [np.zeros(1, np.int32)]


class Analysis(NamedTuple):
    tree: AssemblyTree
    shares: list[Indices]  # the fronts of each worker
    entries: float  # of L, without padding or delays
    flops: float


def analyse(
    matrix: SymmetricMatrix, positive: int, weak: Mask | None, threads: int, poll: Callable[[], None]
) -> Analysis:
    size = matrix.size
    triangle = size * (size + 1) / 2
    if size <= TINY or len(matrix.values) >= NEARLY_FULL * triangle:
        return Analysis(single_front(matrix, size > TINY), _ONLY_FRONT, triangle, triangle * (2 * size + 1) / 3)

    if weak is not None and P["pair"]:
        node_of, nodes = pair_up(matrix, positive, weak, PARTNER_SHARE)
    else:
        node_of, nodes = np.arange(size, dtype=np.int32), size
    steps = best_order(Graph(matrix, node_of, nodes), poll)
    check_fits(steps.entries, steps.largest_front)
    front_of_step, parents, dense, times = amalgamate(steps)
    poll()
    tree = AssemblyTree(matrix, *steps.spread(node_of, front_of_step), parents, dense)

    if threads > 1 and times.sum() > THREADS_PAY:
        from linalg.native.shares import deal

        shares = deal(parents, times, threads)
    else:
        shares = [np.arange(tree.size, dtype=np.int32)]
    return Analysis(tree, shares, steps.entries, steps.flops)


def best_order(graph: Graph, poll: Callable[[], None]) -> EliminationTree:
    """Minimum degree, or nested dissection where the factorization is costly enough to try it and it does better."""
    dense_degree = int(16 + 10 * sqrt(graph.size))
    best = EliminationTree(graph, minimum_degree(graph, dense_degree, poll))
    if best.flops > DISSECTION_PAYS * (graph.size + len(graph.neighbours)):
        from linalg.native.dissection import nested_dissection

        other = EliminationTree(graph, nested_dissection(graph, dense_degree, poll))
        best = other if other.flops < best.flops else best
    poll()
    return best
