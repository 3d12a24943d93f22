"""The barrier subproblem (6) with λ ≡ y, and its measures at a point.

    minimize  weight · f(x) + rho/2 ‖y‖² + mu b(w)   subject to   c(x) - s + rho (estimate - y) = 0

b includes the linear term `damping · gap` on one-sided bounds, which keeps it bounded below. The limit of row i is
moved by `relaxation[i] · mu`, which is outwards or zero.
"""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

from regip_core._arrays cimport doubles, zeros
from regip_core.method.subproblem._barrier cimport Barrier
from regip_core.model._form cimport FIXED, IGNORED, MOVING, Form, Point
from regip_core.model._spans cimport Span, over

from regip_core.method.subproblem._barrier import BARRIERS

cnp.import_array()

# A gap below this share of its slack is too small for the row's value to resolve.
cdef double RESOLVED = 1e-12


cdef struct Operands:
    void* subproblem
    void* point
    double spread


cdef class Residuals:
    """How far a point is from solving a subproblem, and the problem itself. It is never changed.

    `dual`, `primal` and `centrality` are the largest residuals of stationarity, the constraint and z = mu · force.
    `multipliers` is their mean magnitude. `violation` and `total_violation` are the largest and the sum of |c - s|.
    `mean_mu` is the mean over the bounds of the mu that would centre each, and `complementarity` the largest min(gap, z).
    """


cdef class Subproblem:
    def __init__(self, Form form not None, Barrier barrier not None, double rho, double mu, double weight, double damping):
        self.form, self.barrier, self.logarithmic = form, barrier, barrier is BARRIERS["log"]
        self.rho, self.mu, self.weight, self.damping = rho, mu, weight, damping
        self.estimate = zeros(form.m, cnp.NPY_FLOAT64)
        self.relaxation = zeros(form.m, cnp.NPY_FLOAT64)
        self._estimate, self._relaxation = doubles(self.estimate, 0), doubles(self.relaxation, 0)

    cdef int check(self, Point p) except -1:
        if p is None or p.form is not self.form:
            raise ValueError("the point is of another form")
        return 0

    def clone(self):
        cdef Subproblem twin = Subproblem(self.form, self.barrier, self.rho, self.mu, self.weight, self.damping)
        twin.copy(self)
        return twin

    def copy(self, Subproblem other not None):
        """Become a copy of `other`."""
        if other.form is not self.form or other.barrier is not self.barrier:
            raise ValueError("the subproblems are of different forms")
        self.rho, self.mu, self.weight, self.damping = other.rho, other.mu, other.weight, other.damping
        memcpy(self._relaxation, other._relaxation, self.form.m * sizeof(double))
        memcpy(self._estimate, other._estimate, self.form.m * sizeof(double))

    cpdef safeguard(self, Point p, double limit):
        """Take the point's y, clipped to ±limit, as the estimate."""
        cdef Py_ssize_t i
        self.check(p)
        for i in range(self.form.m):
            self._estimate[i] = min(max(p._y[i], -limit), limit)

    def relax(self, Point p, double share, double large):
        """Also relax, by `share`, each one-sided row that the point violates or whose multiplier exceeds `large`."""
        cdef Form form = self.form
        cdef Py_ssize_t i, n = form.n
        self.check(p)
        for i in range(form.m):
            if p._c[i] < form._lower[n + i] or p._c[i] > form._upper[n + i] or fabs(p._y[i]) > large:
                self._relaxation[i] = share * form._side[i]

    def fit_y(self, Point p):
        """Give the point the y that meets the constraint exactly."""
        cdef Py_ssize_t i
        self.check(p)
        for i in range(self.form.m):
            if self.form._kind[self.form.n + i] != IGNORED:
                p._y[i] += self.residual(p, i) / self.rho

    cpdef set_barrier(self, Point p):
        """Evaluate b at the point's gaps."""
        cdef Py_ssize_t k
        cdef double linear = 0
        self.check(p)
        for k in range(self.form.bounds):
            linear += self.linear_term(k) * p._gap[k]
        p.barrier = self.barrier.total(p._gap, self.form.bounds) + linear

    cpdef (double, double) merits(self, Point p) except *:
        """The 1-norm of the constraint, and the objective."""
        cdef Operands o = Operands(<void*>self, <void*>p, 0)
        cdef double[2] found
        self.check(p)
        over(&self.form.spans, merits_span, &o, found, 2, 0)
        return found[0], self.weight * p.objective + 0.5 * self.rho * found[1] + self.mu * p.barrier

    def infeasibility(self, Point p):
        """The largest magnitude, the sum of magnitudes and the sum of squares of c - s."""
        cdef Py_ssize_t i, n = self.form.n
        cdef double r, largest = 0, total = 0, squares = 0
        self.check(p)
        for i in range(self.form.m):
            if self.form._kind[n + i] != IGNORED:
                r = fabs(self.violation(p, i))
                largest, total, squares = max(largest, r), total + r, squares + r * r
        return largest, total, squares

    cpdef Residuals residuals(self, Point p):
        cdef Form form = self.form
        cdef Operands o = Operands(<void*>self, <void*>p, 0)
        cdef Residuals r = Residuals.__new__(Residuals)
        cdef double[8] found
        self.check(p)
        over(&form.spans, residuals_span, &o, found, 3, 5)
        r.multipliers, r.mean_mu = found[0] / max(1, form.m + form.bounds), found[1] / max(1, form.bounds)
        r.total_violation, r.violation, r.complementarity = found[2], found[3], found[4]
        r.dual, r.primal, r.centrality = found[5], found[6], found[7]
        return r

    cpdef centre(self, Point p, double spread):
        """Clip z to within a factor `spread` of mu · force."""
        cdef Operands o = Operands(<void*>self, <void*>p, spread)
        self.check(p)
        over(&self.form.spans, centre_span, &o, NULL, 0, 0)

    cpdef settle_slacks(self, Point p):
        """Zero a row's residual by moving its slack, where the slack's smaller gap does not shrink by it."""
        cdef Operands o = Operands(<void*>self, <void*>p, 0)
        self.check(p)
        over(&self.form.spans, settle_span, &o, NULL, 0, 0)


cdef void centre_span(void* operands, Span s, double* found) noexcept nogil:
    cdef Operands* o = <Operands*>operands
    clip_z(<Subproblem>o.subproblem, <Point>o.point, o.spread, s)


cdef inline void clip_z(Subproblem sub, Point p, double spread, Span s) noexcept nogil:
    cdef Py_ssize_t k
    cdef double central
    for k in range(s.first_bound, s.end_bound):
        central = sub.mu * sub.force(p._gap[k])
        p._z[k] = min(max(p._z[k], central / spread), central * spread)


cdef void settle_span(void* operands, Span s, double* found) noexcept nogil:
    cdef Operands* o = <Operands*>operands
    move_slacks((<Point>o.point).form, <Subproblem>o.subproblem, <Point>o.point, s)


cdef inline void move_slacks(Form form, Subproblem sub, Point p, Span s) noexcept nogil:
    cdef Py_ssize_t j, k = s.end_bound - 1, first
    cdef double move, before, after
    while k >= s.first_bound and form._index[k] >= form.n:
        j = form._index[k]
        first = k - 1 if k > 0 and form._index[k - 1] == j else k
        move = sub.residual(p, j - form.n)
        before = min(p._gap[first], p._gap[k])
        after = min(p._gap[first] + form._sign[first] * move, p._gap[k] + form._sign[k] * move)
        if after >= before and before > RESOLVED * fabs(p._w[j]):
            p._w[j] += move
            p._gap[k] += form._sign[k] * move
            if first < k:
                p._gap[first] += move
        k = first - 1


cdef void merits_span(void* o, Span s, double* found) noexcept nogil:
    find_merits(<Subproblem>(<Operands*>o).subproblem, <Point>(<Operands*>o).point, s, found)


cdef inline void find_merits(Subproblem sub, Point p, Span s, double* found) noexcept nogil:
    cdef Py_ssize_t i, n = sub.form.n
    cdef double violation = 0, squares = 0
    for i in range(s.split - n, s.end - n):
        if sub.form._kind[n + i] != IGNORED:
            violation += fabs(sub.residual(p, i))
            squares += p._y[i] * p._y[i]
    found[0], found[1] = violation, squares


cdef void residuals_span(void* operands, Span s, double* found) noexcept nogil:
    cdef Operands* o = <Operands*>operands
    find_residuals((<Point>o.point).form, <Subproblem>o.subproblem, <Point>o.point, s, found)


cdef inline void find_residuals(Form form, Subproblem sub, Point p, Span s, double* found) noexcept nogil:
    cdef Py_ssize_t i, j, k, n = form.n
    cdef double* r = form._scratch
    cdef double dual = 0, primal = 0, centrality = 0, multipliers = 0
    cdef double largest = 0, total = 0, mu = 0, complementarity = 0, violation
    for j in range(s.first, s.split):
        r[j] = sub.weight * p._gradient[j] + p._jty[j]
    for i in range(s.split - n, s.end - n):
        r[n + i] = -p._y[i]
        multipliers += fabs(p._y[i])
        if form._kind[n + i] != IGNORED:
            primal, violation = max(primal, fabs(sub.residual(p, i))), fabs(sub.violation(p, i))
            largest, total = max(largest, violation), total + violation
    for k in range(s.first_bound, s.end_bound):
        r[form._index[k]] -= form._sign[k] * (p._z[k] - sub.mu * sub.linear_term(k))
        centrality = max(centrality, p._gap[k] * fabs(p._z[k] - sub.mu * sub.force(p._gap[k])))
        multipliers += p._z[k]
        mu += sub.centring_mu(p._gap[k], p._z[k])
        complementarity = max(complementarity, min(p._gap[k], p._z[k]))
    for j in range(s.first, s.end):
        if form._kind[j] == MOVING:
            dual = max(dual, fabs(r[j]))
    found[0], found[1], found[2], found[3] = multipliers, mu, total, largest
    found[4], found[5], found[6], found[7] = complementarity, dual, primal, centrality
