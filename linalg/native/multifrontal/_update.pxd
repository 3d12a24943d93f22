from libc.stdint cimport int64_t

from linalg.native.multifrontal._front cimport Control


cdef enum:
    STRIP = 128    # columns in one task
    TILE = 4       # columns in one tile of a product, which may read so many numbers past the end of L
    OVERHANG = 16  # tiles reach less than this far above the diagonal


cdef struct Product:
    double* panel     # L, from the row of C's first column
    double* diagonal  # of D,
    double* coupling  # and the entries below it
    double* target    # C's first diagonal entry
    int panel_stride, target_stride, rows, columns, pivots
    bint fresh        # C is packed, and taken to be zero


# Works on the strip from column `first`, and returns whether it lacked memory. Only a poll of the pool can raise, and
# there is none if that is NULL.
ctypedef int (*StripWork)(void* data, int first, void* pool) except -1 nogil

cdef int each_strip(StripWork work, void* data, int columns, double flops, Control* control) except -1 nogil
cdef int update_strip(void* product, int first, void* pool) except -1 nogil
cdef int subtract_product(Product* product, Control* control) except -1 nogil


cdef inline int64_t saved_before(int64_t column) noexcept nogil:
    """A packed square leaves out the rows above each strip. This is how much earlier a column's entries then lie."""
    cdef int64_t strip = column // STRIP
    return STRIP * strip * (column + 1 - STRIP // 2 * (strip + 1))


cdef inline Product strip_of(Product p, int first) noexcept nogil:
    """The part of a product that lies in the strip from column `first`."""
    p.panel, p.target = p.panel + first, p.target + <int64_t>first * (p.target_stride + 1)
    p.rows, p.columns = p.rows - first, min(<int>STRIP, p.columns - first)
    if p.fresh:
        p.target -= saved_before(first)
        p.target_stride -= first
    return p
