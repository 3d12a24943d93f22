"""The numeric factorization: assemble each front, eliminate what is stable, and hand the rest to its parent."""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_MIN
from libc.math cimport fabs, sqrt
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memmove, memset

from linalg.arrays cimport doubles, ints, zeros
from linalg.matrix cimport SymmetricMatrix
from linalg.native.assembly cimport AssemblyTree, Entry, Plan
from linalg.native.buffer cimport Buffer, room
from linalg.native.dense_front cimport corner_product, eliminate_dense
from linalg.native.extend cimport Family, Update, add_children
from linalg.native.factors cimport Block, Factors, Pivot, backward, forward
from linalg.native.front cimport SCRATCH, Front, Rules
from linalg.native.sparse_front cimport eliminate_sparse
from linalg.native.update cimport OVERHANG, STRIP, Product, each_strip, saved_before, update_strip

cnp.import_array()

cdef enum:
    SPARE_DELAYS = 32     # a front takes in as many delayed unknowns as its own size, and these
    POLL_WORK = 1 << 24   # entries of fronts between polls
    ENTRY_FLOPS = 40      # what zeroing and summing an entry costs, in flops of the BLAS
    SMALL = 128           # a matrix up to this order is not worth releasing the GIL for


cdef struct Corner:
    Family* family
    Product product


@cython.final
cdef class Factorization:
    """The LDLᵀ of a tree's matrix. Each array in `shares` lists, in order, the fronts of one `Worker`.

    The last worker must run after the others, which hold whole subtrees and may run at once.
    """

    cdef AssemblyTree tree
    cdef cnp.ndarray update_array, scratch
    cdef Update* updates
    cdef readonly list workers
    cdef Rules rules
    cdef object referents  # of the pointers in `rules`

    def __init__(self, AssemblyTree tree not None, int primal, shares):
        self.tree, self.rules.primal = tree, primal
        self.update_array = zeros(tree.size * sizeof(Update), cnp.NPY_UINT8)
        self.updates = <Update*>cnp.PyArray_DATA(self.update_array)
        self.scratch = zeros(2 * <Py_ssize_t>tree.matrix.size + 1, cnp.NPY_FLOAT64)
        self.workers = [Worker(tree, fronts) for fronts in shares]

    def prepare(self, double good, double threshold, bint thorough, crew, cnp.ndarray diagonal, cnp.ndarray excess):
        """Start a factorization of the present values. A `thorough` one goes on when the inertia is wrong.

        If they are a Schur complement, give the `diagonal` that they had before, and the `excess` under each unknown.
        """
        cdef SymmetricMatrix matrix = self.tree.matrix
        cdef Rules* rules = &self.rules
        cdef int32_t* slots = ints(matrix.diagonal, matrix.size)
        cdef int32_t k
        cdef Worker worker
        for worker in self.workers:
            worker.clear()
        self.referents = crew, diagonal, excess
        rules.good, rules.threshold, rules.crew, rules.values = good, threshold, <void*>crew, doubles(matrix.values, 0)
        rules.thorough = thorough
        rules.excess = NULL if excess is None else ints(excess, matrix.size)
        rules.weights = doubles(self.scratch, 0)  # which is free until the first solve
        rules.diagonal = rules.weights + matrix.size if diagonal is None else doubles(diagonal, matrix.size)
        for k in range(matrix.size):
            rules.weights[k] = 1
            if diagonal is None:
                rules.diagonal[k] = rules.values[slots[k]]
        if self.tree.size > 1:
            weigh(matrix, rules.weights)

    def factor(self, int share):
        """Run one worker. False if the matrix is singular or not finite, or its inertia is wrong."""
        cdef Worker worker = self.workers[share]
        cdef Rules rules = self.rules
        if self.referents is None:
            raise RuntimeError("factor needs a call of prepare")
        rules.shared = share == len(self.workers) - 1
        if self.tree.matrix.size <= SMALL:
            worker.run(&rules, self.updates)
        else:
            with nogil:
                worker.run(&rules, self.updates)
        return worker.finished

    def sequence(self):
        """The unknowns in the order of their elimination, and the widths of the pivots: 1, or 2 followed by 0."""
        cdef int32_t size = self.tree.matrix.size, k, done = 0
        cdef cnp.ndarray order = zeros(size, cnp.NPY_INT32), widths = zeros(size, cnp.NPY_INT32)
        cdef int32_t* unknown = ints(order, size)
        cdef int32_t* width = ints(widths, size)
        cdef Pivot* pivots
        cdef Worker worker
        for worker in self.workers:
            pivots = <Pivot*>worker.factors.pivots.data
            for k in range(worker.pivots):
                unknown[done] = pivots[k].unknown
                width[done] = 0 if k and pivots[k - 1].coupling != 0 else 1 + (pivots[k].coupling != 0)
                done += 1
        return order, widths

    def inertia(self):
        """The positive and negative pivots of the fronts that were finished."""
        cdef int positive = 0, negative = 0
        cdef Worker worker
        for worker in self.workers:
            positive += worker.pivots - worker.negative
            negative += worker.negative
        return positive, negative

    def statistics(self):
        """The stored entries of L, and the delays."""
        cdef Worker worker
        return (
            sum([worker.factors.values.used // sizeof(double) for worker in self.workers]),
            sum([worker.delays for worker in self.workers]),
        )

    def solve(self, cnp.ndarray rhs, cnp.ndarray out):
        cdef Py_ssize_t size = self.tree.matrix.size, k
        cdef double* x = doubles(out, size)
        cdef double* y = doubles(self.scratch, 0)
        cdef double* work = y + size + 1
        cdef Worker worker
        if not (<Worker>self.workers[len(self.workers) - 1]).finished:
            raise RuntimeError("solve needs a factorization with the right inertia")
        memmove(x, doubles(rhs, size), size * sizeof(double))
        for worker in self.workers:
            forward(&worker.factors, x, y, work)
            y += worker.pivots
        for worker in reversed(self.workers):
            y -= worker.pivots
            backward(&worker.factors, x, y, work)


cdef weigh(SymmetricMatrix matrix, double* weights):
    """The scaling that would roughly equilibrate the matrix: one over the root of each row's 1-norm."""
    cdef int32_t size = matrix.size, j, p
    cdef int32_t* starts = ints(matrix.starts, size + 1)
    cdef int32_t* indices = ints(matrix.indices, starts[size])
    cdef double* values = doubles(matrix.values, starts[size])
    cdef double total
    for j in range(size):
        total = fabs(values[starts[j + 1] - 1]) + DBL_MIN
        for p in range(starts[j], starts[j + 1] - 1):
            weights[indices[p]] += fabs(values[p])
            total += fabs(values[p])
        weights[j] = total
    for j in range(size):
        weights[j] = 1 / sqrt(weights[j])


# A dense front is summed a strip at a time, while the strip is in the cache.

cdef int assemble_strip(void* family, int first, void* crew) except -1 nogil:
    cdef Front* f = (<Family*>family).front
    cdef int64_t size = f.size, end = min(first + STRIP, f.summed), k, top
    if end <= 2 * OVERHANG:
        memset(f.a, 0, end * size * sizeof(double))
    else:
        for k in range(first, end):
            top = max(k - OVERHANG, 0)
            memset(f.a + k * size + top, 0, (size - top) * sizeof(double))
    return add_to_strip(<Family*>family, first, end, f.a + first * (size + 1), size)


cdef int corner_strip(void* data, int first, void* crew) except -1 nogil:
    cdef Corner* corner = <Corner*>data
    cdef Product* p = &corner.product
    cdef int64_t width = min(<int>STRIP, p.columns - first), stride = p.target_stride - first, k
    cdef double* target = p.target + first * (<int64_t>p.target_stride + 1) - saved_before(first)
    if p.pivots:
        update_strip(p, first, crew)
    else:
        for k in range(width):
            memset(target + k * stride, 0, (p.rows - first) * sizeof(double))
    first += corner.family.front.summed
    return add_to_strip(corner.family, first, first + width, target, stride)


cdef inline int add_to_strip(Family* family, int first, int end, double* target, int64_t stride) except -1 nogil:
    cdef int32_t* places = <int32_t*>malloc(2 * family.front.size * sizeof(int32_t))
    if places == NULL:
        with gil:
            raise MemoryError("the factorization has run out of memory")
    add_children(family, first, end, target, stride, places)
    free(places)
    return 0


cdef inline int64_t update_area(Plan* plan, int64_t delayed) noexcept nogil:
    cdef int64_t size = delayed + plan.border
    return size * size - (saved_before(plan.border - 1) if plan.dense and plan.border else 0)


@cython.final
cdef class Worker:
    """Factors some of the fronts, and keeps their part of L and D."""

    cdef AssemblyTree tree
    cdef cnp.ndarray front_array, waiting_array
    cdef int32_t* fronts
    cdef int32_t* waiting  # for each front, the unknowns that this worker has delayed to it
    cdef int32_t count, pivots, negative
    cdef int64_t delays
    cdef bint finished
    cdef Factors factors
    cdef Buffer stacks[2]  # a front and its children use different ones, so no update is ever moved
    cdef Buffer scratch

    def __init__(self, AssemblyTree tree, cnp.ndarray fronts):
        self.tree, self.front_array, self.count = tree, fronts, cnp.PyArray_SIZE(fronts)
        self.waiting_array = zeros(tree.size, cnp.NPY_INT32)
        self.fronts, self.waiting = ints(fronts, 0), ints(self.waiting_array, 0)
        self.reserve()

    def __dealloc__(self):
        free(self.factors.pivots.data)
        free(self.factors.blocks.data)
        free(self.factors.values.data)
        free(self.factors.indices.data)
        free(self.stacks[0].data)
        free(self.stacks[1].data)
        free(self.scratch.data)

    cdef reserve(self):
        """Allocate what a factorization with few delays needs. Pages that are never touched cost nothing."""
        cdef int64_t pivots = 0, values = 0, indices = 0, sparse
        cdef int64_t[2] stacked = [0, 0], peak = [0, 0]
        cdef int32_t k, child
        cdef Plan* plan
        for k in range(self.count):
            plan = &self.tree.plans[self.fronts[k]]
            sparse = 0 if plan.dense else <int64_t>plan.pivots * (plan.border + 4)
            pivots += plan.pivots
            values += <int64_t>plan.pivots * (plan.pivots + plan.border) if plan.dense else sparse
            indices += plan.pivots + plan.border + sparse
            stacked[plan.odd] += update_area(plan, 0)
            peak[plan.odd], child = max(peak[plan.odd], stacked[plan.odd]), plan.child
            while child >= 0:
                stacked[not plan.odd] -= update_area(&self.tree.plans[child], 0)
                child = self.tree.plans[child].sibling
            stacked[not plan.odd] = max(stacked[not plan.odd], 0)
        room(&self.factors.pivots, pivots * sizeof(Pivot))
        room(&self.factors.values, values * 5 // 4 * sizeof(double))
        room(&self.factors.indices, indices * 5 // 4 * sizeof(int32_t))
        for k in range(2):
            room(&self.stacks[k], peak[k] * 5 // 4 * sizeof(double))

    cdef void clear(self) noexcept nogil:
        self.factors.pivots.used = self.factors.blocks.used = self.factors.values.used = self.factors.indices.used = 0
        self.stacks[0].used = self.stacks[1].used = self.delays = 0
        self.pivots = self.negative = self.finished = 0

    cdef int run(self, Rules* rules, Update* updates) except -1 nogil:
        cdef int32_t k
        cdef int64_t work = 0
        cdef Front front
        front.rules = rules
        memset(self.waiting, 0, self.tree.size * sizeof(int32_t))
        for k in range(self.count):
            if not self.factor_front(&front, self.fronts[k], updates):
                return 0
            work += <int64_t>front.size * front.size + 256
            if work > POLL_WORK:
                work = 0
                with gil:
                    (<object>rules.crew).poll()
        self.finished = True
        return 0

    cdef inline int factor_front(self, Front* f, int32_t number, Update* updates) except -1 nogil:
        cdef Plan* plan = &self.tree.plans[number]
        cdef Plan* parent = &self.tree.plans[max(plan.parent, 0)]
        cdef int parent_size = parent.pivots + parent.border
        self.open_front(f, plan, updates)
        f.allowance = SPARE_DELAYS + parent_size - self.waiting[plan.parent] if plan.parent >= 0 else 0
        cdef Family family = Family(f, plan, self.tree.plans, self.tree.targets, updates)
        self.assemble(&family)
        if f.dense:
            eliminate_dense(f)
        else:
            eliminate_sparse(f, &self.factors)

        # What is left beyond the allowance has a zero block, so more of it than the parent's size is singular.
        cdef int delayed = f.summed - f.done
        if f.spare < 0 or (delayed and (plan.border == 0 or delayed > f.allowance + parent_size)):
            return False
        if plan.parent >= 0:
            self.waiting[plan.parent] += delayed
            self.push_update(&family, &updates[number])
        self.pop_children(plan, updates)
        self.keep_pivots(f)
        self.delays += delayed
        return True

    cdef inline int open_front(self, Front* f, Plan* plan, Update* updates) except -1 nogil:
        """Lay out the front: the unknowns that its children delayed, its own pivots, and its border."""
        cdef int32_t child = plan.child, delayed = 0, rows = 0, primal = f.rules.primal, k
        f.excess = f.done = f.negative = 0
        while child >= 0:
            delayed += updates[child].delayed
            f.excess += updates[child].excess
            child = self.tree.plans[child].sibling
        f.inherited, f.summed, f.dense = delayed, delayed + plan.pivots, plan.dense
        f.size = f.summed + plan.border

        cdef int64_t size = f.size, area = size * f.summed
        f.unknowns = <int32_t*>room(&self.scratch, (2 + SCRATCH + (0 if f.dense else size)) * size * sizeof(double))
        f.scratch = <double*>f.unknowns + 2 * size
        f.pivots = <Pivot*>room(&self.factors.pivots, f.summed * sizeof(Pivot))
        f.a = <double*>room(&self.factors.values, area * sizeof(double))
        room(&self.factors.indices, (size if f.dense else area) * sizeof(int32_t))
        if not f.dense:
            f.a = f.scratch + SCRATCH * size

        memcpy(f.unknowns + delayed, self.tree.unknowns + plan.first_unknown, (size - delayed) * sizeof(int32_t))
        child, k = plan.child, 0
        while k < delayed:
            memcpy(f.unknowns + k, updates[child].stack.data + updates[child].offset,
                   updates[child].delayed * sizeof(int32_t))
            k += updates[child].delayed
            child = self.tree.plans[child].sibling
        if f.rules.excess:
            for k in range(delayed, f.summed):
                f.excess += f.rules.excess[f.unknowns[k]]
        # The subtree and the rows that touch it form a principal submatrix with, if all is well, one negative
        # eigenvalue for each row. By interlacing, the subtree alone has no more.
        for k in range(size):
            rows += f.unknowns[k] >= primal
        f.spare = size if f.rules.thorough else rows - f.excess
        return 0

    cdef inline int assemble(self, Family* family) except -1 nogil:
        cdef Front* f = family.front
        cdef int64_t size = f.size, k
        cdef double* own = f.a + f.inherited * (size + 1)
        cdef double* values = f.rules.values
        cdef Entry* entries = self.tree.entries + family.plan.first_entry
        if f.dense:
            each_strip(assemble_strip, family, f.summed, <double>ENTRY_FLOPS * size * f.summed, f.rules)
        else:
            memset(f.a, 0, size * size * sizeof(double))
            add_children(family, 0, size, f.a, size, f.unknowns + size)
        for k in range(family.plan.entries):
            own[entries[k].column * size + entries[k].row] += values[entries[k].slot]
        return 0

    cdef inline int push_update(self, Family* family, Update* own) except -1 nogil:
        cdef Front* f = family.front
        cdef int64_t delayed = f.summed - f.done, size = f.size - f.done, border = family.plan.border, i, j
        cdef int64_t length = (delayed + update_area(family.plan, delayed)) * sizeof(double)
        cdef Buffer* stack = &self.stacks[family.plan.odd]
        cdef double* square = <double*>room(stack, length) + delayed
        cdef double* source = f.a + f.done * (<int64_t>f.size + 1)
        cdef Corner corner
        own[0] = Update(stack, stack.used, delayed, f.excess)
        stack.used += length
        memcpy(square - delayed, f.unknowns + f.done, delayed * sizeof(int32_t))
        for j in range(delayed if f.dense else size):
            for i in range(j, size):
                square[j * size + i] = source[j * f.size + i]
        if f.dense:
            corner = Corner(family, corner_product(f, square + delayed * (size + 1), size))
            each_strip(corner_strip, &corner, border, <double>border * border * (f.done + ENTRY_FLOPS // 2), f.rules)
        return 0

    cdef inline void pop_children(self, Plan* plan, Update* updates) noexcept nogil:
        cdef Buffer* stack = &self.stacks[not plan.odd]
        cdef int32_t child = plan.child
        while child >= 0 and updates[child].stack != stack:
            child = self.tree.plans[child].sibling
        if child >= 0:
            stack.used = updates[child].offset

    cdef inline int keep_pivots(self, Front* f) except -1 nogil:
        cdef Factors* factors = &self.factors
        cdef Block* block = <Block*>room(&factors.blocks, sizeof(Block))
        self.pivots += f.done
        self.negative += f.negative
        factors.pivots.used += f.done * sizeof(Pivot)
        if not f.dense and factors.blocks.used and (block - 1).rows == 0:
            (block - 1).pivots += f.done
            return 0
        block[0] = Block(f.done, f.size if f.dense else 0)
        factors.blocks.used += sizeof(Block)
        if f.dense:
            memcpy(factors.indices.data + factors.indices.used, f.unknowns, f.size * sizeof(int32_t))
            factors.indices.used += f.size * sizeof(int32_t)
            factors.values.used += <int64_t>f.size * f.done * sizeof(double)
        return 0
