from regip_core.method.phases.newton cimport NewtonSteps
from regip_core.method.progress cimport Progress
from regip_core.method.subproblem._subproblem cimport Subproblem
from regip_core.method.verdicts.examiner cimport Examiner
from regip_core.method.workspace cimport Workspace


cdef class Attempt:
    cdef public Workspace work
    cdef public Examiner examiner
    cdef public Progress progress
    cdef public NewtonSteps newton
    cdef public object options, strategy, restoration, descent, ending
    cdef public bint may_adapt, is_convex, is_second, is_pinning, is_first_step
    cdef public double largest_size, objective_scale

    cpdef step(self)
    cdef _advance(self, tuple move)
    cdef bint _judge(self, Subproblem subproblem, bint has_stepped) except -1
