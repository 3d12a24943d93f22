from regip_core.model._form cimport Point, Scaling


cpdef double reach(Point point, Scaling first) except? -1
