"""Which findings to look for, after each kind of ending."""

from collections.abc import Iterator

import numpy as np

from ..method.verdicts.judge import is_feasible
from ..model._form import Point, Scaling
from ..model.model import Model
from ..status import Status
from . import conflict, dependence, functions, structure
from .linearization import Linearization
from .report import Diagnosis, Finding, Names, finding

# A variable runs off if it has gone this share as many of its units as the farthest.
RUNNING_SHARE = 1e-3
# The search for a conflict may take this many times the run's seconds, and at least this many.
PATIENCE = 3.0


def diagnose(
    model: Model, point: Point, status: Status, first: Scaling, tolerance: float, seconds: float, names: Names
) -> Diagnosis:
    """For a run that began in the units `first`, and ended at `point` after `seconds`."""
    learnt = model.checkpoint()
    try:
        with np.errstate(all="ignore"):
            return Diagnosis(status, tuple(_findings(model, point, status, first, tolerance, seconds, names)))
    finally:
        model.rollback(learnt)  # a stopped run must still go on bit for bit


def _findings(
    model: Model, point: Point, status: Status, first: Scaling, tolerance: float, seconds: float, names: Names
) -> Iterator[Finding]:
    if status is Status.EVALUATION_ERROR:
        yield from functions.undefined(model, point, names)
        return
    linear, is_success = Linearization(model, point), status in (Status.SOLVED, Status.ACCEPTABLE)
    meets_rows = is_success or is_feasible(point, tolerance)
    if status is Status.UNBOUNDED:
        yield _running_off(point, first, names)
    else:
        yield from functions.wrong_derivatives(model, point, names, not is_success)
    if status is Status.INFEASIBLE or (status is Status.STALLED and not meets_rows):
        yield from conflict.findings(linear, names, status is Status.INFEASIBLE, PATIENCE * max(seconds, 1.0))
    structural = list(structure.findings(linear, names))
    yield from structural
    # A least violation makes the violated rows dependent, and a run that was cut short may be anywhere.
    if is_success or status is Status.STALLED or (meets_rows and status is not Status.UNBOUNDED):
        yield from dependence.of_rows(linear, names)
    if is_success and not any(each.kind == "underdetermined" for each in structural):
        yield from dependence.of_variables(linear, names)


def _running_off(point: Point, first: Scaling, names: Names) -> Finding:
    moves = abs(point.user_x() - point.form.origin) * first.factors[: point.form.n]
    running = np.argsort(-moves, kind="stable")[: np.count_nonzero(moves >= RUNNING_SHARE * moves.max())]
    text = "The objective falls without limit as these variables run off:"
    advice = "Bound them, add the row that should limit them, or check the objective's sign."
    return finding(names, "unbounded", text, advice, variables=running)
