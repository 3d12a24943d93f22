from linalg.native.front cimport Rules


cdef enum:
    OVERHANG = 16  # a triangle of this order is computed as a square, so an update reaches this far above the diagonal


cdef struct Product:
    double* panel     # L, from the row of C's first column
    double* diagonal  # of D,
    double* coupling  # and the entries below it
    double* target    # C's first diagonal entry
    int panel_stride, target_stride, rows, columns, pivots
    bint accumulate   # otherwise C is taken to be zero


cdef int subtract_product(Product* product, Rules* rules) except -1 nogil
