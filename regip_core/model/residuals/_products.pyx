"""Products with a matrix in triplets, whose indices have been checked against its shape."""

cimport numpy as cnp
from libc.math cimport fabs
from libc.stdint cimport int32_t

from regip_core._arrays cimport doubles, ints, zeros

cnp.import_array()


def product(cnp.ndarray rows, cnp.ndarray cols, cnp.ndarray values, cnp.ndarray vector, tuple shape, int power=0):
    """The matrix times the vector. With a `power` of 1 or 2, the entries' magnitudes to that power take their place."""
    cdef Py_ssize_t k, count = cnp.PyArray_SIZE(values)
    cdef cnp.ndarray out = zeros(shape[0], cnp.NPY_FLOAT64)
    cdef int32_t* row = ints(rows, count)
    cdef int32_t* col = ints(cols, count)
    cdef double* entry = doubles(values, count)
    cdef double* x = doubles(vector, shape[1])
    cdef double* y = doubles(out, 0)
    for k in range(count):
        y[row[k]] += (entry[k] if power == 0 else fabs(entry[k]) if power == 1 else entry[k] * entry[k]) * x[col[k]]
    return out


def scaled(cnp.ndarray rows, cnp.ndarray cols, cnp.ndarray values, cnp.ndarray left, cnp.ndarray right, tuple shape):
    """The entries, each times the factors of its row and its column."""
    cdef Py_ssize_t k, count = cnp.PyArray_SIZE(values)
    cdef cnp.ndarray out = zeros(count, cnp.NPY_FLOAT64)
    cdef int32_t* row = ints(rows, count)
    cdef int32_t* col = ints(cols, count)
    cdef double* entry = doubles(values, count)
    cdef double* of_row = doubles(left, shape[0])
    cdef double* of_col = doubles(right, shape[1])
    cdef double* y = doubles(out, 0)
    for k in range(count):
        y[k] = entry[k] * of_row[row[k]] * of_col[col[k]]
    return out
