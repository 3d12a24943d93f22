"""The expression graph while it is being built. `tape.Tape` describes the layout."""

cimport cython

from .operators cimport LEAF
from .vectors cimport filled


@cython.final
cdef class Graph:
    def __cinit__(self, int32_t variables):
        self.one = variables
        self.ops, self.starts = filled(variables + 1, LEAF), filled(variables + 2, 0)
        self.operands, self.weights = Ints(), Doubles()
