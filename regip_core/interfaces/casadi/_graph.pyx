"""Passes over an expression graph whose nodes are in an order of evaluation.

`operands` has four entries a node, and `inner` lists the nodes to visit, in order. Each pass works in place.
"""

from libc.stdint cimport int64_t, uint64_t

import numpy as np


cdef inline uint64_t mix(uint64_t a, uint64_t b) noexcept:
    a = (a ^ (a >> 29)) * 0xBF58476D1CE4E5B9ULL + b
    return (a ^ (a >> 32)) * 0x94D049BB133111EBULL


def inherit_least(const int64_t[::1] inner, const int64_t[:, ::1] operands, int64_t[::1] values):
    """Each node takes the least of its own value and its users'."""
    cdef Py_ssize_t k, j
    for k in range(inner.shape[0] - 1, -1, -1):
        for j in range(4):
            values[operands[inner[k], j]] = min(values[operands[inner[k], j]], values[inner[k]])


def set_depths(const int64_t[::1] inner, const int64_t[:, ::1] operands, int64_t[::1] depths):
    """One more than the deepest operand's."""
    cdef Py_ssize_t k, j
    for k in range(inner.shape[0]):
        for j in range(4):
            depths[inner[k]] = max(depths[inner[k]], depths[operands[inner[k], j]] + 1)


def set_means(const int64_t[::1] inner, const int64_t[:, ::1] operands, double[::1] values):
    """The mean of the operands' values."""
    cdef Py_ssize_t k, j
    for k in range(inner.shape[0]):
        values[inner[k]] = 0.0
        for j in range(4):
            values[inner[k]] += 0.25 * values[operands[inner[k], j]]


def mix_operands(const int64_t[::1] inner, const int64_t[:, ::1] operands, uint64_t[::1] colours):
    """Hash each node's colour with those of its operands."""
    cdef Py_ssize_t k, j
    for k in range(inner.shape[0]):
        for j in range(4):
            colours[inner[k]] = mix(colours[inner[k]], colours[operands[inner[k], j]])


def mix_users(const int64_t[::1] inner, const int64_t[:, ::1] operands, uint64_t[::1] colours):
    """Hash each node's colour with those of its users in `inner`, whatever their order."""
    cdef uint64_t[::1] uses = np.zeros(colours.shape[0], np.uint64)
    cdef Py_ssize_t k, j
    for k in range(inner.shape[0] - 1, -1, -1):
        colours[inner[k]] = mix(colours[inner[k]], uses[inner[k]])
        for j in range(4):
            uses[operands[inner[k], j]] += mix(colours[inner[k]], j)
