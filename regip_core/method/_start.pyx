"""Kernels that place a first point."""

cimport numpy as cnp
from libc.math cimport fabs, isfinite

from linalg.arrays cimport doubles, zeros
from regip_core.model._form cimport Form, Point

cnp.import_array()


def interior(cnp.ndarray values, cnp.ndarray lower, cnp.ndarray upper, double push):
    """`values` clipped to stay `push · min(max(1, |limit|), upper - lower)` from each limit. NaN becomes 0 first."""
    cdef Py_ssize_t j, size = cnp.PyArray_SIZE(values)
    cdef double* v = doubles(values, size)
    cdef double* low = doubles(lower, size)
    cdef double* high = doubles(upper, size)
    cdef cnp.ndarray result = zeros(size, cnp.NPY_FLOAT64)
    cdef double* out = doubles(result, size)
    for j in range(size):
        out[j] = v[j] if isfinite(v[j]) else 0
        if isfinite(low[j]):
            out[j] = max(out[j], low[j] + push * min(max(1, fabs(low[j])), high[j] - low[j]))
        if isfinite(high[j]):
            out[j] = min(out[j], high[j] - push * min(max(1, fabs(high[j])), high[j] - low[j]))
    return result


def set_gaps(Point p not None, double z):
    """Measure the gaps from w, keeping them positive where w rounds to its limit, and give every bound this z."""
    cdef Form form = p.form
    cdef Py_ssize_t k
    for k in range(form.bounds):
        p._gap[k] = max(form._sign[k] * (p._w[form._index[k]] - form.limit(k)), 1e-17 * fabs(form.limit(k)), 1e-100)
        p._z[k] = z
