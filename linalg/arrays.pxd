# Raw pointers into NumPy arrays. A typed memoryview costs as much as a small kernel, so kernels check by hand.
cimport numpy as cnp
from libc.stdint cimport int32_t, int64_t


cdef inline void* checked(cnp.ndarray array, int kind, Py_ssize_t size) except NULL:
    if array is None or not cnp.PyArray_ISCARRAY_RO(array) or not (
        cnp.PyArray_TYPE(array) == kind or cnp.PyArray_EquivTypenums(cnp.PyArray_TYPE(array), kind)
    ):
        raise TypeError("a kernel needs a contiguous array of its own dtype")
    if cnp.PyArray_SIZE(array) < size:
        raise ValueError(f"a kernel needs {size} entries and got {cnp.PyArray_SIZE(array)}")
    return cnp.PyArray_DATA(array)


cdef inline double* doubles(cnp.ndarray array, Py_ssize_t size) except NULL:
    return <double*>checked(array, cnp.NPY_FLOAT64, size)


cdef inline int32_t* ints(cnp.ndarray array, Py_ssize_t size) except NULL:
    return <int32_t*>checked(array, cnp.NPY_INT32, size)


cdef inline int64_t* longs(cnp.ndarray array, Py_ssize_t size) except NULL:
    return <int64_t*>checked(array, cnp.NPY_INT64, size)


cdef inline cnp.ndarray zeros(Py_ssize_t size, int kind):
    cdef cnp.npy_intp length = size
    return cnp.PyArray_ZEROS(1, &length, kind, 0)
