"""`check_derivatives`: a problem's own derivatives against differences."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .method.start._start import interior
from .method.start.cold import MOST_PUSH
from .model import arrays
from .model.arrays import Vector
from .model.derivatives.sampling import DOUBLE, stencil
from .model.functions import Functions
from .model.problem import Problem, row_label, variable_label
from .model.residuals.functions import Residuals

if TYPE_CHECKING:
    from scipy.sparse import csc_array

# The default point lies this far from the start, relatively, since a start of zeros or ones hides many mistakes.
SHIFT = 0.05
# An entry is wrong only if it disagrees at every one of these steps: the long beats noise, the short curvature.
STEPS = (1e-5, 1e-7, 1e-3)
LISTED = 20


class Mismatch(NamedTuple):
    """A wrong entry. `row` is None for the gradient."""

    function: str
    row: int | None
    column: int
    given: float
    estimate: float


@dataclass(frozen=True, repr=False, eq=False)
class DerivativeReport:
    """What `check_derivatives` found at `x`, for the callbacks named in `checked`. It prints the worst entries."""

    x: Vector
    checked: tuple[str, ...]
    mismatches: list[Mismatch]
    _lines: list[str]

    @property
    def ok(self) -> bool:
        return not self.mismatches

    def __repr__(self) -> str:
        if not self.checked:
            return "The problem has no derivatives to check."
        if self.ok:
            return f"No wrong entry in: {', '.join(self.checked)}."
        more = [f"  and {len(self.mismatches) - LISTED} more"] if len(self.mismatches) > LISTED else []
        return "\n".join([f"Entries that disagree with differences: {len(self.mismatches)}", *self._lines, *more])


def check_derivatives(problem: Problem, x: ArrayLike | None = None, *, tol: float = 1e-4) -> DerivativeReport:
    """Compare every entry of the gradient, Jacobian and Hessian with differences, at `x` or near the start.

    An entry is wrong if it is off by more than `tol`, relative to itself, or to 1 or its row if that is smaller still.
    It takes a few evaluations a variable, all within the bounds, so the columns of fixed variables are not checked.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {problem!r:.60}")
    if not 0 < tol < 1:
        raise ValueError(f"tol must be in (0, 1), not {tol!r}")
    if x is None:
        at = interior(problem.x0, problem.lower, problem.upper, MOST_PUSH * np.maximum(1.0, abs(problem.x0)), MOST_PUSH)
        room = np.minimum(np.minimum(at - problem.lower, problem.upper - at), np.maximum(1.0, abs(at)))
        at += SHIFT * room * arrays.scattered(at.size)
    else:
        at = np.clip(arrays.finite_vector(x, problem.x0.size, "x"), problem.lower, problem.upper)
    functions = Functions(problem, at)
    residuals = Residuals(functions)
    cost = 0.0 if problem.residuals is None else residuals.misfit(at.copy()).cost
    if not np.isfinite(
        np.r_[cost + functions.objective(at.copy()), functions.constraints(at.copy()) if functions.m else ()]
    ).all():
        raise ValueError("the objective or a constraint is not finite at the point; give an x where all are defined")
    checked: list[str] = []
    found: list[Mismatch] = []
    for name, given, function in _claims(functions, residuals, at):
        # The Hessian is checked against the first derivatives, so they must be given, and right.
        if name != "hessian" or not (found or functions.differences):
            checked.append(name)
            found += _compare(name, given, function, functions, at, tol)
    found.sort(
        key=lambda wrong: -np.nan_to_num(abs(wrong.given - wrong.estimate), nan=np.inf) / max(1, abs(wrong.estimate))
    )
    return DerivativeReport(at, tuple(checked), found, [_describe(problem, wrong) for wrong in found[:LISTED]])


def _claims(
    functions: Functions, residuals: Residuals, x: Vector
) -> Iterator[tuple[str, "csc_array", Callable[[Vector], Vector]]]:
    """Each given derivative: its name, its value at x, and the function that it claims to differentiate."""
    from scipy.sparse import coo_array, csc_array

    problem = functions.problem
    if problem.gradient is not None:
        gradient = csc_array(functions.gradient(x.copy())[None, :])
        yield "gradient", gradient, lambda at: np.array([functions.objective(at)])
    if problem.jacobian is not None and functions.m:
        values, pattern = functions.jacobian(x.copy()), functions.jacobian_reader
        yield "jacobian", csc_array((values, (pattern.rows, pattern.cols)), pattern.shape), functions.constraints
    if problem.residual_jacobian is not None:
        yield "residual_jacobian", residuals.jacobian(x.copy()).sparse().tocsc(), residuals.values
    if problem.hessian is not None:
        # Weights that differ from each other and from 1 expose a callback that ignores or confuses them.
        y, sigma = 1.5 + 0.4 * arrays.scattered(functions.m), 0.7
        values, reader = functions.hessian(x.copy(), y.copy(), sigma), functions.hessian_reader
        half = coo_array(
            (np.where(reader.rows == reader.cols, 0.5, 1) * values, (reader.rows, reader.cols)), reader.shape
        )
        yield "hessian", (half + half.T).tocsc(), lambda at: functions.lagrangian_gradient(at, y, sigma)


def _compare(
    name: str, given: "csc_array", function: Callable[[Vector], Vector], functions: Functions, x: Vector, tol: float
) -> Iterator[Mismatch]:
    lower, upper = functions.problem.lower, functions.problem.upper
    centre = np.array(function(x.copy()))
    row_sizes = abs(given).max(axis=1).toarray().ravel()
    stencils = [stencil(x, lower, upper, step * functions.sizes(x)) for step in STEPS]
    for j in np.flatnonzero(lower < upper):
        column, stored = np.zeros(centre.size), slice(given.indptr[j], given.indptr[j + 1])
        column[given.indices[stored]] = given.data[stored]
        wrong, estimates = np.arange(centre.size) >= (j if name == "hessian" else 0), []
        for first, second in stencils:
            a, b = first[j] - x[j], second[j] - x[j]
            near, far = (function(np.r_[x[:j], moved[j], x[j + 1 :]]) - centre for moved in (first, second))
            with np.errstate(all="ignore"):
                estimates.append((b / a * near - a / b * far) / (b - a))
                bend = 2 * abs((near / a - far / b) / (a - b))
                allowed = tol * np.maximum(np.fmin(1, np.maximum(row_sizes, bend)), abs(estimates[-1]))
                rounding = 4 * DOUBLE * abs(centre) / abs(a) if first is stencils[-1][0] else 0
                wrong &= ~(abs(column - estimates[-1]) <= allowed + rounding)
            if not wrong.any():
                break
        for i in np.flatnonzero(wrong & np.isfinite(estimates[0])):
            yield Mismatch(
                name, None if name == "gradient" else int(i), int(j), float(column[i]), float(estimates[0][i])
            )


def _describe(problem: Problem, wrong: Mismatch) -> str:
    place = variable_label(problem, wrong.column)
    if wrong.function == "residual_jacobian":
        place = f"residual {wrong.row}, {place}"
    elif wrong.row is not None:
        place = f"{(row_label if wrong.function == 'jacobian' else variable_label)(problem, wrong.row)}, {place}"
    return f"  {wrong.function} at {place}: given {wrong.given:.8g}, differences give {wrong.estimate:.8g}"
