import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from linalg import Interrupted
from linalg.native import dissection, memory
from linalg.native.amalgamation import amalgamate
from linalg.native.analysis import analyse
from linalg.native.crew import Crew
from linalg.native.elimination import EliminationTree, subtree_sums
from linalg.native.graph import Graph
from linalg.native.matching import pair_up
from linalg.native.minimum_degree import minimum_degree
from linalg.native.shares import deal

quick = settings(derandomize=True, deadline=None, max_examples=40)
seeds = st.integers(0, 10**6)


def graph_of(case):
    size = case.full.shape[0]
    return Graph(case.matrix(), np.arange(size, dtype=np.int32), size)


def carry_on():
    pass


def interrupt():
    raise Interrupted


@quick
@given(seeds, st.integers(1, 30))
def test_a_graph_joins_the_nodes_whose_unknowns_are_joined(kkt, seed, nodes):
    case = kkt.random(seed, 20, 10, 2, 1.0)
    node_of = np.random.default_rng(seed).permutation(30).astype(np.int32) % nodes
    member = np.eye(nodes)[node_of]
    expected = (member.T @ abs(case.full.toarray()) @ member > 0) & ~np.eye(nodes, dtype=bool)
    graph = Graph(case.matrix(), node_of, nodes)
    assert graph.weights.tolist() == np.bincount(node_of).tolist()
    for node, neighbours in enumerate(np.split(graph.neighbours, graph.starts[1:-1])):
        assert sorted(neighbours) == np.flatnonzero(expected[node]).tolist()


@quick
@given(seeds, st.integers(1, 40), st.sampled_from([1, 3]))
def test_the_elimination_tree_counts_the_fill_of_dense_elimination(kkt, seed, size, per_row):
    case = kkt.random(seed, size, 0, per_row, 1.0)
    tree = EliminationTree(graph_of(case), np.random.default_rng(seed).permutation(size).astype(np.int32))
    borders = kkt.borders(case, tree.order)
    assert tree.borders.tolist() == [len(border) for border in borders]
    assert tree.parent.tolist() == [min(border, default=-1) for border in borders]
    assert tree.entries == sum(len(border) + 1 for border in borders)
    assert tree.flops == sum((len(border) + 1) ** 2 for border in borders)


@quick
@given(seeds, st.integers(1, 150), st.sampled_from([1, 3, 20]), st.sampled_from([4, 1000]))
def test_minimum_degree_orders_every_node_once_and_the_dense_ones_last(kkt, seed, size, per_row, dense_degree):
    graph = graph_of(kkt.random(seed, size, 0, per_row, 1.0))
    order = minimum_degree(graph, dense_degree, carry_on)
    assert sorted(order) == list(range(size))
    dense = (np.diff(graph.starts) > dense_degree)[order].tolist()
    assert dense == sorted(dense)


@quick
@given(seeds, st.integers(2, 100))
def test_minimum_degree_leaves_no_fill_in_a_tree(kkt, seed, size):
    children = np.arange(1, size)
    edges = sp.coo_array((np.ones(size - 1), (children, np.random.default_rng(seed).integers(children))), (size, size))
    graph = graph_of(kkt.blocks(edges + edges.T))
    assert EliminationTree(graph, minimum_degree(graph, size, carry_on)).entries == 2 * size - 1


def test_dissection_beats_minimum_degree_on_a_cube_in_this_process_or_another(kkt, monkeypatch):
    graph = graph_of(kkt.blocks(kkt.laplacian(14, 3)))
    order = dissection.nested_dissection(graph, 100, carry_on)
    assert EliminationTree(graph, order).flops < EliminationTree(graph, minimum_degree(graph, 100, carry_on)).flops
    monkeypatch.setattr(dissection, "LONG_RUN", 0)
    monkeypatch.setattr(dissection, "_order", None)
    assert (dissection.nested_dissection(graph, 100, carry_on) == order).all()


@pytest.mark.parametrize("ordering", [minimum_degree, dissection.nested_dissection])
def test_an_ordering_can_be_interrupted(kkt, monkeypatch, ordering):
    monkeypatch.setattr(dissection, "LONG_RUN", 0)
    with pytest.raises(Interrupted):
        ordering(graph_of(kkt.blocks(kkt.laplacian(20, 3))), 100, interrupt)


def test_each_weak_row_is_paired_with_its_largest_free_variable(kkt):
    jacobian = np.array([[1, 3, 0, 0], [2, 5, 0, 0], [0, 9, 0.1, 0], [0, 0, 0, 1]])
    case = kkt.blocks(np.eye(4), jacobian, [1e-9, 1e-9, 1e-9, 1])
    node_of, nodes, *_ = pair_up(case.matrix(), 4, case.weak, 0.1)
    assert (node_of.tolist(), nodes) == ([0, 1, 2, 3, 1, 0, 4, 5], 6)


@pytest.mark.parametrize("threads", [2, 5])
def test_fronts_keep_the_order_of_the_tree_and_threads_get_whole_subtrees(kkt, threads):
    graph = graph_of(kkt.elliptic(30, 2))
    tree = EliminationTree(graph, minimum_degree(graph, 100, carry_on))
    front_of, parents, _, times = amalgamate(tree)
    assert (front_of <= front_of[tree.parent])[tree.parent >= 0].all()
    assert (parents > np.arange(len(parents)))[parents >= 0].all()
    assert subtree_sums(parents, times)[parents < 0].sum() == pytest.approx(times.sum())

    shares, owners = deal(parents, times, threads), np.full(len(parents), -1)
    for owner, fronts in enumerate(shares):
        owners[fronts] = owner
    assert sum(map(len, shares)) == len(parents) and owners.min() == 0
    assert ((owners[parents] == owners) | (owners[parents] == threads))[parents >= 0].all()
    assert max(times[fronts].sum() for fronts in shares[:-1]) < 1.2 * times.sum() / threads


def test_dense_rows_and_columns_leave_the_factor_linear_in_size(kkt):
    size = 20000
    jacobian = sp.block_array([[kkt.laplacian(size, 1), np.ones((size, 2))], [np.ones((2, size)), None]])
    case = kkt.blocks(sp.eye_array(size + 2), jacobian)
    system = case.system()
    assert system.factor() and case.solve(system)[1] < 1e-9
    assert system.backend._current.factors.statistics()[0] < 30 * size


def test_a_factor_that_cannot_fit_is_refused_with_its_size(kkt, monkeypatch):
    case = kkt.elliptic(10, 3)
    monkeypatch.setattr(memory, "ALWAYS_FITS", 0)
    entries = analyse(case.matrix(), case.primal, case.weak, Crew(1)).entries
    monkeypatch.setattr(memory, "memory_limit", lambda: 4 * entries)
    with pytest.raises(MemoryError, match=r"has \S+ entries and needs at least \S+ GB"):
        case.system().factor()
