cimport numpy as cnp
from libc.stdint cimport int32_t

from regip_core.method.kkt._step cimport Step
from regip_core.method.subproblem._subproblem cimport Subproblem
from regip_core.model._form cimport Form, Point


cdef class Blocks:
    cdef Form form
    cdef object matrix, block, pattern
    cdef readonly cnp.ndarray right, solution
    cdef Py_ssize_t stored, stored_primal, entries, count
    cdef double* values
    cdef double* _right
    cdef double* _solution
    cdef double* curvature
    cdef double* diagonal_sum
    cdef double* pull
    cdef double* sigma
    cdef double* force
    cdef double* target
    cdef double* residual
    cdef int32_t* slots
    cdef int32_t* diagonal
    cdef int32_t* h_row
    cdef int32_t* h_col

    cdef int begin(self, Subproblem sub, Point p) except -1
    cdef void condense(self) noexcept
    cpdef load(self, Subproblem sub, Point p, cnp.ndarray hessian)
    cpdef regularize(self, double delta, double rho)
    cpdef aim(self, Subproblem sub, Point p, double mu, Step predictor=*, double share=*, bint rows=*)
    cpdef expand(self, Subproblem sub, Point p, Step step)
