from libc.stdint cimport int32_t, int64_t

from linalg.native.factors cimport Factors, Pivot


cdef struct Rules:
    double* values           # of the matrix,
    int32_t* diagonal_slots  # and where its diagonal is
    int32_t primal           # the unknowns before this one should give positive pivots
    double good              # a pivot of this quality is taken at once,
    double threshold         # and one of this quality rather than be delayed
    void* crew               # a `Crew`
    bint shared              # whether big updates may use the crew's threads


cdef struct Front:
    Rules* rules
    double* a          # the lower triangle by columns, `size` apart; a dense front keeps only its `summed` columns here
    int32_t* unknowns
    int size
    int summed         # the leading unknowns, which are fully summed and so may be pivots
    int done           # pivots taken
    int applied        # pivots whose update is in the summed columns
    int allowance      # how many unknowns may be delayed
    int excess         # negative pivots less eliminated rows, in the subtree
    int spare          # negative pivots that may still come, if the inertia is right
    int negative       # pivots in this front
    bint dense
    Pivot* pivots
    double* diagonal   # of D,
    double* coupling   # and the entries below it
    double* first      # the rest is scratch, `size` entries each
    double* second
    double* third
    double* fourth
    int32_t* nonzeros
    char* changed


cdef int eliminate(Front* front, int inherited, Factors* factors) except -1 nogil
