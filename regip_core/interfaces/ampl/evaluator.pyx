"""Values and exact sparse derivatives of a tape, in three sweeps.

1. Forward, once a point: each node's value, and its first and second derivatives by its own operands.
2. Forward, once a point: each node's sparse gradient, ∇v = Σₐ ∂v/∂a ∇a. Those of the outputs are the Jacobian and ∇f.
3. Backward: each node's adjoint v̄, the derivative of the Lagrangian by that node. The Hessian is then

       Σᵥ v̄ Σₐ,ᵦ ∂²v/∂a∂b ∇a ∇bᵀ,

   to which sums add nothing, and a node that many rows share adds once. It is gathered row by row.

A partial that is exactly zero cuts its operand off, even one whose own derivative is infinite or undefined. That keeps
out a branch that is not taken, and gives x·√|x| its slope at 0.

Every method holds the GIL and checks its point first, so threads may share an evaluator.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport isfinite, isnan
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcmp, memcpy, memset

from linalg.arrays cimport doubles, ints, longs, zeros

from .operators cimport IF_ELSE, MIN, SUM, binary, is_choice, is_step, unary
from .patterns cimport Product

import numpy as np

from .patterns import gradient_pattern, hessian_pattern, hessian_products

cnp.import_array()

cdef enum:
    LONG_RUN = 8  # from this many consecutive columns on, as in a dense fit, a loop without indices pays


@cython.final
cdef class Evaluator:
    cdef readonly object tape
    cdef list owned  # keeps the memory behind the pointers alive
    cdef int32_t variables, rows, nodes, first_row, varying_count
    cdef bint has_values, has_gradients

    cdef int32_t* ops
    cdef int32_t* starts
    cdef int32_t* operands
    cdef double* values
    cdef double* partials  # one an operand; a sum's are its weights
    cdef double* seconds  # three a node
    cdef double* work  # a dense row, all zeros between uses

    cdef object gradient_start_array, gradient_column_array
    cdef int32_t* gradient_starts
    cdef int32_t* gradient_columns
    cdef int32_t* varying
    cdef double* gradients

    cdef object hessian_plan
    cdef double* adjoints

    def __cinit__(self, tape):
        self.tape, self.variables, self.rows, self.nodes = tape, tape.variables, tape.rows, len(tape.ops)
        self.first_row = self.nodes - self.rows - 1
        self.ops, self.starts = ints(tape.ops, self.nodes), ints(tape.starts, self.nodes + 1)
        self.operands = ints(tape.operands, self.starts[self.nodes])
        self.gradient_start_array, self.gradient_column_array, varying = gradient_pattern(tape)
        self.gradient_starts = ints(self.gradient_start_array, 0)
        self.gradient_columns = ints(self.gradient_column_array, 0)
        self.varying, self.varying_count = ints(varying, 0), len(varying)

        self.owned = [varying]
        self.values, self.adjoints = self.own(np.zeros(self.nodes)), self.own(np.zeros(self.nodes))
        self.partials, self.seconds = self.own(tape.weights.copy()), self.own(np.zeros((self.nodes, 3)))
        self.gradients = self.own(np.ones(len(self.gradient_column_array)))
        self.work = self.own(np.zeros(self.variables))
        self.values[self.variables] = 1

        cdef int32_t node, k = 0
        for node in range(self.variables + 1, self.nodes):
            if k < self.varying_count and self.varying[k] == node:
                k += 1
            elif not is_step(self.ops[node]):
                self.chain(node)  # affine, so once is enough

    def __reduce__(self):
        return Evaluator, (self.tape,)

    def objective(self, x):
        self.sweep_values(x)
        return self.values[self.nodes - 1]

    def constraints(self, x):
        self.sweep_values(x)
        return copied(self.values + self.first_row, self.rows)

    def gradient(self, x):
        result = zeros(self.variables, cnp.NPY_FLOAT64)
        cdef double* out = doubles(result, self.variables)
        cdef int32_t p
        self.sweep_gradients(x)
        for p in range(self.gradient_starts[self.nodes - 1], self.gradient_starts[self.nodes]):
            out[self.gradient_columns[p]] = self.gradients[p]
        return result

    def jacobian_structure(self):
        return triplets(self.gradient_start_array[self.first_row:self.nodes], self.gradient_column_array)

    def jacobian(self, x):
        cdef int32_t start = self.gradient_starts[self.first_row]
        self.sweep_gradients(x)
        return copied(self.gradients + start, self.gradient_starts[self.nodes - 1] - start)

    def hessian_structure(self):
        """The lower triangle, row by row."""
        return triplets(*self.plan()[2:])

    def hessian(self, x, y, double sigma):
        plan, y = self.plan(), vector(y, self.rows, "y")
        result = zeros(len(plan[3]), cnp.NPY_FLOAT64)
        cdef int64_t* product_starts = longs(plan[0], self.variables + 1)
        cdef Product* products = <Product*>ints(plan[1], 0)
        cdef int32_t* starts = ints(plan[2], self.variables + 1)
        cdef int32_t* columns = ints(plan[3], 0)
        cdef double* out = doubles(result, 0)
        cdef double adjoint, left, weight
        cdef Product term
        cdef int32_t row, p
        cdef int64_t k
        self.sweep_gradients(x)
        self.sweep_adjoints(doubles(y, self.rows), sigma)
        for row in range(self.variables):
            for k in range(product_starts[row], product_starts[row + 1]):
                term = products[k]
                adjoint, left = self.adjoints[term.curvature // 3], self.gradients[term.left]
                if adjoint == 0 or left == 0:
                    continue
                weight = adjoint * self.seconds[term.curvature] * left
                if isfinite(weight):
                    self.scatter(weight, term.right, term.right + term.count)
                else:
                    for p in range(term.right, term.right + term.count):
                        if self.gradients[p] != 0:
                            self.scatter(weight, p, p + 1)
            gather(self.work, columns, out, starts[row], starts[row + 1])
        return result

    cdef double* own(self, array) except NULL:
        self.owned.append(array)
        return doubles(array, 0)

    cdef plan(self):
        # Made on first use: a model solved without its Hessian may have one that does not fit in memory.
        if self.hessian_plan is None:
            products = hessian_products(self.tape, self.gradient_start_array, self.gradient_column_array)
            plan = products + hessian_pattern(*products, self.gradient_column_array)
            self.hessian_plan = self.hessian_plan or plan
        return self.hessian_plan

    cdef int sweep_values(self, x) except -1:
        x = vector(x, self.variables, "x")
        cdef double* point = doubles(x, self.variables)
        cdef double* values = self.values
        if self.has_values and memcmp(point, values, self.variables * sizeof(double)) == 0:
            return 0
        memcpy(values, point, self.variables * sizeof(double))
        self.has_values, self.has_gradients = True, False

        cdef int32_t* operands
        cdef double* partials
        cdef double total
        cdef int32_t op, count, k
        cdef Py_ssize_t node
        for node in range(self.variables + 1, self.nodes):
            op, count = self.ops[node], self.starts[node + 1] - self.starts[node]
            operands, partials = self.operands + self.starts[node], self.partials + self.starts[node]
            if op == SUM:
                total = 0
                for k in range(count):
                    total += partials[k] * values[operands[k]]
                values[node] = total
            elif is_choice(op):
                values[node] = choose(op, values, operands, count, partials)
            elif count == 1:
                values[node] = unary(op, values[operands[0]], partials, self.seconds + 3 * node)
            else:
                values[node] = binary(op, values[operands[0]], values[operands[1]], partials, self.seconds + 3 * node)
        return 0

    cdef int sweep_gradients(self, x) except -1:
        cdef int32_t k
        self.sweep_values(x)
        if not self.has_gradients:
            for k in range(self.varying_count):
                self.chain(self.varying[k])
            self.has_gradients = True
        return 0

    cdef inline void chain(self, int32_t node) noexcept:
        cdef int32_t* starts = self.gradient_starts
        cdef int32_t first = self.starts[node], end = self.starts[node + 1], source, operand, k
        if end - first == 1 and self.partials[first] != 0:  # the operand's pattern
            source = starts[self.operands[first]]
            for k in range(starts[node + 1] - starts[node]):
                self.gradients[starts[node] + k] = self.partials[first] * self.gradients[source + k]
            return
        for k in range(first, end):
            operand = self.operands[k]
            if operand < self.variables:
                self.work[operand] += self.partials[k]
            elif self.partials[k] != 0:
                self.scatter(self.partials[k], starts[operand], starts[operand + 1])
        gather(self.work, self.gradient_columns, self.gradients, starts[node], starts[node + 1])

    cdef void sweep_adjoints(self, double* y, double sigma) noexcept:
        cdef double* adjoints = self.adjoints
        cdef int32_t position, node, k
        memset(adjoints, 0, self.first_row * sizeof(double))
        memcpy(adjoints + self.first_row, y, self.rows * sizeof(double))
        adjoints[self.nodes - 1] = sigma
        for position in range(self.varying_count - 1, -1, -1):  # nothing below an affine node is curved
            node = self.varying[position]
            if adjoints[node] != 0:
                for k in range(self.starts[node], self.starts[node + 1]):
                    if self.partials[k] != 0:
                        adjoints[self.operands[k]] += adjoints[node] * self.partials[k]

    cdef inline void scatter(self, double factor, int32_t start, int32_t end) noexcept:
        cdef double* work = self.work
        cdef double* gradients = self.gradients
        cdef int32_t* columns = self.gradient_columns
        cdef Py_ssize_t p, count = end - start
        if count >= LONG_RUN and columns[end - 1] - columns[start] == count - 1:
            work, gradients = work + columns[start], gradients + start
            for p in range(count):
                work[p] += factor * gradients[p]
        else:
            for p in range(start, end):
                work[columns[p]] += factor * gradients[p]


cdef inline void gather(double* work, int32_t* columns, double* out, int32_t start, int32_t end) noexcept:
    cdef int32_t p
    for p in range(start, end):
        out[p], work[columns[p]] = work[columns[p]], 0


cdef double choose(int op, double* values, int32_t* operands, int32_t count, double* partials) noexcept:
    """The value of an if, min or max. The operand that it takes gets the partial 1."""
    cdef int32_t taken = 0, k
    cdef double value, best
    if op == IF_ELSE:
        value = values[operands[0]]
        taken = 0 if isnan(value) else 1 if value != 0 else 2
    else:
        for k in range(1, count):
            value, best = values[operands[k]], values[operands[taken]]
            if isnan(value) or (value < best if op == MIN else value > best):
                taken = k
    for k in range(count):
        partials[k] = k == taken
    return values[operands[taken]]


cdef vector(values, Py_ssize_t size, str name):
    values = np.ascontiguousarray(values, np.float64)
    if values.shape != (size,):
        raise ValueError(f"{name} must have shape ({size},), not {values.shape}")
    return values


cdef copied(double* source, cnp.npy_intp size):
    result = cnp.PyArray_EMPTY(1, &size, cnp.NPY_FLOAT64, 0)
    memcpy(cnp.PyArray_DATA(result), source, size * sizeof(double))
    return result


def triplets(starts, columns):
    rows = np.repeat(np.arange(len(starts) - 1, dtype=np.int32), np.diff(starts))
    return rows, columns[starts[0]:starts[len(starts) - 1]].copy()
