"""Kernels that place a first point."""

cimport numpy as cnp
from libc.math cimport fabs, isfinite

from regip_core._arrays cimport doubles, zeros
from regip_core.model._form cimport IGNORED, Form, Point

from regip_core.model._form import NOTHING

cnp.import_array()
cdef double nothing = NOTHING


cdef inline double inside(double value, double low, double high, double push, double share) noexcept:
    cdef double room = min(push, share * (high - low))
    value = value if isfinite(value) else 0
    return min(max(value, low + room), high - room)


def interior(cnp.ndarray values, cnp.ndarray lower, cnp.ndarray upper, cnp.ndarray push, double share):
    """`values` clipped to stay `min(push, share · (upper - lower))` from each limit. NaN becomes 0 first."""
    cdef Py_ssize_t j, size = cnp.PyArray_SIZE(values)
    cdef double* v = doubles(values, size)
    cdef double* low = doubles(lower, size)
    cdef double* high = doubles(upper, size)
    cdef double* distance = doubles(push, size)
    cdef cnp.ndarray result = zeros(size, cnp.NPY_FLOAT64)
    cdef double* out = doubles(result, size)
    for j in range(size):
        out[j] = inside(v[j], low[j], high[j], distance[j], share)
    return result


def off_bounds(cnp.ndarray values, cnp.ndarray lower, cnp.ndarray upper, double share, double from_zero, double of_box):
    """`values` clipped to their limits, and then kept a `share` of their size from them, or `from_zero` if 0.

    None is kept more than the share `of_box` of the way between its limits.
    """
    cdef Py_ssize_t j, size = cnp.PyArray_SIZE(values)
    cdef double* v = doubles(values, size)
    cdef double* low = doubles(lower, size)
    cdef double* high = doubles(upper, size)
    cdef cnp.ndarray result = zeros(size, cnp.NPY_FLOAT64)
    cdef double* out = doubles(result, size)
    for j in range(size):
        out[j] = min(max(v[j], low[j]), high[j])
        if share and (out[j] or not low[j] < 0 < high[j]):
            out[j] = inside(out[j], low[j], high[j], share * fabs(out[j]) if out[j] else from_zero, of_box)
    return result


def set_slacks(Point p not None, double push, double share):
    """s = interior(c)"""
    cdef Form form = p.form
    cdef Py_ssize_t j
    for j in range(form.n, form.size):
        p._w[j] = inside(p._c[j - form.n], form._lower[j], form._upper[j], push, share)


def set_gaps(Point p not None, double z, double product):
    """Measure the gaps from w, keeping them positive where w rounds to its limit, and set z to min(z, product / gap)."""
    cdef Form form = p.form
    cdef Py_ssize_t k
    for k in range(form.bounds):
        p._gap[k] = max(form._sign[k] * (p._w[form._index[k]] - form._limit[k]), 1e-17 * fabs(form._limit[k]), nothing)
        p._z[k] = min(z, product / p._gap[k])


def load_multipliers(Point p not None, cnp.ndarray user_y, cnp.ndarray user_z):
    """Scale the user's multipliers, and give each bound the part that has its sign."""
    cdef Form form = p.form
    cdef double* y = doubles(user_y, form.m)
    cdef double* z = doubles(user_z, form.n)
    cdef Py_ssize_t j, k, n = form.n
    for j in range(n, form.size):
        p._y[j - n] = 0 if form._kind[j] == IGNORED else y[j - n] * form.objective_scale / form._scale[j]
    for k in range(form.bounds):
        j = form._index[k]
        p._z[k] = max(-form._sign[k] * (z[j] * form.objective_scale / form._scale[j] if j < n else p._y[j - n]), nothing)
