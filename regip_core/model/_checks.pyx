"""Scans of the user's arrays, cheap enough to run on every call."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, isfinite
from libc.stdint cimport int32_t

from regip_core._arrays cimport doubles, ints

cnp.import_array()


def is_vector(value, Py_ssize_t size):
    """Whether kernels can read `value` as it is."""
    if not cnp.PyArray_CheckExact(value):
        return False
    cdef cnp.ndarray array = <cnp.ndarray>value
    return (
        cnp.PyArray_NDIM(array) == 1 and cnp.PyArray_DIM(array, 0) == size
        and cnp.PyArray_TYPE(array) == cnp.NPY_FLOAT64 and cnp.PyArray_ISCARRAY_RO(array)
    )


def first_not_finite(cnp.ndarray values):
    """The index of the first NaN or infinity, or -1."""
    cdef Py_ssize_t k, size = cnp.PyArray_SIZE(values)
    cdef double* v = doubles(values, size)
    for k in range(size):
        if not isfinite(v[k]):
            return k
    return -1


def open_limits(cnp.ndarray lower, cnp.ndarray upper, double huge):
    """Turn magnitudes from `huge` into infinities. Return the index of the first pair that admits no value, or -1."""
    cdef Py_ssize_t k, size = cnp.PyArray_SIZE(lower)
    cdef double* low = doubles(lower, size)
    cdef double* high = doubles(upper, size)
    for k in range(size):
        if not (low[k] <= high[k] and low[k] < huge and high[k] > -huge):
            return k
        if low[k] <= -huge:
            low[k] = -INFINITY
        if high[k] >= huge:
            high[k] = INFINITY
    return -1


def first_outside(cnp.ndarray indices, Py_ssize_t count):
    """The position of the first index that is not in range(count), or -1."""
    cdef Py_ssize_t k, size = cnp.PyArray_SIZE(indices)
    cdef int32_t* index = ints(indices, size)
    for k in range(size):
        if index[k] < 0 or index[k] >= count:
            return k
    return -1


def has_both_sides(cnp.ndarray rows, cnp.ndarray cols):
    """Whether a pattern has entries both below and above the diagonal."""
    cdef Py_ssize_t k, size = cnp.PyArray_SIZE(rows)
    cdef int32_t* row = ints(rows, size)
    cdef int32_t* col = ints(cols, size)
    cdef bint below = False, above = False
    for k in range(size):
        below |= row[k] > col[k]
        above |= row[k] < col[k]
    return below and above


def compare_sides(cnp.ndarray rows, cnp.ndarray cols, cnp.ndarray pairs, cnp.ndarray values, cnp.ndarray skew):
    """Sum H - Hᵀ into `skew`, by pair. Return the largest magnitudes below, on and above the diagonal, and of `skew`."""
    cdef Py_ssize_t k, size = cnp.PyArray_SIZE(values)
    cdef int32_t* row = ints(rows, size)
    cdef int32_t* col = ints(cols, size)
    cdef int32_t* pair = ints(pairs, size)
    cdef double* v = doubles(values, size)
    cdef double* difference = doubles(skew, size)
    cdef double[4] largest = [0, 0, 0, 0]
    cdef int side
    for k in range(size):
        difference[k] = 0
    for k in range(size):
        side = (row[k] < col[k]) - (row[k] > col[k])
        if side:
            difference[pair[k]] += side * v[k]
        largest[side + 1] = max(largest[side + 1], fabs(v[k]))
    for k in range(size):
        largest[3] = max(largest[3], fabs(difference[k]))
    return largest[0], largest[1], largest[2], largest[3]


def largest(cnp.ndarray values):
    """The largest magnitude, of those that are not NaN."""
    cdef Py_ssize_t k, size = cnp.PyArray_SIZE(values)
    cdef double* v = doubles(values, size)
    cdef double found = 0
    for k in range(size):
        if fabs(v[k]) > found:
            found = fabs(v[k])
    return found
