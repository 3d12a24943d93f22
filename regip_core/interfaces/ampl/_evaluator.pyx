"""Values and exact sparse derivatives of a tape, in three sweeps.

1. Forward, once a point: each node's value, and its first and second derivatives by its own operands.
2. Forward, once a point: each node's sparse gradient, ∇v = Σₐ ∂v/∂a ∇a. Those of the outputs are the Jacobian and ∇f.
3. Backward: each node's adjoint v̄, the derivative of the Lagrangian by that node. The Hessian is then

       Σᵥ v̄ Σₐ,ᵦ ∂²v/∂a∂b ∇a ∇bᵀ,

   to which sums add nothing, and a node that many rows share adds once. It is gathered row by row.

Where an operand's own derivative is infinite or undefined, a partial that is exactly zero cuts it off only if the
result is sure to be right: in a branch that is not taken, or in x·√|x| at 0. At the origin √x·√y gets NaN.

A team shares the forward sweeps and the rows of the Hessian. Every method holds the evaluator's lock and checks its
point first, so separate solvers may use one evaluator.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport isfinite, isnan
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcmp, memcpy, memset

from linalg.native.threads._team cimport Work, share, team_size
from regip_core._arrays cimport checked, doubles, ints, longs, zeros

from . cimport _operators as o
from ._calls cimport Binding, evaluate_call, temporary_memory
from ._graph cimport copied
from ._operators cimport IF_ELSE, MIN, SUM, binary, is_choice, is_step, unary
from ._patterns cimport Product, gradient_pattern, hessian_pattern, hessian_products
from ._stages cimport stages_of

from _thread import RLock

import numpy as np

cnp.import_array()

TEMPORARY_MEMORY = <size_t>&temporary_memory  # for the libraries of imported functions

cdef enum:
    LONG_RUN = 8  # from this many consecutive columns on, as in a dense fit, a loop without indices pays
    LARGE = 20000  # operands, or terms of the Hessian, from which a sweep is shared and releases the GIL
    PARTS = 32  # of the Hessian's rows


cdef struct Stage:
    void* evaluator
    int32_t* nodes
    int32_t* parts


cdef struct Rows:
    void* evaluator
    int64_t* product_starts
    Product* products
    int32_t* starts
    int32_t* columns
    double* out


@cython.final
cdef class Evaluator:
    """`fixed` marks the variables that cannot move. Without `curved`, no call is asked for second derivatives."""

    cdef readonly object tape, fixed
    cdef readonly bint curved
    # The last error of an imported function, and its call.
    cdef readonly bytes complaint
    cdef readonly int32_t complainant
    cdef list owned  # keeps the memory behind the pointers alive
    cdef int32_t variables, rows, nodes, first_row, varying_count
    cdef bint has_values, has_gradients, is_large
    cdef object lock, stages

    cdef int32_t* ops
    cdef int32_t* starts
    cdef int32_t* operands
    cdef double* values
    cdef double* partials  # one an operand; a sum's are its weights
    cdef double* seconds  # three a node, and then a triangle for each node that is a call
    cdef double* work  # a dense row for each member of the team, all zeros between uses
    cdef int members

    cdef object gradient_start_array, gradient_column_array
    cdef int32_t* gradient_starts
    cdef int32_t* gradient_columns
    cdef int32_t* varying
    cdef char* varies
    cdef double* gradients

    cdef object hessian_plan
    cdef double* adjoints

    cdef char* is_fixed
    cdef Binding* bindings
    cdef double* arguments
    cdef char* is_constant  # one an operand
    cdef int32_t* callers  # the node of each second derivative of a call
    cdef int32_t* second_starts  # where in `seconds` the triangle of each node that is a call starts
    cdef int32_t* visited  # how many steps a sweep on demand has taken at each node
    cdef int32_t* path  # its way from an output to the present node

    def __cinit__(self, tape, fixed, bint curved):
        self.tape, self.variables, self.rows, self.nodes = tape, tape.variables, tape.rows, len(tape.ops)
        self.first_row = self.nodes - self.rows - 1
        self.ops, self.starts = ints(tape.ops, self.nodes), ints(tape.starts, self.nodes + 1)
        self.operands = ints(tape.operands, self.starts[self.nodes])
        self.gradient_start_array, self.gradient_column_array, varying = gradient_pattern(tape)
        self.gradient_starts = ints(self.gradient_start_array, 0)
        self.gradient_columns = ints(self.gradient_column_array, 0)
        self.varying, self.varying_count = ints(varying, 0), len(varying)

        self.fixed, self.curved, self.is_fixed = fixed, curved, <char*>checked(fixed, cnp.NPY_BOOL, self.variables)
        varies = np.zeros(self.nodes, bool)
        varies[varying] = True
        self.owned, self.varies, self.lock = [varying, varies], <char*>checked(varies, cnp.NPY_BOOL, 0), RLock()
        self.is_large = self.starts[self.nodes] >= LARGE and not tape.calls
        call_seconds = self.prepare_calls() if tape.calls else 0
        self.values, self.adjoints = self.own(np.zeros(self.nodes)), self.own(np.zeros(self.nodes))
        self.partials, self.seconds = self.own(tape.weights.copy()), self.own(np.zeros(3 * self.nodes + call_seconds))
        self.gradients = self.own(np.ones(len(self.gradient_column_array)))
        self.make_rows()
        self.values[self.variables] = 1

        cdef int32_t node
        for node in range(self.variables + 1, self.nodes):
            if not (self.varies[node] or is_step(self.ops[node])):
                self.chain(node, self.work)  # affine, so once is enough

    def __reduce__(self):
        return Evaluator, (self.tape, self.fixed, self.curved)

    def objective(self, x):
        with self.lock:
            self.sweep_values(x)
            return self.values[self.nodes - 1]

    def constraints(self, x):
        with self.lock:
            self.sweep_values(x)
            return copied(self.values + self.first_row, self.rows, cnp.NPY_FLOAT64)

    def gradient(self, x):
        result = zeros(self.variables, cnp.NPY_FLOAT64)
        cdef double* out = doubles(result, self.variables)
        cdef int32_t p
        with self.lock:
            self.sweep_gradients(x)
            for p in range(self.gradient_starts[self.nodes - 1], self.gradient_starts[self.nodes]):
                out[self.gradient_columns[p]] = self.gradients[p]
        return result

    def jacobian_structure(self):
        return triplets(self.gradient_start_array[self.first_row:self.nodes], self.gradient_column_array)

    def jacobian(self, x):
        cdef int32_t start = self.gradient_starts[self.first_row]
        with self.lock:
            self.sweep_gradients(x)
            return copied(self.gradients + start, self.gradient_starts[self.nodes - 1] - start, cnp.NPY_FLOAT64)

    def hessian_structure(self):
        """The lower triangle, row by row."""
        plan = self.plan()
        return triplets(plan[2], plan[3])

    def hessian(self, x, y, double sigma):
        plan, y = self.plan(), vector(y, self.rows, "y")
        result = zeros(len(plan[3]), cnp.NPY_FLOAT64)
        cdef Rows rows = Rows(
            <void*>self, longs(plan[0], self.variables + 1), <Product*>ints(plan[1], 0),
            ints(plan[2], self.variables + 1), ints(plan[3], 0), doubles(result, 0),
        )
        cdef double* weights = doubles(y, self.rows)
        with self.lock:
            self.sweep_gradients(x)
            if self.is_large or rows.product_starts[self.variables] >= LARGE:
                self.make_rows()
                with nogil:
                    self.sweep_adjoints(weights, sigma)
                    share(hessian_part, &rows, PARTS)
            else:
                self.sweep_adjoints(weights, sigma)
                self.hessian_rows(&rows, 0, self.variables, self.work)
        return result

    def undefined_operation(self, x, row):
        """Words for the operation that makes a row, or with None the objective, undefined at x; and its variables."""
        from .undefined import explain

        with self.lock:
            self.sweep_values(x)
            values = copied(self.values, self.nodes, cnp.NPY_FLOAT64)
            partials = copied(self.partials, self.starts[self.nodes], cnp.NPY_FLOAT64)
        return explain(self.tape, values, partials, self.nodes - 1 if row is None else self.first_row + row)

    cdef double* own(self, array) except NULL:
        self.owned.append(array)
        return doubles(array, 0)

    cdef make_rows(self):
        if self.members < team_size():
            self.work = self.own(np.zeros((team_size(), self.variables)))
            self.members = team_size()

    cdef prepare_calls(self):
        """Return how many second derivatives the calls have."""
        from .imported import bind

        tape = self.tape
        table, buffers = bind(tape.calls)
        nodes = np.flatnonzero(tape.ops >= o.CALL)
        counts = np.diff(tape.starts)[nodes].astype(np.int64)
        pairs = counts * (counts + 1) // 2
        if 3 * self.nodes + pairs.sum() >= 2**31:
            raise MemoryError("the imported functions have too many arguments")
        callers = np.repeat(nodes.astype(np.int32), pairs)
        is_constant = (np.diff(self.gradient_start_array) == 0)[tape.operands]
        second_starts, visited, path = np.zeros((3, self.nodes), np.int32)
        second_starts[nodes] = 3 * self.nodes + np.cumsum(pairs) - pairs
        self.owned.append((table, buffers, callers, is_constant, second_starts, visited, path))
        self.second_starts, self.visited, self.path = ints(second_starts, 0), ints(visited, 0), ints(path, 0)
        self.bindings, self.callers = <Binding*>longs(table, 0), ints(callers, 0)
        self.is_constant = <char*>checked(is_constant, cnp.NPY_BOOL, 0)
        self.arguments = self.own(np.zeros(counts.max(initial=0)))
        return len(callers)

    cdef plan(self):
        # Made on first use: a model solved without its Hessian may have one that does not fit in memory.
        if self.hessian_plan is None:
            products = hessian_products(self.tape, self.gradient_start_array, self.gradient_column_array)
            plan = products + hessian_pattern(products[0], products[1], self.gradient_column_array)
            self.hessian_plan = self.hessian_plan or plan
        return self.hessian_plan

    cdef int sweep_values(self, x) except -1:
        x = vector(x, self.variables, "x")
        cdef double* point = doubles(x, self.variables)
        if self.has_values and memcmp(point, self.values, self.variables * sizeof(double)) == 0:
            return 0
        memcpy(self.values, point, self.variables * sizeof(double))
        self.has_values = self.has_gradients = False

        cdef Py_ssize_t node
        if self.is_large:
            self.sweep_in_stages(values_part)
        elif self.bindings != NULL:
            self.sweep_on_demand()
        else:
            for node in range(self.variables + 1, self.nodes):
                self.evaluate(node)
        self.has_values = True
        return 0

    cdef int sweep_on_demand(self) except -1:
        """Depth first from the outputs, so that an imported function is not called in a branch that is not taken."""
        cdef int32_t* visited = self.visited
        cdef int32_t output, node, operand, depth, k
        memset(visited, 0, self.nodes * sizeof(int32_t))
        for output in range(self.first_row, self.nodes):
            self.path[0], depth = output, 1
            while depth:
                node = self.path[depth - 1]
                k = visited[node]
                visited[node] += 1
                if self.starts[node] + k < self.starts[node + 1]:
                    operand = self.operands[self.starts[node] + k]
                    if operand > self.variables and not visited[operand] and self.needs(node, k):
                        self.path[depth] = operand
                        depth += 1
                    continue
                depth -= 1
                if self.ops[node] < o.CALL:
                    self.evaluate(node)
                else:
                    self.call(node, self.seconds + self.second_starts[node] if self.curved else NULL)
        return 0

    cdef inline bint needs(self, int32_t node, int32_t k) noexcept:
        """Whether operand k counts, given the value of the first."""
        cdef int32_t op = self.ops[node]
        if k == 0 or op not in (IF_ELSE, o.AND, o.OR):
            return True
        cdef double condition = self.values[self.operands[self.starts[node]]]
        if isnan(condition):
            return False
        return condition == 0 if op == o.OR or k == 2 else condition != 0

    cdef int sweep_in_stages(self, Work work) except -1:
        self.make_rows()
        self.stages = self.stages or stages_of(self.tape)
        cdef int32_t* nodes = ints(self.stages[0], 0)
        cdef int32_t* parts = ints(self.stages[1], 0)
        cdef int32_t* stages = ints(self.stages[2], 0)
        cdef Py_ssize_t count = len(self.stages[2]) - 1, k
        cdef Stage stage
        with nogil:
            for k in range(count):
                stage = Stage(<void*>self, nodes, parts + stages[k])
                share(work, &stage, stages[k + 1] - stages[k])
        return 0

    cdef inline void evaluate(self, Py_ssize_t node) noexcept nogil:
        cdef int32_t op = self.ops[node], count = self.starts[node + 1] - self.starts[node], k
        cdef int32_t* operands = self.operands + self.starts[node]
        cdef double* partials = self.partials + self.starts[node]
        cdef double* values = self.values
        cdef double total = 0
        if op == SUM:
            for k in range(count):
                total += partials[k] * values[operands[k]]
            values[node] = total
        elif is_choice(op):
            values[node] = choose(op, values, operands, count, partials)
        elif count == 1:
            values[node] = unary(op, values[operands[0]], partials, self.seconds + 3 * node)
        else:
            values[node] = binary(op, values[operands[0]], values[operands[1]], partials, self.seconds + 3 * node)

    cdef int call(self, int32_t node, double* seconds) except -1:
        cdef int32_t first = self.starts[node], count = self.starts[node + 1] - first, k
        cdef int32_t number = self.ops[node] - o.CALL
        for k in range(count):
            self.arguments[k] = self.values[self.operands[first + k]]
        text = evaluate_call(
            self.bindings + number, count, self.arguments, self.is_constant + first,
            self.values + node, self.partials + first, seconds,
        )
        if text is not None:
            self.complaint, self.complainant = text, number
        return 0

    cdef int sweep_gradients(self, x) except -1:
        cdef int32_t k
        self.sweep_values(x)
        if self.has_gradients:
            return 0
        if self.is_large:
            self.sweep_in_stages(gradients_part)
        else:
            for k in range(self.varying_count):
                self.chain(self.varying[k], self.work)
        self.has_gradients = True
        return 0

    cdef inline void chain(self, int32_t node, double* work) noexcept nogil:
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
                work[operand] += self.partials[k]
            elif self.partials[k] != 0 or not self.cuts_off(node, k):
                self.scatter(work, self.partials[k], starts[operand], starts[operand + 1])
        gather(work, self.gradient_columns, self.gradients, starts[node], starts[node + 1])

    cdef bint cuts_off(self, int32_t node, int32_t k) noexcept nogil:
        """Whether operand k, whose partial is zero, adds nothing to the gradient however steep it is itself."""
        cdef int32_t op = self.ops[node], first = self.starts[node]
        if op == SUM or is_choice(op) or op in (o.EXCESS, o.REMAINDER):
            return True
        if op >= o.CALL or op in (o.SQUARE, o.COS, o.COSH):  # stationary, as (√x)² is in √x
            return False
        if self.starts[node + 1] - first == 1:  # flat to the last digit, as exp is far to the left
            return True
        if k == first and op in (o.POWER, o.CONSTANT_EXPONENT, o.SIGNED_POWER) and self.values[self.operands[k]] == 0:
            return False
        return self.has_gradient(self.operands[first + (k == first)])  # the operand that makes the partial zero

    cdef bint has_gradient(self, int32_t node) noexcept nogil:
        cdef int32_t p
        for p in range(self.gradient_starts[node], self.gradient_starts[node + 1]):
            if not isfinite(self.gradients[p]) and not self.is_fixed[self.gradient_columns[p]]:
                return False
        return True

    cdef void sweep_adjoints(self, double* y, double sigma) noexcept nogil:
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

    cdef void hessian_rows(self, Rows* rows, int32_t first, int32_t end, double* work) noexcept nogil:
        cdef double adjoint, left, weight
        cdef Product term
        cdef int32_t row, node, p, first_of_calls = 3 * self.nodes
        cdef int64_t k
        for row in range(first, end):
            for k in range(rows.product_starts[row], rows.product_starts[row + 1]):
                term = rows.products[k]
                node = term.curvature // 3
                if term.curvature >= first_of_calls:
                    node = self.callers[term.curvature - first_of_calls]
                adjoint, left = self.adjoints[node], self.gradients[term.left]
                if adjoint == 0 or left == 0:
                    continue
                weight = adjoint * self.seconds[term.curvature] * left
                if isfinite(weight):
                    self.scatter(work, weight, term.right, term.right + term.count)
                else:
                    for p in range(term.right, term.right + term.count):
                        if self.gradients[p] != 0:
                            self.scatter(work, weight, p, p + 1)
            gather(work, rows.columns, rows.out, rows.starts[row], rows.starts[row + 1])

    cdef inline void scatter(self, double* work, double factor, int32_t start, int32_t end) noexcept nogil:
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


cdef void values_part(void* job, int part, int member) noexcept nogil:
    cdef Stage stage = (<Stage*>job)[0]
    cdef int32_t k
    for k in range(stage.parts[part], stage.parts[part + 1]):
        (<Evaluator>stage.evaluator).evaluate(stage.nodes[k])


cdef void gradients_part(void* job, int part, int member) noexcept nogil:
    cdef Stage stage = (<Stage*>job)[0]
    cdef double* work = row_of(<Evaluator>stage.evaluator, member)
    cdef int32_t k
    for k in range(stage.parts[part], stage.parts[part + 1]):
        if (<Evaluator>stage.evaluator).varies[stage.nodes[k]]:
            (<Evaluator>stage.evaluator).chain(stage.nodes[k], work)


cdef void hessian_part(void* job, int part, int member) noexcept nogil:
    cdef Rows* rows = <Rows*>job
    cdef int64_t count = (<Evaluator>rows.evaluator).variables
    cdef double* work = row_of(<Evaluator>rows.evaluator, member)
    (<Evaluator>rows.evaluator).hessian_rows(rows, count * part // PARTS, count * (part + 1) // PARTS, work)


cdef inline double* row_of(Evaluator evaluator, int member) noexcept nogil:
    return evaluator.work + <Py_ssize_t>member * evaluator.variables


cdef inline void gather(double* work, int32_t* columns, double* out, int32_t start, int32_t end) noexcept nogil:
    cdef int32_t p
    for p in range(start, end):
        out[p], work[columns[p]] = work[columns[p]], 0


cdef double choose(int op, double* values, int32_t* operands, int32_t count, double* partials) noexcept nogil:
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


cdef triplets(starts, columns):
    rows = np.repeat(np.arange(len(starts) - 1, dtype=np.int32), np.diff(starts))
    return rows, columns[starts[0]:starts[len(starts) - 1]].copy()
