"""The blocks of the Newton system (10), with slacks and bound multipliers condensed out.

    [ H + Σx + delta I        Jᵀ        ] [δx]   [ pull_x                 ]
    [ J                 -rho I - 1/Σs   ] [δy] = [ pull_s / Σs - residual ]

Σ = z · stiffness, and `pull` is minus the gradient of the Lagrangian with each z at its `target`.
Fixed variables and rows without limits keep their place, as rows of ±I.
"""

cimport numpy as cnp
from libc.float cimport DBL_MIN
from libc.math cimport fabs, isfinite
from libc.stdint cimport int32_t
from libc.string cimport memset

from linalg.native.threads._team cimport share as share_parts
from regip_core._arrays cimport doubles, ints, zeros
from regip_core.method.kkt._step cimport Step
from regip_core.method.subproblem._subproblem cimport Subproblem
from regip_core.model._form cimport FIXED, IGNORED, MOVING, Form, Point
from regip_core.model._spans cimport Span, over

cnp.import_array()


def triplets(Form form not None, cnp.ndarray hessian_rows, cnp.ndarray hessian_cols):
    """The positions of J's and then H's entries. Those that do not count are sent to (0, 0)."""
    cdef Py_ssize_t k, i, j, entries = cnp.PyArray_SIZE(form.rows), count = cnp.PyArray_SIZE(hessian_rows)
    cdef cnp.ndarray rows = zeros(entries + count, cnp.NPY_INT32), cols = zeros(entries + count, cnp.NPY_INT32)
    cdef int32_t* row = ints(rows, 0)
    cdef int32_t* col = ints(cols, 0)
    cdef int32_t* h_row = ints(hessian_rows, count)
    cdef int32_t* h_col = ints(hessian_cols, count)
    for k in range(entries):
        i, j = form.n + form._rows[k], form._cols[k]
        if form._kind[i] != IGNORED and form._kind[j] == MOVING:
            row[k], col[k] = i, j
    for k in range(count):
        i, j = h_row[k], h_col[k]
        if form._kind[i] == MOVING and form._kind[j] == MOVING:
            row[entries + k], col[entries + k] = i, j
    return rows, cols


cdef struct Operands:
    void* blocks
    void* subproblem
    void* point
    void* step  # which may be None
    double* hessian
    double mu, share
    bint rows


cdef struct Centring:
    void* blocks
    void* point
    void* step
    double primal, dual, low, high, share


cdef class Blocks:
    def __init__(self, Form form not None, matrix, cnp.ndarray hessian_rows, cnp.ndarray hessian_cols):
        """`matrix` was built on `triplets(form, hessian_rows, hessian_cols)`. Any further rows have no right side."""
        self.form, self.matrix, self.pattern = form, matrix, (hessian_rows, hessian_cols)
        self.entries, self.count = cnp.PyArray_SIZE(form.rows), cnp.PyArray_SIZE(hessian_rows)
        self.h_row, self.h_col = ints(hessian_rows, self.count), ints(hessian_cols, self.count)
        self.stored, self.stored_primal = len(matrix.values), matrix.starts[form.n]
        self.values = doubles(matrix.values, form.size)
        self.slots, self.diagonal = ints(matrix.slots, self.entries + self.count), ints(matrix.diagonal, form.size)
        self.right, self.solution = zeros(matrix.size, cnp.NPY_FLOAT64), zeros(matrix.size, cnp.NPY_FLOAT64)
        self._right, self._solution = doubles(self.right, 0), doubles(self.solution, 0)
        self.block = zeros(3 * form.size + 3 * form.bounds + form.m, cnp.NPY_FLOAT64)
        self.curvature = doubles(self.block, 0)
        self.diagonal_sum = self.curvature + form.size
        self.pull = self.diagonal_sum + form.size
        self.force = self.pull + form.size
        self.sigma = self.force + form.bounds
        self.target = self.sigma + form.bounds
        self.residual = self.target + form.bounds

    cpdef load(self, Subproblem sub, Point p, cnp.ndarray hessian):
        """Write J, H (None for zero; entries that are not finite count as zero) and Σ."""
        cdef Operands o = Operands(<void*>self, <void*>sub, <void*>p, NULL, NULL, 0, 0, False)
        sub.check(p)
        if hessian is not None:
            o.hessian = doubles(hessian, self.count)
        if self.form.spans.count > 1:
            with nogil:
                share_parts(load_block, &o, 2)
        else:
            load_block(&o, 0, 0)
            load_block(&o, 1, 0)
        over(&self.form.spans, load_span, &o, NULL, 0, 0)

    cpdef regularize(self, double delta, double rho):
        """Write the diagonal."""
        cdef Form form = self.form
        cdef Py_ssize_t j
        for j in range(form.n):
            self.values[self.diagonal[j]] = self.diagonal_sum[j] + delta if form._kind[j] == MOVING else 1
        for j in range(form.n, form.size):
            if form._kind[j] == MOVING:
                self.values[self.diagonal[j]] = -rho - 1 / self.diagonal_sum[j]
            else:
                self.values[self.diagonal[j]] = -rho if form._kind[j] == FIXED else -1

    cdef int begin(self, Subproblem sub, Point p) except -1:
        """The right side without the bounds."""
        sub.check(p)
        begin_right(self.form, self, sub, p, whole(self.form))
        return 0

    cpdef aim(self, Subproblem sub, Point p, double mu, Step predictor=None, double share=1, bint rows=True):
        """Write the right side for `mu`, with `share` of the predictor's second-order term in z = mu · force.

        Without `rows`, the step is to leave their residual as it is.
        """
        cdef Operands o = Operands(<void*>self, <void*>sub, <void*>p, <void*>predictor, NULL, mu, share, rows)
        sub.check(p)
        over(&self.form.spans, aim_span, &o, NULL, 0, 0)

    def centre(
        self, Point p not None, Step step not None, double primal, double dual, double low, double high, double share
    ):
        """Add to the right side `share` of what brings each gap · z between `low` and `high`, after these lengths."""
        cdef Centring o = Centring(<void*>self, <void*>p, <void*>step, primal, dual, low, high, share)
        if p.form is not self.form or step.form is not self.form:
            raise ValueError("the point or the step is of another form")
        over(&self.form.spans, centre_span, &o, NULL, 0, 0)

    def aim_at_solution(self, Subproblem sub not None, Point p):
        """Write the right side for mu = 0 at `p`, for a matrix that was written at this point or at the one before."""
        cdef Form form = self.form
        cdef Py_ssize_t j, k
        self.begin(sub, p)
        for j in range(form.m):
            self.residual[j] = p._c[j] - p._w[form.n + j]
        for k in range(form.bounds):
            self.target[k] = p._z[k] * (1 - min(1, self.force[k] / sub.force(p._gap[k])))
            self.pull[form._index[k]] += form._sign[k] * self.target[k]
        self.condense()

    def aim_at_equalities(self, Point p not None):
        """Write a right side that is only the equalities' violation."""
        cdef Form form = self.form
        cdef Py_ssize_t i, n = form.n
        if p.form is not form:
            raise ValueError("the point is of another form")
        memset(self.pull, 0, form.size * sizeof(double))
        for i in range(form.m):
            self.residual[i] = p._c[i] - p._w[n + i] if form._kind[n + i] == FIXED else 0
        self.condense()

    def pin(self, Subproblem sub not None, Point p, cnp.ndarray active, double stiff, double slack):
        """Replace the barrier in the matrix by springs: `stiff` ones on the active bounds, `slack` ones on the rest."""
        cdef Py_ssize_t j, k
        cdef double* on = doubles(active, self.form.bounds)
        sub.check(p)
        for j in range(self.form.size):
            self.diagonal_sum[j] = self.curvature[j]
        for k in range(self.form.bounds):
            self.sigma[k] = stiff if on[k] else slack
            self.diagonal_sum[self.form._index[k]] += self.sigma[k]

    def aim_pinned(self, Subproblem sub not None, Point p, cnp.ndarray active):
        """Write the right side that closes the active gaps and zeroes the other multipliers."""
        cdef Py_ssize_t k
        cdef double* on = doubles(active, self.form.bounds)
        self.begin(sub, p)
        for k in range(self.form.bounds):
            self.target[k] = p._z[k] - self.sigma[k] * p._gap[k] if on[k] else 0
            self.pull[self.form._index[k]] += self.form._sign[k] * self.target[k]
        self.condense()

    def correct(self, Subproblem sub not None, Point trial, double alpha):
        """Second-order correction: residual ← alpha · residual + the residual at `trial`."""
        cdef Py_ssize_t i
        sub.check(trial)
        for i in range(self.form.m):
            self.residual[i] = alpha * self.residual[i] + sub.residual(trial, i)
        self.condense()

    def least_squares(self, Subproblem sub not None, Point p):
        """Replace the system by the one whose δy minimizes the residual of stationarity."""
        cdef Form form = self.form
        cdef Py_ssize_t j, k
        self.load(sub, p, None)
        self.aim(sub, p, 0, None, 1, False)
        for j in range(form.size):
            self.diagonal_sum[j] = 1
        for k in range(form.bounds):
            self.pull[form._index[k]] += form._sign[k] * p._z[k]
        self.condense()

    def nearest(self, Subproblem sub not None, Point p):
        """Write the right side for which the system of `least_squares` gives the shortest move onto the rows."""
        cdef Py_ssize_t i
        sub.check(p)
        memset(self.pull, 0, self.form.size * sizeof(double))
        for i in range(self.form.m):
            self.residual[i] = p._c[i] - p._w[self.form.n + i]
        self.condense()

    def push(self, cnp.ndarray force):
        """Write a right side that is only a force on x."""
        cdef Form form = self.form
        cdef double* f = doubles(force, form.n)
        cdef Py_ssize_t j
        memset(self.pull, 0, form.size * sizeof(double))
        memset(self.target, 0, (form.bounds + form.m) * sizeof(double))
        for j in range(form.n):
            self.pull[j] = f[j] if form._kind[j] == MOVING else 0
        self.condense()

    cdef void condense(self) noexcept:
        condense_right(self.form, self, whole(self.form))

    cpdef expand(self, Subproblem sub, Point p, Step step):
        """Recover δs and δz from the solution, and take the step's measures."""
        cdef Operands o = Operands(<void*>self, <void*>sub, <void*>p, <void*>step, NULL, 0, 0, False)
        cdef double[10] found
        sub.check(p)
        over(&self.form.spans, expand_span, &o, found, 5, 5)
        step.change, step.slope, step.lag, step.linearized = found[0], found[1], found[2], found[3]
        step.violation, step.norm, step.relative_norm, step.y_norm = found[4], found[5], found[6], found[7]
        step.gap_rate, step.z_rate = found[8], found[9]


cdef inline Span whole(Form form) noexcept:
    return Span(0, form.n, form.size, 0, form.bounds)


cdef void load_block(void* operands, int part, int member) noexcept nogil:
    cdef Operands* o = <Operands*>operands
    if part:
        write_jacobian(<Blocks>o.blocks, <Point>o.point)
    else:
        write_hessian((<Blocks>o.blocks).form, <Blocks>o.blocks, o.hessian)


cdef inline void write_jacobian(Blocks b, Point p) noexcept nogil:
    cdef Py_ssize_t k
    memset(b.values + b.stored_primal, 0, (b.stored - b.stored_primal) * sizeof(double))
    for k in range(min(p.entries, b.entries)):
        if b.slots[k]:
            b.values[b.slots[k]] += p._jacobian[k]


cdef inline void write_hessian(Form form, Blocks b, double* h) noexcept nogil:
    cdef Py_ssize_t i, j, k
    cdef int32_t* slot = b.slots + b.entries
    memset(b.values, 0, b.stored_primal * sizeof(double))
    for k in range(b.count if h else 0):
        i, j = b.h_row[k], b.h_col[k]
        if form._kind[i] == MOVING and form._kind[j] == MOVING and isfinite(h[k]):
            b.values[slot[k]] += h[k] * form._unit[i] * form._unit[j]


cdef void load_span(void* operands, Span s, double* found) noexcept nogil:
    cdef Operands* o = <Operands*>operands
    sum_diagonal(<Blocks>o.blocks, <Subproblem>o.subproblem, <Point>o.point, s)


cdef inline void sum_diagonal(Blocks b, Subproblem sub, Point p, Span s) noexcept nogil:
    cdef Py_ssize_t j, k
    for j in range(s.first, s.split):
        b.diagonal_sum[j] = b.curvature[j] = b.values[b.diagonal[j]]
    for j in range(s.split, s.end):
        b.diagonal_sum[j] = 0
    for k in range(s.first_bound, s.end_bound):
        b.force[k], b.sigma[k] = sub.force(p._gap[k]), p._z[k] * sub.stiffness(p._gap[k])
        b.diagonal_sum[b.form._index[k]] += b.sigma[k]


cdef inline void begin_right(Form form, Blocks b, Subproblem sub, Point p, Span s) noexcept nogil:
    cdef Py_ssize_t i, j, n = form.n
    for j in range(s.first, s.split):
        b.pull[j] = -(sub.weight * p._gradient[j] + p._jty[j]) if form._kind[j] == MOVING else 0
    for i in range(s.split - n, s.end - n):
        b.pull[n + i], b.residual[i] = p._y[i], sub.residual(p, i)


cdef inline void condense_right(Form form, Blocks b, Span s) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(s.first, s.split):
        b._right[j] = b.pull[j]
    for j in range(s.split, s.end):
        b._right[j] = 0 if form._kind[j] == IGNORED else -b.residual[j - form.n]
        if form._kind[j] == MOVING:
            b._right[j] += b.pull[j] / b.diagonal_sum[j]


cdef void aim_span(void* operands, Span s, double* found) noexcept nogil:
    cdef Operands* o = <Operands*>operands
    aim_right((<Blocks>o.blocks).form, <Blocks>o.blocks, <Subproblem>o.subproblem, <Point>o.point, <Step>o.step, o[0], s)


cdef inline void aim_right(
    Form form, Blocks b, Subproblem sub, Point p, Step predictor, Operands o, Span s
) noexcept nogil:
    cdef Py_ssize_t i, j, k
    begin_right(form, b, sub, p, s)
    for i in range(s.split - form.n, s.end - form.n):
        b.residual[i] = b.residual[i] + sub._relaxation[i] * (sub.mu - o.mu) if o.rows else 0
    for k in range(s.first_bound, s.end_bound):
        j, b.target[k] = form._index[k], o.mu * b.force[k]
        if predictor is not None:
            b.target[k] -= o.share * predictor._z[k] * form._sign[k] * predictor._w[j] * b.sigma[k] / p._z[k]
        b.pull[j] += form._sign[k] * (b.target[k] - o.mu * sub.linear_term(k))
    condense_right(form, b, s)


cdef void centre_span(void* operands, Span s, double* found) noexcept nogil:
    cdef Centring* o = <Centring*>operands
    centre_right((<Blocks>o.blocks).form, <Blocks>o.blocks, <Point>o.point, <Step>o.step, o[0], s)


cdef inline void centre_right(Form form, Blocks b, Point p, Step step, Centring o, Span s) noexcept nogil:
    cdef Py_ssize_t j, k
    cdef double product, change
    for k in range(s.first_bound, s.end_bound):
        j = form._index[k]
        product = (p._gap[k] + o.primal * form._sign[k] * step._w[j]) * (p._z[k] + o.dual * step._z[k])
        change = o.share * max(min(max(product, o.low), o.high) - product, -o.high) * b.force[k]
        b.target[k] += change
        b.pull[j] += form._sign[k] * change
    condense_right(form, b, s)


cdef void expand_span(void* operands, Span s, double* found) noexcept nogil:
    cdef Operands* o = <Operands*>operands
    recover((<Blocks>o.blocks).form, <Blocks>o.blocks, <Subproblem>o.subproblem, <Point>o.point, <Step>o.step, s, found)


cdef inline void recover(Form form, Blocks b, Subproblem sub, Point p, Step step, Span s, double* found) noexcept nogil:
    cdef Py_ssize_t j, k, n = form.n
    cdef double change, share, slope = 0, push = 0, norm = 0, relative = 0, y_norm = 0, lag = 0, linearized = 0
    cdef double gap_rate = 0, z_rate = 0, violation = 0
    for j in range(s.first, s.split):
        step._w[j] = change = b._solution[j] if form._kind[j] == MOVING else 0
        if change != 0:
            slope += p._gradient[j] * change
            norm = max(norm, fabs(change))
            if fabs(change) > relative * fabs(p._w[j]):
                relative = fabs(change) / (DBL_MIN + fabs(p._w[j]))
    found[0] = slope
    slope *= sub.weight
    for j in range(s.split, s.end):
        step._y[j - n] = change = b._solution[j]
        step._w[j], share = 0, 1
        if form._kind[j] == MOVING:
            step._w[j] = (b.pull[j] + change) / b.diagonal_sum[j]
            share = sub.rho * b.diagonal_sum[j]
            share /= 1 + share
        slope += sub.rho * p._y[j - n] * change
        y_norm = max(y_norm, fabs(change))
        linearized += sub.rho * fabs(p._y[j - n] + change - sub._estimate[j - n])
        if form._kind[j] != IGNORED:
            violation += fabs(sub.violation(p, j - n))
        lag += sub.rho * fabs(change) * share
    for k in range(s.first_bound, s.end_bound):
        change = form._sign[k] * step._w[form._index[k]]
        step._z[k] = b.target[k] - p._z[k] - b.sigma[k] * change
        push += (sub.linear_term(k) - b.force[k]) * change
        if -change > gap_rate * p._gap[k]:
            gap_rate = -change / p._gap[k]
        if -step._z[k] > z_rate * p._z[k]:
            z_rate = -step._z[k] / p._z[k]
    found[1], found[2], found[3], found[4] = slope + sub.mu * push, lag, linearized, violation
    found[5], found[6], found[7], found[8], found[9] = norm, relative, y_norm, gap_rate, z_rate
