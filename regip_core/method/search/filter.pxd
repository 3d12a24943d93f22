cdef class Filter:
    cdef public double theta_min, theta_max
    cdef public tuple entries

    cpdef empty(self)
    cpdef bint accepts(
        self, double theta, double phi, double slope, double alpha, double new_theta, double new_phi
    ) except -1
    cpdef leave(self, double theta, double phi, double slope, double alpha)
    cdef bint _owes_descent(self, double theta, double slope, double alpha) noexcept
