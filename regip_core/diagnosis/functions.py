"""Faults in the functions themselves: undefined values and wrong derivatives."""

from collections.abc import Iterator

import numpy as np

from ..derivatives import check_derivatives
from ..model import evidence
from ..model._form import Point
from ..model.model import Model
from .report import Finding, Names, finding

# Every entry of the derivatives is checked for up to this many variables, since each takes some evaluations.
MOST_CHECKED = 500
# So many undefined functions are findings of their own.
MOST_UNDEFINED = 5


def source_of(model: Model) -> object:
    """The object whose methods the functions are. That of a `.nl` file can explain them."""
    return getattr(model.functions.problem.objective, "__self__", None)


def undefined(model: Model, point: Point, names: Names) -> Iterator[Finding]:
    form, x = point.form, point.user_x()
    is_limited, is_free = np.isfinite(form.lower[form.n :]) | np.isfinite(form.upper[form.n :]), form.lower < form.upper
    rows, cols = form.rows[: point.jacobian.size], form.cols[: point.jacobian.size]
    faults: list[tuple[int | None, bool]] = [(None, False)] * (not np.isfinite(point.objective))
    faults += [(i, False) for i in np.flatnonzero(~np.isfinite(point.c) & is_limited).tolist()]
    if not faults:
        faults += [(None, True)] * bool((~np.isfinite(point.gradient) & is_free[: form.n]).any())
        faults += [(i, True) for i in np.unique(rows[~np.isfinite(point.jacobian) & is_free[cols]]).tolist()]
    explain = getattr(source_of(model), "undefined_operation", None)
    for row, is_derivative in faults[:MOST_UNDEFINED]:
        what = ("A derivative of the " if is_derivative else "The ") + ("objective" if row is None else "row below")
        cause, variables = explain(x, row) if explain else ("", [])
        text = f"{what} is undefined at the start" + (f", where it takes {cause}" if cause else "")
        text += ", an expression of the variables below." if variables else "."
        advice = "Start elsewhere, or add bounds that keep it defined."
        yield finding(names, "undefined_value", text, advice, [] if row is None else [row], variables)


def wrong_derivatives(model: Model, point: Point, names: Names, has_failed: bool) -> Iterator[Finding]:
    """An entry counts only if it is wrong near the start too, since a run may end at a kink or a pole."""
    problem, x = model.functions.problem, point.user_x()
    if names.has_automatic_derivatives or hasattr(source_of(model), "undefined_operation"):
        return
    if problem.gradient is None and problem.jacobian is None:
        return
    suspect = evidence.of_bad_slopes(model, point)
    advice = "Correct them, or leave them out to have them approximated. check_derivatives(problem) lists every entry."
    if x.size > MOST_CHECKED:
        if suspect and has_failed:
            text = f"The values of {suspect} contradict its derivatives here."
            yield finding(names, "wrong_derivatives", text, advice)
    elif suspect or has_failed:
        try:
            elsewhere = {each[:3] for each in check_derivatives(problem).mismatches}
            wrong = [each for each in check_derivatives(problem, x).mismatches if each[:3] in elsewhere]
        except ValueError:  # the model is undefined near the start
            return
        for function in dict.fromkeys(each.function for each in wrong):
            mine = [each for each in wrong if each.function == function]
            rows = [each.row for each in mine if each.row is not None]
            text = f"The {function} disagrees with differences in {len(mine)} of its entries. The worst is given as "
            text += f"{mine[0].given:.6g}, where differences give {mine[0].estimate:.6g}. They belong to:"
            variables = dict.fromkeys([each.column for each in mine] + rows * (function == "hessian"))
            yield finding(names, "wrong_derivatives", text, advice, rows * (function == "jacobian"), variables)
