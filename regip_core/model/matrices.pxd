cdef class MatrixReader:
    cdef public object name, shape, rows, cols, _declared, _whole, _last

    cpdef read(self, value)
