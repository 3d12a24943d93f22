from cpython.object cimport PyTypeObject

from types import GetSetDescriptorType

cdef dict FIELDS = {}


def copied(record):
    """A shallow copy of a record, whether its class is compiled or not."""
    cdef type kind = type(record)
    twin = kind.__new__(kind)
    if (<PyTypeObject*> kind).tp_dictoffset:
        twin.__dict__.update(record.__dict__)
        return twin
    if kind not in FIELDS:
        FIELDS[kind] = [each for each in vars(kind).values() if isinstance(each, GetSetDescriptorType)]
    cdef PyTypeObject* access = <PyTypeObject*> GetSetDescriptorType
    for field in <list> FIELDS[kind]:
        access.tp_descr_set(field, twin, access.tp_descr_get(field, record, kind))
    return twin
