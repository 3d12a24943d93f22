# A front during its partial factorization.
from libc.stdint cimport int32_t, int64_t

from linalg.native.multifrontal._factors cimport Pivot


cdef struct Control:
    double* values           # of the matrix
    double* diagonal         # of the matrix, before any elimination
    double* weights          # of the unknowns, by which a sparse front discounts the entries of L
    int32_t* excess          # of the subtrees that were eliminated before, by the unknown above them; or NULL
    int32_t primal           # the unknowns before this one should give positive pivots
    double good              # a pivot of this quality ends the search for a better one,
    double threshold         # one of this quality is not put off,
    double lenient           # and nor is one of this quality, once delays are no longer cheap
    void* pool               # a `TaskPool`
    bint thorough            # whether to go on after a proof that the inertia is wrong


cdef struct Front:
    Control* control
    double* a           # the lower triangle by columns, `size` apart; if dense, only the `summed` columns
    int32_t* unknowns
    int64_t size
    int64_t summed      # the leading unknowns, which are fully summed and so may be pivots
    int64_t inherited   # the first of these, which children delayed
    int64_t done        # pivots taken; in the end, the summed unknowns after so many are delayed
    int64_t cheap       # how many can be delayed with little fill,
    int64_t allowance   # and how many at all; beyond that, any nonzero pivot is taken
    int64_t excess      # negative pivots less eliminated rows, in the subtree
    int64_t spare       # negative pivots that may still come; below zero, the inertia is proved wrong
    int64_t negative    # pivots in this front
    bint dense
    Pivot* pivots
    double* scratch     # `SCRATCH * size` numbers


cdef enum:
    SCRATCH = 5
