"""The partial factorization of one front.

A sparse front skips zeros, updates at once and hands over sparse columns of L. A dense front keeps L in place, and
gathers a panel of pivots before each update on the BLAS.
"""

from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from linalg.native.factors cimport Factors, Pivot
from linalg.native.pivoting cimport choose_pivot, settled
from linalg.native.update cimport subtract_product

cdef enum:
    PANEL = 32


cdef int eliminate(Front* f, int inherited, Factors* factors) except -1 nogil:
    """Take pivots until none is left that is fit, or the inertia is proved wrong (`f.spare < 0`).

    The first `inherited` unknowns were delayed by children. Unfit unknowns stay behind the pivots, to be delayed in
    turn. Beyond the allowance, any nonzero pivot is fit. For a sparse front, `factors` must have room for its columns.
    """
    cdef bint root = f.size == f.summed
    if not f.dense:
        sweep_in_order(f, inherited, f.rules.threshold, factors)
    if f.dense or root:
        search(f, f.rules.good if root else f.rules.threshold, factors)
    if f.summed - f.done > f.allowance:
        search(f, 0, factors)
    return 0


cdef inline void sweep_in_order(Front* f, int horizon, double threshold, Factors* factors) noexcept nogil:
    """Keep to the fill-reducing order as far as stability allows.

    The unknowns from `f.done` to `horizon` have failed, and wait. Each is tried again when a pivot changes its column,
    and may pair with a later one that fails too. Nothing is pulled forward, since that would fill the front.
    """
    cdef int candidate, width, k
    memset(f.changed, 0, f.summed)
    while f.spare >= 0:
        candidate = f.done
        while candidate < horizon and not f.changed[candidate]:
            candidate += 1
        if candidate == f.summed:
            return
        horizon, f.changed[candidate] = max(horizon, candidate + 1), False
        if candidate == f.done and try_next_pivot(f, threshold, factors):
            width = 1
        elif horizon - f.done == 1:
            continue
        else:
            width = choose_pivot(f, candidate, horizon, threshold, threshold)
            if width == 0:
                continue
            take_chosen_pivot(f, width, factors)
        f.applied = f.done = f.done + width
        if f.done < horizon:
            for k in range(f.pivots[f.done - 1].length):
                if f.nonzeros[k] >= horizon:
                    break
                f.changed[f.nonzeros[k]] = True


cdef int search(Front* f, double threshold, Factors* factors) except -1 nogil:
    """Go round the summed unknowns, with any of them as a partner, until all that are left have failed in a row."""
    cdef int candidate = f.done, failures = 0, width
    while failures < f.summed - f.done and f.spare >= 0:
        if candidate >= f.summed:
            candidate = f.done
        width = choose_pivot(f, candidate, f.summed, f.rules.good, threshold)
        if width:
            take_chosen_pivot(f, width, factors)
        f.done += width
        candidate = max(candidate + 1, f.done)
        failures = 0 if width else failures + 1
        if not f.dense or f.done - f.applied >= PANEL:
            apply_panel(f)
    return apply_panel(f)


cdef inline bint try_next_pivot(Front* f, double threshold, Factors* factors) noexcept nogil:
    """The common case in a sparse front: the next unknown is fit as it stands."""
    cdef double* column = f.a + <int64_t>f.done * f.size
    cdef double pivot = settled(f, f.unknowns[f.done], column[f.done]), largest = 0
    cdef int count = gather(f, column), k
    for k in range(count):
        largest = max(fabs(f.third[k]), largest)
    if pivot == 0 or fabs(pivot) < threshold * largest:
        return False
    record_single(f, pivot)
    eliminate_single(f, count, factors)
    return True


cdef void take_chosen_pivot(Front* f, int width, Factors* factors) noexcept nogil:
    if width == 1:
        record_single(f, f.diagonal[f.done])
    else:
        record_pair(f)
    if f.dense:
        store_columns(f, width)
    elif width == 1:
        eliminate_single(f, gather(f, f.first), factors)
    else:
        eliminate_pair(f, factors)


cdef inline void record_single(Front* f, double pivot) noexcept nogil:
    f.pivots[f.done] = Pivot(1 / pivot, 0, f.unknowns[f.done], 0)
    count_signs(f, pivot < 0, f.unknowns[f.done] >= f.rules.primal)


cdef inline void record_pair(Front* f) noexcept nogil:
    cdef int k = f.done
    cdef double joint = f.coupling[k], a = f.diagonal[k] / joint, c = f.diagonal[k + 1] / joint
    cdef double scale = 1 / (joint * (a * c - 1))
    f.pivots[k] = Pivot(c * scale, -scale, f.unknowns[k], 0)
    f.pivots[k + 1] = Pivot(a * scale, 0, f.unknowns[k + 1], 0)
    count_signs(
        f, 1 if a * c < 1 else 2 * (f.diagonal[k] < 0),
        (f.unknowns[k] >= f.rules.primal) + (f.unknowns[k + 1] >= f.rules.primal),
    )


cdef inline void count_signs(Front* f, int negative, int rows) noexcept nogil:
    """The rows' own block is negative definite, so fewer negative pivots than rows can only be rounding."""
    negative = max(negative, rows - f.excess)
    f.negative += negative
    f.spare -= negative
    f.excess += negative - rows


cdef inline int gather(Front* f, double* column) noexcept nogil:
    """List the nonzeros of `column` below the pivot in `f.nonzeros` and `f.third`."""
    cdef int32_t* nonzeros = f.nonzeros
    cdef double* entries = f.third
    cdef int64_t i, count = 0
    cdef double entry
    for i in range(f.done + 1, f.size):
        entry = column[i]
        nonzeros[count], entries[count] = i, entry
        count += entry != 0
    return count


cdef inline void eliminate_single(Front* f, int count, Factors* factors) noexcept nogil:
    cdef double* values = <double*>(factors.values.data + factors.values.used)
    cdef int32_t* indices = <int32_t*>(factors.indices.data + factors.indices.used)
    cdef int32_t* nonzeros = f.nonzeros
    cdef double* entries = f.third
    cdef double* column
    cdef double inverse = f.pivots[f.done].inverse, multiplier
    cdef int64_t i, j, size = f.size
    for j in range(count):
        multiplier = values[j] = entries[j] * inverse
        indices[j], column = f.unknowns[nonzeros[j]], f.a + nonzeros[j] * size
        for i in range(j, count):
            column[nonzeros[i]] -= entries[i] * multiplier
    keep_column(factors, &f.pivots[f.done], count)


cdef inline void eliminate_pair(Front* f, Factors* factors) noexcept nogil:
    cdef Pivot* pivots = f.pivots + f.done
    cdef int32_t* nonzeros = f.nonzeros
    cdef double* first = f.third
    cdef double* second = f.fourth
    cdef double* column
    cdef double left, right
    cdef int64_t i, j, count = 0, size = f.size
    for i in range(f.done + 2, size):
        left, right = f.first[i], f.second[i]
        nonzeros[count], first[count], second[count] = i, left, right
        count += (left != 0) | (right != 0)
    cdef double* values = <double*>(factors.values.data + factors.values.used)
    cdef int32_t* indices = <int32_t*>(factors.indices.data + factors.indices.used)
    for j in range(count):
        left = values[j] = pivots[0].inverse * first[j] + pivots[0].coupling * second[j]
        right = values[count + j] = pivots[0].coupling * first[j] + pivots[1].inverse * second[j]
        indices[j] = indices[count + j] = f.unknowns[nonzeros[j]]
        column = f.a + nonzeros[j] * size
        for i in range(j, count):
            column[nonzeros[i]] -= first[i] * left + second[i] * right
    keep_column(factors, pivots, count)
    keep_column(factors, pivots + 1, count)


cdef inline void keep_column(Factors* factors, Pivot* pivot, int count) noexcept nogil:
    pivot.length = count
    factors.values.used += count * sizeof(double)
    factors.indices.used += count * sizeof(int32_t)


cdef inline void store_columns(Front* f, int width) noexcept nogil:
    cdef Pivot* pivots = f.pivots + f.done
    cdef double* first = f.first
    cdef double* second = f.second
    cdef double* left = f.a + <int64_t>f.done * f.size
    cdef double* right = left + f.size
    cdef double a = pivots[0].inverse, b = pivots[0].coupling, c
    cdef int i
    if width == 1:
        for i in range(f.done + 1, f.size):
            left[i] = a * first[i]
        return
    c, left[f.done + 1] = pivots[1].inverse, 0
    for i in range(f.done + 2, f.size):
        left[i] = a * first[i] + b * second[i]
        right[i] = b * first[i] + c * second[i]


cdef inline int apply_panel(Front* f) except -1 nogil:
    if f.dense and f.applied < f.done < f.summed:
        subtract_product(f, f.applied, f.done, f.summed, f.a + <int64_t>f.done * (f.size + 1), f.size, True)
    f.applied = f.done
    return 0
