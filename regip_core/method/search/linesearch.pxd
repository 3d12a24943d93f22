cimport cython

from regip_core.method.search.filter cimport Filter
from regip_core.method.subproblem._subproblem cimport Subproblem
from regip_core.method.workspace cimport Workspace


cdef class Search:
    cdef public Filter filter
    cdef public double radius
    cdef public bint has_backtracked

    @cython.locals(
        theta=double, phi=double, new_theta=double, new_phi=double, first=double, dual=double, alpha=double,
        floor=double, wanted=double, slope=double, felt=bint, accepted=bint,
    )
    cpdef bint find(self, Workspace work, Subproblem subproblem, double least) except -1
