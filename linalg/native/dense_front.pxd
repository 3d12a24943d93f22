from linalg.native.front cimport Front


cdef int eliminate_dense(Front* front) except -1 nogil
cdef int form_corner(Front* front, double* corner, int stride) except -1 nogil
