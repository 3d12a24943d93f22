from cpython.object cimport PyObject, PyTypeObject
from cpython.ref cimport Py_XDECREF, Py_XINCREF
from libc.string cimport memcpy


def copied(record):
    """A shallow copy of a record, whether its class is compiled or not.

    A compiled one is copied as bytes, and its references are those that it shows to the garbage collector. So its .pxd
    file must give no field the type `str` or `bytes`, which Cython hides from that.
    """
    cdef PyTypeObject* kind = (<PyObject*>record).ob_type
    twin = (<type>kind).__new__(<type>kind)
    if kind.tp_dictoffset:
        twin.__dict__.update(record.__dict__)
        return twin
    cdef Py_ssize_t head = sizeof(PyObject)
    if kind.tp_traverse != NULL:
        kind.tp_traverse(<PyObject*>record, hold, NULL)
        kind.tp_traverse(<PyObject*>twin, release, NULL)  # all are None
    memcpy(<char*><PyObject*>twin + head, <char*><PyObject*>record + head, kind.tp_basicsize - head)
    return twin


cdef int hold(PyObject* field, void* unused) except -1:
    Py_XINCREF(field)
    return 0


cdef int release(PyObject* field, void* unused) except -1:
    Py_XDECREF(field)
    return 0
