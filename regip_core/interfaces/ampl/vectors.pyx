"""Arrays that grow, for the passes whose output size is not known beforehand."""

cimport cython
from cpython.bytearray cimport PyByteArray_FromStringAndSize
from cpython.mem cimport PyMem_Free

import numpy as np


@cython.final
cdef class Ints:
    def __dealloc__(self):
        PyMem_Free(self.data)

    cdef array(self):
        return np.frombuffer(PyByteArray_FromStringAndSize(<char*>self.data, self.size * sizeof(int32_t)), np.int32)


@cython.final
cdef class Doubles:
    def __dealloc__(self):
        PyMem_Free(self.data)

    cdef array(self):
        return np.frombuffer(PyByteArray_FromStringAndSize(<char*>self.data, self.size * sizeof(double)), np.float64)


cdef Ints filled(Py_ssize_t size, int32_t value):
    cdef Ints vector = Ints()
    cdef Py_ssize_t k
    vector.data = <int32_t*>grown(NULL, &vector.capacity, size, sizeof(int32_t))
    vector.size = size
    for k in range(size):
        vector.data[k] = value
    return vector
