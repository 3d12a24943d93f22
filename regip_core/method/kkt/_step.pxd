cimport numpy as cnp

from regip_core.model._form cimport Form, Point


cdef class Step:
    cdef readonly Form form
    cdef cnp.ndarray block
    cdef double* _w
    cdef double* _y
    cdef double* _z
    cdef readonly double gap_rate, z_rate, slope, change, norm, relative_norm, y_norm, lag, violation, linearized
    cpdef take(self, Point p, Point trial, double primal, double rows, double dual, double keep)
