cimport numpy as cnp
from libc.math cimport fabs, isfinite
from libc.stdint cimport int32_t, int8_t

from regip_core.model._spans cimport Spans


cdef enum:
    MOVING = 0   # a variable, or the slack of an inequality
    FIXED = 1    # a fixed variable, or the right side of an equality
    IGNORED = 2  # a row without limits


cdef class Scaling:
    cdef readonly double objective
    cdef readonly cnp.ndarray factors


cdef class Form:
    cdef readonly Scaling scaling
    cdef readonly Py_ssize_t n, m, size, bounds, fixed
    cdef readonly double objective_scale
    cdef readonly cnp.ndarray lower, upper, scale, unit, origin, kind, index, sign, rows, cols
    cdef cnp.ndarray scratch, sides
    cdef double* _lower
    cdef double* _upper
    cdef double* _scale
    cdef double* _unit
    cdef double* _origin
    cdef double* _sign
    cdef double* _scratch
    cdef double* _limit
    cdef double* _one_sided
    cdef double* _side
    cdef int8_t* _kind
    cdef int32_t* _index
    cdef int32_t* _rows
    cdef int32_t* _cols
    cdef Spans spans

    cdef void cut_spans(self) noexcept
    cdef void list_limits(self) noexcept


cdef class Point:
    cdef readonly Form form
    cdef readonly Scaling scaling
    cdef cnp.ndarray block
    cdef readonly cnp.ndarray jacobian
    cdef Py_ssize_t entries
    cdef double* _w
    cdef double* _y
    cdef double* _gap
    cdef double* _z
    cdef double* _c
    cdef double* _gradient
    cdef double* _jty
    cdef double* _jacobian
    cdef public double objective, barrier
    cdef public object parts  # of the objective of a fit; a record that is never changed
    cdef readonly double primal_error, dual_error, complementarity_error, user_error, violation, error
    cdef readonly double gradient_norm, magnitude, distance, squared_violation

    cdef void attach(self, cnp.ndarray block, cnp.ndarray jacobian) except *
    cdef void copy_scalars(self, Point other) noexcept
    cdef cnp.ndarray part(self, double* start, Py_ssize_t count)
    cpdef copy(self, Point other)
    cpdef swap(self, Point other)
    cpdef bint store_values(self, double objective, cnp.ndarray constraints) except -1
    cpdef bint store_gradient(self, cnp.ndarray gradient) except -1
    cpdef bint store_jacobian(self, cnp.ndarray values) except -1
    cpdef user_x(self)
    cpdef row_weights(self)

    cdef inline double moved(self, Py_ssize_t j) noexcept nogil:
        return fabs(self._w[j] - self.form._origin[j] * self.form._scale[j])

    cdef inline double reported_y(self, Py_ssize_t i) noexcept:
        # A multiplier whose sign selects a missing limit is reported as zero.
        cdef Py_ssize_t j = self.form.n + i
        return self._y[i] if isfinite(self.form._upper[j] if self._y[i] > 0 else self.form._lower[j]) else 0
