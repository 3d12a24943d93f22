"""A primal-dual direction, and points along it."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs

from regip_core._arrays cimport doubles, zeros
from regip_core.method.subproblem._subproblem cimport Subproblem
from regip_core.model._form cimport IGNORED, MOVING, Form, Point
from regip_core.model._spans cimport Span, over

cnp.import_array()

# A gap below this share of its limit has more digits than w, which is then set from it.
cdef double FINER = 0.01
# A gap and its w agree if they differ by less than this share of the limit.
cdef double ROUNDED = 1e-15


cdef struct Operands:
    void* step
    void* point
    void* trial
    double primal, rows, dual, keep


cdef class Step:
    """Changes of w, y and z, and their measures.

    `gap_rate` and `z_rate` are the largest fractions of a gap and of a z that the step takes away, and `slope` is the
    derivative of the subproblem's objective, and `change` that of f.
    `violation` is the 1-norm of the rows' violation before the step, and
    `linearized` is what the regularization leaves of it in the linearized rows, rho ‖y + δy - estimate‖₁. `lag` is
    rho ‖δy‖₁, counting an inequality only as far as its slack is stiffer than rho.
    """

    def __init__(self, Form form not None):
        self.form = form
        self.block = zeros(form.size + form.m + form.bounds, cnp.NPY_FLOAT64)
        self._w = doubles(self.block, 0)
        self._y = self._w + form.size
        self._z = self._y + form.m

    @property
    def w(self):
        return self.block[: self.form.size]

    @property
    def y(self):
        return self.block[self.form.size : self.form.size + self.form.m]

    @property
    def z(self):
        return self.block[self.form.size + self.form.m :]

    def mean_mu(self, Subproblem sub not None, Point p, double primal, double dual):
        """The mean over the bounds of the mu that would centre each, after these step lengths."""
        cdef Form form = self.form
        cdef Py_ssize_t k
        cdef double gap, total = 0
        sub.check(p)
        for k in range(form.bounds):
            gap = p._gap[k] + primal * form._sign[k] * self._w[form._index[k]]
            if gap > 0:
                total += sub.centring_mu(gap, max(p._z[k] + dual * self._z[k], 0))
        return total / form.bounds

    def penalty_slope(self, Subproblem sub not None, Point p):
        """The derivative of (5) with no estimate: weight · f + ‖c - s‖² / (2 rho) + mu b."""
        cdef Form form = self.form
        cdef Py_ssize_t i
        cdef double r, slope = self.slope
        sub.check(p)
        for i in range(form.m):
            if form._kind[form.n + i] != IGNORED:
                r = p._c[i] - p._w[form.n + i]
                slope += r * (p._y[i] + self._y[i] - r / sub.rho) - sub.rho * p._y[i] * self._y[i]
        return slope

    cpdef take(self, Point p, Point trial, double primal, double rows, double dual, double keep):
        """trial = p + (primal, rows, dual) · (δw, δy, δz), but no gap or z falls below `keep` of its size.

        Gaps are tracked apart from w, which cannot resolve a tiny distance from a large limit.
        """
        cdef Operands o = Operands(<void*>self, <void*>p, <void*>trial, primal, rows, dual, keep)
        if p is None or trial is None or p.form is not self.form or trial.form is not self.form:
            raise ValueError("the points are of another form")
        over(&self.form.spans, take_span, &o, NULL, 0, 0)


cdef void take_span(void* operands, Span s, double* found) noexcept nogil:
    cdef Operands* o = <Operands*>operands
    move((<Step>o.step).form, <Step>o.step, <Point>o.point, <Point>o.trial, o.primal, o.rows, o.dual, o.keep, s)


cdef inline void move(
    Form form, Step step, Point p, Point trial, double primal, double rows, double dual, double keep, Span s
) noexcept nogil:
    cdef Py_ssize_t j, k
    cdef double gap, limit
    cdef bint clipped
    for j in range(s.first, s.end):
        trial._w[j] = p._w[j] + primal * step._w[j]
    for j in range(s.split - form.n, s.end - form.n):
        trial._y[j] = p._y[j] + rows * step._y[j]
    for k in range(s.first_bound, s.end_bound):
        j, limit = form._index[k], form._limit[k]
        gap = p._gap[k] + primal * form._sign[k] * step._w[j]
        clipped = gap < keep * p._gap[k]
        if clipped:
            gap = keep * p._gap[k]
        if clipped or (gap < FINER * fabs(limit) and 2 * gap <= form._upper[j] - form._lower[j]):
            trial._w[j] = limit + form._sign[k] * gap
        trial._gap[k] = gap
        trial._z[k] = max(p._z[k] + dual * step._z[k], keep * p._z[k])
    for k in range(s.first_bound, s.end_bound):
        j, limit = form._index[k], form._limit[k]
        gap = form._sign[k] * (trial._w[j] - limit)
        if gap <= 0:
            trial._w[j] = limit
        elif fabs(gap - trial._gap[k]) > ROUNDED * fabs(limit):
            trial._gap[k] = gap


def largest_move(Point p not None, cnp.ndarray change, double least, double lost, bint costly):
    """The largest move of a variable, over its magnitude clipped to lie between `least` and its unit.

    A move counts only beyond the share `lost` of that magnitude, and with `costly` only if f depends on the variable.
    """
    cdef Py_ssize_t j
    cdef double* dx = doubles(change, p.form.n)
    cdef double largest = 0, size
    for j in range(p.form.n):
        if p.form._kind[j] == MOVING and (p._gradient[j] != 0 or not costly):
            size = (fabs(dx[j]) - lost * fabs(p._w[j])) / min(max(fabs(p._w[j]), least), 1)
            largest = max(largest, size) if size == size else INFINITY
    return largest


def moves_beyond(Point p not None, cnp.ndarray step, double length, double share):
    """Which variables move by more than `length`, or a `share` of a nonzero bound ahead. None if none does."""
    cdef Py_ssize_t j, n = p.form.n
    cdef double* move = doubles(step, n)
    cdef double ahead
    cdef cnp.ndarray found = None
    for j in range(n):
        ahead = fabs(p.form._lower[j] if move[j] < 0 else p.form._upper[j])
        if fabs(move[j]) > length or fabs(move[j]) > share * ahead > 0:
            if found is None:
                found = zeros(n, cnp.NPY_BOOL)
            (<char*>cnp.PyArray_DATA(found))[j] = 1
    return found
