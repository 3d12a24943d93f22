from regip_core.method.kkt._step cimport Step
from regip_core.method.subproblem._subproblem cimport Subproblem
from regip_core.model._form cimport Point
from regip_core.model.model cimport Model


cpdef double longest(double rate, double mu) except? -1
cdef double _kept(double mu) except? -1


cdef class Trial:
    cdef public Model model
    cdef public Point iterate, point
    cdef public double alpha_primal, alpha_dual
    cdef public Py_ssize_t count

    cpdef begin_step(self)
    cpdef bint visit(self, Subproblem subproblem, Step step, double primal, double dual, double rows) except -1
    cpdef bint complete(self, Subproblem subproblem) except -1
    cpdef accept(self)
    cpdef tuple describe(self, phase, Subproblem subproblem, double delta, Step step)
