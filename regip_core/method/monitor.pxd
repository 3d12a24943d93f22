from regip_core.model._form cimport Point


cdef class Monitor:
    cdef public object max_iter, listener, stopped, cpu_deadlines
    cdef public double deadline
    cdef public list history

    cpdef report(self, Point point, tuple move)
