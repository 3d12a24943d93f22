cimport numpy as cnp

from regip_core.method.subproblem._barrier cimport Barrier
from regip_core.model._form cimport Form, Point


cdef class Residuals:
    cdef readonly double dual, primal, centrality, multipliers, violation, total_violation, mean_mu, complementarity


cdef class Subproblem:
    cdef readonly Form form
    cdef readonly Barrier barrier
    cdef public double rho, mu, weight, damping
    cdef readonly cnp.ndarray estimate, relaxation
    cdef double* _estimate
    cdef double* _relaxation
    cdef bint logarithmic

    cdef inline double violation(self, Point p, Py_ssize_t i) noexcept nogil:
        return p._c[i] - p._w[self.form.n + i] - self._relaxation[i] * self.mu

    cdef inline double residual(self, Point p, Py_ssize_t i) noexcept nogil:
        return self.violation(p, i) + self.rho * (self._estimate[i] - p._y[i])

    cdef inline double linear_term(self, Py_ssize_t k) noexcept nogil:
        return self.damping * self.form._one_sided[k]

    # The usual barrier is spelled out, since a call for each bound costs more than the loop around it.
    cdef inline double force(self, double gap) noexcept nogil:
        return 1 / gap if self.logarithmic else self.barrier.force(gap)

    cdef inline double stiffness(self, double gap) noexcept nogil:
        return 1 / gap if self.logarithmic else self.barrier.stiffness(gap)

    cdef inline double centring_mu(self, double gap, double z) noexcept nogil:
        return gap * z if self.logarithmic else z / self.barrier.force(gap)

    cdef int check(self, Point p) except -1
    cpdef safeguard(self, Point p, double limit)
    cpdef set_barrier(self, Point p)
    cpdef (double, double) merits(self, Point p) except *
    cpdef Residuals residuals(self, Point p)
    cpdef centre(self, Point p, double spread)
    cpdef settle_slacks(self, Point p)
