cimport cython
from libc.stdint cimport int32_t


@cython.final
cdef class Scanner:
    cdef bytes data
    cdef const char* at
    cdef const char* end
    cdef bint binary, swapped

    cdef int fail(self, str cause) except -1
    cdef int expected(self, str what) except -1
    cdef int raw(self, void* target, Py_ssize_t size) except -1
    cdef int letter(self) except -1
    cdef int digit(self) except? -1
    cdef int32_t integer(self) except? -1
    cdef int32_t short_integer(self) except? -1
    cdef int32_t index(self, Py_ssize_t size, str what) except -1
    cdef int32_t count(self) except -1
    cdef double number(self) except? -1
    cdef str word(self)
    cdef int end_line(self) except -1
    cdef void skip_empty_lines(self) noexcept
