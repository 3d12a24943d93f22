cdef class Barrier:
    cdef double total(self, const double* gap, Py_ssize_t count) noexcept
    cdef double force(self, double gap) noexcept nogil
    cdef double stiffness(self, double gap) noexcept nogil
