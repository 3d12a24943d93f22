from regip_core.model._form cimport Form, Point
from regip_core.model.functions cimport Functions


cdef class Model:
    cdef public Functions functions
    cdef public Form form
    cdef public bint is_fit, has_differences
    cdef public object latest_hessian, _exact, _first, _approximation

    cpdef bint evaluate(self, Point point) except -1
    cpdef bint differentiate(self, Point point) except -1
    cpdef tuple hessian(self, Point point, double weight)
    cdef tuple _triplets(self, source, Point point, double weight)
    cpdef double slope_error(self, Point point) except? -1
