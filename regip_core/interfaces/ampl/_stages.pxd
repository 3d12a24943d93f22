# An order of a tape's nodes in which threads can share a forward sweep.
cimport numpy as cnp
from libc.stdint cimport int32_t

from regip_core._arrays cimport ints, zeros

from ._graph cimport Ints, filled, push

cdef enum:
    SPAN_BITS = 12  # the tape is cut into spans of so many bits


cdef inline tuple stages_of(tape):
    """Return (nodes, parts, stages). A part is a slice of `nodes`, and a stage is a slice of `parts`.

    A part has nodes of one span. It needs nothing from the other parts of its stage.
    """
    cdef int32_t count = len(tape.ops), first = tape.variables + 1, node, k, operand, last = 0, place
    cdef int32_t* starts = ints(tape.starts, count + 1)
    cdef int32_t* operands = ints(tape.operands, starts[count])
    cdef Ints stage = filled(count, 0), parts = Ints(), stages = Ints()
    for node in range(first, count):
        for k in range(starts[node], starts[node + 1]):
            operand = operands[k]
            if operand >= first and stage.data[operand] >= stage.data[node]:
                stage.data[node] = stage.data[operand] + (operand >> SPAN_BITS != node >> SPAN_BITS)
        last = max(last, stage.data[node])

    cdef Ints ends = filled(last + 2, 0)
    cdef cnp.ndarray nodes = zeros(count - first, cnp.NPY_INT32)
    cdef int32_t* order = ints(nodes, 0)
    for node in range(first, count):
        ends.data[stage.data[node] + 1] += 1
    for k in range(last):
        ends.data[k + 1] += ends.data[k]
    for node in range(first, count):
        order[ends.data[stage.data[node]]] = node
        ends.data[stage.data[node]] += 1
    for place in range(count - first):
        if place == 0 or stage.data[order[place]] != stage.data[order[place - 1]]:
            push(stages, parts.size)
            push(parts, place)
        elif order[place] >> SPAN_BITS != order[place - 1] >> SPAN_BITS:
            push(parts, place)
    push(stages, parts.size)
    push(parts, count - first)
    return nodes, parts.array(), stages.array()
