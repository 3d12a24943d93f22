"""What each status means for this problem, and what to do next."""

import numpy as np

from .method.progress import PATIENCE
from .model import evidence
from .model._form import Point
from .model.model import Model
from .model.problem import row_label, variable_label
from .model.rows import row_slopes, violations
from .options import Options
from .status import Status

NAMED = 4

# Every interface passes these messages on, so advice must not assume the core API.
_CHECK = (
    "To test the derivatives, set the option derivative_test='second-order' "
    "(SciPy, cyipopt), or call check_derivatives on a RegIP Problem."
)
_CONTINUE = "Raise the limit, or go on from this point and its multipliers as a warm start."


def explain(status: Status, model: Model, point: Point, options: Options, tolerance: float, iterations: int) -> str:
    if status is Status.SOLVED and tolerance > options.tol:
        floor = "differences can confirm" if model.has_differences else "rounding allows"
        return f"The point is as exact as {floor}. That leaves errors of up to {tolerance:.1e} in your units."
    if status is Status.SOLVED:
        return f"The point meets the optimality conditions to {tolerance:g}."
    if status is Status.ACCEPTABLE:
        return f"Progress ended short of tol, but within acceptable_tol, at an error of {point.user_error:.1e}."
    if status is Status.INFEASIBLE:
        return (
            f"The violation is at a local minimum above zero. {_conflict(model, point)} The verdict is local: "
            "if the constraints are nonlinear, another start may find a feasible point. Otherwise relax one of these."
        )
    if status is Status.UNBOUNDED:
        j = int(abs(point.user_x()).argmax())
        return (
            f"The objective keeps falling along feasible points as {variable_label(model.functions.problem, j)} "
            "grows without limit. Add a bound or a missing constraint, or check the objective's sign."
        )
    if status is Status.ITERATION_LIMIT:
        # So long a run is worth a few more evaluations, to look for wrong derivatives.
        is_suspect = iterations >= PATIENCE and not model.has_differences
        blame = _blame(model, point) if is_suspect else None
        return f"Stopped at max_iter={options.max_iter}. {_CONTINUE} {blame or ''}".rstrip()
    if status is Status.TIME_LIMIT and options.cpu_time_limit is not None:
        wall = "" if options.time_limit is None else f" or time_limit={options.time_limit:g}"
        return f"Stopped at cpu_time_limit={options.cpu_time_limit:g}{wall}. {_CONTINUE}"
    if status is Status.TIME_LIMIT and not iterations:
        return (
            f"Stopped at time_limit={options.time_limit:g} before one whole step, so the run made no progress. "
            "Raise the limit: a step that the deadline interrupts is undone."
        )
    if status is Status.TIME_LIMIT:
        return f"Stopped at time_limit={options.time_limit:g}. {_CONTINUE}"
    if status is Status.STOPPED:
        return "The callback asked to stop. To go on, give this point and its multipliers as a warm start."
    if status is Status.EVALUATION_ERROR:
        return (
            f"At the start {model.undefined_entry(point)}, and no point nearby was better. "
            "Start elsewhere, or add bounds that keep the functions defined."
        )
    blame = _blame(model, point) or "Try another start, or add bounds."
    return f"No step makes progress, at an error of {point.user_error:.1e}. {blame}"


def _blame(model: Model, point: Point) -> str | None:
    """Blame derivatives or noise only if the functions, a little way along the steepest descent, bear that out."""
    disagreement = evidence.of_bad_slopes(model, point)
    if disagreement is None:
        return None
    if model.has_differences:
        return f"The values of {disagreement} are too noisy or too rough here for differences. Give the derivatives."
    return f"The values of {disagreement} show noise, a kink or a wrong derivative here. {_CHECK}"


def _conflict(model: Model, point: Point) -> str:
    """The most violated rows, and the bounds that keep them from improving."""
    form, problem = model.form, model.functions.problem
    n = form.n
    excess = violations(point) * form.unit[n:]
    slope, size = row_slopes(point, excess * form.unit[n:])
    worst = [i for i in np.argsort(-abs(excess))[:NAMED] if abs(excess[i]) > 1e-4 * abs(excess).max()]
    words = "Most violated: " + ", ".join(f"{row_label(problem, i)} by {abs(excess[i]):.3g}" for i in worst) + "."

    limit = np.where(slope > 0, form.lower[:n], form.upper[:n])
    held = (abs(slope) > 1e-3 * size + 1e-6 * size.max()) & (abs(point.w[:n] - limit) <= 1e-5 * (1 + abs(point.w[:n])))
    bounds = [
        f"the {'lower' if slope[j] > 0 else 'upper'} bound of {variable_label(problem, j)}"
        for j in np.argsort(-abs(slope) * held)[:NAMED]
        if held[j]
    ]
    return f"{words} In the way: {', '.join(bounds)}." if bounds else words
