"""The residual of a linear system and its backward error, in one pass over the matrix."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from linalg._arrays cimport doubles, ints, zeros
from linalg._columns cimport largest
from linalg._matrix cimport SymmetricMatrix
from linalg._processor cimport Vectorized
from linalg.native.threads._team cimport PIECE, share

cnp.import_array()


cdef enum:
    VAST = 1 << 20  # from this order on, memory is dearer than what a second thread gains


cdef struct Both:
    double value, magnitude  # side by side, so that one vector instruction serves the two


# The columns before `cut` are a second part, with `sums` of its own.
cdef struct Product:
    int32_t size, cut
    int32_t* starts
    int32_t* indices
    double* values
    double* b
    Both* terms
    Both* sums[2]


cdef class Residual:
    """`measure` leaves `vector = b - K x` and `scale = |K| |x| + |b|`, and returns the largest `|vector| / scale`.

    A row whose terms all vanish holds only rounding noise. So off the diagonal, `scale` adds to each `|x|` the share
    `guard` of the largest in its block (the first `split` unknowns, or the rest), and `guard²` of the largest of all.
    """

    cdef SymmetricMatrix matrix
    cdef int split, cut
    cdef double guard
    cdef readonly cnp.ndarray vector
    cdef cnp.ndarray work

    def __init__(self, SymmetricMatrix matrix not None, int split, double guard):
        self.matrix, self.split, self.guard = matrix, split, guard
        self.vector = zeros(matrix.size, cnp.NPY_FLOAT64)
        if PIECE < matrix.size < VAST:
            self.cut = matrix.starts.searchsorted(matrix.starts[matrix.size] // 2)
        self.work = zeros(4 * <Py_ssize_t>matrix.size + 2 * self.cut, cnp.NPY_FLOAT64)

    @property
    def scale(self):
        return self.work[1 : 2 * self.matrix.size : 2].copy()

    def measure(self, cnp.ndarray rhs, cnp.ndarray solution):
        cdef int32_t size = self.matrix.size, split = self.split, j
        cdef int32_t* starts = ints(self.matrix.starts, size + 1)
        cdef double* x = doubles(solution, size)
        cdef double* r = doubles(self.vector, size)
        cdef Both* sums = <Both*>doubles(self.work, 0)
        cdef Both* terms = sums + size
        cdef double error = 0
        guarded_terms(x, split, size, self.guard, terms)
        cdef Product job = Product(
            size, self.cut, starts, ints(self.matrix.indices, starts[size]), doubles(self.matrix.values, starts[size]),
            doubles(rhs, size), terms, [sums, terms + size],
        )
        if self.cut:
            with nogil:
                share(multiply_part, &job, 2)
        else:
            multiply_part(&job, 0, 0)
        for j in range(self.cut):
            sums[j].value += job.sums[1][j].value
            sums[j].magnitude += job.sums[1][j].magnitude
        for j in range(size):
            r[j] = sums[j].value
            if not fabs(r[j]) - error * sums[j].magnitude <= 0:
                error = fabs(r[j]) / sums[j].magnitude
                if not fabs(r[j]) + sums[j].magnitude < INFINITY:
                    return INFINITY
        return error


cdef Vectorized guarded_terms(double* x, int64_t split, int64_t size, double guard, Both* terms) noexcept nogil:
    cdef double head = largest(x, split), tail = largest(x + split, size - split)
    cdef double floor = guard * max(head, guard * tail)
    cdef int64_t j
    for j in range(split):
        terms[j] = Both(-x[j], fabs(x[j]) + floor)
    floor = guard * max(tail, guard * head)
    for j in range(split, size):
        terms[j] = Both(-x[j], fabs(x[j]) + floor)


cdef void multiply_part(void* job, int part, int member) noexcept nogil:
    cdef Product* p = <Product*>job
    if part == 0:
        memset(p.sums[0], 0, p.cut * sizeof(Both))
    multiply(0 if part else p.cut, p.cut if part else p.size, p.starts, p.indices, p.values, p.b, p.terms, p.sums[part])


cdef Vectorized multiply(
    int32_t first, int32_t end, int32_t* starts, int32_t* indices, double* values, double* b, Both* terms, Both* sums
) noexcept nogil:
    cdef int64_t j, p, last
    cdef Both entry, own, other, total, earlier
    for j in range(first, end):
        last, own = starts[j + 1] - 1, terms[j]
        total = Both(b[j] + values[last] * own.value, fabs(b[j]) + fabs(values[last] * own.value))
        for p in range(starts[j], last):
            entry, other, earlier = Both(values[p], fabs(values[p])), terms[indices[p]], sums[indices[p]]
            total.value += entry.value * other.value
            total.magnitude += entry.magnitude * other.magnitude
            earlier.value += entry.value * own.value
            earlier.magnitude += entry.magnitude * own.magnitude
            sums[indices[p]] = earlier
        sums[j] = total
