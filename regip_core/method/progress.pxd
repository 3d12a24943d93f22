from regip_core.method.kkt._step cimport Step
from regip_core.model._form cimport Point


cdef class Progress:
    cdef public double error, violation, objective, restored
    cdef public Py_ssize_t idle, crawls, failures, restorations, refinements
    cdef public bint has_acceptable

    cpdef note_point(self, Point point, double error)
    cpdef note_step(self, Point point, Step step, double alpha, double delta, bint is_convex, double tol)
    cpdef bint is_crawling(self, bint is_convex) except -1
    cpdef bint has_ended(self) except -1
