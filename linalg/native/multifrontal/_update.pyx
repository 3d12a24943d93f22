"""The Schur update `C -= L D Lᵀ` of a dense front, in strips of columns that threads can share.

A strip is computed in tiles that stay in the registers (Goto and van de Geijn, 2008). A call of `dgemm` would copy L
again for each strip, compute whole squares on the diagonal, and cost more than the arithmetic of a small front.
"""

from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc

from linalg._processor cimport LANES, WIDE_ZERO, ZERO, Lanes, Vectorized, WideLanes, WidelyVectorized, has_wide_lanes
from linalg.native.multifrontal._front cimport Control
from linalg.native.threads._team cimport share

cdef enum:
    DEPTH = 192           # pivots in one pass over a strip
    VECTORS = 3           # down a tile, which then fills 12 of the 16 registers
    REUSED = 24           # columns from which it pays to copy a tile's rows of L together
    TALL = 64             # rows from which wide lanes are used, if the processor has them
    ON_STACK = 4096       # numbers
    SHARED_WORK = 200000  # flops that repay a second thread,
    LONG_WORK = 1 << 28   # and that are long enough to need polls

ctypedef fused Vector:
    Lanes
    WideLanes

cdef bint wide = has_wide_lanes()


def use_wide_lanes(bint wanted):
    """For tests, since either width works on any processor. Returns the former setting."""
    global wide
    former, wide = wide, wanted
    return former


cdef struct Strips:
    StripWork work
    void* data
    void* pool
    bint lacks_memory


cdef int each_strip(StripWork work, void* data, int columns, double flops, Control* control) except -1 nogil:
    cdef int count = (columns + STRIP - 1) // STRIP, strip
    cdef Strips strips = Strips(work, data, NULL, False)
    if flops < SHARED_WORK:
        for strip in range(count):
            do_strip(&strips, strip, 0)
    elif flops < LONG_WORK:
        share(do_strip, &strips, count)
    else:
        with gil:
            task = Task()
            task.strips, strips.pool = &strips, control.pool
            (<object>control.pool).run(task, count)
    if strips.lacks_memory:
        with gil:
            raise MemoryError("the factorization has run out of memory")
    return 0


cdef void do_strip(void* job, int strip, int member) noexcept nogil:
    cdef Strips* strips = <Strips*>job
    if strips.work(strips.data, strip * STRIP, NULL):
        strips.lacks_memory = True


cdef class Task:
    cdef Strips* strips

    def __call__(self, int strip):
        with nogil:
            if self.strips.work(self.strips.data, strip * STRIP, self.strips.pool):
                self.strips.lacks_memory = True


cdef int subtract_product(Product* p, Control* control) except -1 nogil:
    return each_strip(update_strip, p, p.columns, 2.0 * p.rows * p.columns * p.pivots, control)


cdef int update_strip(void* product, int first, void* pool) except -1 nogil:
    """Update the lower part of a strip of C. Entries just above its diagonal are overwritten."""
    cdef Product p = strip_of((<Product*>product)[0], first)
    cdef int left = p.pivots
    cdef int64_t needed = (p.columns + TILE + VECTORS * sizeof(WideLanes) // sizeof(double)) * min(left, DEPTH + 1) + 8
    cdef double[ON_STACK] small
    cdef double* work = &small[0] if needed <= ON_STACK else <double*>malloc(needed * sizeof(double))
    cdef double* aligned = work + (-(<size_t>work // sizeof(double)) & 7)
    if work == NULL:
        return True
    try:
        while left:
            p.pivots = left if left <= DEPTH else min(<int>DEPTH, (left + 1) // 2)
            p.pivots += p.coupling[p.pivots - 1] != 0  # keep a 2×2 block whole
            if wide and p.rows >= TALL:
                multiply_widely(&p, aligned)
            else:
                multiply(&p, aligned)
            left, p.panel, p.fresh = left - p.pivots, p.panel + <int64_t>p.pivots * p.panel_stride, False
            p.diagonal, p.coupling = p.diagonal + p.pivots, p.coupling + p.pivots
            if left and pool != NULL:
                with gil:
                    (<object>pool).poll()
    finally:
        if needed > ON_STACK:
            free(work)
    return 0


cdef Vectorized multiply(Product* p, double* work) noexcept nogil:
    multiply_in_tiles(p[0], <Lanes*>work)


cdef WidelyVectorized multiply_widely(Product* p, double* work) noexcept nogil:
    multiply_in_tiles(p[0], <WideLanes*>work)


cdef inline void multiply_in_tiles(Product p, Vector* packed) noexcept nogil:
    cdef int64_t lanes = sizeof(Vector) // sizeof(double), i = 0, j = 0, k, v, height, skipped
    cdef double* scaled = <double*>(packed + VECTORS * p.pivots)
    cdef Tile tile
    while j < p.columns:
        scale_rows(&p, j, scaled + j * p.pivots)
        j += TILE
    if p.rows < lanes:
        multiply_by_entries(&p, scaled)
        return
    while i < p.rows:
        height = min(VECTORS * lanes, p.rows - i)
        if 0 < p.rows - i - height < lanes:  # leave the last tile a whole vector
            height -= lanes
        tile.rows, tile.stride = p.panel + i, p.panel_stride
        if p.columns >= REUSED and height == VECTORS * lanes:
            for k in range(p.pivots):
                for v in range(VECTORS):
                    packed[k * VECTORS + v] = (<Vector*>(tile.rows + k * tile.stride))[v]
            tile.rows, tile.stride = <double*>packed, VECTORS * lanes
        j = 0
        while j < min(p.columns, i + height):
            skipped = min(max(j - i, 0), height - lanes)  # rows above the diagonal
            tile.first, tile.last, tile.width = skipped, height - lanes, p.columns - j
            tile.scaled, tile.target = scaled + j * p.pivots, p.target + j * p.target_stride + i
            if tile.last > tile.first + lanes:
                subtract_tile(&p, &tile, 3, packed)
            elif tile.last > tile.first:
                subtract_tile(&p, &tile, 2, packed)
            else:
                subtract_tile(&p, &tile, 1, packed)
            j += TILE
        i += height


cdef inline void scale_rows(Product* p, int64_t first, double* out) noexcept nogil:
    """`out = L D` for `TILE` rows."""
    cdef int64_t k = 0, v
    cdef Lanes* left
    cdef Lanes* right
    cdef Lanes* scaled
    while k < p.pivots:
        left, scaled = <Lanes*>(p.panel + first + k * p.panel_stride), <Lanes*>(out + k * TILE)
        if p.coupling[k] == 0:
            for v in range(TILE // LANES):
                scaled[v] = p.diagonal[k] * left[v]
            k += 1
        else:
            right = <Lanes*>(<double*>left + p.panel_stride)
            for v in range(TILE // LANES):
                scaled[v] = p.diagonal[k] * left[v] + p.coupling[k] * right[v]
                scaled[TILE // LANES + v] = p.coupling[k] * left[v] + p.diagonal[k + 1] * right[v]
            k += 2


cdef inline void multiply_by_entries(Product* p, double* scaled) noexcept nogil:
    """For fewer rows than `TILE`."""
    cdef int64_t i, j, k
    cdef double entry
    for j in range(p.columns):
        for i in range(j, p.rows):
            entry = 0 if p.fresh else p.target[j * p.target_stride + i]
            for k in range(p.pivots):
                entry -= p.panel[k * p.panel_stride + i] * scaled[k * TILE + j]
            p.target[j * p.target_stride + i] = entry


cdef struct Tile:
    double* rows         # of L, `stride` apart
    double* scaled       # the rows of L D for its columns
    double* target
    int64_t stride
    int64_t first, last  # the rows at which its first and last vectors start; the last may overlap the one before
    int64_t width        # columns that exist, if fewer than `TILE`


cdef inline void subtract_tile(Product* p, Tile* tile, int vectors, Vector* kind) noexcept nogil:
    cdef Vector sums[TILE][VECTORS]
    cdef Vector[VECTORS] rows
    cdef int64_t[VECTORS] starts
    cdef double* left = tile.rows
    cdef double* right = tile.scaled
    cdef int j, k, v
    for v in range(vectors):
        starts[v] = tile.last if v == vectors - 1 else tile.first + v * sizeof(Vector) // sizeof(double)
        for j in range(TILE):
            if j < tile.width and not p.fresh:
                sums[j][v] = (<Vector*>(tile.target + j * p.target_stride + starts[v]))[0]
            elif Vector is Lanes:
                sums[j][v] = ZERO
            else:
                sums[j][v] = WIDE_ZERO
    for k in range(p.pivots):
        for v in range(vectors):
            rows[v] = (<Vector*>(left + starts[v]))[0]
        for j in range(TILE):
            for v in range(vectors):
                sums[j][v] -= rows[v] * right[j]
        left, right = left + tile.stride, right + TILE
    for j in range(TILE):
        if j < tile.width:
            for v in range(vectors):
                (<Vector*>(tile.target + j * p.target_stride + starts[v]))[0] = sums[j][v]
