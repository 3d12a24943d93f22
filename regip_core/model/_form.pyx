"""The standard form, and a point of it.

    minimize f(x)   subject to   c(x) - s = 0,   lower ≤ w ≤ upper,   w = (x, s)

Every row has an entry of s, which is fixed for an equality, so vectors keep the user's layout. Finite bounds on
moving entries are listed by `index` and `sign` (+1 lower, -1 upper); each has a gap and a multiplier z ≥ 0.
Scale factors are powers of two, so that scaling and unscaling are exact. `origin` is where the run began, in the user's
units. Distances are measured from there, since the size of x may be a mere offset.
"""

cimport numpy as cnp
from libc.math cimport INFINITY, isfinite
from libc.stdint cimport int32_t, int8_t
from libc.string cimport memcpy, memset

from regip_core._arrays cimport doubles, ints, zeros
from regip_core.model._spans cimport LEAST_SPAN, MOST_SPANS, Span

cnp.import_array()

# Stands for a gap or a multiplier of zero, which the kernels divide by.
NOTHING = 1e-100


cdef class Scaling:
    """The factors that multiply f and w inside the solver. It is never changed, so points can say which one they use."""

    def __init__(self, double objective, cnp.ndarray factors not None):
        self.objective, self.factors = objective, factors


cdef class Form:
    def __init__(self, Py_ssize_t n, cnp.ndarray lower, cnp.ndarray upper):
        cdef Py_ssize_t j, k = 0, size = cnp.PyArray_SIZE(lower)
        if not 0 <= n <= size:
            raise ValueError("n is out of range")
        self.n, self.m, self.size = n, size - n, size
        self.lower, self.upper = lower, upper
        self._lower, self._upper = doubles(lower, size), doubles(upper, size)
        self.scale, self.unit = zeros(size, cnp.NPY_FLOAT64), zeros(size, cnp.NPY_FLOAT64)
        self.kind, self.scratch = zeros(size, cnp.NPY_INT8), zeros(size + 2 * n, cnp.NPY_FLOAT64)
        self._scale, self._unit, self._scratch = doubles(self.scale, 0), doubles(self.unit, 0), doubles(self.scratch, 0)
        self.origin = zeros(n, cnp.NPY_FLOAT64)
        self._origin = doubles(self.origin, 0)
        self.scaling, self.objective_scale = Scaling(1, self.scale), 1
        self._kind = <int8_t*>cnp.PyArray_DATA(self.kind)
        for j in range(size):
            self._scale[j] = self._unit[j] = 1
            if self._lower[j] == self._upper[j]:
                self._kind[j] = FIXED
                self.fixed += 1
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
        self.sides = zeros(2 * self.bounds + self.m, cnp.NPY_FLOAT64)
        self._limit = doubles(self.sides, 0)
        self._one_sided = self._limit + self.bounds
        self._side = self._one_sided + self.bounds  # 1 for a row with an upper limit alone, and -1 for a lower one
        for j in range(n, size):
            self._side[j - n] = (self._lower[j] == -INFINITY) - (self._upper[j] == INFINITY)
        self.list_limits()
        self.cut_spans()
        self.set_pattern(zeros(0, cnp.NPY_INT32), zeros(0, cnp.NPY_INT32))

    cdef void cut_spans(self) noexcept:
        cdef Py_ssize_t first = 0, end, first_bound = 0, k = 0, part
        self.spans.count = min(max(self.size // LEAST_SPAN, 1), MOST_SPANS)
        for part in range(self.spans.count):
            end = self.size * (part + 1) // self.spans.count
            while k < self.bounds and self._index[k] < end:
                k += 1
            self.spans.each[part] = Span(first, min(max(self.n, first), end), end, first_bound, k)
            first, first_bound = end, k

    cdef void list_limits(self) noexcept:
        """Each bound's value, and 1 if its entry has no other bound."""
        cdef Py_ssize_t j, k
        for k in range(self.bounds):
            j = self._index[k]
            self._limit[k] = self._lower[j] if self._sign[k] > 0 else self._upper[j]
            self._one_sided[k] = not (isfinite(self._lower[j]) and isfinite(self._upper[j]))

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

    def set_scaling(self, Scaling scaling not None):
        """Restate the limits in new factors. Points keep their own, until they too are restated."""
        cdef double* new = doubles(scaling.factors, self.size)
        cdef Py_ssize_t j
        for j in range(self.size):
            self._lower[j] *= new[j] * self._unit[j]
            self._upper[j] *= new[j] * self._unit[j]
            self._unit[j] = 1 / new[j]
        self.scaling, self.objective_scale, self.scale, self._scale = scaling, scaling.objective, scaling.factors, new
        self.list_limits()


cdef class Point:
    """Primal and dual variables, the functions there, and what `_errors.measure` last found.

    That is the errors, the largest slope of f, the largest `magnitude` of a variable and `distance` from the origin,
    and the sum of the rows' squared violations in the user's units.
    """

    def __init__(self, Form form not None):
        self.form, self.scaling = form, form.scaling
        self.attach(zeros(form.size + 2 * (form.m + form.n + form.bounds), cnp.NPY_FLOAT64), zeros(0, cnp.NPY_FLOAT64))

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
        self.scaling, self.objective, self.barrier = other.scaling, other.objective, other.barrier
        self.parts, self.primal_error, self.dual_error = other.parts, other.primal_error, other.dual_error
        self.complementarity_error, self.user_error = other.complementarity_error, other.user_error
        self.violation, self.error, self.squared_violation = other.violation, other.error, other.squared_violation
        self.gradient_norm, self.magnitude, self.distance = other.gradient_norm, other.magnitude, other.distance

    def clear(self):
        memset(self._w, 0, cnp.PyArray_NBYTES(self.block))
        memset(self._jacobian, 0, self.entries * sizeof(double))

    cpdef copy(self, Point other):
        """Become a copy of `other`."""
        if other is None or other.form is not self.form:
            raise ValueError("the points are of different forms")
        if self.entries != other.entries:
            self.attach(self.block, zeros(other.entries, cnp.NPY_FLOAT64))
        memcpy(self._w, other._w, cnp.PyArray_NBYTES(self.block))
        memcpy(self._jacobian, other._jacobian, self.entries * sizeof(double))
        self.copy_scalars(other)

    def clone(self):
        cdef Point twin = Point.__new__(Point)
        twin.form = self.form
        twin.attach(zeros(cnp.PyArray_SIZE(self.block), cnp.NPY_FLOAT64), zeros(self.entries, cnp.NPY_FLOAT64))
        twin.copy(self)
        return twin

    cpdef swap(self, Point other):
        """Trade places with `other`, without copying."""
        if other is None or other.form is not self.form:
            raise ValueError("the points are of different forms")
        block, jacobian = self.block, self.jacobian
        self.attach(other.block, other.jacobian)
        other.attach(block, jacobian)
        cdef Point mine = Point.__new__(Point)
        mine.copy_scalars(self)
        self.copy_scalars(other)
        other.copy_scalars(mine)

    cpdef bint store_values(self, double objective, cnp.ndarray constraints) except -1:
        """Scale and keep f and c. Return whether they are finite."""
        cdef Form form = self.form
        cdef double* c = doubles(constraints, form.m)
        cdef Py_ssize_t i, n = form.n
        cdef bint finite = isfinite(objective)
        self.scaling, self.objective = form.scaling, objective * form.objective_scale
        for i in range(form.m):
            self._c[i] = c[i] * form._scale[n + i]
            finite &= isfinite(self._c[i]) != 0 or form._kind[n + i] == IGNORED
        return finite

    cpdef bint store_gradient(self, cnp.ndarray gradient) except -1:
        """Scale and keep ∇f. Return whether it is finite for the moving variables."""
        cdef Form form = self.form
        cdef double* g = doubles(gradient, form.n)
        cdef Py_ssize_t j
        cdef bint finite = True
        for j in range(form.n):
            self._gradient[j] = g[j] * form.objective_scale * form._unit[j]
            finite &= isfinite(self._gradient[j]) != 0 or form._kind[j] == FIXED
        return finite

    cpdef bint store_jacobian(self, cnp.ndarray values) except -1:
        """Scale and keep J. Return whether it is finite for the moving variables and the rows with limits."""
        cdef Form form = self.form
        cdef Py_ssize_t k, count = cnp.PyArray_SIZE(form.rows)
        cdef double* v = doubles(values, count)
        cdef double* row_scale = form._scale + form.n
        cdef bint finite = True
        if self.entries != count:
            self.attach(self.block, zeros(count, cnp.NPY_FLOAT64))
        for k in range(count):
            self._jacobian[k] = v[k] * row_scale[form._rows[k]] * form._unit[form._cols[k]]
            if not isfinite(self._jacobian[k]):
                if form._kind[form.n + form._rows[k]] == IGNORED:
                    self._jacobian[k] = 0
                elif form._kind[form._cols[k]] != FIXED:
                    finite = False
        return finite

    cpdef user_x(self):
        cdef Py_ssize_t j
        cdef cnp.ndarray out = zeros(self.form.n, cnp.NPY_FLOAT64)
        cdef double* x = doubles(out, 0)
        for j in range(self.form.n):
            x[j] = self._w[j] * self.form._unit[j]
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
            v[k] = self._jacobian[k] * form._scale[form._cols[k]] * form._unit[form.n + form._rows[k]]
        return out

    cpdef row_weights(self):
        """The multipliers of the user's rows in the scaled Lagrangian."""
        cdef Py_ssize_t i
        cdef cnp.ndarray out = zeros(self.form.m, cnp.NPY_FLOAT64)
        cdef double* y = doubles(out, 0)
        for i in range(self.form.m):
            y[i] = self._y[i] * self.form._scale[self.form.n + i]
        return out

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
