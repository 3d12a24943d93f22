cimport cython
from libc.stdint cimport int32_t

from .graph cimport Graph
from .scanner cimport Scanner
from .vectors cimport Ints


@cython.final
cdef class ExpressionReader:
    cdef Scanner scanner
    cdef Graph graph
    cdef Ints defined, waiting, ready

    cdef int32_t read(self) except -1
    cdef int32_t variable(self) except -1
    cdef int open_operator(self) except -1
