from linalg.native.front cimport Front
from linalg.native.update cimport Product


cdef int eliminate_dense(Front* front) except -1 nogil
cdef Product corner_product(Front* front, double* corner, int stride) noexcept nogil
