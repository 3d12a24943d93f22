cimport numpy as cnp
from libc.stdint cimport int32_t, int64_t

from linalg.matrix cimport SymmetricMatrix
from linalg.native.buffer cimport Buffer


cdef struct Column:
    int64_t start           # of its border in `borders`
    int32_t width, length   # width 0 for the second of a pair; length -1 if left to the core
    int32_t child, sibling  # -1 for none
    int32_t parent          # -1 unless the parent is short too


cdef struct Link:
    int32_t slot, row  # a value of the matrix, and the later of its two ranks


cdef class Outline:
    cdef SymmetricMatrix matrix
    cdef readonly int taped
    cdef readonly int64_t updates
    cdef cnp.ndarray sequence, column_array, link_array, link_starts
    cdef Column* columns
    cdef Link* links
    cdef int32_t* borders
    cdef Buffer border_buffer

    cdef sort_links(self)
    cdef find_borders(self, int32_t longest)
