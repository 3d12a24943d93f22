from regip_core.method.schedule.outer cimport Schedule
from regip_core.method.subproblem._subproblem cimport Residuals
from regip_core.model._form cimport Point


cdef double kkt_error(Residuals residuals) except? -1


cdef class Guard:
    cdef public bint allows, is_convex
    cdef public double resume_below, mu_floor, mu_ceiling
    cdef public tuple errors
    cdef public Residuals residuals

    cpdef resume_if_better(self, Schedule schedule, Point point, Residuals residuals)
    cpdef choose_mu(self, Schedule schedule, double wanted)
    cpdef review(self, Schedule schedule, Point point, double alpha_primal, double alpha_dual)
    cdef _set_mu_floor(self, Schedule schedule, Point point, double missed)
