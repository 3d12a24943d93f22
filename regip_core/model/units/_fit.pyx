"""The fit of the variables' units in logarithms, and what it starts from."""

cimport numpy as cnp
from libc.math cimport INFINITY, exp2, fabs, frexp, isfinite
from libc.stdint cimport int32_t
from libc.string cimport memset

from regip_core._arrays cimport doubles, ints, zeros
from regip_core.model._form cimport IGNORED, MOVING, Form, Point

cnp.import_array()

# Products of a few units must stay in range.
cdef double MOST_DIGITS = 300


def box(cnp.ndarray start, cnp.ndarray lower, cnp.ndarray upper):
    """For each variable, the distance between its bounds, and from the start to the nearest that it is not on."""
    cdef Py_ssize_t j, n = cnp.PyArray_SIZE(start)
    cdef cnp.ndarray widths = zeros(n, cnp.NPY_FLOAT64), rooms = zeros(n, cnp.NPY_FLOAT64)
    cdef double* width = doubles(widths, 0)
    cdef double* room = doubles(rooms, 0)
    cdef double* x = doubles(start, n)
    cdef double* low = doubles(lower, n)
    cdef double* high = doubles(upper, n)
    cdef double below, above
    for j in range(n):
        below, above = x[j] - low[j], high[j] - x[j]
        width[j], room[j] = below + above, above if below == 0 or 0 < above < below else below
    return widths, rooms


def diagonal_of(Py_ssize_t n, cnp.ndarray rows, cnp.ndarray cols, cnp.ndarray values):
    """Of a matrix in triplets. An entry that is not finite counts as zero."""
    cdef Py_ssize_t k, count = cnp.PyArray_SIZE(values)
    cdef cnp.ndarray result = zeros(n, cnp.NPY_FLOAT64)
    cdef double* diagonal = doubles(result, 0)
    cdef double* v = doubles(values, count)
    cdef int32_t* row = ints(rows, count)
    cdef int32_t* col = ints(cols, count)
    for k in range(count):
        if row[k] == col[k] and isfinite(v[k]):
            diagonal[row[k]] += v[k]
    return result


def without_offsets(
    Point p not None, cnp.ndarray start, cnp.ndarray distances, cnp.ndarray diagonal, double ratio, double share
):
    """The start's magnitudes, cut to `ratio` times each variable's length, but to no less than their `share`.

    A length is the longest move that takes one of the variable's rows to a limit, or f to its vertex along it. Failing
    those, it is the move that changes f by its value. A row that is at its limit shows a start that was computed, whose
    lengths say only how good it is.
    """
    cdef Form form = p.form
    cdef Py_ssize_t i, j, k, n = form.n
    cdef cnp.ndarray result = zeros(n, cnp.NPY_FLOAT64)
    cdef double* length = doubles(result, 0)
    cdef double* x = doubles(start, n)
    cdef double* distance = doubles(distances, form.m)
    cdef double* h = doubles(diagonal, n)
    for k in range(p.entries):
        i, j = form._rows[k], form._cols[k]
        if p._jacobian[k] and form._kind[n + i] != IGNORED:
            length[j] = max(length[j], (distance[i] or INFINITY) * form._scale[n + i] / fabs(p._jacobian[k]) * form._unit[j])
    for j in range(n):
        if h[j]:
            length[j] = max(length[j], fabs(p._gradient[j] * form._scale[j] / form.objective_scale / h[j]))
        if p._gradient[j] and not length[j]:
            length[j] = fabs(p.objective / p._gradient[j]) * form._unit[j]
        length[j] = min(max(ratio * length[j], share * fabs(x[j])), fabs(x[j])) if length[j] else fabs(x[j])
    return result


def raise_to_share(cnp.ndarray units, cnp.ndarray widths, cnp.ndarray shares, double least):
    """Raise each unit until its share is `least`, unless that is zero. None ends above its width, and none at zero."""
    cdef Py_ssize_t j, n = cnp.PyArray_SIZE(units)
    cdef double* u = doubles(units, n)
    cdef double* width = doubles(widths, n)
    cdef double* share = doubles(shares, n)
    for j in range(n):
        u[j] = min(u[j] * (least / share[j]) if 0 < share[j] < least else u[j], width[j]) if width[j] else 1


cdef inline double log_2(double value) noexcept:
    """Piecewise linear, and so exact for a change by a power of two."""
    cdef int exponent
    cdef double fraction = frexp(fabs(value), &exponent)
    return exponent + 2 * fraction - 2


cdef class Logarithms:
    """Equations `power · log uⱼ - log rᵢ = -log |value|` for the units u of the variables and r of the functions.

    The unknowns are the n variables, the m rows, the objective, and one that is held at zero and stands for the number 1.
    """

    cdef Py_ssize_t nodes, count, ceilings
    cdef double slack
    cdef cnp.ndarray indices, numbers
    cdef int32_t* first
    cdef int32_t* second
    cdef double* power
    cdef double* target
    cdef double* weight

    def __init__(
        self, Point p not None, cnp.ndarray start, double trust, cnp.ndarray room, double slack, cnp.ndarray distances,
        cnp.ndarray diagonal,
    ):
        """Ask that these be near 1: `start`, with the weight `trust`; ∇f, J and H's `diagonal`; f and the `distances`.

        `room` is a ceiling for each variable's unit. While the unit is below it, it has only the weight `slack`.
        """
        cdef Form form = p.form
        cdef Py_ssize_t i, j, k, n = form.n, objective = form.size, one = form.size + 1
        cdef Py_ssize_t most = 4 * n + p.entries + form.m + 1
        cdef double* x = doubles(start, n)
        cdef double* ceiling = doubles(room, n)
        cdef double* distance = doubles(distances, form.m)
        cdef double* h = doubles(diagonal, n)
        self.nodes = form.size + 2
        self.indices, self.numbers = zeros(2 * most, cnp.NPY_INT32), zeros(3 * most, cnp.NPY_FLOAT64)
        self.first, self.power = ints(self.indices, 0), doubles(self.numbers, 0)
        self.second, self.target, self.weight = self.first + most, self.power + most, self.power + 2 * most
        for j in range(n):
            if form._kind[j] == MOVING:
                self.add(j, 1, one, 1 / x[j], trust)
                self.add(j, 1, objective, p._gradient[j] * form._scale[j] / form.objective_scale, 1)
                self.add(j, 2, objective, h[j], 1)
        for k in range(p.entries):
            i, j = n + form._rows[k], form._cols[k]
            if form._kind[j] == MOVING and form._kind[i] != IGNORED:
                self.add(j, 1, i, p._jacobian[k] * form._scale[j] * form._unit[i], 1)
        for i in range(form.m):
            self.add(n + i, 1, one, 1 / distance[i], 1)
        self.add(objective, 1, one, form.objective_scale / p.objective, 1)
        self.ceilings, self.slack = self.count, slack
        for j in range(n):
            if form._kind[j] == MOVING:
                self.add(j, 1, one, 1 / ceiling[j], 1)

    cdef inline void add(self, Py_ssize_t first, double power, Py_ssize_t second, double value, double weight) noexcept:
        cdef Py_ssize_t k = self.count
        if 0 < fabs(value) < INFINITY:
            self.first[k], self.second[k], self.power[k] = first, second, power
            self.target[k], self.weight[k] = -log_2(value), weight
            self.count += 1

    def guess(self, int sweeps):
        """Spread outwards from the number 1: an unknown takes the mean of what its known neighbours say.

        The ceilings speak only where nothing else has. An unknown that is not reached stays 0.
        """
        cdef cnp.ndarray result = zeros(self.nodes, cnp.NPY_FLOAT64), work = zeros(3 * self.nodes, cnp.NPY_FLOAT64)
        cdef double* a = doubles(result, 0)
        cdef double* known = doubles(work, 0)
        cdef double* total = known + self.nodes
        cdef double* votes = total + self.nodes
        cdef Py_ssize_t i, j, k, found = 1, heard = self.ceilings
        known[self.nodes - 1] = 1
        cdef int left = sweeps
        while (left and found) or heard < self.count:
            if not (left and found):
                left, heard = sweeps, self.count
            for k in range(heard):
                i, j = self.first[k], self.second[k]
                if known[j] > known[i]:
                    total[i] += self.weight[k] * (self.target[k] + a[j]) / self.power[k]
                    votes[i] += self.weight[k]
                elif known[i] > known[j]:
                    total[j] += self.weight[k] * (self.power[k] * a[i] - self.target[k])
                    votes[j] += self.weight[k]
            left, found = left - 1, 0
            for i in range(self.nodes):
                if votes[i] and not known[i]:
                    a[i], known[i], found = total[i] / votes[i], 1, 1
        return result

    def improve(self, cnp.ndarray logarithms, double outlier, int steps, double tolerance):
        """Steps of preconditioned conjugate gradients on the weighted squares, until one moves less than `tolerance`.

        An equation that is now missed by r has its weight divided by 1 + (r / outlier)².
        """
        cdef Py_ssize_t i, j, k, size = self.nodes - 1
        cdef cnp.ndarray work = zeros(4 * self.nodes + self.count, cnp.NPY_FLOAT64)
        cdef double* a = doubles(logarithms, self.nodes)
        cdef double* residual = doubles(work, 0)
        cdef double* inverse = residual + self.nodes
        cdef double* direction = inverse + self.nodes
        cdef double* image = direction + self.nodes
        cdef double* w = image + self.nodes
        cdef double miss, product = 0, before, bend, length, moved
        for k in range(self.count):
            i, j = self.first[k], self.second[k]
            miss = self.target[k] - self.power[k] * a[i] + a[j]
            w[k] = self.weight[k] / (1 + (miss / outlier) * (miss / outlier))
            if k >= self.ceilings:
                w[k] = self.slack * w[k] if miss > 0 else self.weight[k]
            residual[i] += w[k] * self.power[k] * miss
            residual[j] -= w[k] * miss
            inverse[i] += w[k] * self.power[k] * self.power[k]
            inverse[j] += w[k]
        for i in range(size):
            inverse[i] = 1 / inverse[i] if inverse[i] else 0
            direction[i] = inverse[i] * residual[i]
            product += direction[i] * residual[i]
        while steps and product > 0:
            memset(image, 0, self.nodes * sizeof(double))
            bend = 0
            for k in range(self.count):
                i, j = self.first[k], self.second[k]
                miss = self.power[k] * direction[i] - direction[j]
                image[i] += w[k] * self.power[k] * miss
                image[j] -= w[k] * miss
                bend += w[k] * miss * miss
            if not bend > 0:
                break
            length, before, product, moved = product / bend, product, 0, 0
            for i in range(size):
                a[i] += length * direction[i]
                residual[i] -= length * image[i]
                product += inverse[i] * residual[i] * residual[i]
                moved = max(moved, fabs(length * direction[i]))
            for i in range(size):
                direction[i] = inverse[i] * residual[i] + product / before * direction[i]
            steps = steps - 1 if moved > tolerance else 0

    def units(self, cnp.ndarray logarithms):
        """The numbers that have these logarithms, within the range that products of a few of them can bear."""
        cdef cnp.ndarray result = zeros(self.nodes, cnp.NPY_FLOAT64)
        cdef double* a = doubles(logarithms, self.nodes)
        cdef double* u = doubles(result, 0)
        cdef Py_ssize_t i
        for i in range(self.nodes):
            u[i] = exp2(min(max(a[i], -MOST_DIGITS), MOST_DIGITS))
        return result
