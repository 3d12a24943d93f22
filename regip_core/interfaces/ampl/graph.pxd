cimport cython
from libc.stdint cimport int32_t

from .vectors cimport Doubles, Ints, push, push_double


@cython.final
cdef class Graph:
    cdef int32_t one
    cdef Ints ops, starts, operands
    cdef Doubles weights


cdef inline int add_operand(Graph graph, int32_t node, double weight) except -1:
    """Give the node under construction one more operand. Only a sum uses the weight."""
    push(graph.operands, node)
    return push_double(graph.weights, weight)


cdef inline int32_t close_node(Graph graph, int op) except -1:
    push(graph.ops, op)
    push(graph.starts, graph.operands.size)
    return graph.ops.size - 1


cdef inline int32_t operand_count(Graph graph, int32_t node) noexcept:
    return graph.starts.data[node + 1] - graph.starts.data[node]
