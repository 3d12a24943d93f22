"""The one loop: steps until the run is over or a limit stops it. A step that the deadline interrupts is undone."""

from math import inf

from linalg import Interrupted

from ..model.functions import OutOfTime
from ..status import Status
from .monitor import Monitor
from .records import START
from .run import Run


def go(run: Run, monitor: Monitor) -> tuple[Run, Status]:
    """Return the run as it then stands, and why it ended. After a limit it can go on."""
    work, is_timed = run.work, monitor.deadline < inf
    if run.attempt is not None or run.is_over():
        monitor.report(work.point, run.standstill(START))
    work.set_deadline(monitor.deadline)
    point = work.point.clone() if is_timed else work.point
    try:
        while not (monitor.stopped or run.is_over()):
            if run.attempt is not None and (limit := monitor.limit()) is not None:
                return run, limit
            if is_timed:
                point.copy(work.point)
                before, factors, derivatives = run.copy(), work.kkt.checkpoint(), work.model.checkpoint()
            if (move := run.step()) is not None:
                monitor.report(work.point, move)
    except (Interrupted, OutOfTime):
        work.point.copy(point)
        work.model.form.set_scaling(point.scaling)
        work.kkt.rollback(factors)
        work.model.rollback(derivatives)
        if not monitor.history:
            monitor.report(work.point, before.standstill(START))
        return before, Status.TIME_LIMIT
    finally:
        work.set_deadline(inf)
    return run, Status.STOPPED if monitor.stopped and run.result is None else run.conclude().status
