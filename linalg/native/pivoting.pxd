# The choice of a pivot among the fully summed unknowns of a front.
#
# A pivot's *quality* is the reciprocal of the largest entry that it would put in L. It is judged against its own
# columns alone, so the diagonal may span any range.
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dgemv, idamax

from linalg.native.front cimport Front


cdef inline int choose_pivot(Front* f, int candidate, int horizon, double good, double threshold) noexcept nogil:
    """Try `candidate` alone, with the unknown before `horizon` to which it is most strongly joined, and that one alone.

    Takes the first that is `good`, or else the best, and returns its width; or 0 if it is below `threshold`. The pivot is
    moved to `f.done`, its block is in `f.diagonal` and `f.coupling`, and its columns are in `f.first` and `f.second`.
    """
    cdef double* first = f.first
    cdef double* second = f.second
    cdef int k = f.done, partner
    cdef double own = load_column(f, candidate, first), other = 0, joint, own_rest, other_rest
    cdef double pivot = settled(f, f.unknowns[candidate], own), other_pivot = 0
    cdef double alone, paired = 0, partner_alone = 0

    partner = k + largest_at(first + k, horizon - k)
    joint, first[partner] = first[partner], 0
    own_rest = fabs(first[k + largest_at(first + k, f.size - k)])
    alone = single_quality(pivot, max(own_rest, fabs(joint)))
    if alone < good and 0 < fabs(joint) < INFINITY:
        other = load_column(f, partner, second)
        second[candidate] = 0
        other_rest = fabs(second[k + largest_at(second + k, f.size - k)])
        other_pivot = settled(f, f.unknowns[partner], other)
        paired = pair_quality(own / joint, other / joint, own_rest / fabs(joint), other_rest / fabs(joint))
        partner_alone = single_quality(other_pivot, max(other_rest, fabs(joint)))
        second[candidate] = joint
    first[partner] = joint

    cdef double best = max(alone, paired, partner_alone)
    if best < threshold or best == 0:
        return 0
    if paired >= good or paired == best:
        swap(f, k, candidate)
        swap(f, k + 1, candidate if partner == k else partner)
        f.diagonal[k], f.diagonal[k + 1], f.coupling[k], f.coupling[k + 1] = own, other, joint, 0
        return 2
    if alone < best:
        f.first, f.second, candidate, pivot = second, first, partner, other_pivot
    swap(f, k, candidate)
    f.diagonal[k], f.coupling[k] = pivot, 0
    return 1


cdef inline double settled(Front* f, int32_t unknown, double pivot) noexcept nogil:
    """The 1×1 pivot to use for a computed diagonal entry, where rounding has decided its sign; 0 if there is none."""
    cdef double original = f.rules.values[f.rules.diagonal_slots[unknown]]
    if unknown < f.rules.primal:
        if fabs(pivot) <= 2 * DBL_EPSILON * fabs(original):
            return 0
    elif pivot > original and (f.excess == 0 or pivot == 0):
        # While the primal part is convex, elimination can only lower a row's diagonal. Dependent rows end here.
        pivot = min(original, -pivot)
    return pivot if 1e-290 < fabs(pivot) < INFINITY else 0


cdef inline double single_quality(double pivot, double largest) noexcept nogil:
    if pivot == 0 or not largest < INFINITY:
        return 0
    return fabs(pivot) / largest if largest > fabs(pivot) else 1


cdef inline double pair_quality(double a, double c, double first_rest, double second_rest) noexcept nogil:
    """For the block [a 1; 1 c], above columns whose largest entries are given. Cancellation disqualifies it."""
    cdef double determinant = fabs(a * c - 1)
    cdef double reach = max(fabs(c) * first_rest + second_rest, first_rest + fabs(a) * second_rest)
    if not (0.25 * max(1.0, fabs(a * c)) <= determinant < INFINITY and reach < INFINITY):
        return 0
    return determinant / reach if reach > determinant else 1


cdef inline double load_column(Front* f, int j, double* out) noexcept nogil:
    """Copy what is left of column `j`, up to date, with a zero for its diagonal entry, which is returned."""
    cdef int64_t size = f.size
    cdef int i, unit = 1, rows = f.size - f.done, pending = f.done - f.applied
    cdef double one = 1, minus_one = -1, entry, carried = 0
    cdef double* row = f.a + j
    for i in range(f.done, j):
        out[i] = row[i * size]
    memcpy(out + j, row + j * size, (size - j) * sizeof(double))
    if pending:
        for i in range(f.applied, f.done):
            entry = row[i * size]
            f.third[i] = carried + f.diagonal[i] * entry + f.coupling[i] * row[(i + 1) * size]
            carried = f.coupling[i] * entry
        dgemv("N", &rows, &pending, &minus_one, f.a + f.applied * size + f.done, &f.size, f.third + f.applied, &unit,
              &one, out + f.done, &unit)
    entry, out[j] = out[j], 0
    return entry


cdef inline int largest_at(double* x, int count) noexcept nogil:
    cdef int unit = 1, i, at = 0
    cdef double largest = 0
    if count > 32:
        return min(max(idamax(&count, x, &unit), 1), count) - 1  # in range whatever the BLAS makes of a NaN
    for i in range(count):
        if fabs(x[i]) > largest:
            largest, at = fabs(x[i]), i
    return at


cdef inline void swap(Front* f, int i, int j) noexcept nogil:
    """Exchange the summed unknowns `i <= j`."""
    if i == j:
        return
    cdef int64_t size = f.size, t
    cdef double* a = f.a
    cdef double* left = a + i * size
    cdef double* right = a + j * size
    if f.dense:  # a sparse front has already handed over its columns of L
        for t in range(f.done):
            a[t * size + i], a[t * size + j] = a[t * size + j], a[t * size + i]
    for t in range(f.done, i):
        a[t * size + i], a[t * size + j] = a[t * size + j], a[t * size + i]
    left[i], right[j] = right[j], left[i]
    for t in range(i + 1, j):
        left[t], a[t * size + j] = a[t * size + j], left[t]
    for t in range(j + 1, size):
        left[t], right[t] = right[t], left[t]
    f.unknowns[i], f.unknowns[j] = f.unknowns[j], f.unknowns[i]
    f.changed[i], f.changed[j] = f.changed[j], f.changed[i]
    f.first[i], f.first[j] = f.first[j], f.first[i]
    f.second[i], f.second[j] = f.second[j], f.second[i]
