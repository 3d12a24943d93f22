from libc.stdint cimport int32_t


# One term of one row j of the Hessian: curvature · ∂a/∂xⱼ · (the entries of ∇b up to column j).
cdef struct Product:
    int32_t curvature  # 3 · node + AA, AB or BB
    int32_t left  # where ∂a/∂xⱼ is stored
    int32_t right  # where ∇b starts
    int32_t count
