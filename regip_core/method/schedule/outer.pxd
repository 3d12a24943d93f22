from regip_core.method.kkt._step cimport Step
from regip_core.method.subproblem._subproblem cimport Residuals, Subproblem
from regip_core.model._form cimport Point


cdef class Schedule:
    cdef public Subproblem subproblem
    cdef public object options
    cdef public bint is_convex, relaxes
    cdef public double epsilon, last_violation, last_complementarity
    cdef public int jams, raises

    cpdef select_estimate(self, Point point)
    cpdef bint is_solved(self, Residuals residuals, Step step, double alpha_dual, double uncertainty) except -1
    cpdef bint cut_rho_if_lagging(self, Point point, Step step) except -1
    cdef bint _cut_rho(self, Point point, double factor) except -1
    cpdef bint raise_mu_if_jammed(self, Point point, Step step, double alpha) except -1
    cpdef set_mu(self, double mu)
    cpdef double final_mu(self, Point point, double mean) except? -1
