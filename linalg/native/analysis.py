"""From a pattern to an assembly tree: pair, order, count, amalgamate."""

from collections.abc import Callable
from math import sqrt
from typing import NamedTuple

import numpy as np

from linalg._matrix import SymmetricMatrix
from linalg.backend import Indices, Mask
from linalg.native.ordering._graph import Graph
from linalg.native.ordering._matching import pair_up
from linalg.native.ordering._minimum_degree import minimum_degree
from linalg.native.symbolic._amalgamation import amalgamate
from linalg.native.symbolic._assembly_tree import AssemblyTree, single_front
from linalg.native.symbolic._elimination_tree import EliminationTree
from linalg.native.symbolic.memory import check_fits
from linalg.native.threads.mapping import map_subtrees
from linalg.native.threads.pool import TaskPool

SMALL_FRONT = 32  # up to this order, a matrix is one sparse front
NEARLY_FULL = 0.7  # and from this share of the triangle, one dense front
SHORT = 24  # entries in a column of L, up to which a schedule is faster than a front
FEW_FLOPS = SHORT**2 / 2  # for each unknown
DISSECTION_PAYS = 2e4  # flops a factorization for each edge, from which METIS is likely to repay its time
THREADS_PAY = 3e5  # estimated nanoseconds of a factorization
WAITING_ENTRIES = 4e6  # of updates that may wait for threads, or as many as L has
PARTNER_SHARE = 0.1  # of a row's largest entry, for a variable to be its partner
# Weak rows are paired if they make up this share of the unknowns,
MANY_WEAK = 0.25
# this share of them find a partner,
MOST_PAIRED = 0.9
# and the partners have so many neighbours in common that the graph keeps at most this share of its other edges.
COMPRESSED = 0.9

_ONLY_FRONT = [np.zeros(1, np.int32)]


class Ordering(NamedTuple):
    node_of: Indices  # each unknown's node in the graph that was ordered
    steps: EliminationTree


class Analysis(NamedTuple):
    tree: AssemblyTree
    partition: list[Indices]  # the fronts of each worker
    entries: float  # of L, without padding or delays
    flops: float
    time: float = 0.0  # of a factorization, estimated in nanoseconds
    short: int = 0  # unknowns whose columns of L have at most `SHORT` entries


def order(matrix: SymmetricMatrix, positive: int, weak: Mask | None, pool: TaskPool) -> Ordering | None:
    """A fill-reducing ordering, or None if the matrix is too small or too full to need one."""
    if _one_front_will_do(matrix):
        return None
    node_of, graph = choose_graph(matrix, positive, weak)
    steps = best_order(graph, pool.poll)
    check_fits(steps.entries, steps.largest_front)
    return Ordering(node_of, steps)


def analyse(matrix: SymmetricMatrix, ordering: Ordering | None, pool: TaskPool) -> Analysis:
    return _one_front(matrix) if ordering is None else _plan(matrix, *ordering, pool)


def analyse_in_order(matrix: SymmetricMatrix, sequence: Indices, pool: TaskPool) -> Analysis:
    if _one_front_will_do(matrix):
        return _one_front(matrix, sequence)
    node_of = np.arange(matrix.size, dtype=np.int32)
    return _plan(matrix, node_of, EliminationTree(Graph(matrix, node_of, matrix.size), sequence), pool)


def needs_no_search(matrix: SymmetricMatrix, positive: int, weak: Mask | None, ordering: Ordering) -> bool:
    """Whether the columns of L are short, and the ordering looks stable as it stands.

    A leaf of the elimination tree receives no update, so its own diagonal entry must do as a pivot. Many weak rows
    nearly always need some 2×2 pivots.
    """
    steps = ordering.steps
    if steps.flops > FEW_FLOPS * matrix.size or (weak is not None and _are_many(weak, matrix)):
        return False
    is_leaf = np.ones(matrix.size + 1, bool)
    is_leaf[steps.parent] = False
    unfit = matrix.values.take(matrix.diagonal) == 0
    if weak is not None:
        unfit[positive:] |= weak
    return not (unfit.take(steps.order) & is_leaf[:-1]).any()


def _one_front_will_do(matrix: SymmetricMatrix) -> bool:
    size = matrix.size
    return size <= SMALL_FRONT or 2 * len(matrix.values) >= NEARLY_FULL * size * (size + 1)


def _one_front(matrix: SymmetricMatrix, sequence: Indices | None = None) -> Analysis:
    size = matrix.size
    triangle = size * (size + 1) / 2
    return Analysis(
        single_front(matrix, size > SMALL_FRONT, sequence), _ONLY_FRONT, triangle, triangle * (2 * size + 1) / 3
    )


def _plan(matrix: SymmetricMatrix, node_of: Indices, steps: EliminationTree, pool: TaskPool) -> Analysis:
    front_of_step, parents, dense, times, areas = amalgamate(steps)
    pool.poll()
    tree = AssemblyTree(matrix, *steps.spread(node_of, front_of_step), parents, dense)
    time = float(times.sum())
    partition = [np.arange(tree.size, dtype=np.int32)]
    if time > THREADS_PAY:
        partition = map_subtrees(parents, times, memory=areas / max(steps.entries, WAITING_ENTRIES))
    return Analysis(tree, partition, steps.entries, steps.flops, time, int(steps.weights @ (steps.borders <= SHORT)))


def choose_graph(matrix: SymmetricMatrix, positive: int, weak: Mask | None) -> tuple[Indices, Graph]:
    """The graph to be ordered, and the node of each unknown in it.

    In a discretized differential equation each row determines one state, and the two have much the same neighbours.
    Keeping them together then costs little fill, halves the graph and avoids delays. Elsewhere delays are cheaper.
    """
    if weak is not None and _are_many(weak, matrix):
        node_of, nodes = pair_up(matrix, positive, weak, PARTNER_SHARE)
        if (pairs := matrix.size - nodes) >= MOST_PAIRED * np.count_nonzero(weak):
            graph = Graph(matrix, node_of, nodes)
            if len(graph.neighbours) / 2 <= COMPRESSED * (len(matrix.values) - matrix.size - pairs):
                return node_of, graph
    node_of = np.arange(matrix.size, dtype=np.int32)
    return node_of, Graph(matrix, node_of, matrix.size)


def _are_many(weak: Mask, matrix: SymmetricMatrix) -> bool:
    return bool(np.count_nonzero(weak) >= MANY_WEAK * matrix.size)


def best_order(graph: Graph, poll: Callable[[], None]) -> EliminationTree:
    """Minimum degree, or nested dissection where the factorization is costly enough to try it and it does better."""
    dense_degree = int(16 + 10 * sqrt(graph.size))
    best = EliminationTree(graph, minimum_degree(graph, dense_degree, poll))
    if best.flops > DISSECTION_PAYS * (graph.size + len(graph.neighbours)):
        from linalg.native.ordering.dissection import nested_dissection

        other = EliminationTree(graph, nested_dissection(graph, dense_degree, poll))
        best = other if other.flops < best.flops else best
    poll()
    return best
