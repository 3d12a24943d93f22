"""Barrier functions b(gap): infinite at 0 and never rising. On the central path z = mu · force(gap)."""

from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport log


cdef class Barrier:
    """The interface. A new barrier overrides these four methods and joins BARRIERS."""

    cdef double total(self, const double* gap, Py_ssize_t count) noexcept:
        """The sum of b over the gaps."""
        return 0

    cdef double force(self, double gap) noexcept nogil:
        """-b'"""
        return 0

    cdef double stiffness(self, double gap) noexcept nogil:
        """b'' / -b', so that z · stiffness is the primal-dual stand-in for mu b''."""
        return 0

    def mu_for(self, double product, double z=1):
        """The mu at which gap · z is `product` for this multiplier."""
        raise NotImplementedError


cdef class Logarithmic(Barrier):
    """b = -log(gap)"""

    cdef double total(self, const double* gap, Py_ssize_t count) noexcept:
        # One logarithm serves a run of gaps, for as long as their product stays in range.
        cdef double done = 0, product = 1, longer
        cdef Py_ssize_t k
        for k in range(count):
            longer = product * gap[k]
            if DBL_MIN < longer < DBL_MAX:
                product = longer
            else:
                done, product = done + log(product), gap[k]
        return -done - log(product)

    cdef double force(self, double gap) noexcept nogil:
        return 1 / gap

    cdef double stiffness(self, double gap) noexcept nogil:
        return 1 / gap

    def mu_for(self, double product, double z=1):
        return product


cdef class Inverse(Barrier):
    """b = 1 / gap"""

    cdef double total(self, const double* gap, Py_ssize_t count) noexcept:
        cdef double done = 0
        cdef Py_ssize_t k
        for k in range(count):
            done += 1 / gap[k]
        return done

    cdef double force(self, double gap) noexcept nogil:
        return 1 / (gap * gap)

    cdef double stiffness(self, double gap) noexcept nogil:
        return 2 / gap

    def mu_for(self, double product, double z=1):
        return product * product / z


BARRIERS = {"log": Logarithmic(), "inverse": Inverse()}
