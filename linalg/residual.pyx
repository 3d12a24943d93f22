"""The residual of a linear system and its backward error, in one pass over the matrix."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t

from linalg.arrays cimport doubles, ints, zeros
from linalg.matrix cimport SymmetricMatrix

cnp.import_array()


cdef class Residual:
    """`measure` leaves `vector = b - K x` and `scale = |K| |x| + |b|`, and returns the largest `|vector| / scale`.

    A row whose terms all vanish holds only rounding noise. So off the diagonal, `scale` adds to each `|x|` the share
    `guard` of the largest in its block (the first `split` unknowns, or the rest), and `guard²` of the largest of all.
    """

    cdef SymmetricMatrix matrix
    cdef int split
    cdef double guard
    cdef readonly cnp.ndarray vector, scale

    def __init__(self, SymmetricMatrix matrix not None, int split, double guard):
        self.matrix, self.split, self.guard = matrix, split, guard
        self.vector = zeros(matrix.size, cnp.NPY_FLOAT64)
        self.scale = zeros(matrix.size, cnp.NPY_FLOAT64)

    def measure(self, cnp.ndarray rhs, cnp.ndarray solution):
        cdef int32_t size = self.matrix.size, split = self.split, i, j, p, last
        cdef int32_t* starts = ints(self.matrix.starts, size + 1)
        cdef int32_t* indices = ints(self.matrix.indices, starts[size])
        cdef double* values = doubles(self.matrix.values, starts[size])
        cdef double* b = doubles(rhs, size)
        cdef double* x = doubles(solution, size)
        cdef double* r = doubles(self.vector, size)
        cdef double* scale = doubles(self.scale, size)
        cdef double head = largest(x, split), tail = largest(x + split, size - split)
        cdef double floor[2]
        floor[0] = self.guard * max(head, self.guard * tail)
        floor[1] = self.guard * max(tail, self.guard * head)

        cdef double value, own, weight, total, terms, error = 0, poison = 0
        for j in range(size):
            last = starts[j + 1] - 1
            own = x[j]
            weight = fabs(own) + floor[j >= split]
            total = b[j] - values[last] * own
            terms = fabs(b[j]) + fabs(values[last] * own)
            for p in range(starts[j], last):
                i, value = indices[p], values[p]
                total -= value * x[i]
                terms += fabs(value) * (fabs(x[i]) + floor[i >= split])
                r[i] -= value * own
                scale[i] += fabs(value) * weight
            r[j], scale[j] = total, terms
        for j in range(size):
            poison += 0 * r[j]
            if fabs(r[j]) > error * scale[j]:
                error = fabs(r[j]) / scale[j]
        return error if poison == 0 else INFINITY


cdef inline double largest(double* x, int32_t count) noexcept:
    cdef double result = 0
    cdef int32_t i
    for i in range(count):
        result = max(result, fabs(x[i]))
    return result
