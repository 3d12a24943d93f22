from regip_core.method.attempt cimport Attempt
from regip_core.method.workspace cimport Workspace


cdef class Run:
    cdef public Workspace work
    cdef public Attempt attempt
    cdef public object options, x0, incumbent, push, start, tried, best, result, first

    cpdef bint is_over(self) except -1
    cpdef step(self)
