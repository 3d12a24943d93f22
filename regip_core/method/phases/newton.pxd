from regip_core.method.kkt.inertia cimport Inertia
from regip_core.method.schedule.adaptive cimport Guard
from regip_core.method.schedule.outer cimport Schedule
from regip_core.method.search.linesearch cimport Search
from regip_core.method.workspace cimport Workspace


cdef class NewtonSteps:
    cdef public Workspace work
    cdef public Schedule schedule
    cdef public Search search
    cdef public Guard guard
    cdef public Inertia inertia
    cdef public object watchdog, region

    cpdef tuple step(self)
    cpdef bint advance(self, double alpha_primal, double alpha_dual) except -1
    cdef _begin_subproblem(self)
    cdef _find_step(self)
    cdef bint _aim(self) except -1
    cdef bint _predict_and_correct(self) except -1
