cdef class LinearSystem:
    cdef public object matrix, positive, backend, _residual, _inertia
    cdef public double deadline
    cdef public Py_ssize_t factorizations, solves
    cdef public bint _analysed, _factored

    cpdef bint factor(self) except -1
    cpdef double solve(self, rhs, out, double tolerance) except? -1
