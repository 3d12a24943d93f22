"""The arithmetic of a tape: batches of like operations on one work array."""

from libc cimport math
from libc.stdint cimport int32_t

import numpy as np


# But for the last five, these bear the names of CasADi's operations.
cpdef enum Operation:
    ADD, SUB, MUL, DIV, NEG, SQ, TWICE, INV, SQRT, EXP, EXPM1, LOG, LOG1P, POW, CONSTPOW, HYPOT, ERF
    SIN, COS, TAN, ASIN, ACOS, ATAN, ATAN2, SINH, COSH, TANH, ASINH, ACOSH, ATANH
    LT, LE, EQ, NE, NOT, AND, OR, IF_ELSE_ZERO, FLOOR, CEIL, FMOD, REMAINDER, FABS, SIGN, COPYSIGN, FMIN, FMAX
    PRODUCT_PLUS, PRODUCT_MINUS, MINUS_PRODUCT, PRODUCT_PLUS_PRODUCT, PRODUCT_MINUS_PRODUCT


cpdef int width(int operation) noexcept nogil:
    """The operands that an operation is given. One that needs a single operand is given it twice."""
    return 2 if operation < PRODUCT_PLUS else 3 if operation < PRODUCT_PLUS_PRODUCT else 4


cdef class Sweep:
    """Calling it fills `work` from `first` on with `counts[k]` results of `operations[k]`, for each k in turn.

    `operands` lists the places in `work` that they read. It ends by setting `output = work[results]`.
    """

    cdef double[::1] work, output
    cdef const int32_t[::1] operations, counts, operands, results
    cdef Py_ssize_t first

    def __init__(self, work, Py_ssize_t first, operations, counts, operands, results, output):
        places = np.concatenate([operands, results])
        if (
            sum(width(operation) * int(count) for operation, count in zip(operations, counts, strict=True))
            != len(operands)
            or np.any(counts < 0)
            or not 0 <= first <= len(work) - counts.sum()
            or np.any((places < 0) | (places >= len(work)))
            or len(results) != len(output)
        ):
            raise ValueError("the sweep does not fit its arrays")
        self.work, self.first, self.output = work, first, output
        self.operations, self.counts, self.operands, self.results = operations, counts, operands, results

    def __call__(self):
        cdef Py_ssize_t k, place = self.first, read = 0
        cdef double* w = &self.work[0]
        with nogil:
            for k in range(self.counts.shape[0]):
                batch(<Operation>self.operations[k], self.counts[k], w, &self.operands[read], w + place)
                place += self.counts[k]
                read += self.counts[k] * width(self.operations[k])
            for k in range(self.results.shape[0]):
                self.output[k] = w[self.results[k]]


cdef inline void batch(Operation operation, Py_ssize_t n, const double* w, const int32_t* a, double* out) noexcept nogil:
    cdef Py_ssize_t i
    if operation == MUL:
        for i in range(n):
            out[i] = w[a[2 * i]] * w[a[2 * i + 1]]
    elif operation == ADD:
        for i in range(n):
            out[i] = w[a[2 * i]] + w[a[2 * i + 1]]
    elif operation == SUB:
        for i in range(n):
            out[i] = w[a[2 * i]] - w[a[2 * i + 1]]
    elif operation == DIV:
        for i in range(n):
            out[i] = w[a[2 * i]] / w[a[2 * i + 1]]
    elif operation == NEG:
        for i in range(n):
            out[i] = -w[a[2 * i]]
    elif operation == TWICE:
        for i in range(n):
            out[i] = 2.0 * w[a[2 * i]]
    elif operation == PRODUCT_PLUS:
        for i in range(n):
            out[i] = w[a[3 * i]] * w[a[3 * i + 1]] + w[a[3 * i + 2]]
    elif operation == PRODUCT_MINUS:
        for i in range(n):
            out[i] = w[a[3 * i]] * w[a[3 * i + 1]] - w[a[3 * i + 2]]
    elif operation == MINUS_PRODUCT:
        for i in range(n):
            out[i] = w[a[3 * i + 2]] - w[a[3 * i]] * w[a[3 * i + 1]]
    elif operation == PRODUCT_PLUS_PRODUCT:
        for i in range(n):
            out[i] = w[a[4 * i]] * w[a[4 * i + 1]] + w[a[4 * i + 2]] * w[a[4 * i + 3]]
    elif operation == PRODUCT_MINUS_PRODUCT:
        for i in range(n):
            out[i] = w[a[4 * i]] * w[a[4 * i + 1]] - w[a[4 * i + 2]] * w[a[4 * i + 3]]
    else:
        for i in range(n):
            out[i] = apply(operation, w[a[2 * i]], w[a[2 * i + 1]])


cdef inline double apply(Operation operation, double x, double y) noexcept nogil:
    if operation == SQ: return x * x
    elif operation == INV: return 1.0 / x
    elif operation == SQRT: return math.sqrt(x)
    elif operation == EXP: return math.exp(x)
    elif operation == EXPM1: return math.expm1(x)
    elif operation == LOG: return math.log(x)
    elif operation == LOG1P: return math.log1p(x)
    elif operation == ERF: return math.erf(x)
    elif operation == SIN: return math.sin(x)
    elif operation == COS: return math.cos(x)
    elif operation == TAN: return math.tan(x)
    elif operation == ASIN: return math.asin(x)
    elif operation == ACOS: return math.acos(x)
    elif operation == ATAN: return math.atan(x)
    elif operation == SINH: return math.sinh(x)
    elif operation == COSH: return math.cosh(x)
    elif operation == TANH: return math.tanh(x)
    elif operation == ASINH: return math.asinh(x)
    elif operation == ACOSH: return math.acosh(x)
    elif operation == ATANH: return math.atanh(x)
    elif operation == FLOOR: return math.floor(x)
    elif operation == CEIL: return math.ceil(x)
    elif operation == FABS: return math.fabs(x)
    elif operation == POW or operation == CONSTPOW: return math.pow(x, y)
    elif operation == HYPOT: return math.hypot(x, y)
    elif operation == ATAN2: return math.atan2(x, y)
    elif operation == FMOD: return math.fmod(x, y)
    elif operation == REMAINDER: return math.remainder(x, y)
    elif operation == COPYSIGN: return math.copysign(x, y)
    elif operation == FMIN: return math.fmin(x, y)
    elif operation == FMAX: return math.fmax(x, y)
    elif operation == LT: return x < y
    elif operation == LE: return x <= y
    elif operation == EQ: return x == y
    elif operation == NE: return x != y
    elif operation == NOT: return x == 0
    elif operation == AND: return x != 0 and y != 0
    elif operation == OR: return x != 0 or y != 0
    elif operation == IF_ELSE_ZERO: return 0.0 if x == 0 else y
    elif operation == SIGN: return -1.0 if x < 0 else 1.0 if x > 0 else x
    return math.NAN
