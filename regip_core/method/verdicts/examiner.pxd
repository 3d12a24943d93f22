from regip_core.method.subproblem._subproblem cimport Subproblem
from regip_core.method.verdicts.incumbent cimport Incumbent
from regip_core.method.workspace cimport Workspace
from regip_core.model._form cimport Scaling


cdef class Examiner:
    cdef public Workspace work
    cdef public Scaling first
    cdef public object options, acceptable
    cdef public Incumbent incumbent
    cdef public bint is_warm
    cdef public double acceptable_tol

    cpdef bint is_lost(self) except -1
    cpdef remember(self)
    cpdef double grade(self, Subproblem subproblem, bint has_stepped) except? -1
    cpdef bint diverges(self) except -1
