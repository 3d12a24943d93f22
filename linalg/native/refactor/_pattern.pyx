"""The pattern of the short columns of L, for a given sequence of 1×1 and 2×2 pivots."""

cimport numpy as cnp
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport free

from linalg._arrays cimport doubles, ints, zeros
from linalg._matrix cimport SymmetricMatrix
from linalg.native._buffer cimport room
from linalg.native.symbolic._sorting cimport sort

cnp.import_array()


cdef class FactorPattern:
    """Unknown `sequence[k]` has rank `k`. It starts a pivot of `widths[k]` unknowns, or ends a pair if that is 0.

    A pivot is *short* if its columns reach at most `longest` later ranks, its *border*, and all that update it are
    short. These hold `scheduled` unknowns and make `updates` updates. The others are left in a Schur complement.
    """

    def __init__(self, SymmetricMatrix matrix not None, cnp.ndarray sequence, cnp.ndarray widths, int longest):
        cdef int32_t* width = ints(widths, matrix.size)
        cdef int32_t k
        if longest > 255:
            raise ValueError(f"longest must fit in a byte; got {longest}")
        self.matrix, self.sequence = matrix, sequence
        self.column_array = zeros(matrix.size * sizeof(Column), cnp.NPY_UINT8)
        self.columns = <Column*>cnp.PyArray_DATA(self.column_array)
        for k in range(matrix.size):
            self.columns[k] = Column(0, width[k], 0, -1, -1, -1)
        self.sort_entries()
        self.find_borders(longest)

    def __dealloc__(self):
        free(self.border_buffer.data)

    def forest(self):
        """The parent of each rank among the short pivots, and the cells and updates of the pivot that it starts."""
        cdef int32_t size = self.matrix.size, k
        cdef cnp.ndarray parents = zeros(size, cnp.NPY_INT32), works = zeros(size, cnp.NPY_FLOAT64)
        cdef int32_t* parent = ints(parents, size)
        cdef double* work = doubles(works, size)
        for k in range(size):
            parent[k] = self.columns[k].parent
            if self.columns[k].width and self.columns[k].length >= 0:
                work[k] = (self.columns[k].length + 1) * (self.columns[k].width + self.columns[k].length / 2.0)
        return parents, works

    cdef sort_entries(self):
        """List each entry of the matrix under the earlier of its ranks."""
        cdef int32_t size = self.matrix.size, j, p, other, own
        cdef int32_t* starts = ints(self.matrix.starts, size + 1)
        cdef int32_t* indices = ints(self.matrix.indices, starts[size])
        cdef int32_t* sequence = ints(self.sequence, size)
        cdef cnp.ndarray ranks = zeros(size, cnp.NPY_INT32)
        cdef int32_t* rank = ints(ranks, size)
        self.entry_starts = zeros(size + 2, cnp.NPY_INT32)
        self.entry_array = zeros(starts[size] * sizeof(Entry), cnp.NPY_UINT8)
        self.entries = <Entry*>cnp.PyArray_DATA(self.entry_array)
        cdef int32_t* ends = ints(self.entry_starts, size + 2) + 1
        for j in range(size):
            rank[sequence[j]] = j
        j = 0
        for p in range(starts[size]):  # one flat loop, since the lengths of columns defeat the branch predictor
            ends[min(rank[indices[p]], rank[j]) + 1] += 1
            j += indices[p] == j
        for j in range(size):
            ends[j + 1] += ends[j]
        j = 0
        for p in range(starts[size]):
            own, other = min(rank[indices[p]], rank[j]), max(rank[indices[p]], rank[j])
            self.entries[ends[own]] = Entry(p, other)
            ends[own] += 1
            j += indices[p] == j

    cdef find_borders(self, int32_t longest):
        cdef int32_t size = self.matrix.size, k, end, p, rank, count, child, above
        cdef int32_t* entry_starts = ints(self.entry_starts, size + 1)
        cdef cnp.ndarray work = zeros(size, cnp.NPY_INT32)
        cdef int32_t* seen = ints(work, size)
        cdef int32_t* border
        cdef Column* columns = self.columns
        room(&self.border_buffer, 2 * (<int64_t>entry_starts[size] + size) * sizeof(int32_t))
        for k in range(size):
            if columns[k].width == 0:
                continue
            end, count, child = k + columns[k].width, 0, columns[k].child
            border = <int32_t*>room(&self.border_buffer, (size - k + 1) * sizeof(int32_t))
            self.borders = <int32_t*>self.border_buffer.data
            seen[k] = seen[end - 1] = end
            while child >= 0:
                for p in range(columns[child].length):
                    rank = border[count] = self.borders[columns[child].start + p]
                    count += seen[rank] != end
                    seen[rank] = end
                child = columns[child].sibling
            for p in range(entry_starts[k], entry_starts[end]):
                rank = border[count] = self.entries[p].row
                count += seen[rank] != end
                seen[rank] = end

            if count > longest or columns[k].length < 0 or columns[end - 1].length < 0:
                columns[k].length = columns[end - 1].length = -1
                for p in range(count):
                    columns[border[p]].length = -1
                child = columns[k].child
                while child >= 0:
                    columns[child].parent, child = -1, columns[child].sibling
                continue
            sort(border, count)
            columns[k].start, columns[k].length = border - self.borders, count
            self.border_buffer.used += count * sizeof(int32_t)
            self.scheduled += columns[k].width
            self.updates += count * (count + 1) // 2
            if count:
                above = columns[k].parent = border[0] - (columns[border[0]].width == 0)
                columns[k].sibling, columns[above].child = columns[above].child, k
