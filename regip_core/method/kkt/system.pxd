from linalg.system cimport LinearSystem
from regip_core.method.kkt._blocks cimport Blocks
from regip_core.method.kkt._step cimport Step
from regip_core.method.subproblem._subproblem cimport Subproblem
from regip_core.model._form cimport Point
from regip_core.model.model cimport Model


cdef class NewtonSystem:
    cdef public Model model
    cdef public LinearSystem system
    cdef public Blocks blocks
    cdef public object options, hessian, quasi_newton, squares, _patterns, _low_rank
    cdef public double deadline, delta
    cdef public Py_ssize_t factorizations

    cpdef load(self, Subproblem subproblem, Point point)
    cpdef bint factor(self, double rho, double delta) except -1
    cpdef bint solve(self, Subproblem subproblem, Point point, Step step, accuracy=*) except -1
    cdef bint _solve(self, accuracy) except -1
