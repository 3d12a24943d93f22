from libc.stdint cimport int32_t, int64_t

# Does one part of a job. `member` numbers the thread, for scratch memory of its own. It must not change the result.
ctypedef void (*Work)(void* job, int part, int member) noexcept nogil

cdef enum:
    PIECE = 8192  # entries of a vector in one part


cdef int team_size() noexcept nogil
cdef void share(Work work, void* job, int parts) noexcept nogil
cdef void gather(double* out, const double* values, const int32_t* places, int64_t count) noexcept nogil


cdef inline int pieces(int64_t count) noexcept nogil:
    return (count + PIECE - 1) // PIECE
