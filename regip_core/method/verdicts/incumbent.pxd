from regip_core.model._form cimport Point


cdef class Incumbent:
    cdef public object x
    cdef public bint is_feasible
    cdef public double objective, violation, squared_violation

    cpdef Incumbent after(self, Point point, double tol, double acceptable_tol)
