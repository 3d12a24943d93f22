"""The errors of a point that docs/api.md defines, in the user's units and in the solver's."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, isfinite, isnan
from libc.stdint cimport int32_t
from libc.string cimport memset

from linalg.native.threads._team cimport share, team_size
from regip_core._arrays cimport doubles, ints, zeros
from regip_core.model._form cimport FIXED, IGNORED, MOVING, Form, Point
from regip_core.model._spans cimport Span, over

cnp.import_array()


cdef struct Errors:
    double primal, dual, complementarity  # in the user's units
    double distance                       # the largest violation, in the user's units and not relative to its limit
    double squares                        # the sum of the squares of those violations
    double violation, error               # in the solver's units: the primal error, and the largest of the three


cdef inline double worst(double error, double value) noexcept nogil:
    """A maximum that NaN cannot slip through."""
    return INFINITY if isnan(value) else max(error, value)


cdef inline double excess(double value, double allowed) noexcept nogil:
    return 0 if fabs(value) <= allowed else fabs(value) - allowed


cdef struct Operands:
    void* point
    const double* of_gradient
    const double* of_value
    double* multiplier  # of each entry of w, as it is reported
    double* largest     # the largest term of each variable in Jᵀy, with the reported y,
    double* reported    # and their sum
    double steepest


cdef Errors errors(Point p, const double* of_gradient, const double* of_value) noexcept:
    """The vectors, unless they are NULL, say how much to forgive of the Lagrangian's gradient and of (x, c)."""
    cdef Form form = p.form
    cdef double* scratch = form._scratch
    cdef Operands o = Operands(<void*>p, of_gradient, of_value, scratch, scratch + form.size, p._jty, 0)
    cdef double unit = 1 / form.objective_scale
    cdef double[9] found
    over(&form.spans, sizes_span, &o, found, 1, 4)
    o.steepest, p.gradient_norm, p.distance, p.magnitude = max(found[1] * unit, 1), found[2], found[3], found[4]
    if found[0]:  # some y is not reported
        o.reported = o.largest + form.n
    if form.spans.count > 1 and team_size() > 1:
        share(transpose_part, &o, 2)
    else:
        transpose(form, p, &o, True, True)

    over(&form.spans, errors_span, &o, found, 2, 7)
    cdef double total = found[1], stationarity = found[6], relative = found[7], product = found[8]
    cdef Errors e = Errors(found[2], found[3], 0, found[4], found[0], found[5], 0)
    e.complementarity = max(relative / o.steepest, worst(product, total / 100) * unit / max(1, fabs(p.objective) * unit))
    if not isfinite(p.objective):
        e.complementarity = product = INFINITY
    e.error = max(e.violation, max(stationarity, product) / max(1, p.gradient_norm))
    return e


cdef void sizes_span(void* o, Span s, double* found) noexcept nogil:
    find_sizes((<Point>(<Operands*>o).point).form, <Point>(<Operands*>o).point, (<Operands*>o).multiplier, s, found)


cdef inline void find_sizes(Form form, Point p, double* multiplier, Span s, double* found) noexcept nogil:
    cdef Py_ssize_t j, k, n = form.n, hidden = 0
    cdef double steepest = 0, norm = 0, reach = 0, magnitude = 0
    cdef double* limits[2]  # by the sign of a multiplier, on which a branch would often be mispredicted
    limits[0], limits[1] = form._lower, form._upper
    for j in range(s.first, s.split):
        multiplier[j] = 0
        if form._kind[j] == MOVING:
            steepest = max(steepest, fabs(p._gradient[j]) * form._scale[j])
            norm, reach = max(norm, fabs(p._gradient[j])), max(reach, p.moved(j))
            magnitude = max(magnitude, fabs(p._w[j]))
    for k in range(s.first_bound, s.end_bound):
        if form._index[k] < n:
            multiplier[form._index[k]] -= form._sign[k] * p._z[k]
    for j in range(s.split, s.end):
        multiplier[j] = p._y[j - n] if isfinite(limits[p._y[j - n] > 0][j]) else 0  # `Point.reported_y`
        hidden += multiplier[j] != p._y[j - n]
    found[0], found[1], found[2], found[3], found[4] = hidden, steepest, norm, reach, magnitude


cdef void transpose_part(void* o, int part, int member) noexcept nogil:
    if part:
        transpose((<Point>(<Operands*>o).point).form, <Point>(<Operands*>o).point, <Operands*>o, True, False)
    else:
        transpose((<Point>(<Operands*>o).point).form, <Point>(<Operands*>o).point, <Operands*>o, False, True)


cdef inline void transpose(Form form, Point p, Operands* o, bint sums, bint maxima) noexcept nogil:
    cdef Py_ssize_t j, k, n = form.n
    cdef double* y = o.multiplier + n
    cdef bint is_apart = sums and o.reported != p._jty
    cdef double term
    if sums:
        memset(p._jty, 0, n * sizeof(double))
    if is_apart:
        memset(o.reported, 0, n * sizeof(double))
    if maxima:
        memset(o.largest, 0, n * sizeof(double))
    for k in range(p.entries):
        j, term = form._cols[k], p._jacobian[k] * y[form._rows[k]]
        if is_apart:
            p._jty[j] += p._jacobian[k] * p._y[form._rows[k]]
        if sums:
            o.reported[j] += term
        if maxima:
            o.largest[j] = max(o.largest[j], fabs(term))


cdef void errors_span(void* o, Span s, double* found) noexcept nogil:
    find_errors((<Point>(<Operands*>o).point).form, <Point>(<Operands*>o).point, (<Operands*>o)[0], s, found)


cdef inline void find_errors(Form form, Point p, Operands o, Span s, double* found) noexcept nogil:
    cdef Py_ssize_t j, n = form.n
    cdef double* multiplier = o.multiplier
    cdef double unit = 1 / form.objective_scale, stationarity = 0, relative = 0, product = 0, total = 0
    cdef double term, factor, value, nearest, limit, distance, size, allowed
    cdef double* limits[2]
    limits[0], limits[1] = form._lower, form._upper
    cdef Errors e = Errors(0, 0, 0, 0, 0, 0, 0)

    # A quotient is formed only where it raises its error.
    for j in range(s.first, s.end):
        if form._kind[j] == IGNORED or (j < n and form._kind[j] == FIXED):
            continue
        factor = form._scale[j] * unit
        allowed = o.of_value[j] if o.of_value else 0
        if j < n:
            value = nearest = p._w[j]
            size = max(max(o.largest[j], fabs(p._gradient[j])), fabs(multiplier[j])) * factor
            size = min(max(size, 1), o.steepest)
            distance = excess(p._gradient[j] + o.reported[j] + multiplier[j], o.of_gradient[j] if o.of_gradient else 0)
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
    found[0], found[1], found[2], found[3], found[4] = e.squares, total, e.primal, e.dual, e.distance
    found[5], found[6], found[7], found[8] = e.violation, stationarity, relative, product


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
