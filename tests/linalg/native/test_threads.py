import numpy as np
import pytest
from scipy import sparse

from linalg.native.ordering._minimum_degree import minimum_degree
from linalg.native.symbolic._amalgamation import amalgamate
from linalg.native.symbolic._elimination_tree import EliminationTree, subtree_sums
from linalg.native.threads.mapping import map_subtrees


@pytest.mark.parametrize("threads", [2, 5])
def test_fronts_keep_the_order_of_the_tree_and_threads_get_whole_subtrees(kkt, threads):
    graph = kkt.graph(kkt.elliptic(30, 2))
    tree = EliminationTree(graph, minimum_degree(graph, 100, lambda: None))
    front_of, parents, _, times, _ = amalgamate(tree)
    assert (front_of <= front_of[tree.parent])[tree.parent >= 0].all()
    assert (parents > np.arange(len(parents)))[parents >= 0].all()
    assert subtree_sums(parents, times)[parents < 0].sum() == pytest.approx(times.sum())

    partition, owners = map_subtrees(parents, times, threads), np.full(len(parents), -1)
    for owner, fronts in enumerate(partition):
        owners[fronts] = owner
    assert sum(map(len, partition)) == len(parents) and owners.min() == 0
    assert ((owners[parents] == owners) | (owners[parents] == threads))[parents >= 0].all()
    assert max(times[fronts].sum() for fronts in partition[:-1]) < 1.2 * times.sum() / threads


def chain_with_leaves(kkt, links=2000, leaves=8000, reach=400):
    """Each leaf touches a stretch of a chain, as a point in a scene does the cameras that see it."""
    rng = np.random.default_rng(0)
    touched = rng.integers(links - reach, size=(leaves, 1)) + rng.random((leaves, reach)).argsort()[:, : reach // 10]
    block = sparse.csr_array((np.ones(touched.size), touched.ravel(), touched.shape[1] * np.arange(leaves + 1)))
    graph = kkt.graph(kkt.blocks(sparse.bmat([[sparse.eye(leaves), block], [block.T, sparse.eye(block.shape[1])]])))
    return EliminationTree(graph, np.arange(graph.size, dtype=np.int32))


def test_updates_do_not_pile_up_along_a_chain(kkt):
    _, parents, _, _, areas = amalgamate(chain_with_leaves(kkt))
    released = np.bincount(parents[parents >= 0], areas[parents >= 0], len(parents))
    assert np.cumsum(areas - released).max() < 0.5 * areas.sum()


def test_subtrees_are_not_dealt_to_threads_if_their_updates_would_not_fit(kkt):
    _, parents, _, times, areas = amalgamate(chain_with_leaves(kkt))
    assert len(map_subtrees(parents, times, memory=areas / areas.sum())) > 1
    assert len(map_subtrees(parents, times, memory=areas / areas.max())) == 1
