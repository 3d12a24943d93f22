"""The elimination tree of an ordered graph, and the size of its factor, in nearly linear time."""

cimport numpy as cnp
from libc.stdint cimport int32_t

from linalg._arrays cimport doubles, ints, zeros
from linalg.native.ordering._graph cimport Graph

cnp.import_array()


cdef class EliminationTree:
    """The tree for eliminating the nodes of `graph` in `order`, renumbered so that each subtree is contiguous.

    Step `k` eliminates node `order[k]`: `weights[k]` unknowns, whose columns of L reach `borders[k]` later unknowns.
    `parent` is -1 at a root. `entries` and `flops` are those of a factorization with no padding and no pivoting.
    """

    def __init__(self, Graph graph not None, cnp.ndarray order):
        cdef int32_t size = graph.size, k, column
        cdef cnp.ndarray first_parent = find_parents(graph, order), renumbering = postorder(first_parent)
        self.size = size
        self.order, self.parent = zeros(size, cnp.NPY_INT32), zeros(size, cnp.NPY_INT32)
        self.weights, self.borders = zeros(size, cnp.NPY_INT32), zeros(size, cnp.NPY_INT32)
        cdef int32_t* old_order = ints(order, size)
        cdef int32_t* old_parent = ints(first_parent, size)
        cdef int32_t* node_weights = ints(graph.weights, size)
        cdef int32_t* step = ints(renumbering, size)
        cdef int32_t* nodes = ints(self.order, size)
        cdef int32_t* parent = ints(self.parent, size)
        cdef int32_t* weights = ints(self.weights, size)
        cdef int32_t* borders = ints(self.borders, size)
        for k in range(size):
            nodes[step[k]] = old_order[k]
            weights[step[k]] = node_weights[old_order[k]]
            parent[step[k]] = step[old_parent[k]] if old_parent[k] >= 0 else -1
        count_borders(graph, nodes, parent, weights, borders)
        for k in range(size):
            for column in range(borders[k] + 1, borders[k] + weights[k] + 1):
                self.entries += column
                self.flops += <double>column * column
            self.largest_front = max(self.largest_front, borders[k] + weights[k])

    def spread(self, cnp.ndarray node_of, cnp.ndarray step_labels):
        """From nodes to unknowns: returns the unknowns in order of elimination, and the label of each one's step."""
        cdef int32_t count = cnp.PyArray_SIZE(node_of), k, first = 0
        cdef cnp.ndarray sequence = zeros(count, cnp.NPY_INT32), labels = zeros(count, cnp.NPY_INT32)
        cdef cnp.ndarray work = zeros(2 * self.size, cnp.NPY_INT32)
        cdef int32_t* node = ints(node_of, count)
        cdef int32_t* order = ints(self.order, self.size)
        cdef int32_t* weights = ints(self.weights, self.size)
        cdef int32_t* step_label = ints(step_labels, self.size)
        cdef int32_t* listed = ints(sequence, count)
        cdef int32_t* label = ints(labels, count)
        cdef int32_t* place = ints(work, 0)
        cdef int32_t* node_label = place + self.size
        for k in range(self.size):
            place[order[k]], node_label[order[k]] = first, step_label[k]
            first += weights[k]
        for k in range(count):
            listed[place[node[k]]], label[k] = k, node_label[node[k]]
            place[node[k]] += 1
        return sequence, labels


def subtree_sums(cnp.ndarray parents, cnp.ndarray values):
    """The sum of `values` over each node's subtree. Parents must come after their children."""
    cdef int32_t size = cnp.PyArray_SIZE(parents), k
    cdef cnp.ndarray result = values.copy()
    cdef int32_t* parent = ints(parents, size)
    cdef double* sums = doubles(result, size)
    for k in range(size):
        if parent[k] >= 0:
            sums[parent[k]] += sums[k]
    return result


cdef cnp.ndarray find_parents(Graph graph, cnp.ndarray order):
    """Liu's algorithm: step `k` adopts the present root above each earlier neighbour."""
    cdef int32_t size = graph.size, k, p, i, above
    cdef cnp.ndarray result = zeros(size, cnp.NPY_INT32), work = zeros(2 * size, cnp.NPY_INT32)
    cdef int32_t* starts = ints(graph.starts, size + 1)
    cdef int32_t* neighbours = ints(graph.neighbours, starts[size])
    cdef int32_t* nodes = ints(order, size)
    cdef int32_t* parent = ints(result, size)
    cdef int32_t* step = ints(work, 2 * size)
    cdef int32_t* ancestor = step + size
    for k in range(size):
        step[nodes[k]] = k
    for k in range(size):
        parent[k], ancestor[k] = -1, size
        for p in range(starts[nodes[k]], starts[nodes[k] + 1]):
            i = step[neighbours[p]]
            while i < k:
                above, ancestor[i] = ancestor[i], k
                if above == size:
                    parent[i] = k
                i = above
    return result


cdef cnp.ndarray postorder(cnp.ndarray parent_array, int32_t* largest_first=NULL):
    """Each node's place in a postorder. Parents must come after their children.

    Siblings keep their order, but under a node that is flagged in `largest_first`, the largest subtree leads.
    """
    cdef int32_t size = cnp.PyArray_SIZE(parent_array), k, above
    cdef cnp.ndarray result = zeros(size, cnp.NPY_INT32), work = zeros(3 * <Py_ssize_t>size + 1, cnp.NPY_INT32)
    cdef int32_t* parent = ints(parent_array, size)
    cdef int32_t* place = ints(result, size)
    cdef int32_t* end = ints(work, size + 1)  # of the places still free among the roots, and then under each node
    cdef int32_t* below = end + size + 1      # the number of nodes under each
    cdef int32_t* largest = below + size
    for k in range(size):
        above = parent[k]
        if above >= 0:
            if below[above] == 0 or below[k] > below[largest[above]]:
                largest[above] = k
            below[above] += below[k] + 1
    end[0] = size
    for k in range(size - 1, -1, -1):
        above = parent[k]
        if above >= 0 and largest_first != NULL and largest_first[above] and largest[above] == k:
            place[k] = place[above] - below[above] + below[k]
        else:
            place[k] = end[above + 1] - 1
            end[above + 1] -= below[k] + 1
        end[k + 1] = place[k]
    return result


cdef count_borders(Graph graph, int32_t* nodes, int32_t* parent, int32_t* weights, int32_t* borders):
    """After Gilbert, Ng and Peyton: row `i` of L covers the paths from its earlier neighbours up to `i`.

    Its weight is added at each such neighbour, and taken off where that path meets the one before, or ends.
    Sums over subtrees are then the borders.
    """
    cdef int32_t size = graph.size, k, p, i, meeting
    cdef cnp.ndarray work = zeros(3 * <Py_ssize_t>size, cnp.NPY_INT32)
    cdef int32_t* starts = ints(graph.starts, size + 1)
    cdef int32_t* neighbours = ints(graph.neighbours, starts[size])
    cdef int32_t* step = ints(work, 0)
    cdef int32_t* ancestor = step + size
    cdef int32_t* previous = ancestor + size
    for k in range(size):
        step[nodes[k]] = ancestor[k] = previous[k] = k
    for k in range(size):
        for p in range(starts[nodes[k]], starts[nodes[k] + 1]):
            i = step[neighbours[p]]
            if i > k:
                meeting, previous[i] = previous[i], k
                while ancestor[meeting] != meeting:
                    ancestor[meeting] = ancestor[ancestor[meeting]]
                    meeting = ancestor[meeting]
                borders[k] += weights[i]
                borders[meeting] -= weights[i]
        if parent[k] >= 0:
            ancestor[k] = parent[k]
            borders[parent[k]] += borders[k]
