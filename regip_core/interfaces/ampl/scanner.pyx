"""The fields of a .nl file after its header. The text and binary forms have the same fields in the same order."""

cimport cython
from libc.math cimport isnan
from libc.stdint cimport INT32_MAX, int16_t, int64_t
from libc.string cimport memcpy

from .decimals cimport is_digit, read_decimal

cdef extern from "Python.h":
    double PyOS_string_to_double(const char* text, char** end, void* overflow) except? -1


# A bytes object ends in a NUL, which none of these accept, so the text loops need no test for the end.
cdef inline bint is_blank(char c) noexcept:
    return c == c' ' or c == c'\t' or c == c'\r'


cdef inline const char* after_blanks(const char* at) noexcept:
    while is_blank(at[0]):
        at += 1
    return at


cdef inline bint ends_field(const char* at, const char* end) noexcept:
    return at[0] == c'\n' or is_blank(at[0]) or at[0] == c'#' or at == end


@cython.final
cdef class Scanner:
    def __cinit__(self, bytes data not None, Py_ssize_t offset, bint binary, bint swapped):
        self.data, self.binary, self.swapped = data, binary, swapped
        self.at = <const char*>data + min(max(offset, 0), len(data))
        self.end = <const char*>data + len(data)
        if not binary:
            self.skip_empty_lines()

    cdef int fail(self, str cause) except -1:
        offset = self.at - <const char*>self.data
        line = self.data.count(b"\n", 0, min(offset, len(self.data) - 1)) + 1
        raise ValueError(f"byte {offset}: {cause}" if self.binary else f"line {line}: {cause}")

    cdef int expected(self, str what) except -1:
        if self.at == self.end:
            self.fail(f"the file is cut short: expected {what}")
        found = self.at[:min(self.end - self.at, 1 if self.binary else 30)]
        if not self.binary:
            found = found.split(b"\n")[0].strip()
        self.fail(f"expected {what}, found {repr(found)[1:] if found else 'the end of the line'}")

    cdef int raw(self, void* target, Py_ssize_t size) except -1:
        cdef Py_ssize_t k
        if self.end - self.at < size:
            self.fail("the file is cut short: expected a number")
        memcpy(target, self.at, size)
        if self.swapped:
            for k in range(size):
                (<char*>target)[k] = self.at[size - 1 - k]
        self.at += size
        return 0

    cdef int letter(self) except -1:
        """The letter that opens a segment or a node of an expression."""
        if self.at == self.end:
            self.expected("an expression")
        self.at += 1
        return <unsigned char>(self.at - 1)[0]

    cdef int digit(self) except? -1:
        """The kind of a bound, which the binary form too writes as a character."""
        if not self.binary:
            return self.integer()
        if not is_digit(self.at[0]):
            self.expected("the kind of a bound")
        return self.letter() - c'0'

    cdef int32_t integer(self) except? -1:
        cdef int32_t stored = 0
        if self.binary:
            self.raw(&stored, 4)
            return stored
        self.at = after_blanks(self.at)
        cdef bint negative = self.at[0] == c'-'
        cdef const char* at = self.at + negative
        cdef int64_t value = 0
        while is_digit(at[0]) and value <= INT32_MAX:
            value = 10 * value + (at[0] - c'0')
            at += 1
        if at == self.at + negative or value > INT32_MAX or not ends_field(at, self.end):
            self.expected("a 32-bit integer")
        self.at = at
        return <int32_t>(-value if negative else value)

    cdef int32_t short_integer(self) except? -1:
        cdef int16_t stored = 0
        if not self.binary:
            return self.integer()
        self.raw(&stored, 2)
        return stored

    cdef int32_t index(self, Py_ssize_t size, str what) except -1:
        cdef int32_t value = self.integer()
        if not 0 <= value < size:
            self.fail(f"there is no {what} {value}: the header declares {size}, numbered from 0")
        return value

    cdef int32_t count(self) except -1:
        cdef int32_t value = self.integer()
        if value < 0:
            self.fail(f"a count cannot be {value}")
        return value

    cdef double number(self) except? -1:
        cdef double value = 0
        if self.binary:
            self.raw(&value, 8)
            if isnan(value):
                self.fail("expected a number, found NaN")
            return value

        self.at = after_blanks(self.at)
        cdef const char* at = read_decimal(self.at, &value)
        if at != NULL and ends_field(at, self.end):
            self.at = at
            return value

        # Unlike strtod, Python's conversion does not depend on the locale.
        try:
            value = PyOS_string_to_double(self.at, <char**>&at, NULL)
        except ValueError:
            at = self.at
        if at == self.at or isnan(value) or not ends_field(at, self.end):
            self.expected("a number")
        self.at = at
        return value

    cdef str word(self):
        cdef Py_ssize_t size = 0
        if self.binary:
            size = self.count()
            if size > self.end - self.at:
                self.fail("the file is cut short: expected a name")
        else:
            self.at = after_blanks(self.at)
            while not ends_field(self.at + size, self.end):
                size += 1
        if size == 0:
            self.expected("a name")
        name = self.at[:size].decode("utf-8", "replace")
        self.at += size
        return name

    cdef int end_line(self) except -1:
        if self.binary:
            return 0
        self.at = after_blanks(self.at)
        if not ends_field(self.at, self.end):
            self.expected("the end of the line")
        self.skip_empty_lines()
        return 0

    cdef void skip_empty_lines(self) noexcept:
        cdef const char* at = self.at
        while True:
            if at[0] == c'#':
                while at != self.end and at[0] != c'\n':
                    at += 1
            elif at[0] == c'\n' or is_blank(at[0]):
                at += 1
            else:
                break
        self.at = at
