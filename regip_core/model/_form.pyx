"""The standard form, and a point of it.

    minimize f(x)   subject to   c(x) - s = 0,   lower ≤ w ≤ upper,   w = (x, s)

Every row has an entry of s, which is fixed for an equality, so vectors keep the user's layout. Finite bounds on
moving entries are listed by `index` and `sign` (+1 lower, -1 upper); each has a gap and a multiplier z ≥ 0.
Scale factors are powers of two, so that scaling and unscaling are exact.
"""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, isfinite, isnan
from libc.stdint cimport int32_t, int8_t
from libc.string cimport memcpy, memset

from linalg.arrays cimport doubles, ints, zeros

cnp.import_array()

# Stands for a gap or a multiplier of zero, which the kernels divide by.
NOTHING = 1e-100


cdef inline double worst(double error, double value) noexcept:
    """A maximum that NaN cannot slip through."""
    return INFINITY if isnan(value) else max(error, value)


cdef class Form:
    def __init__(self, Py_ssize_t n, cnp.ndarray lower, cnp.ndarray upper):
        cdef Py_ssize_t j, k = 0, size = cnp.PyArray_SIZE(lower)
        if not 0 <= n <= size:
            raise ValueError("n is out of range")
        self.n, self.m, self.size, self.objective_scale = n, size - n, size, 1
        self.lower, self.upper = lower, upper
        self._lower, self._upper = doubles(lower, size), doubles(upper, size)
        self.scale, self.kind = zeros(size, cnp.NPY_FLOAT64), zeros(size, cnp.NPY_INT8)
        self.scratch = zeros(size + 2 * n, cnp.NPY_FLOAT64)
        self._scale, self._scratch = doubles(self.scale, size), doubles(self.scratch, size)
        self._kind = <int8_t*>cnp.PyArray_DATA(self.kind)
        for j in range(size):
            self._scale[j] = 1
            if self._lower[j] == self._upper[j]:
                self._kind[j] = FIXED
            elif j >= n and not (isfinite(self._lower[j]) or isfinite(self._upper[j])):
                self._kind[j] = IGNORED
            else:
                self.bounds += (self._lower[j] > -INFINITY) + (self._upper[j] < INFINITY)
        self.index, self.sign = zeros(self.bounds, cnp.NPY_INT32), zeros(self.bounds, cnp.NPY_FLOAT64)
        self._index, self._sign = ints(self.index, 0), doubles(self.sign, 0)
        for j in range(size):
            if self._kind[j] == MOVING and self._lower[j] > -INFINITY:
                self._index[k], self._sign[k] = j, 1
                k += 1
            if self._kind[j] == MOVING and self._upper[j] < INFINITY:
                self._index[k], self._sign[k] = j, -1
                k += 1
        self.sides = zeros(2 * self.bounds, cnp.NPY_FLOAT64)
        self._limit = doubles(self.sides, 0)
        self._one_sided = self._limit + self.bounds
        self.list_limits()
        self.set_pattern(zeros(0, cnp.NPY_INT32), zeros(0, cnp.NPY_INT32))

    cdef void list_limits(self) noexcept:
        """Each bound's value, and 1 if its entry has no other bound."""
        cdef Py_ssize_t j, k
        for k in range(self.bounds):
            j = self._index[k]
            self._limit[k] = self._lower[j] if self._sign[k] > 0 else self._upper[j]
            self._one_sided[k] = self._upper[j] - self._lower[j] > 1e308

    def set_pattern(self, cnp.ndarray rows, cnp.ndarray cols):
        """The Jacobian's triplets, already checked against the shape. A later pattern extends an earlier one."""
        self._rows, self._cols = ints(rows, 0), ints(cols, cnp.PyArray_SIZE(rows))
        self.rows, self.cols = rows, cols

    def move_limits(self, cnp.ndarray lower, cnp.ndarray upper):
        """Take new limits, in the user's units, if they are of the same kinds as the old. Return whether they were."""
        cdef double* low = doubles(lower, self.size)
        cdef double* high = doubles(upper, self.size)
        cdef Py_ssize_t j
        for j in range(self.size):
            if (
                (low[j] == high[j]) != (self._kind[j] == FIXED)
                or (low[j] > -INFINITY) != (self._lower[j] > -INFINITY)
                or (high[j] < INFINITY) != (self._upper[j] < INFINITY)
            ):
                return False
        for j in range(self.size):
            self._lower[j], self._upper[j] = low[j] * self._scale[j], high[j] * self._scale[j]
        self.list_limits()
        return True

    def rescale(self, double objective_scale, cnp.ndarray scale, points):
        """Change to new scale factors, and restate `points` in them."""
        cdef double* new = doubles(scale, self.size)
        cdef double* ratio = self._scratch
        cdef double gain = objective_scale / self.objective_scale
        cdef Py_ssize_t j, k, n = self.n
        cdef Point p
        self.objective_scale, self.variables_scaled = objective_scale, False
        for j in range(self.size):
            ratio[j] = new[j] / self._scale[j]
            self._scale[j] = new[j]
            self._lower[j] *= ratio[j]
            self._upper[j] *= ratio[j]
            self.variables_scaled |= j < n and new[j] != 1
        self.list_limits()
        for p in points:
            p.objective *= gain
            for j in range(n):
                p._w[j] *= ratio[j]
                p._gradient[j] *= gain / ratio[j]
                p._jty[j] *= gain / ratio[j]
            for j in range(self.m):
                p._w[n + j] *= ratio[n + j]
                p._c[j] *= ratio[n + j]
                p._y[j] *= gain / ratio[n + j]
            for k in range(self.bounds):
                p._gap[k] *= ratio[self._index[k]]
                p._z[k] *= gain / ratio[self._index[k]]
            for k in range(p.entries):
                p._jacobian[k] *= ratio[n + self._rows[k]] / ratio[self._cols[k]]


cdef class Point:
    """Primal and dual variables, the functions there, and the errors of the user's problem."""

    def __init__(self, Form form not None):
        self.form = form
        self.attach(zeros(3 * form.size + 2 * form.bounds, cnp.NPY_FLOAT64), zeros(0, cnp.NPY_FLOAT64))

    cdef void attach(self, cnp.ndarray block, cnp.ndarray jacobian) except *:
        self.block, self.jacobian, self.entries = block, jacobian, cnp.PyArray_SIZE(jacobian)
        self._jacobian = doubles(jacobian, 0)
        self._w = doubles(block, 0)
        self._y = self._w + self.form.size
        self._c = self._y + self.form.m
        self._gradient = self._c + self.form.m
        self._jty = self._gradient + self.form.n
        self._gap = self._jty + self.form.n
        self._z = self._gap + self.form.bounds

    cdef cnp.ndarray part(self, double* start, Py_ssize_t count):
        cdef cnp.npy_intp length = count
        cdef cnp.ndarray view = cnp.PyArray_SimpleNewFromData(1, &length, cnp.NPY_FLOAT64, start)
        cnp.set_array_base(view, self.block)
        return view

    # Views, valid until the next `swap`.
    @property
    def w(self):
        return self.part(self._w, self.form.size)

    @property
    def y(self):
        return self.part(self._y, self.form.m)

    @property
    def c(self):
        return self.part(self._c, self.form.m)

    @property
    def gradient(self):
        return self.part(self._gradient, self.form.n)

    @property
    def jty(self):
        return self.part(self._jty, self.form.n)

    @property
    def gap(self):
        return self.part(self._gap, self.form.bounds)

    @property
    def z(self):
        return self.part(self._z, self.form.bounds)

    cdef void copy_scalars(self, Point other) noexcept:
        self.objective, self.barrier = other.objective, other.barrier
        self.primal_error, self.dual_error = other.primal_error, other.dual_error
        self.complementarity_error, self.error = other.complementarity_error, other.error
        self.gradient_norm, self.x_norm = other.gradient_norm, other.x_norm

    def clear(self):
        memset(self._w, 0, cnp.PyArray_NBYTES(self.block))
        memset(self._jacobian, 0, self.entries * sizeof(double))

    def copy(self, Point other not None):
        """Become a copy of `other`."""
        if other.form is not self.form:
            raise ValueError("the points are of different forms")
        if self.entries != other.entries:
            self.attach(self.block, zeros(other.entries, cnp.NPY_FLOAT64))
        memcpy(self._w, other._w, cnp.PyArray_NBYTES(self.block))
        memcpy(self._jacobian, other._jacobian, self.entries * sizeof(double))
        self.copy_scalars(other)

    def swap(self, Point other not None):
        """Trade places with `other`, without copying."""
        if other.form is not self.form:
            raise ValueError("the points are of different forms")
        block, jacobian = self.block, self.jacobian
        self.attach(other.block, other.jacobian)
        other.attach(block, jacobian)
        cdef Point mine = Point.__new__(Point)
        mine.copy_scalars(self)
        self.copy_scalars(other)
        other.copy_scalars(mine)

    def store_values(self, double objective, cnp.ndarray constraints):
        """Scale and keep f and c. Return whether they are finite."""
        cdef Form form = self.form
        cdef double* c = doubles(constraints, form.m)
        cdef Py_ssize_t i, n = form.n
        cdef bint finite = isfinite(objective)
        self.objective = objective * form.objective_scale
        for i in range(form.m):
            self._c[i] = c[i] * form._scale[n + i]
            finite &= isfinite(self._c[i]) != 0 or form._kind[n + i] == IGNORED
        return finite

    def store_gradient(self, cnp.ndarray gradient):
        """Scale and keep ∇f. Return whether it is finite for the moving variables."""
        cdef Form form = self.form
        cdef double* g = doubles(gradient, form.n)
        cdef Py_ssize_t j
        cdef bint finite = True
        for j in range(form.n):
            self._gradient[j] = g[j] * form.objective_scale / form._scale[j]
            finite &= isfinite(self._gradient[j]) != 0 or form._kind[j] == FIXED
        return finite

    def store_jacobian(self, cnp.ndarray values):
        """Scale and keep J. Return whether it is finite for the moving variables and the rows with limits."""
        cdef Form form = self.form
        cdef Py_ssize_t k, count = cnp.PyArray_SIZE(form.rows)
        cdef double* v = doubles(values, count)
        cdef double* row_scale = form._scale + form.n
        cdef bint finite = True
        if self.entries != count:
            self.attach(self.block, zeros(count, cnp.NPY_FLOAT64))
        for k in range(count):
            self._jacobian[k] = v[k] * row_scale[form._rows[k]]
            if not isfinite(self._jacobian[k]):
                if form._kind[form.n + form._rows[k]] == IGNORED:
                    self._jacobian[k] = 0
                elif form._kind[form._cols[k]] != FIXED:
                    finite = False
        if form.variables_scaled:
            for k in range(count):
                self._jacobian[k] /= form._scale[form._cols[k]]
        return finite

    def row_norms(self):
        """The largest magnitude in each row of J, over the moving variables."""
        cdef Form form = self.form
        cdef cnp.ndarray norms = zeros(form.m, cnp.NPY_FLOAT64)
        cdef double* norm = doubles(norms, form.m)
        cdef Py_ssize_t k
        for k in range(self.entries):
            if form._kind[form._cols[k]] == MOVING:
                norm[form._rows[k]] = max(norm[form._rows[k]], fabs(self._jacobian[k]))
        return norms

    def user_x(self):
        cdef Py_ssize_t j
        cdef cnp.ndarray out = zeros(self.form.n, cnp.NPY_FLOAT64)
        cdef double* x = doubles(out, 0)
        memcpy(x, self._w, self.form.n * sizeof(double))
        if self.form.variables_scaled:
            for j in range(self.form.n):
                x[j] /= self.form._scale[j]
        return out

    def set_user_x(self, cnp.ndarray values):
        cdef double* x = doubles(values, self.form.n)
        cdef Py_ssize_t j
        for j in range(self.form.n):
            self._w[j] = x[j] * self.form._scale[j]

    def user_gradient(self):
        cdef Py_ssize_t j
        cdef cnp.ndarray out = zeros(self.form.n, cnp.NPY_FLOAT64)
        cdef double* g = doubles(out, 0)
        for j in range(self.form.n):
            g[j] = self._gradient[j] * self.form._scale[j] / self.form.objective_scale
        return out

    def user_jacobian(self):
        cdef Form form = self.form
        cdef Py_ssize_t k
        cdef cnp.ndarray out = zeros(self.entries, cnp.NPY_FLOAT64)
        cdef double* v = doubles(out, 0)
        for k in range(self.entries):
            v[k] = self._jacobian[k] * form._scale[form._cols[k]] / form._scale[form.n + form._rows[k]]
        return out

    def row_weights(self):
        """The multipliers of the user's rows in the scaled Lagrangian."""
        cdef Py_ssize_t i
        cdef cnp.ndarray out = zeros(self.form.m, cnp.NPY_FLOAT64)
        cdef double* y = doubles(out, 0)
        for i in range(self.form.m):
            y[i] = self._y[i] * self.form._scale[self.form.n + i]
        return out

    cdef double reported_y(self, Py_ssize_t i) noexcept:
        """A multiplier whose sign selects a missing limit is reported as zero."""
        cdef double y = self._y[i]
        cdef Py_ssize_t j = self.form.n + i
        return y if isfinite(self.form._upper[j] if y > 0 else self.form._lower[j]) else 0

    def user_multipliers(self):
        """y and z in the user's units and signs. A fixed variable's z is what stationarity needs."""
        cdef Form form = self.form
        cdef cnp.ndarray y_out = zeros(form.m, cnp.NPY_FLOAT64), z_out = zeros(form.n, cnp.NPY_FLOAT64)
        cdef double* y = doubles(y_out, 0)
        cdef double* z = doubles(z_out, 0)
        cdef Py_ssize_t j, k
        for j in range(form.m):
            y[j] = self.reported_y(j)
        for k in range(form.bounds):
            if form._index[k] < form.n:
                z[form._index[k]] -= form._sign[k] * self._z[k]
        for k in range(self.entries):
            if form._kind[form._cols[k]] == FIXED:
                z[form._cols[k]] -= self._jacobian[k] * y[form._rows[k]]
        for j in range(form.n):
            if form._kind[j] == FIXED:
                z[j] -= self._gradient[j]
            z[j] *= form._scale[j] / form.objective_scale
        for j in range(form.m):
            y[j] *= form._scale[form.n + j] / form.objective_scale
        return y_out, z_out

    def measure(self, bint strict=False):
        """Compute Jᵀy and the three errors that docs/api.md defines, in the user's units. Return the largest.

        With `strict`, a row or objective that was scaled up is judged in its scaled units, and no error is kept.
        """
        cdef Form form = self.form
        cdef Py_ssize_t i, j, k, n = form.n
        cdef double* multiplier = form._scratch
        cdef double* largest = multiplier + form.size
        cdef double* reported = largest + n
        cdef double unit = 1 / (min(form.objective_scale, 1) if strict else form.objective_scale)
        cdef double term, factor, value, nearest, limit, distance, size
        cdef double steepest = 0, norm = 0, reach = 0, primal = 0, dual = 0, relative = 0, product = 0, total = 0

        memset(multiplier, 0, (form.size + 2 * n) * sizeof(double))
        memset(self._jty, 0, n * sizeof(double))
        for k in range(form.bounds):
            multiplier[form._index[k]] -= form._sign[k] * self._z[k]
        for i in range(form.m):
            multiplier[n + i] = self.reported_y(i)
        for k in range(self.entries):
            i, j = form._rows[k], form._cols[k]
            self._jty[j] += self._jacobian[k] * self._y[i]
            term = self._jacobian[k] * multiplier[n + i]
            reported[j] += term
            largest[j] = max(largest[j], fabs(term))

        for j in range(n):
            if form._kind[j] == MOVING:
                steepest = max(steepest, fabs(self._gradient[j]) * form._scale[j])
                norm, reach = max(norm, fabs(self._gradient[j])), max(reach, fabs(self._w[j]))
        self.gradient_norm, self.x_norm, steepest = norm, reach, max(steepest * unit, 1)

        # A quotient is formed only where it raises its error.
        for j in range(form.size):
            if form._kind[j] == IGNORED or (j < n and form._kind[j] == FIXED):
                continue
            factor = form._scale[j] * unit
            if j < n:
                value = nearest = self._w[j]
                size = max(max(largest[j], fabs(self._gradient[j])), fabs(multiplier[j])) * factor
                size = min(max(size, 1), steepest)
                distance = fabs(self._gradient[j] + reported[j] + multiplier[j]) * factor
                if not distance <= dual * size:
                    dual = worst(dual, distance / size)
            else:
                value = self._c[j - n]
                nearest = min(max(value, form._lower[j]), form._upper[j])
                size = max(min(form._scale[j], 1) if strict else form._scale[j], fabs(nearest))
                if not fabs(value - nearest) <= primal * size:
                    primal = worst(primal, fabs(value - nearest) / size)
            if multiplier[j] != 0:
                limit = form._upper[j] if multiplier[j] > 0 else form._lower[j]
                size = max(form._scale[j], fabs(nearest))
                term = fabs(multiplier[j]) * factor * min(fabs(nearest - limit), size)
                if term > relative * size:
                    relative = term / size
                term = fabs(multiplier[j] * (value - limit))
                product, total = max(product, term), total + term

        product = max(relative / steepest, worst(product, total / 100) * unit / max(1, fabs(self.objective) * unit))
        product = product if isfinite(self.objective) else INFINITY
        if strict:
            return max(primal, dual, product)
        self.primal_error, self.dual_error, self.complementarity_error = primal, dual, product
        self.error = max(primal, dual, product)
        return self.error
