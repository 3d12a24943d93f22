"""The errors of a point that docs/api.md defines, in the user's units and in the solver's."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, isfinite, isnan
from libc.stdint cimport int32_t
from libc.string cimport memset

from regip_core._arrays cimport doubles, ints, zeros
from regip_core.model._form cimport FIXED, IGNORED, MOVING, Form, Point

cnp.import_array()


cdef struct Errors:
    double primal, dual, complementarity  # in the user's units
    double distance                       # the largest violation, in the user's units and not relative to its limit
    double squares                        # the sum of the squares of those violations
    double violation, error               # in the solver's units: the primal error, and the largest of the three


cdef inline double worst(double error, double value) noexcept:
    """A maximum that NaN cannot slip through."""
    return INFINITY if isnan(value) else max(error, value)


cdef inline double excess(double value, double allowed) noexcept:
    return 0 if fabs(value) <= allowed else fabs(value) - allowed


cdef Errors errors(Point p, const double* of_gradient, const double* of_value) noexcept:
    """The vectors, unless they are NULL, say how much to forgive of the Lagrangian's gradient and of (x, c)."""
    cdef Form form = p.form
    cdef Py_ssize_t i, j, k, n = form.n
    cdef double* multiplier = form._scratch
    cdef double* largest = multiplier + form.size
    cdef double* reported = largest + n
    cdef double unit = 1 / form.objective_scale
    cdef double entry, term, factor, value, nearest, limit, distance, size, allowed
    cdef double steepest = 0, norm = 0, reach = 0, magnitude = 0, stationarity = 0, relative = 0, product = 0, total = 0
    cdef double* limits[2]  # by the sign of a multiplier, on which a branch would often be mispredicted
    limits[0], limits[1] = form._lower, form._upper
    cdef Errors e = Errors(0, 0, 0, 0, 0, 0, 0)

    memset(multiplier, 0, (form.size + 2 * n) * sizeof(double))
    memset(p._jty, 0, n * sizeof(double))
    for k in range(form.bounds):
        multiplier[form._index[k]] -= form._sign[k] * p._z[k]
    for i in range(form.m):
        multiplier[n + i] = p._y[i] if isfinite(limits[p._y[i] > 0][n + i]) else 0  # `Point.reported_y`
    for k in range(p.entries):
        i, j, entry = form._rows[k], form._cols[k], p._jacobian[k]
        term = entry * multiplier[n + i]
        p._jty[j] += entry * p._y[i]
        reported[j] += term
        largest[j] = max(largest[j], fabs(term))

    for j in range(n):
        if form._kind[j] == MOVING:
            steepest = max(steepest, fabs(p._gradient[j]) * form._scale[j])
            norm, reach = max(norm, fabs(p._gradient[j])), max(reach, p.moved(j))
            magnitude = max(magnitude, fabs(p._w[j]))
    p.gradient_norm, p.magnitude, p.distance, steepest = norm, magnitude, reach, max(steepest * unit, 1)

    # A quotient is formed only where it raises its error.
    for j in range(form.size):
        if form._kind[j] == IGNORED or (j < n and form._kind[j] == FIXED):
            continue
        factor = form._scale[j] * unit
        allowed = of_value[j] if of_value else 0
        if j < n:
            value = nearest = p._w[j]
            size = max(max(largest[j], fabs(p._gradient[j])), fabs(multiplier[j])) * factor
            size = min(max(size, 1), steepest)
            distance = excess(p._gradient[j] + reported[j] + multiplier[j], of_gradient[j] if of_gradient else 0)
            stationarity = worst(stationarity, distance)
            if not distance * factor <= e.dual * size:
                e.dual = worst(e.dual, distance * factor / size)
        else:
            value = p._c[j - n]
            nearest = min(max(value, form._lower[j]), form._upper[j])
            distance, size = excess(value - nearest, allowed), max(form._scale[j], fabs(nearest))
            e.violation, e.distance = worst(e.violation, distance), max(e.distance, distance * form._unit[j])
            e.squares += (distance * form._unit[j]) * (distance * form._unit[j])
            if not distance <= e.primal * size:
                e.primal = worst(e.primal, distance / size)
        if multiplier[j] != 0:
            limit = limits[multiplier[j] > 0][j]
            size = max(form._scale[j], fabs(nearest))
            term = fabs(multiplier[j]) * factor * min(excess(nearest - limit, allowed), size)
            if term > relative * size:
                relative = term / size
            term = fabs(multiplier[j]) * excess(value - limit, allowed)
            product, total = max(product, term), total + term

    e.complementarity = max(relative / steepest, worst(product, total / 100) * unit / max(1, fabs(p.objective) * unit))
    if not isfinite(p.objective):
        e.complementarity = product = INFINITY
    e.error = max(e.violation, max(stationarity, product) / max(1, norm))
    return e


def measure(Point p not None):
    """Compute Jᵀy and the errors, and keep them in the point. Return the largest in the solver's units."""
    cdef Errors e = errors(p, NULL, NULL)
    p.primal_error, p.dual_error, p.complementarity_error = e.primal, e.dual, e.complementarity
    p.user_error, p.violation, p.error = max(e.primal, e.dual, e.complementarity), e.violation, e.error
    p.squared_violation = e.squares
    return e.error


def beyond(Point p not None, cnp.ndarray of_gradient, cnp.ndarray of_value):
    """The errors that are left after forgiving so much of each entry of the Lagrangian's gradient and of (x, c).

    Return the largest violation in the solver's units, the largest of the user's three errors, the largest violation in
    the user's units, and the largest error in the solver's.
    """
    cdef Errors e = errors(p, doubles(of_gradient, p.form.n), doubles(of_value, p.form.size))
    return e.violation, max(e.primal, e.dual, e.complementarity), e.distance, e.error


def rounding(Point p not None, double change, cnp.ndarray rows, cnp.ndarray cols, cnp.ndarray hessian):
    """What a relative `change` of x and of the multipliers can do to the Lagrangian's gradient and to (x, c).

    The triplets are those of `Model.hessian`. The results are `change` times |∇f| + |J|ᵀ|y| + |H||x| and (|x|, |J||x|).
    """
    cdef Form form = p.form
    cdef Py_ssize_t i, j, k, n = form.n, count = cnp.PyArray_SIZE(hessian)
    cdef cnp.ndarray of_gradient = zeros(n, cnp.NPY_FLOAT64), of_value = zeros(form.size, cnp.NPY_FLOAT64)
    cdef double* g = doubles(of_gradient, 0)
    cdef double* v = doubles(of_value, 0)
    cdef double* h = doubles(hessian, count)
    cdef int32_t* row = ints(rows, count)
    cdef int32_t* col = ints(cols, count)
    cdef double entry
    for j in range(n):
        g[j], v[j] = change * fabs(p._gradient[j]), change * fabs(p._w[j])
    for k in range(p.entries):
        i, j, entry = form._rows[k], form._cols[k], fabs(p._jacobian[k])
        if isfinite(entry):
            g[j] += change * entry * fabs(p._y[i])
            v[n + i] += entry * v[j]
    for k in range(count):
        i, j = row[k], col[k]
        entry = fabs(h[k]) * form._unit[i] * form._unit[j]
        if isfinite(entry):
            g[i] += entry * v[j]
            g[j] += entry * v[i] * (i != j)
    return of_gradient, of_value
