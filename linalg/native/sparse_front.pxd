from linalg.native.factors cimport Factors
from linalg.native.front cimport Front


cdef void eliminate_sparse(Front* front, Factors* factors) noexcept nogil
