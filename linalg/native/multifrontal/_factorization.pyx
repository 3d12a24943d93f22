"""The numeric factorization: assemble each front, eliminate what is stable, and hand the rest to its parent."""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_MIN
from libc.math cimport fabs, sqrt
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memmove, memset

from linalg._arrays cimport doubles, ints, zeros
from linalg._matrix cimport SymmetricMatrix
from linalg._processor cimport Vectorized
from linalg.native._buffer cimport Buffer, room
from linalg.native.multifrontal._dense_front cimport border_product, eliminate_dense
from linalg.native.multifrontal._extend_add cimport Assembly, Contribution, extend_add
from linalg.native.multifrontal._factors cimport Block, Factors, Pivot, backward, forward
from linalg.native.multifrontal._front cimport SCRATCH, Control, Front
from linalg.native.multifrontal._sparse_front cimport eliminate_sparse
from linalg.native.multifrontal._update cimport (
    OVERHANG, STRIP, TILE, Product, each_strip, saved_before, strip_of, update_strip,
)
from linalg.native.symbolic._assembly_tree cimport AssemblyTree, Entry, Supernode
from linalg.native.threads._team cimport share

cnp.import_array()

cdef enum:
    CHEAP_DELAYS = 2      # a front takes in so many delayed unknowns at little cost,
    CHEAP_PART = 10       # and one more for each so many of its own
    SPARE_DELAYS = 32     # at the most, it takes in as many as its own size, and these
    POLL_WORK = 1 << 24   # entries of fronts between polls
    ENTRY_FLOPS = 40      # what zeroing and summing an entry costs, in flops of a product
    MOST_WORKERS = 64
    SMALL = 128           # a matrix up to this order is not worth releasing the GIL for


cdef struct Solve:
    void* workers[MOST_WORKERS]
    double* x
    double* y
    int32_t* above  # for each unknown, one more than its rank among those above the lots; or 0
    int64_t size, count


cdef struct Border:
    Assembly* assembly
    Product product


@cython.final
cdef class FrontalFactors:
    """The LDLᵀ of a tree's matrix. Each array in `partition` lists, in order, the fronts of one `Worker`.

    The last worker must run after the others, which hold whole subtrees and may run at once.
    """

    cdef AssemblyTree tree
    cdef cnp.ndarray contribution_array, scratch
    cdef Contribution* contributions
    cdef readonly list workers
    cdef Control control
    cdef object referents  # of the pointers in `control`
    cdef cnp.ndarray vector  # the unknowns of a solve, and then each lot's own copy of those above the lots
    cdef bint has_copies     # whether the lots' indices point to these yet

    def __init__(self, AssemblyTree tree not None, int primal, partition):
        if len(partition) > MOST_WORKERS:
            raise ValueError(f"partition may have {MOST_WORKERS} lists, not {len(partition)}")
        self.tree, self.control.primal = tree, primal
        self.contribution_array = zeros(tree.size * sizeof(Contribution), cnp.NPY_UINT8)
        self.contributions = <Contribution*>cnp.PyArray_DATA(self.contribution_array)
        self.scratch = zeros(2 * <Py_ssize_t>tree.matrix.size + len(partition), cnp.NPY_FLOAT64)
        self.workers = [Worker(tree, fronts) for fronts in partition]

    def prepare(self, thresholds, bint thorough, pool, cnp.ndarray diagonal, cnp.ndarray excess):
        """Start a factorization of the present values. A `thorough` one goes on when the inertia is wrong.

        If they are a Schur complement, give the `diagonal` that they had before, and the `excess` under each unknown.
        """
        cdef SymmetricMatrix matrix = self.tree.matrix
        cdef Control* control = &self.control
        cdef int32_t* slots = ints(matrix.diagonal, matrix.size)
        cdef int32_t k
        cdef Worker worker
        for worker in self.workers:
            worker.clear()
        self.referents, self.has_copies = (pool, diagonal, excess), False
        control.good, control.threshold, control.lenient = thresholds
        control.pool, control.values, control.thorough = <void*>pool, doubles(matrix.values, 0), thorough
        control.excess = NULL if excess is None else ints(excess, matrix.size)
        control.weights = doubles(self.scratch, 0)  # which is free until the first solve
        control.diagonal = control.weights + matrix.size if diagonal is None else doubles(diagonal, matrix.size)
        for k in range(matrix.size):
            control.weights[k] = 1
            if diagonal is None:
                control.diagonal[k] = control.values[slots[k]]
        if self.tree.size > 1:
            weigh(matrix, control.weights)

    def factor(self, int part):
        """Run one worker. False if the matrix is singular or not finite, or its inertia is wrong."""
        cdef Worker worker = self.workers[part]
        cdef Control control = self.control
        if self.referents is None:
            raise RuntimeError("factor needs a call of prepare")
        if self.tree.matrix.size <= SMALL:
            worker.run(&control, self.contributions)
        else:
            with nogil:
                worker.run(&control, self.contributions)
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
        """The lots go at once. Each sums its updates of the unknowns above it in a copy of those."""
        cdef int lots = len(self.workers) - 1, k
        cdef Worker worker, top = self.workers[lots]
        cdef Pivot* above = <Pivot*>top.factors.pivots.data
        cdef int64_t size = self.tree.matrix.size, first = 0, i
        cdef double* given = doubles(rhs, size)
        cdef double* solution = doubles(out, size)
        cdef Solve s
        if not top.finished:
            raise RuntimeError("solve needs a factorization with the right inertia")
        s.x, s.y, s.size, s.count = solution, doubles(self.scratch, 0), size, top.pivots
        for k, worker in enumerate(self.workers):
            s.workers[k], worker.first = <void*>worker, first
            first += worker.pivots + 1
        if lots:
            self.make_copies(&s, top, lots)
        with nogil:
            memmove(s.x, given, size * sizeof(double))
            memset(s.x + size, 0, lots * s.count * sizeof(double))
            share(forward_lot, &s, lots)
            for k in range(lots):
                for i in range(s.count):
                    s.x[above[i].unknown] += s.x[size + k * s.count + i]
            forward_lot(&s, lots, 0)
            backward_lot(&s, lots, 0)
            for k in range(lots):
                for i in range(s.count):
                    s.x[size + k * s.count + i] = s.x[above[i].unknown]
            share(backward_lot, &s, lots)
            if lots:
                memcpy(solution, s.x, size * sizeof(double))

    cdef make_copies(self, Solve* s, Worker top, int lots):
        cdef int64_t needed = s.size + lots * s.count, i
        if self.vector is None or cnp.PyArray_SIZE(self.vector) < needed:
            self.vector = zeros(needed, cnp.NPY_FLOAT64)
        s.x = doubles(self.vector, needed)
        if not self.has_copies:
            ranks = zeros(s.size, cnp.NPY_INT32)
            s.above, self.has_copies = ints(ranks, s.size), True
            for i in range(s.count):
                s.above[(<Pivot*>top.factors.pivots.data)[i].unknown] = i + 1
            share(point_to_copy, s, lots)


cdef void point_to_copy(void* job, int lot, int member) noexcept nogil:
    cdef Solve* s = <Solve*>job
    cdef Buffer* buffer = &(<Worker>s.workers[lot]).factors.indices
    cdef int32_t* indices = <int32_t*>buffer.data
    cdef int32_t before = s.size + lot * s.count - 1, rank
    cdef int64_t k
    for k in range(<int64_t>(buffer.used // sizeof(int32_t))):
        rank = s.above[indices[k]]
        indices[k] = before + rank if rank else indices[k]


# A worker's scratch has had room for the rows of each of its fronts.

cdef void forward_lot(void* job, int lot, int member) noexcept nogil:
    cdef Solve* s = <Solve*>job
    cdef void* worker = s.workers[lot]
    forward(&(<Worker>worker).factors, s.x, s.y + (<Worker>worker).first, <double*>(<Worker>worker).scratch.data)


cdef void backward_lot(void* job, int lot, int member) noexcept nogil:
    cdef Solve* s = <Solve*>job
    cdef void* worker = s.workers[lot]
    cdef double* y = s.y + (<Worker>worker).first
    y[(<Worker>worker).pivots] = 0  # which is read as the partner of the last pivot
    backward(&(<Worker>worker).factors, s.x, y, <double*>(<Worker>worker).scratch.data)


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

cdef int assemble_strip(void* assembly, int first, void* pool) except -1 nogil:
    cdef Front* f = (<Assembly*>assembly).front
    cdef int64_t size = f.size, end = min(first + STRIP, f.summed), k, top
    if end <= 2 * OVERHANG:
        memset(f.a, 0, end * size * sizeof(double))
    else:
        for k in range(first, end):
            top = max(k - OVERHANG, 0)
            memset(f.a + k * size + top, 0, (size - top) * sizeof(double))
    add_children(<Assembly*>assembly, first, end, f.a + first * (size + 1), size)
    return 0


cdef int border_strip(void* data, int first, void* pool) except -1 nogil:
    cdef Border* block = <Border*>data
    cdef Product strip = strip_of(block.product, first)
    cdef int64_t k
    if strip.pivots:
        if update_strip(&block.product, first, pool):
            return True
    else:
        for k in range(strip.columns):
            memset(strip.target + k * strip.target_stride, 0, strip.rows * sizeof(double))
    first += block.assembly.front.summed
    add_children(block.assembly, first, first + strip.columns, strip.target, strip.target_stride)
    return 0


cdef Vectorized add_children(Assembly* assembly, int first, int end, double* target, int64_t stride) noexcept nogil:
    extend_add(assembly, first, end, target, stride)


cdef inline int64_t contribution_area(Supernode* supernode, int64_t delayed) noexcept nogil:
    cdef int64_t size = delayed + supernode.border
    return size * size - (saved_before(supernode.border - 1) if supernode.dense and supernode.border else 0)


@cython.final
cdef class Worker:
    """Factors some of the fronts, and keeps their part of L and D."""

    cdef AssemblyTree tree
    cdef cnp.ndarray front_array, waiting_array
    cdef int32_t* fronts
    cdef int32_t* waiting  # for each front, the unknowns that this worker has delayed to it
    cdef int32_t count, pivots, negative
    cdef int64_t delays
    cdef int64_t first  # where its pivots begin in the `y` of a solve
    cdef bint finished
    cdef Factors factors
    cdef Buffer stacks[2]  # a front and its children use different ones, so no contribution is ever moved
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
        cdef Supernode* supernode
        for k in range(self.count):
            supernode = &self.tree.supernodes[self.fronts[k]]
            sparse = 0 if supernode.dense else <int64_t>supernode.pivots * (supernode.border + 4)
            pivots += supernode.pivots
            values += <int64_t>supernode.pivots * (supernode.pivots + supernode.border) if supernode.dense else sparse
            indices += supernode.pivots + supernode.border + sparse
            stacked[supernode.odd] += contribution_area(supernode, 0)
            peak[supernode.odd], child = max(peak[supernode.odd], stacked[supernode.odd]), supernode.child
            while child >= 0:
                stacked[not supernode.odd] -= contribution_area(&self.tree.supernodes[child], 0)
                child = self.tree.supernodes[child].sibling
            stacked[not supernode.odd] = max(stacked[not supernode.odd], 0)
        room(&self.factors.pivots, pivots * sizeof(Pivot))
        room(&self.factors.values, values * 5 // 4 * sizeof(double))
        room(&self.factors.indices, indices * 5 // 4 * sizeof(int32_t))
        for k in range(2):
            room(&self.stacks[k], peak[k] * 5 // 4 * sizeof(double))

    cdef void clear(self) noexcept nogil:
        self.factors.pivots.used = self.factors.blocks.used = self.factors.values.used = self.factors.indices.used = 0
        self.stacks[0].used = self.stacks[1].used = self.delays = 0
        self.pivots = self.negative = self.finished = 0

    cdef int run(self, Control* control, Contribution* contributions) except -1 nogil:
        cdef int32_t k
        cdef int64_t work = 0
        cdef Front front
        front.control = control
        memset(self.waiting, 0, self.tree.size * sizeof(int32_t))
        for k in range(self.count):
            if not self.factor_front(&front, self.fronts[k], contributions):
                return 0
            work += <int64_t>front.size * front.size + 256
            if work > POLL_WORK:
                work = 0
                with gil:
                    (<object>control.pool).poll()
        self.finished = True
        return 0

    cdef inline int factor_front(self, Front* f, int32_t number, Contribution* contributions) except -1 nogil:
        cdef Supernode* supernode = &self.tree.supernodes[number]
        cdef Supernode* parent = &self.tree.supernodes[max(supernode.parent, 0)]
        cdef int parent_size = parent.pivots + parent.border
        self.open_front(f, supernode, contributions)
        f.cheap = f.allowance = 0
        if supernode.parent >= 0:
            f.cheap = CHEAP_DELAYS + parent_size // CHEAP_PART - self.waiting[supernode.parent]
            f.allowance = SPARE_DELAYS + parent_size - self.waiting[supernode.parent]
        cdef Assembly assembly = Assembly(f, supernode, self.tree.supernodes, self.tree.targets, contributions)
        self.assemble(&assembly)
        if f.dense:
            eliminate_dense(f)
        else:
            eliminate_sparse(f, &self.factors)

        # What is left beyond the allowance has a zero block, so more of it than the parent's size is singular.
        cdef int delayed = f.summed - f.done
        if f.spare < 0 or (delayed and (supernode.border == 0 or delayed > f.allowance + parent_size)):
            return False
        if supernode.parent >= 0:
            self.waiting[supernode.parent] += delayed
            self.push_contribution(&assembly, &contributions[number])
        self.pop_children(supernode, contributions)
        self.keep_pivots(f)
        self.delays += delayed
        return True

    cdef inline int open_front(self, Front* f, Supernode* supernode, Contribution* contributions) except -1 nogil:
        """Lay out the front: the unknowns that its children delayed, its own pivots, and its border."""
        cdef int32_t child = supernode.child, delayed = 0, rows = 0, primal = f.control.primal, k
        f.excess = f.done = f.negative = 0
        while child >= 0:
            delayed += contributions[child].delayed
            f.excess += contributions[child].excess
            child = self.tree.supernodes[child].sibling
        f.inherited, f.summed, f.dense = delayed, delayed + supernode.pivots, supernode.dense
        f.size = f.summed + supernode.border

        cdef int64_t size = f.size, area = size * f.summed
        f.unknowns = <int32_t*>room(&self.scratch, (1 + SCRATCH + (0 if f.dense else size)) * size * sizeof(double))
        f.scratch = <double*>f.unknowns + size
        f.pivots = <Pivot*>room(&self.factors.pivots, f.summed * sizeof(Pivot))
        f.a = <double*>room(&self.factors.values, (area + TILE) * sizeof(double))
        room(&self.factors.indices, (size if f.dense else area) * sizeof(int32_t))
        if not f.dense:
            f.a = f.scratch + SCRATCH * size

        memcpy(f.unknowns + delayed, self.tree.unknowns + supernode.first_unknown, (size - delayed) * sizeof(int32_t))
        child, k = supernode.child, 0
        while k < delayed:
            memcpy(f.unknowns + k, contributions[child].stack.data + contributions[child].offset,
                   contributions[child].delayed * sizeof(int32_t))
            k += contributions[child].delayed
            child = self.tree.supernodes[child].sibling
        if f.control.excess:
            for k in range(delayed, f.summed):
                f.excess += f.control.excess[f.unknowns[k]]
        # The subtree and the rows that touch it form a principal submatrix with, if all is well, one negative
        # eigenvalue for each row. By interlacing, the subtree alone has no more.
        for k in range(size):
            rows += f.unknowns[k] >= primal
        f.spare = size if f.control.thorough else rows - f.excess
        return 0

    cdef inline int assemble(self, Assembly* assembly) except -1 nogil:
        cdef Front* f = assembly.front
        cdef int64_t size = f.size, k
        cdef double* own = f.a + f.inherited * (size + 1)
        cdef double* values = f.control.values
        cdef Entry* entries = self.tree.entries + assembly.supernode.first_entry
        if f.dense:
            each_strip(assemble_strip, assembly, f.summed, <double>ENTRY_FLOPS * size * f.summed, f.control)
        else:
            memset(f.a, 0, size * size * sizeof(double))
            add_children(assembly, 0, size, f.a, size)
        for k in range(assembly.supernode.entries):
            own[entries[k].column * size + entries[k].row] += values[entries[k].slot]
        return 0

    cdef inline int push_contribution(self, Assembly* assembly, Contribution* own) except -1 nogil:
        cdef Front* f = assembly.front
        cdef int64_t delayed = f.summed - f.done, size = f.size - f.done, border = assembly.supernode.border, i, j
        cdef int64_t length = (delayed + contribution_area(assembly.supernode, delayed)) * sizeof(double)
        cdef Buffer* stack = &self.stacks[assembly.supernode.odd]
        cdef double* square = <double*>room(stack, length) + delayed
        cdef double* source = f.a + f.done * (<int64_t>f.size + 1)
        cdef Border block
        own[0] = Contribution(stack, stack.used, delayed, f.excess)
        stack.used += length
        memcpy(square - delayed, f.unknowns + f.done, delayed * sizeof(int32_t))
        for j in range(delayed if f.dense else size):
            for i in range(j, size):
                square[j * size + i] = source[j * f.size + i]
        if f.dense:
            block = Border(assembly, border_product(f, square + delayed * (size + 1), size))
            each_strip(border_strip, &block, border, <double>border * border * (f.done + ENTRY_FLOPS // 2), f.control)
        return 0

    cdef inline void pop_children(self, Supernode* supernode, Contribution* contributions) noexcept nogil:
        cdef Buffer* stack = &self.stacks[not supernode.odd]
        cdef int32_t child = supernode.child
        while child >= 0 and contributions[child].stack != stack:
            child = self.tree.supernodes[child].sibling
        if child >= 0:
            stack.used = contributions[child].offset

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
