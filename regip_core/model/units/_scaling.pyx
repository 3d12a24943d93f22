"""Changes of units, and the sizes that units are chosen from."""

cimport numpy as cnp
from libc.math cimport INFINITY, M_SQRT1_2, fabs, frexp, isfinite, ldexp, sqrt
from libc.stdint cimport int32_t

from regip_core._arrays cimport doubles, ints, zeros
from regip_core.model._form cimport IGNORED, MOVING, Form, Point, Scaling

cnp.import_array()

cdef double LARGEST_UNIT = 1e75


def restate(Point p not None):
    """Change a point from the factors that it was made in to its form's present ones. Its errors are not measured."""
    cdef Form form = p.form
    cdef double* old = doubles(p.scaling.factors, form.size)
    cdef double* ratio = form._scratch
    cdef double gain = form.objective_scale / p.scaling.objective
    cdef Py_ssize_t j, k, n = form.n
    for j in range(form.size):
        ratio[j] = form._scale[j] / old[j]
        p._w[j] *= ratio[j]
    p.scaling, p.objective = form.scaling, p.objective * gain
    for j in range(n):
        p._gradient[j] *= gain / ratio[j]
    for j in range(form.m):
        p._c[j] *= ratio[n + j]
        p._y[j] *= gain / ratio[n + j]
    for k in range(form.bounds):
        p._gap[k] *= ratio[form._index[k]]
        p._z[k] *= gain / ratio[form._index[k]]
    for k in range(p.entries):
        p._jacobian[k] *= ratio[n + form._rows[k]] / ratio[form._cols[k]]


cpdef double power_of_two(double value) noexcept:
    """The nearest, within the range that products of a few of them can bear. NaN stays."""
    cdef int exponent
    frexp(min(max(value * M_SQRT1_2, 1 / LARGEST_UNIT), LARGEST_UNIT), &exponent)
    return ldexp(1, exponent) if value == value else value


def powers_of_two(cnp.ndarray units, cnp.ndarray factors=None):
    """Of each unit. A factor that is not NaN replaces its unit by its inverse first."""
    cdef Py_ssize_t j, size = cnp.PyArray_SIZE(units)
    cdef cnp.ndarray result = zeros(size, cnp.NPY_FLOAT64)
    cdef double* u = doubles(units, size)
    cdef double* given = NULL if factors is None else doubles(factors, size)
    cdef double* out = doubles(result, size)
    for j in range(size):
        out[j] = power_of_two(1 / given[j] if given and given[j] == given[j] else u[j])
    return result


def factors_of(cnp.ndarray variables, cnp.ndarray rows):
    """One over these units, in one vector."""
    cdef Py_ssize_t j, n = cnp.PyArray_SIZE(variables), m = cnp.PyArray_SIZE(rows)
    cdef cnp.ndarray factors = zeros(n + m, cnp.NPY_FLOAT64)
    cdef double* factor = doubles(factors, 0)
    cdef double* first = doubles(variables, n)
    cdef double* second = doubles(rows, m)
    for j in range(n + m):
        factor[j] = 1 / (first[j] if j < n else second[j - n])
    return factors


def grown(Point p not None, Scaling first not None):
    """The variables' first units, or their distances from the origin where those are larger."""
    cdef Form form = p.form
    cdef Py_ssize_t j
    cdef cnp.ndarray units = zeros(form.n, cnp.NPY_FLOAT64)
    cdef double* u = doubles(units, 0)
    cdef double* factor = doubles(first.factors, form.n)
    for j in range(form.n):
        u[j] = max(p.moved(j) * form._unit[j], 1 / factor[j])
    return units


cdef class Sizes:
    """How much f and the rows change at a point when each variable moves by its unit. All is in the user's units.

    `gradient` is the largest |∇fⱼ| uⱼ, `curvature` the largest |Hᵢⱼ| uᵢ uⱼ, and `rows[i]` the largest |Jᵢⱼ| uⱼ.
    `distances[i]` is how far row i is from its nearest limit, or 0 if it has none.
    """

    cdef readonly double gradient, curvature
    cdef readonly cnp.ndarray rows, distances

    def __init__(self, Point p not None, cnp.ndarray units, cnp.ndarray rows, cnp.ndarray cols, cnp.ndarray hessian):
        cdef Form form = p.form
        cdef Py_ssize_t i, j, k, n = form.n, count = cnp.PyArray_SIZE(hessian)
        self.rows, self.distances = zeros(form.m, cnp.NPY_FLOAT64), zeros(form.m, cnp.NPY_FLOAT64)
        cdef double* norm = doubles(self.rows, 0)
        cdef double* distance = doubles(self.distances, 0)
        cdef double* u = doubles(units, n)
        cdef double* h = doubles(hessian, count)
        cdef int32_t* row = ints(rows, count)
        cdef int32_t* col = ints(cols, count)
        for j in range(n):
            if form._kind[j] == MOVING:
                self.gradient = max(self.gradient, fabs(p._gradient[j]) * form._scale[j] * u[j] / form.objective_scale)
        for k in range(count):
            i, j = row[k], col[k]
            if form._kind[i] == MOVING and form._kind[j] == MOVING and isfinite(h[k]):
                self.curvature = max(self.curvature, fabs(h[k]) * u[i] * u[j])
        for k in range(p.entries):
            i, j = form._rows[k], form._cols[k]
            if form._kind[j] == MOVING:
                norm[i] = max(norm[i], fabs(p._jacobian[k]) * form._scale[j] * u[j])
        for i in range(form.m):
            norm[i] *= form._unit[n + i]
            if form._kind[n + i] != IGNORED:
                distance[i] = nearest_limit(form, n + i, p._c[i]) * form._unit[n + i]

    def row_units(self, double vanishing):
        """Each row's change, or its distance where the change is less than `vanishing` of that. 1 if both are 0."""
        cdef Py_ssize_t i, m = cnp.PyArray_SIZE(self.rows)
        cdef cnp.ndarray units = zeros(m, cnp.NPY_FLOAT64)
        cdef double* u = doubles(units, 0)
        cdef double* norm = doubles(self.rows, m)
        cdef double* distance = doubles(self.distances, m)
        for i in range(m):
            u[i] = norm[i] if norm[i] > vanishing * distance[i] else distance[i] or 1
        return units

    def influence(self, Point p not None, cnp.ndarray units, cnp.ndarray diagonal):
        """For each variable, its largest share of a row's size or of the objective's. `diagonal` is that of H."""
        cdef Form form = p.form
        cdef Py_ssize_t i, j, k, n = form.n
        cdef cnp.ndarray shares = zeros(n, cnp.NPY_FLOAT64)
        cdef double* share = doubles(shares, 0)
        cdef double* norm = doubles(self.rows, form.m)
        cdef double* u = doubles(units, n)
        cdef double* h = doubles(diagonal, n)
        cdef double size = max(self.gradient, self.curvature)
        for j in range(n):
            if size > 0 and form._kind[j] == MOVING:
                share[j] = max(fabs(p._gradient[j]) * form._scale[j] / form.objective_scale / size, sqrt(fabs(h[j]) / size))
        for k in range(p.entries):
            i, j = form._rows[k], form._cols[k]
            if form._kind[j] == MOVING and form._kind[n + i] != IGNORED and norm[i] > 0:
                share[j] = max(share[j], fabs(p._jacobian[k]) * form._scale[j] * form._unit[n + i] / norm[i])
        for j in range(n):
            share[j] *= u[j]
        return shares


cdef inline double nearest_limit(Form form, Py_ssize_t j, double value) noexcept:
    return min(fabs(value - form._lower[j]), fabs(value - form._upper[j]))


def extrapolate(Point p not None, cnp.ndarray user_x, double cancelled, double remainder):
    """The rows at a nearby x, by their linearization: each one's distance to its nearest limit, and its violation.

    Both are in the user's units, and are 0 if they are below the share `cancelled` of the row's terms, or the share
    `remainder` of their changes on the way to x.
    """
    cdef Form form = p.form
    cdef Py_ssize_t i, j, k, n = form.n
    cdef cnp.ndarray distances = zeros(form.m, cnp.NPY_FLOAT64), violations = zeros(form.m, cnp.NPY_FLOAT64)
    cdef double* terms = doubles(distances, 0)
    cdef double* change = doubles(violations, 0)
    cdef double* x = doubles(user_x, n)
    cdef double value, distance
    for k in range(p.entries):
        i, j = form._rows[k], form._cols[k]
        if form._kind[j] == MOVING:
            value = p._jacobian[k] * (x[j] * form._scale[j] - p._w[j])
            change[i] += value
            terms[i] += cancelled * fabs(p._jacobian[k] * p._w[j]) + remainder * fabs(value)
    for i in range(form.m):
        value = p._c[i] + change[i]
        distance = nearest_limit(form, n + i, value)
        terms[i] = distance * form._unit[n + i] if terms[i] < distance < INFINITY else 0
        change[i] = 0 if form._lower[n + i] <= value <= form._upper[n + i] else terms[i]
    return distances, violations
