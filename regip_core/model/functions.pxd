cimport cython


cdef class Functions:
    cdef public object problem, jacobian_reader, hessian_reader, _first_rows
    cdef public dict differences, _rounding
    cdef public list counts
    cdef public Py_ssize_t n, m
    cdef public double seconds, deadline

    @cython.locals(start=double)
    cpdef call(self, Py_ssize_t kind, function, tuple arguments)
    cpdef objective(self, x)
    cpdef gradient(self, x)
    cpdef constraints(self, x)
    cpdef jacobian(self, x)
    cpdef hessian(self, x, y, sigma)
