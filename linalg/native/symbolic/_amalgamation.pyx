"""Groups the steps of an elimination tree into fronts, wherever a model of the running time says that it pays."""

cimport cython
cimport numpy as cnp
from libc.stdint cimport int32_t

from linalg._arrays cimport doubles, ints, zeros
from linalg.native.symbolic._elimination_tree cimport EliminationTree, postorder

cnp.import_array()

cdef enum:
    NONE = -1
    LARGEST_BUNDLE = 64  # pivots in a front made of siblings
    WAITING_FRONTS = 8   # a front's children may wait with this many times its own area,
    WAITING_AREA = 16384  # and this much more


cdef struct Shape:
    double pivots, border
    double entries, flops  # of its columns, without padding


# Times are in nanoseconds, for one factorization and a few solves. Only their ratios matter.
cdef inline double sparse_time(Shape s) noexcept:
    cdef double size = s.pivots + s.border, scanned = s.pivots * (s.border + s.pivots / 2)
    return 150 + 0.5 * size * size + 1.5 * s.border * s.border + 2 * scanned + s.flops + 6 * s.entries


cdef inline double dense_time(Shape s) noexcept:
    cdef double flops = s.pivots * (s.border * (s.border + s.pivots) + s.pivots * s.pivots / 3)
    return 1000 + 200 * s.pivots + 0.9 * s.border * s.border + 5 * s.pivots * (s.border + s.pivots / 2) + 0.04 * flops


cdef inline double time(Shape s) noexcept:
    return min(sparse_time(s), dense_time(s))


cdef inline Shape joined(Shape a, Shape b, double border) noexcept:
    return Shape(a.pivots + b.pivots, border, a.entries + b.entries, a.flops + b.flops)


def amalgamate(EliminationTree tree not None):
    """Returns each node's front, and for the fronts in postorder: parent, whether dense, time, update's area."""
    cdef Grouping grouping = Grouping(tree)
    cdef int32_t front
    grouping.link_children()
    for front in range(tree.size):
        grouping.bundle_children(front)
        grouping.absorb_children(front)
    grouping.link_children()
    for front in range(tree.size):
        grouping.bundle_children(front)
    grouping.link_children()
    for front in range(tree.size):
        grouping.chain_children(front)
    return grouping.number_fronts()


@cython.final
cdef class Grouping:
    """A front goes by the number of its last step, so parents keep coming after their children."""

    cdef cnp.ndarray shape_array, links
    cdef Shape* shapes
    cdef int32_t size
    cdef int32_t* parent
    cdef int32_t* owner  # the front that took a step in, or the step itself
    cdef int32_t* child
    cdef int32_t* sibling

    def __init__(self, EliminationTree tree):
        cdef int32_t size = tree.size, k, column
        cdef int32_t* parent = ints(tree.parent, size)
        cdef int32_t* weights = ints(tree.weights, size)
        cdef int32_t* borders = ints(tree.borders, size)
        self.size = size
        self.shape_array = zeros(size * sizeof(Shape), cnp.NPY_UINT8)
        self.links = zeros(4 * <Py_ssize_t>size, cnp.NPY_INT32)
        self.shapes = <Shape*>cnp.PyArray_DATA(self.shape_array)
        self.parent = ints(self.links, 0)
        self.owner = self.parent + size
        self.child = self.owner + size
        self.sibling = self.child + size
        for k in range(size):
            self.parent[k], self.owner[k] = parent[k], k
            self.shapes[k].pivots, self.shapes[k].border = weights[k], borders[k]
            for column in range(borders[k], borders[k] + weights[k]):
                self.shapes[k].entries += column
                self.shapes[k].flops += <double>column * column

    cdef void link_children(self) noexcept:
        """Point every owner and parent at a front that still exists, and list each front's children in order."""
        cdef int32_t k
        for k in range(self.size - 1, -1, -1):
            self.owner[k], self.child[k] = self.owner[self.owner[k]], NONE
            if self.owner[k] == k and self.parent[k] != NONE:
                self.parent[k] = self.owner[self.parent[k]]
                self.sibling[k], self.child[self.parent[k]] = self.child[self.parent[k]], k

    cdef void absorb_children(self, int32_t front) noexcept:
        """Take in each child that is cheaper inside the front, starting with the one that shares the most."""
        cdef int32_t child = self.child[front], widest = child
        while child != NONE:
            if self.shapes[child].border > self.shapes[widest].border:
                widest = child
            child = self.sibling[child]
        if widest != NONE:
            self.try_absorbing(front, widest)
        child = self.child[front]
        while child != NONE:
            if child != widest:
                self.try_absorbing(front, child)
            child = self.sibling[child]

    cdef inline void try_absorbing(self, int32_t front, int32_t child) noexcept:
        cdef Shape both = joined(self.shapes[front], self.shapes[child], self.shapes[front].border)
        if time(both) <= time(self.shapes[front]) + time(self.shapes[child]):
            self.shapes[front], self.owner[child] = both, front

    cdef void bundle_children(self, int32_t front) noexcept:
        """Join runs of small siblings, such as the rows of a tall dense block, so that they hand up one update."""
        cdef double limit = self.shapes[front].pivots + self.shapes[front].border, apart, best_gain
        cdef int32_t first = self.child[front], child, last
        cdef int32_t* link = &self.child[front]
        cdef Shape run, best
        if first == NONE or self.sibling[first] == NONE:
            return
        while first != NONE:
            run = best = self.shapes[first]
            apart, best_gain, last, child = time(run), 0, first, self.sibling[first]
            while child != NONE and run.pivots + self.shapes[child].pivots <= LARGEST_BUNDLE:
                run = joined(run, self.shapes[child], min(limit, run.border + self.shapes[child].border))
                apart += time(self.shapes[child])
                if (apart - time(run)) / run.pivots > best_gain:
                    best, best_gain, last = run, (apart - time(run)) / run.pivots, child
                child = self.sibling[child]
            while first != last:
                self.owner[first] = last
                first = self.sibling[first]
            link[0], self.shapes[last] = last, best
            link, first = &self.sibling[last], self.sibling[last]

    cdef void chain_children(self, int32_t front) noexcept:
        """Bound the memory of the updates that wait for a front: now and then, a child collects its elder siblings'."""
        cdef double size = self.shapes[front].pivots + self.shapes[front].border, area = 0
        cdef int32_t eldest = self.child[front], child = eldest
        while child != NONE:
            if area > WAITING_FRONTS * size * size + WAITING_AREA:
                while eldest != child:
                    self.parent[eldest] = child
                    eldest = self.sibling[eldest]
                self.shapes[child].border, area = size, 0
            area += self.shapes[child].border * self.shapes[child].border
            child = self.sibling[child]

    cdef number_fronts(self):
        cdef int32_t count = 0, k, front
        cdef int32_t* number = self.child
        for k in range(self.size):
            number[k] = count
            count += self.owner[k] == k
        cdef cnp.ndarray unordered = zeros(count, cnp.NPY_INT32), flags = zeros(count, cnp.NPY_INT32)
        cdef int32_t* above = ints(unordered, count)
        cdef int32_t* is_large = ints(flags, count)
        for k in range(self.size):
            if self.owner[k] == k:
                above[number[k]] = NONE if self.parent[k] == NONE else number[self.parent[k]]
                is_large[number[k]] = (self.shapes[k].pivots + self.shapes[k].border) ** 2 > WAITING_AREA

        # Were the largest subtree last, its siblings' updates would wait for it, at every level of a long chain.
        cdef cnp.ndarray places = postorder(unordered, is_large), front_of = zeros(self.size, cnp.NPY_INT32)
        cdef cnp.ndarray parents = zeros(count, cnp.NPY_INT32), kinds = zeros(count, cnp.NPY_INT32)
        cdef cnp.ndarray times = zeros(count, cnp.NPY_FLOAT64), areas = zeros(count, cnp.NPY_FLOAT64)
        cdef int32_t* place = ints(places, count)
        cdef int32_t* fronts = ints(front_of, self.size)
        cdef int32_t* parent = ints(parents, count)
        cdef int32_t* dense = ints(kinds, count)
        cdef double* estimate = doubles(times, count)
        cdef double* area = doubles(areas, count)
        for k in range(self.size):
            front = fronts[k] = place[number[self.owner[k]]]
            if self.owner[k] == k:
                parent[front] = NONE if self.parent[k] == NONE else place[above[number[k]]]
                dense[front] = dense_time(self.shapes[k]) < sparse_time(self.shapes[k])
                estimate[front], area[front] = time(self.shapes[k]), self.shapes[k].border ** 2
        return front_of, parents, kinds, times, areas
