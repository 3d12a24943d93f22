from regip_core.method.kkt.system cimport NewtonSystem


cdef class Inertia:
    cdef public double last

    cpdef bint correct(self, NewtonSystem kkt, double rho, double least=*) except -1
