"""Reads the segments that follow the header of a .nl file, in any order, and checks that none is missing."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY
from libc.stdint cimport int32_t

from linalg.arrays cimport doubles

from .expressions cimport ExpressionReader
from .graph cimport Graph, add_operand, close_node
from .operators cimport SUM
from .scanner cimport Scanner
from .vectors cimport Doubles, Ints, filled, push, push_double

import numpy as np

cnp.import_array()

SUFFIX_TARGETS = ("variable", "constraint", "objective", "problem")
cdef enum:
    REAL_SUFFIX = 4
    ABSENT = -1


@cython.final
cdef class Segments:
    """What a file holds. The last nodes of `graph` are the rows and then the first objective, to be minimized."""

    cdef readonly Graph graph
    cdef readonly object start, duals, bounds, row_bounds  # `start` and `duals` are (indices, values)
    cdef readonly dict suffixes  # (target, name): (indices, values)
    cdef readonly bint maximize

    cdef Scanner scanner
    cdef ExpressionReader expressions
    cdef Py_ssize_t variables, rows, objectives, jacobian_entries, gradient_entries
    cdef Ints nonlinear, linear  # the two parts of each row and then of each objective, as nodes

    def __cinit__(self, bytes data not None, header):
        self.variables, self.rows, self.objectives = header.variables, header.rows, header.objectives
        self.scanner = Scanner(data, header.size, header.binary, header.swapped)
        self.graph = Graph(self.variables)
        self.expressions = ExpressionReader(self.scanner, self.graph, header.defined_variables)
        self.nonlinear = filled(self.rows + self.objectives, ABSENT)
        self.linear = filled(self.rows + self.objectives, ABSENT)
        self.suffixes = {}
        while self.scanner.at != self.scanner.end:
            self.read_segment(self.scanner.letter())
        self.check_complete(header)
        self.add_outputs()

    cdef int read_segment(self, int letter) except -1:
        cdef Scanner scanner = self.scanner
        cdef int32_t index
        if letter == c'C':
            self.read_nonlinear(self.first_time(self.nonlinear, 0, scanner.index(self.rows, "constraint")))
        elif letter == c'J':
            index = self.first_time(self.linear, 0, scanner.index(self.rows, "constraint"))
            self.jacobian_entries += self.read_linear(index)
        elif letter == c'O':
            index = self.first_time(self.nonlinear, self.rows, scanner.index(self.objectives, "objective"))
            if scanner.integer() != 0 and index == self.rows:
                self.maximize = True
            self.read_nonlinear(index)
        elif letter == c'G':
            index = self.first_time(self.linear, self.rows, scanner.index(self.objectives, "objective"))
            self.gradient_entries += self.read_linear(index)
        elif letter == c'V':
            self.read_defined_variable()
        elif letter == c'b' and self.bounds is None:
            self.bounds = self.read_bounds(self.variables)
        elif letter == c'r' and self.row_bounds is None:
            self.row_bounds = self.read_bounds(self.rows)
        elif letter == c'x' and self.start is None:
            self.start = self.read_values(scanner.count(), self.variables, "variable", True)
        elif letter == c'd' and self.duals is None:
            self.duals = self.read_values(scanner.count(), self.rows, "constraint", True)
        elif letter == c'S':
            self.read_suffix()
        elif letter == c'k' or letter == c'K':  # column counts, which the graph implies
            for _ in range(scanner.count()):
                scanner.end_line()
                scanner.count()
            scanner.end_line()
        elif letter in b"brxd":
            scanner.fail(f"a second '{chr(letter)}' segment")
        else:
            scanner.at -= 1
            scanner.expected("a segment (one of C, O, V, J, G, S, b, r, x, d, k)")
        return 0

    cdef int32_t first_time(self, Ints nodes, Py_ssize_t offset, int32_t index) except -1:
        if nodes.data[offset + index] != ABSENT:
            self.scanner.fail(f"a second segment of this kind with the number {index}")
        return offset + index

    cdef int read_nonlinear(self, int32_t function) except -1:
        self.scanner.end_line()
        self.nonlinear.data[function] = self.expressions.read()
        return 0

    cdef int32_t read_linear(self, int32_t function) except -1:
        cdef int32_t count = self.scanner.count()
        self.read_terms(count)
        self.linear.data[function] = close_node(self.graph, SUM)
        return count

    cdef int read_terms(self, int32_t count) except -1:
        cdef int32_t node, _
        for _ in range(count):
            self.scanner.end_line()
            node = self.expressions.variable()
            add_operand(self.graph, node, self.scanner.number())
        return self.scanner.end_line()

    cdef int read_defined_variable(self) except -1:
        cdef Ints defined = self.expressions.defined
        cdef int32_t index = self.scanner.index(self.variables + defined.size, "variable")
        if index < self.variables:
            self.scanner.fail(f"defined variables are numbered from {self.variables}, not {index}")
        index = self.first_time(defined, -self.variables, index)
        cdef int32_t count = self.scanner.count()
        self.scanner.integer()  # where it is used
        self.read_terms(count)
        cdef int32_t linear = close_node(self.graph, SUM), nonlinear = self.expressions.read()
        defined.data[index] = self.joined(nonlinear, linear, 1) if count else nonlinear
        return 0

    cdef read_bounds(self, Py_ssize_t size):
        bounds = np.empty((2, size))
        cdef double* lower = doubles(bounds, 2 * size)
        cdef double* upper = lower + size
        cdef Py_ssize_t k
        cdef int kind
        for k in range(size):
            self.scanner.end_line()
            kind = self.scanner.digit()
            if kind == 5:
                self.scanner.fail("complementarity constraints are not supported")
            if not 0 <= kind <= 4:
                self.scanner.fail(f"the kind of a bound is 0 to 4, not {kind}")
            lower[k] = self.scanner.number() if kind in (0, 2, 4) else -INFINITY
            upper[k] = self.scanner.number() if kind in (0, 1) else lower[k] if kind == 4 else INFINITY
        self.scanner.end_line()
        return bounds

    cdef read_values(self, int32_t count, Py_ssize_t size, str target, bint real):
        cdef Ints indices = Ints()
        cdef Doubles values = Doubles()
        cdef int32_t _
        for _ in range(count):
            self.scanner.end_line()
            push(indices, self.scanner.index(size, target))
            push_double(values, self.scanner.number() if real else self.scanner.integer())
        self.scanner.end_line()
        return indices.array(), values.array()

    cdef int read_suffix(self) except -1:
        cdef int32_t kind = self.scanner.count(), count = self.scanner.count()
        name, target = self.scanner.word(), SUFFIX_TARGETS[kind & 3]
        size = (self.variables, self.rows, self.objectives, 1)[kind & 3]
        real = kind & REAL_SUFFIX or not self.scanner.binary
        self.suffixes[target, name] = self.read_values(count, size, target, real)
        return 0

    cdef int check_complete(self, header) except -1:
        cdef Py_ssize_t k
        for k in range(self.nonlinear.size):
            if self.nonlinear.data[k] == ABSENT:
                self.scanner.expected(f"segment C{k}" if k < self.rows else f"segment O{k - self.rows}")
        if self.row_bounds is None:
            if self.rows:
                self.scanner.expected("the bounds of the constraints (segment r)")
            self.row_bounds = np.empty((2, 0))
        if self.bounds is None:
            self.scanner.expected("the bounds of the variables (segment b)")
        if self.jacobian_entries < header.jacobian_entries:
            self.scanner.expected(f"{header.jacobian_entries} entries in J segments, not {self.jacobian_entries}")
        if self.gradient_entries < header.gradient_entries:
            self.scanner.expected(f"{header.gradient_entries} entries in G segments, not {self.gradient_entries}")
        return 0

    cdef int add_outputs(self) except -1:
        cdef Py_ssize_t k
        for k in range(self.rows):
            self.joined(self.nonlinear.data[k], self.linear.data[k], 1)
        if not self.objectives:
            return close_node(self.graph, SUM)
        return self.joined(self.nonlinear.data[self.rows], self.linear.data[self.rows], -1 if self.maximize else 1)

    cdef int32_t joined(self, int32_t nonlinear, int32_t linear, double sign) except -1:
        cdef Graph graph = self.graph
        cdef int32_t k
        add_operand(graph, nonlinear, sign)
        if linear != ABSENT:
            for k in range(graph.starts.data[linear], graph.starts.data[linear + 1]):
                add_operand(graph, graph.operands.data[k], sign * graph.weights.data[k])
        return close_node(graph, SUM)
