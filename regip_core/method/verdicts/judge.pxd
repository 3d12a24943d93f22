from regip_core.model._form cimport Point


cpdef double least_tolerance(double own, double user, double tol) except? -1
cpdef bint is_feasible(Point point, double tol) except -1
