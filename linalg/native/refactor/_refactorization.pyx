"""Factors new values by following a schedule, and solves with that part of L and D."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset

from linalg._arrays cimport doubles, ints, zeros
from linalg._processor cimport Vectorized, prefetch
from linalg.native.multifrontal._pivoting cimport negatives_of_pair, regular_pair, settled
from linalg.native.refactor._schedule cimport MOST_LOTS, Lot, Run, Schedule, Step, cells_of
from linalg.native.threads._team cimport gather, share

cnp.import_array()

cdef enum:
    AHEAD = 2048      # bytes by which a sweep prefetches what it reads in order,
    FAR = 1 << 17     # and the cells that it updates

cdef double PAIR_CANCELLATION = 1e-4  # the least share of its terms that a determinant may keep


cdef struct Sweep:
    Lot* starts
    Run* runs
    int32_t* indices
    double* cell
    double* x      # in the order of elimination
    double* own    # the unknowns of the next pivot, in `x`


cdef struct Outcome:
    double growth
    int32_t negative
    bint finished


cdef struct Factoring:
    Lot* starts
    Step* steps
    double* values
    double* cells
    double* diagonal
    float* usual
    int32_t* sources
    int32_t* slots
    int32_t* excess
    int32_t* indices
    int32_t* targets
    double learn
    int failed  # some lot that has. Later ones need not begin.
    Outcome outcomes[MOST_LOTS + 1]


@cython.final
cdef class StaticFactors:
    """After `factor`, each step's cells hold its block of D⁻¹ and its columns of L, and `schedule.schur` the rest.

    For each unknown of that Schur complement, `excess` has the negative pivots less the rows in the subtrees right
    under it, and until the first solve `schur_part` has its diagonal entry in the matrix.
    """

    cdef readonly Schedule schedule
    cdef readonly cnp.ndarray excess, schur_part
    cdef readonly int negative
    cdef readonly double growth
    cdef cnp.ndarray cells, all_excess, diagonal_slots, vector, usual

    def __init__(self, Schedule schedule not None):
        self.schedule = schedule
        self.cells = zeros(len(schedule.sources) + len(schedule.copied_cells), cnp.NPY_FLOAT64)
        self.all_excess = zeros(schedule.matrix.size + len(schedule.copied_unknowns), cnp.NPY_INT32)
        self.vector = zeros(len(self.all_excess), cnp.NPY_FLOAT64)
        rest = slice(schedule.scheduled, schedule.matrix.size)
        self.excess, self.schur_part = self.all_excess[rest], self.vector[rest]
        self.diagonal_slots = schedule.matrix.diagonal.take(schedule.unknowns)
        self.usual = zeros(schedule.count, cnp.NPY_FLOAT32)

    def factor(self, double learn=0):
        """False at the first proof that the inertia is wrong, or at a pivot that is zero or not finite.

        Each step has a usual size for its entries of L, and `growth` is the most by which one has exceeded it; after a
        failed pivot it is infinite. A positive `learn` goes on whatever the inertia, and sets the usual sizes to the
        present ones, or to itself if more. `growth` is then the largest entry of L.
        """
        cdef Schedule schedule = self.schedule
        cdef int64_t total = cnp.PyArray_SIZE(schedule.sources), size = schedule.matrix.size, k
        cdef int64_t cell_copies = cnp.PyArray_SIZE(schedule.copied_cells)
        cdef int64_t copies = cnp.PyArray_SIZE(schedule.copied_unknowns)
        cdef int32_t* copied_cells = ints(schedule.copied_cells, 0)
        cdef int32_t* copied = ints(schedule.copied_unknowns, 0)
        cdef double* schur = doubles(schedule.schur.values, total - schedule.cells)
        cdef int lots = schedule.lots
        cdef Lot top = schedule.starts[lots]
        cdef Factoring f
        f.starts, f.steps, f.learn, f.failed = &schedule.starts[0], <Step*>cnp.PyArray_DATA(schedule.steps), learn, lots
        f.values, f.cells = doubles(schedule.matrix.values, 0), doubles(self.cells, total + cell_copies)
        f.diagonal, f.usual = doubles(self.vector, size), <float*>cnp.PyArray_DATA(self.usual)
        f.sources, f.slots = ints(schedule.sources, total), ints(self.diagonal_slots, size)
        f.excess = ints(self.all_excess, size + copies)
        f.indices, f.targets = ints(schedule.indices, 0), ints(schedule.targets, 0)
        with nogil:
            load(&f, top.cell, total, top.unknown, size)
            memset(f.cells + total, 0, cell_copies * sizeof(double))
            memset(f.excess + size, 0, copies * sizeof(int32_t))
            share(factor_lot, &f, lots)
            if f.failed == lots:
                for k in range(cell_copies):
                    f.cells[copied_cells[k]] += f.cells[total + k]
                for k in range(copies):
                    f.excess[copied[k]] += f.excess[size + k]
                eliminate(&f, lots)
                memcpy(schur, f.cells + schedule.cells, (total - schedule.cells) * sizeof(double))
        self.negative, self.growth = 0, 0
        for k in range(lots + 1):  # only up to the first that failed, since whether the others began is chance
            self.negative += f.outcomes[k].negative
            self.growth = max(self.growth, f.outcomes[k].growth)
            if not f.outcomes[k].finished:
                return False
        return True

    def forward(self, cnp.ndarray rhs):
        """Apply D⁻¹L⁻¹, which leaves the right side for the Schur complement in `schur_part`."""
        cdef Schedule schedule = self.schedule
        cdef int64_t size = schedule.matrix.size, copies = cnp.PyArray_SIZE(schedule.copied_unknowns), k
        cdef int32_t* copied = ints(schedule.copied_unknowns, 0)
        cdef int32_t* unknowns = ints(schedule.unknowns, size)
        cdef double* given = doubles(rhs, size)
        cdef Sweep s = self.sweep()
        with nogil:
            gather(s.x, given, unknowns, size)
            memset(s.x + size, 0, copies * sizeof(double))
            share(forward_lot, &s, schedule.lots)
            for k in range(copies):
                s.x[copied[k]] += s.x[size + k]
            forward_sweep(s, schedule.lots)

    def backward(self, cnp.ndarray out):
        """Apply L⁻ᵀ, given the solution for the Schur complement in `schur_part`."""
        cdef Schedule schedule = self.schedule
        cdef int64_t size = schedule.matrix.size, copies = cnp.PyArray_SIZE(schedule.copied_unknowns)
        cdef int32_t* copied = ints(schedule.copied_unknowns, 0)
        cdef int32_t* places = ints(schedule.places, size)
        cdef double* solution = doubles(out, size)
        cdef Sweep s = self.sweep()
        with nogil:
            backward_sweep(s, schedule.lots)
            gather(s.x + size, s.x, copied, copies)
            share(backward_lot, &s, schedule.lots)
            gather(solution, s.x, places, size)

    cdef Sweep sweep(self) except *:
        cdef Schedule schedule = self.schedule
        cdef double* x = doubles(self.vector, 0)
        cdef Run* runs = <Run*>cnp.PyArray_DATA(schedule.runs)
        return Sweep(&schedule.starts[0], runs, ints(schedule.indices, 0), doubles(self.cells, 0), x, x)


cdef void forward_lot(void* sweep, int lot, int member) noexcept nogil:
    forward_sweep((<Sweep*>sweep)[0], lot)


cdef void backward_lot(void* sweep, int lot, int member) noexcept nogil:
    backward_sweep((<Sweep*>sweep)[0], lot)


cdef Vectorized forward_sweep(Sweep s, int lot) noexcept nogil:
    cdef Lot start = s.starts[lot]
    cdef int64_t k
    s.own, s.cell, s.indices = s.own + start.unknown, s.cell + start.cell, s.indices + start.index
    for k in range(start.run, s.starts[lot + 1].run):
        apply_run(&s, s.runs[k], True)


cdef Vectorized backward_sweep(Sweep s, int lot) noexcept nogil:
    cdef Lot end = s.starts[lot + 1]
    cdef int64_t k
    s.own, s.cell, s.indices = s.own + end.unknown, s.cell + end.cell, s.indices + end.index
    for k in range(end.run - 1, s.starts[lot].run - 1, -1):
        apply_run(&s, s.runs[k], False)


cdef inline void apply_run(Sweep* s, Run run, bint forward) noexcept nogil:
    """The commonest shapes are spelled out, so that their loops unroll."""
    if run.width == 2:
        apply_steps(s, run.steps, 2, run.length, forward)
    elif run.length == 0:
        apply_steps(s, run.steps, 1, 0, forward)
    elif run.length == 1:
        apply_steps(s, run.steps, 1, 1, forward)
    elif run.length == 2:
        apply_steps(s, run.steps, 1, 2, forward)
    elif run.length == 3:
        apply_steps(s, run.steps, 1, 3, forward)
    elif run.length == 4:
        apply_steps(s, run.steps, 1, 4, forward)
    elif run.length == 5:
        apply_steps(s, run.steps, 1, 5, forward)
    elif run.length == 6:
        apply_steps(s, run.steps, 1, 6, forward)
    else:
        apply_steps(s, run.steps, 1, run.length, forward)


cdef inline void apply_steps(Sweep* s, int64_t steps, int width, int64_t length, bint forward) noexcept nogil:
    cdef int64_t _
    for _ in range(steps):
        prefetch(s.cell, AHEAD if forward else -AHEAD)
        if forward:
            step_forward(s, width, length)
        else:
            step_backward(s, width, length)


cdef inline void step_forward(Sweep* s, int width, int64_t length) noexcept nogil:
    cdef double first = s.own[0], second
    cdef int64_t i
    if width == 1:
        s.own[0] = s.cell[0] * first
        for i in range(length):
            s.x[s.indices[i]] -= s.cell[1 + i] * first
    else:
        second = s.own[1]
        s.own[0], s.own[1] = s.cell[0] * first + s.cell[1] * second, s.cell[1] * first + s.cell[2] * second
        for i in range(length):
            s.x[s.indices[i]] -= s.cell[3 + 2 * i] * first + s.cell[4 + 2 * i] * second
    s.own, s.cell, s.indices = s.own + width, s.cell + cells_of(width, length), s.indices + length


cdef inline void step_backward(Sweep* s, int width, int64_t length) noexcept nogil:
    s.own, s.cell, s.indices = s.own - width, s.cell - cells_of(width, length), s.indices - length
    cdef double first = s.own[0], second
    cdef int64_t i
    if width == 1:
        for i in range(length - 1, -1, -1):  # the unknowns solved last are needed last
            first -= s.cell[1 + i] * s.x[s.indices[i]]
    else:
        second = s.own[1]
        for i in range(length - 1, -1, -1):
            first -= s.cell[3 + 2 * i] * s.x[s.indices[i]]
            second -= s.cell[4 + 2 * i] * s.x[s.indices[i]]
        s.own[1] = second
    s.own[0] = first


cdef void load(Factoring* f, int64_t cell, int64_t end_cell, int64_t unknown, int64_t end_unknown) noexcept nogil:
    gather(f.cells + cell, f.values, f.sources + cell, end_cell - cell)
    gather(f.diagonal + unknown, f.values, f.slots + unknown, end_unknown - unknown)
    memset(f.excess + unknown, 0, (end_unknown - unknown) * sizeof(int32_t))


cdef void factor_lot(void* job, int lot, int member) noexcept nogil:
    cdef Factoring* f = <Factoring*>job
    if lot < f.failed:
        load(f, f.starts[lot].cell, f.starts[lot + 1].cell, f.starts[lot].unknown, f.starts[lot + 1].unknown)
        eliminate(f, lot)
        if not f.outcomes[lot].finished:
            f.failed = lot


cdef Vectorized eliminate(Factoring* f, int lot) noexcept nogil:
    cdef Outcome outcome = Outcome(0, 0, False)
    eliminate_steps(f, f.starts[lot], f.starts[lot + 1].step, &outcome)
    f.outcomes[lot] = outcome


cdef inline void eliminate_steps(Factoring* f, Lot start, int64_t end, Outcome* outcome) noexcept nogil:
    cdef Elimination e = Elimination(f.cells, f.cells + start.cell, f.targets + start.target, 0, 0, 0, 0)
    cdef Step* steps = f.steps
    cdef int32_t* indices = f.indices + start.index
    cdef int32_t place = start.unknown, k, excess, negative
    cdef int64_t length
    cdef double pivot, scale
    cdef double* cell
    cdef Step step
    for k in range(start.step, end):
        step, length, excess, cell, e.largest = steps[k], steps[k].length, f.excess[place], e.end, 0
        prefetch(cell, FAR)
        prefetch(e.targets, AHEAD)
        if step.width == 1:
            pivot = settled(cell[0], f.diagonal[place], not step.own_rows, excess)
            if pivot == 0:
                break
            negative, e.end = pivot < 0, cell + cells_of(1, length)
            cell[0] = e.a = 1 / pivot
            eliminate_block(&e, 1, length)
        else:
            if not regular_pair(cell[0], cell[1], cell[2], PAIR_CANCELLATION):
                break
            excess += f.excess[place + 1]
            negative, e.end = negatives_of_pair(cell[0], cell[1], cell[2]), cell + cells_of(2, length)
            scale = 1 / (cell[0] * cell[2] - cell[1] * cell[1])
            e.a, e.b, e.c = cell[2] * scale, -cell[1] * scale, cell[0] * scale
            cell[0], cell[1], cell[2] = e.a, e.b, e.c
            eliminate_block(&e, 2, length)
        if f.learn:
            f.usual[k] = max(e.largest, f.learn)
            outcome.growth = max(outcome.growth, e.largest)
        elif e.largest > outcome.growth * f.usual[k]:
            outcome.growth = e.largest / f.usual[k]

        negative = max(negative, step.own_rows - excess)  # as in `count_pivots`
        outcome.negative += negative
        excess += negative - step.own_rows
        if excess > step.border_rows and not f.learn:  # by interlacing, as in a front
            return
        if excess and length:
            f.excess[indices[0]] += excess
        place += step.width
        indices += length
    else:
        outcome.finished = True
        return
    outcome.growth = INFINITY


cdef struct Elimination:
    double* cells
    double* end       # of the pivot's columns
    int32_t* targets
    double a, b, c    # the pivot's inverse
    double largest    # entry of L


cdef inline void eliminate_block(Elimination* e, int width, int64_t length) noexcept nogil:
    """The rows of the pivot's columns, from the first. The last few are spelled out so that their loops unroll."""
    while length > 4:
        if length == 5:
            eliminate_row(e, width, 5)
        elif length == 6:
            eliminate_row(e, width, 6)
        elif length == 7:
            eliminate_row(e, width, 7)
        elif length == 8:
            eliminate_row(e, width, 8)
        else:
            eliminate_row(e, width, length)
        length -= 1
    if length > 3:
        eliminate_row(e, width, 4)
    if length > 2:
        eliminate_row(e, width, 3)
    if length > 1:
        eliminate_row(e, width, 2)
    if length > 0:
        eliminate_row(e, width, 1)


cdef inline void eliminate_row(Elimination* e, int width, int64_t count) noexcept nogil:
    """Turn the first of the last `count` rows into a row of L, and subtract its column of the update."""
    cdef double* rows = e.end - width * count
    cdef double left, right
    cdef int64_t i
    if width == 1:
        left = e.a * rows[0]
        for i in range(count):
            e.cells[e.targets[i]] -= rows[i] * left
        rows[0], e.largest = left, max(e.largest, fabs(left))
    else:
        left, right = e.a * rows[0] + e.b * rows[1], e.b * rows[0] + e.c * rows[1]
        for i in range(count):
            e.cells[e.targets[i]] -= rows[2 * i] * left + rows[2 * i + 1] * right
        rows[0], rows[1], e.largest = left, right, max(e.largest, max(fabs(left), fabs(right)))
    e.targets += count
