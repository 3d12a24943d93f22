cimport numpy as cnp
from libc.stdint cimport int32_t, int64_t, uint8_t

from linalg._matrix cimport SymmetricMatrix


cdef struct Step:
    uint8_t width        # 1 or 2 unknowns
    uint8_t length       # of its columns of L
    uint8_t own_rows     # how many of its unknowns are rows of the Jacobian,
    uint8_t border_rows  # and how many of those that its columns reach


cdef struct Run:
    int32_t steps  # in a row that have this shape
    uint8_t width, length


cdef enum:
    MOST_LOTS = 62


# Where a lot begins in each of a schedule's arrays.
cdef struct Lot:
    int64_t step, run, unknown, cell, index, target


cdef class Schedule:
    cdef readonly SymmetricMatrix matrix, schur
    cdef readonly int primal, schur_primal, scheduled, lots
    cdef readonly int64_t cells, updates
    cdef readonly cnp.ndarray unknowns, schur_order
    cdef cnp.ndarray steps, runs, indices, targets, sources, places, copied_cells, copied_unknowns
    cdef int32_t count
    cdef Lot starts[MOST_LOTS + 2]  # of the lots, of the steps above them, and of the Schur complement


cdef inline int64_t cells_of(int64_t width, int64_t length) noexcept nogil:
    """A step keeps its pivot's lower triangle, and then its columns row by row."""
    return 2 * width - 1 + width * length
