"""The elimination of a pattern's short pivots, written out so that it can be repeated with no search.

All numbers live in one array of *cells*: those of each step in turn, and then the values of the Schur complement.

The steps come in *lots* of whole subtrees, which threads can take at once, and then those above the lots. Where several
lots update one cell or unknown, all but the first have a *copy* of it, at the end of the array.
"""

cimport cython
cimport numpy as cnp
from libc.stdint cimport INT32_MAX, int32_t, int64_t

from linalg._arrays cimport ints, longs, zeros
from linalg._matrix cimport SymmetricMatrix
from linalg.native.refactor._pattern cimport Column, Entry, FactorPattern

cnp.import_array()

cdef enum:
    WINDOW_BITS = 11  # pivots are reordered within windows of this many bits, whose cells stay in the cache
    WINDOW = 1 << WINDOW_BITS


cdef class Schedule:
    """`unknowns` lists the `scheduled` unknowns in order of elimination, and then the others in rising order.

    `indices` has the border of each step, as places in that list. `targets` has the cell of each entry in the lower
    triangle of its update, and `sources` the slot of the matrix that each cell starts from, or -1. `schur` takes the
    Schur complement, and `schur_order` is the order in which the sequence had its unknowns. `places` is the inverse of
    `unknowns`. `copied_cells` and `copied_unknowns` have the original of each copy. `owners` gives each rank its lot.
    """

    def __init__(self, FactorPattern pattern not None, int primal, poll, cnp.ndarray owners=None, int lots=0):
        if not 0 <= lots <= MOST_LOTS:
            raise ValueError(f"lots must be from 0 to {MOST_LOTS}; got {lots}")
        cdef Writer writer = Writer(self, pattern, primal)
        self.lots = lots
        writer.sort_steps(ints(owners, pattern.matrix.size) if lots else NULL)
        writer.place_unknowns()
        poll()
        writer.build_schur()
        writer.write_steps()
        poll()
        writer.point_into_schur()
        writer.write_targets()
        poll()
        self.copied_cells = make_copies(self, True, len(self.sources))
        self.copied_unknowns = make_copies(self, False, pattern.matrix.size)


cdef cnp.ndarray make_copies(Schedule schedule, bint of_cells, int32_t end):
    """Point the `targets` or the `indices` to copies, which are numbered from `end`. Return their originals."""
    cdef Lot* starts = &schedule.starts[0]
    cdef int32_t* entries = ints(schedule.targets if of_cells else schedule.indices, 0)
    cdef int32_t first = starts[schedule.lots].cell if of_cells else starts[schedule.lots].unknown, count = 0, lot, i
    cdef int64_t shared = end - first if schedule.lots else 0, k
    cdef cnp.ndarray work = zeros(2 * shared, cnp.NPY_INT32), originals = zeros(schedule.lots * shared, cnp.NPY_INT32)
    cdef int32_t* last_lot = ints(work, 0)  # plus one
    cdef int32_t* latest = last_lot + shared
    cdef int32_t* original = ints(originals, 0)
    for lot in range(schedule.lots):
        for k in range(
            starts[lot].target if of_cells else starts[lot].index,
            starts[lot + 1].target if of_cells else starts[lot + 1].index,
        ):
            i = entries[k] - first
            if i < 0:
                continue
            if last_lot[i] == 0:
                latest[i] = entries[k]
            elif last_lot[i] <= lot:
                latest[i], original[count] = end + count, entries[k]
                count += 1
            last_lot[i], entries[k] = lot + 1, latest[i]
    return originals[:count].copy()


cdef struct Offsets:
    int64_t target
    int32_t cell


@cython.final
cdef class Writer:
    cdef Schedule schedule
    cdef FactorPattern pattern
    cdef cnp.ndarray order_array, place_array, offset_array
    cdef Column* columns
    cdef int64_t* order  # the rank of each step
    cdef int32_t* place  # of each rank, in `unknowns`
    cdef Offsets* offsets  # by rank
    cdef int32_t* sequence
    cdef int32_t* entry_starts
    cdef int32_t size

    def __init__(self, Schedule schedule, FactorPattern pattern, int primal):
        self.schedule, self.pattern, self.columns, self.size = schedule, pattern, pattern.columns, pattern.matrix.size
        schedule.matrix, schedule.primal = pattern.matrix, primal
        schedule.scheduled, schedule.updates = pattern.scheduled, pattern.updates
        self.order_array, self.place_array = zeros(self.size, cnp.NPY_INT64), zeros(self.size, cnp.NPY_INT32)
        self.offset_array = zeros(self.size * sizeof(Offsets), cnp.NPY_UINT8)
        self.order, self.place = longs(self.order_array, 0), ints(self.place_array, 0)
        self.offsets = <Offsets*>cnp.PyArray_DATA(self.offset_array)
        self.sequence, self.entry_starts = ints(pattern.sequence, self.size), ints(pattern.entry_starts, self.size + 1)

    cdef sort_steps(self, int32_t* owners):
        """Sort by lot, and each window by height in the tree and then by shape. Neighbours are then independent and
        alike, which suits the processor's pipeline and its branch predictor."""
        cdef int32_t* height = self.place
        cdef int32_t k, count = 0
        cdef int64_t key, lot
        cdef Column* column
        for k in range(self.size):
            column = &self.columns[k]
            if column.width and column.length >= 0:
                if column.parent >> WINDOW_BITS == k >> WINDOW_BITS:
                    height[column.parent] = max(height[column.parent], height[k] + 1)
                lot = owners[k] if owners else 0
                self.schedule.starts[lot + 1].step += 1
                key = (lot << 32 | k & -WINDOW | height[k]) << 10 | column.width << 8 | column.length
                self.order[count] = key << WINDOW_BITS | k & (WINDOW - 1)
                count += 1
        self.order_array[:count].sort()
        for k in range(count):
            self.order[k] = self.order[k] >> (WINDOW_BITS + 10) & INT32_MAX & -WINDOW | self.order[k] & (WINDOW - 1)
        for lot in range(self.schedule.lots + 1):
            self.schedule.starts[lot + 1].step += self.schedule.starts[lot].step
        self.schedule.count = count

    cdef place_unknowns(self):
        cdef Schedule schedule = self.schedule
        cdef int32_t placed = 0, k, rank
        cdef int64_t target = 0
        cdef Column* column
        schedule.unknowns = zeros(self.size, cnp.NPY_INT32)
        schedule.schur_order = zeros(self.size - schedule.scheduled, cnp.NPY_INT32)
        cdef int32_t* unknowns = ints(schedule.unknowns, self.size)
        cdef int32_t* schur_order = ints(schedule.schur_order, 0)
        cdef cnp.ndarray work = zeros(self.size, cnp.NPY_INT32)
        cdef int32_t* schur_rank = ints(work, self.size)  # one more than the rank of an unknown that is not scheduled
        for k in range(schedule.count):
            column, self.offsets[self.order[k]] = &self.columns[self.order[k]], Offsets(target, schedule.cells)
            schedule.cells += cells_of(column.width, column.length)
            target += column.length * (column.length + 1) // 2
            for rank in range(self.order[k], self.order[k] + column.width):
                unknowns[placed], self.place[rank] = self.sequence[rank], placed
                placed += 1
        for rank in range(self.size):
            if self.columns[rank].length < 0:
                schur_rank[self.sequence[rank]] = rank + 1
        for k in range(self.size):
            if schur_rank[k]:
                unknowns[placed], self.place[schur_rank[k] - 1] = k, placed
                placed += 1
                schedule.schur_primal += k < schedule.primal
        k = 0
        for rank in range(self.size):
            if self.columns[rank].length < 0:
                schur_order[k] = self.place[rank] - schedule.scheduled
                k += 1
        schedule.places = zeros(self.size, cnp.NPY_INT32)
        cdef int32_t* places = ints(schedule.places, self.size)
        for k in range(self.size):
            places[unknowns[k]] = k

    cdef build_schur(self):
        """Its pattern is the matrix's own there, and the whole update of each step that has no short parent."""
        cdef Schedule schedule = self.schedule
        cdef int64_t count = 0, q = 0
        cdef int32_t first = schedule.scheduled, rank, i, j, p
        cdef Column* column
        cdef int32_t* border
        for rank in range(self.size):
            column = &self.columns[rank]
            if column.length < 0:
                count += self.entry_starts[rank + 1] - self.entry_starts[rank]
            elif column.parent < 0:
                count += column.length * (column.length + 1) // 2
        cdef cnp.ndarray row_array = zeros(count, cnp.NPY_INT32), col_array = zeros(count, cnp.NPY_INT32)
        cdef int32_t* rows = ints(row_array, count)
        cdef int32_t* cols = ints(col_array, count)
        for rank in range(self.size):
            column = &self.columns[rank]
            if column.length < 0:
                for p in range(self.entry_starts[rank], self.entry_starts[rank + 1]):
                    rows[q], cols[q] = self.place[self.pattern.entries[p].row] - first, self.place[rank] - first
                    q += 1
            elif column.parent < 0:
                border = self.pattern.borders + column.start
                for j in range(column.length):
                    for i in range(j, column.length):
                        rows[q], cols[q] = self.place[border[i]] - first, self.place[border[j]] - first
                        q += 1

        schedule.schur = SymmetricMatrix(self.size - schedule.scheduled, row_array, col_array)

    cdef write_steps(self):
        cdef Schedule schedule = self.schedule
        cdef int32_t k, rank, i, p, side, width, cell
        schedule.steps = zeros(schedule.count * sizeof(Step), cnp.NPY_UINT8)
        schedule.indices = zeros(self.pattern.border_buffer.used // sizeof(int32_t), cnp.NPY_INT32)
        schedule.sources = zeros(schedule.cells + len(schedule.schur.values), cnp.NPY_INT32)
        schedule.sources.fill(-1)
        schedule.runs = zeros(schedule.count * sizeof(Run), cnp.NPY_UINT8)
        cdef Run* run = <Run*>cnp.PyArray_DATA(schedule.runs) - 1
        cdef Step* step = <Step*>cnp.PyArray_DATA(schedule.steps)
        cdef int32_t* indices = ints(schedule.indices, 0)
        cdef int32_t* sources = ints(schedule.sources, 0)
        cdef cnp.ndarray work = zeros(self.size, cnp.NPY_INT32)
        cdef int32_t* row_cell = ints(work, self.size)
        cdef Entry* entries = self.pattern.entries
        cdef int32_t* border
        cdef Lot at = Lot(0, 0, 0, 0, 0, 0)
        cdef int lot = 0
        cdef bint begins
        for k in range(schedule.count + 1):
            begins = False
            while lot < schedule.lots + 2 and schedule.starts[lot].step == k:
                schedule.starts[lot], lot, begins = at, lot + 1, True
            if k == schedule.count:
                break
            rank = self.order[k]
            width, border = self.columns[rank].width, self.pattern.borders + self.columns[rank].start
            step.width, step.length, cell = width, self.columns[rank].length, self.offsets[rank].cell
            for i in range(step.length):
                indices[i], row_cell[border[i]] = self.place[border[i]], cell + cells_of(width, i)
                step.border_rows += self.sequence[border[i]] >= schedule.primal
            for side in range(width):
                row_cell[rank + side] = cell + side
                step.own_rows += self.sequence[rank + side] >= schedule.primal
            for p in range(self.entry_starts[rank], self.entry_starts[rank + width]):
                sources[row_cell[entries[p].row] + (p >= self.entry_starts[rank + 1])] = entries[p].slot
            if begins or run.width != step.width or run.length != step.length:
                run, at.run = run + 1, at.run + 1
                run.width, run.length = step.width, step.length
            run.steps += 1
            at = Lot(
                k + 1, at.run, at.unknown + width, cell + cells_of(width, step.length), at.index + step.length,
                at.target + step.length * (step.length + 1) // 2,
            )
            indices += step.length
            step += 1

    cdef point_into_schur(self):
        """Go through the triplets of the Schur complement again, now that they have slots."""
        cdef Schedule schedule = self.schedule
        cdef int32_t rank, p
        cdef Column* column
        schedule.targets = zeros(schedule.updates, cnp.NPY_INT32)
        cdef int32_t* slots = ints(schedule.schur.slots, 0)
        cdef int32_t* targets = ints(schedule.targets, 0)
        cdef int32_t* sources = ints(schedule.sources, 0)
        for rank in range(self.size):
            column = &self.columns[rank]
            if column.length < 0:
                for p in range(self.entry_starts[rank], self.entry_starts[rank + 1]):
                    sources[schedule.cells + slots[0]] = self.pattern.entries[p].slot
                    slots += 1
            elif column.parent < 0:
                for p in range(column.length * (column.length + 1) // 2):
                    targets[self.offsets[rank].target + p] = schedule.cells + slots[0]
                    slots += 1

    cdef write_targets(self):
        """From the top down: a step's update falls in its parent's own cells, or where the parent's update does."""
        cdef int32_t* targets = ints(self.schedule.targets, 0)
        cdef int32_t[256] spots  # of the border in the parent's; negative for the parent's own unknowns
        cdef int32_t rank, i, j, spot, length, cell, row
        cdef Column* column
        cdef Column* parent
        cdef int32_t* border
        cdef int32_t* above
        cdef int32_t* out
        for rank in range(self.size - 1, -1, -1):
            column = &self.columns[rank]
            if column.parent < 0:
                continue
            parent, length, out = &self.columns[column.parent], column.length, targets + self.offsets[rank].target
            border, above = self.pattern.borders + column.start, self.pattern.borders + parent.start
            i = spot = 0
            while i < length and border[i] < column.parent + parent.width:
                spots[i] = border[i] - column.parent - parent.width
                i += 1
            while i < length:
                spots[i] = spot
                i += above[spot] == border[i]
                spot += 1
            for j in range(length):
                spot = spots[j]
                if spot < 0:
                    cell = self.offsets[column.parent].cell + spot + parent.width
                    for i in range(j, length):
                        row = cells_of(parent.width, spots[i]) if spots[i] >= 0 else spots[i] + parent.width
                        out[i - j] = cell + row
                else:
                    above = targets + self.offsets[column.parent].target + spot * (2 * parent.length - spot - 1) // 2
                    for i in range(j, length):
                        out[i - j] = above[spots[i]]
                out += length - j
