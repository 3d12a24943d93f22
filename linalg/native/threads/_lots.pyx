"""Cuts a forest into lots of whole subtrees. `below` is the weight of each node's subtree."""

cimport numpy as cnp
from libc.stdint cimport int32_t

from linalg._arrays cimport doubles, ints, zeros

cnp.import_array()


def weigh(cnp.ndarray parents, cnp.ndarray below, double heaviest):
    """The sum and the largest of the weights of the subtrees that are left without the nodes above `heaviest`."""
    cdef int32_t count = cnp.PyArray_SIZE(parents), k
    cdef int32_t* parent = ints(parents, count)
    cdef double* weight = doubles(below, count)
    cdef double total = 0, largest = 0
    for k in range(count):
        if weight[k] <= heaviest and (parent[k] < 0 or weight[parent[k]] > heaviest):
            total, largest = total + weight[k], max(largest, weight[k])
    return total, largest


def deal(cnp.ndarray parents, cnp.ndarray below, double heaviest, double size):
    """The lot of each node, where neighbours among those subtrees make lots of about `size`. It is -1 above them."""
    cdef int32_t count = cnp.PyArray_SIZE(parents), k
    cdef cnp.ndarray lots = zeros(count, cnp.NPY_INT32)
    cdef int32_t* lot = ints(lots, count)
    cdef int32_t* parent = ints(parents, count)
    cdef double* weight = doubles(below, count)
    cdef double dealt = 0
    for k in range(count - 1, -1, -1):
        if weight[k] > heaviest:
            lot[k] = -1
        elif parent[k] >= 0 and lot[parent[k]] >= 0:
            lot[k] = lot[parent[k]]
        else:
            lot[k] = <int32_t>((dealt + weight[k] / 2) / size)
            dealt += weight[k]
    return lots
