from linalg.native.front cimport Front


cdef int subtract_product(
    Front* front, int first_pivot, int first_column, int end_column, double* target, int stride, bint accumulate
) except -1 nogil
