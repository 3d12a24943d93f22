cimport numpy as cnp
from libc.stdint cimport int32_t


cdef class EliminationTree:
    cdef readonly int size, largest_front
    cdef readonly cnp.ndarray order, parent, weights, borders
    cdef readonly double entries, flops


cdef cnp.ndarray postorder(cnp.ndarray parent_array, int32_t* largest_first=*)
