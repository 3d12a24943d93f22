from regip_core.method.kkt._step cimport Step
from regip_core.method.kkt.system cimport NewtonSystem
from regip_core.method.search.trial cimport Trial
from regip_core.model._form cimport Point, Scaling
from regip_core.model.model cimport Model


cdef class Workspace:
    cdef public Model model
    cdef public NewtonSystem kkt
    cdef public Point point
    cdef public Step direction, spare
    cdef public Trial trial
    cdef public Scaling user_scaling
