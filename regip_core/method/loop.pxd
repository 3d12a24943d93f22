cimport cython

from regip_core.method.monitor cimport Monitor
from regip_core.method.run cimport Run
from regip_core.method.workspace cimport Workspace


@cython.locals(work=Workspace, is_timed=bint)
cpdef tuple go(Run run, Monitor monitor)
