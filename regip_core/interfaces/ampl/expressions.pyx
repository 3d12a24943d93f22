"""Reads expressions in prefix notation into the graph. Its stacks are on the heap, so depth is no limit."""

cimport cython

from . cimport operators as o
from .graph cimport add_operand, close_node, operand_count
from .vectors cimport filled, push

REFUSED = {
    56: "precision",
    57: "round",
    58: "trunc",
    59: "count",
    60: "numberof",
    64: "a piecewise-linear term",
    74: "alldiff",
}


@cython.final
cdef class ExpressionReader:
    def __cinit__(self, Scanner scanner not None, Graph graph not None, Py_ssize_t defined_variables):
        self.scanner, self.graph = scanner, graph
        self.defined = filled(defined_variables, -1)  # the node of each, once its segment has been read
        self.waiting = Ints()  # triples: operator, operand count, and where its operands start in `ready`
        self.ready = Ints()

    cdef int32_t read(self) except -1:
        cdef Scanner scanner = self.scanner
        cdef Ints waiting = self.waiting, ready = self.ready
        cdef int32_t node
        cdef int32_t* top
        cdef int letter
        while True:
            letter = scanner.letter()
            if letter == c'o':
                self.open_operator()
                continue
            if letter == c'v':
                node = self.variable()
            elif letter == c'n':
                node = scaled(self.graph, self.graph.one, scanner.number())
            elif letter == c's':
                node = scaled(self.graph, self.graph.one, scanner.short_integer())
            elif letter == c'l':
                node = scaled(self.graph, self.graph.one, scanner.integer())
            else:
                scanner.at -= 1
                return scanner.expected("an operator, a variable or a number")
            scanner.end_line()

            while waiting.size:
                push(ready, node)
                top = waiting.data + waiting.size - 3
                if ready.size - top[2] < top[1]:
                    break
                node = applied(self.graph, top[0], ready.data + top[2], top[1])
                ready.size = top[2]
                waiting.size -= 3
            else:
                return node

    cdef int32_t variable(self) except -1:
        cdef int32_t index = self.scanner.index(self.graph.one + self.defined.size, "variable")
        if index < self.graph.one:
            return index
        if self.defined.data[index - self.graph.one] < 0:
            self.scanner.fail(f"defined variable {index} is used before its V segment")
        return self.defined.data[index - self.graph.one]

    cdef int open_operator(self) except -1:
        cdef int32_t op = self.scanner.integer(), count = o.arity(op)
        if count == o.UNKNOWN:
            named = f" ({REFUSED[op]})" if op in REFUSED else ""
            self.scanner.fail(f"operator o{op}{named} is not supported: RegIP solves smooth problems")
        if count == o.LISTED:
            self.scanner.end_line()
            count = self.scanner.count()
            if count == 0:
                self.scanner.fail(f"operator o{op} has no operands")
        self.scanner.end_line()
        push(self.waiting, op)
        push(self.waiting, count)
        return push(self.waiting, self.ready.size)


cdef int32_t applied(Graph graph, int op, int32_t* operands, int32_t count) except -1:
    """Add a node. Whatever is linear becomes a weighted sum, and a power takes its cheapest form."""
    cdef int32_t k
    if op == o.NEGATE:
        return scaled(graph, operands[0], -1)
    if op == o.TIMES:
        for k in range(2):
            if is_constant(graph, operands[k]):
                return scaled(graph, operands[1 - k], constant(graph, operands[k]))
        if operands[0] == operands[1]:
            op, count = o.SQUARE, 1
    if op == o.SQRT and graph.ops.data[operands[0]] == o.SQUARE:  # whose two curvatures would cancel near 0
        op, operands[0] = o.ABS, graph.operands.data[graph.starts.data[operands[0]]]
    if op in (o.POWER, o.CONSTANT_EXPONENT, o.CONSTANT_BASE):
        op = o.CONSTANT_EXPONENT if is_constant(graph, operands[1]) else o.POWER
        if op == o.CONSTANT_EXPONENT and constant(graph, operands[1]) == 1:
            return operands[0]
        if op == o.CONSTANT_EXPONENT and constant(graph, operands[1]) == 2:
            op, count = o.SQUARE, 1
    for k in range(count):
        add_operand(graph, operands[k], -1 if op == o.MINUS and k == 1 else 1)
    if op in (o.PLUS, o.MINUS):
        op = o.SUM
    elif op in (o.ALL, o.ANY):  # on truth values
        op = o.MIN if op == o.ALL else o.MAX
    return close_node(graph, op)


cdef inline int32_t scaled(Graph graph, int32_t node, double factor) except -1:
    add_operand(graph, node, factor)
    return close_node(graph, o.SUM)


cdef inline bint is_constant(Graph graph, int32_t node) noexcept:
    return (
        graph.ops.data[node] == o.SUM
        and operand_count(graph, node) == 1
        and graph.operands.data[graph.starts.data[node]] == graph.one
    )


cdef inline double constant(Graph graph, int32_t node) noexcept:
    return graph.weights.data[graph.starts.data[node]]
