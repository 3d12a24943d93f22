"""`least_squares`, with SciPy's arguments and result."""

from collections.abc import Mapping, Sequence
from functools import partial
from math import inf
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds, OptimizeResult
from scipy.sparse.linalg import LinearOperator

from ... import Iteration, Problem, RegIP, Result, Status
from ...model import arrays
from ...model.derivatives.sampling import DOUBLE
from ...model.problem import Differencing
from . import complex_step
from .callback import parameters_of
from .calls import Counted, budgeted, shared
from .constraints import read_bounds
from .functions import DIFFERENCES, Function, Vector, bind, by_columns, is_named
from .rows import Rows

TOLERANCE = 1e-8
# SciPy has no code for the other failures, which get -1.
_CODES = {Status.SOLVED: 1, Status.ACCEPTABLE: 2, Status.ITERATION_LIMIT: 0, Status.TIME_LIMIT: 0, Status.STOPPED: -2}


def least_squares(
    fun: Function,
    x0: ArrayLike,
    jac: Any = "2-point",
    bounds: Any = (-inf, inf),
    method: str = "trf",
    ftol: float | None = TOLERANCE,
    xtol: float | None = TOLERANCE,
    gtol: float | None = TOLERANCE,
    x_scale: Any = None,
    loss: Any = "linear",
    f_scale: float = 1.0,
    diff_step: Any = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Function | None = None,
    workers: Any = None,
    *,
    constraints: Any = (),
) -> OptimizeResult:
    """Minimize half the sum of squares of `fun`, with the arguments and the result of `scipy.optimize.least_squares`.

    `constraints` are as those of `minimize`. The result's `regip` is RegIP's own `Result`.
    """
    return fitted(**locals())[0]


def fitted(
    fun: Function, x0: Any, jac: Any, bounds: Any, names: Sequence[str] | None = None, **given: Any
) -> tuple[OptimizeResult, RegIP]:
    """For all the arguments of `least_squares`. Also return the solver."""
    _check_choice("method", given["method"], ("trf", "dogbox", "lm"))
    _check_choice("tr_solver", given["tr_solver"], (None, "exact", "lsmr"))
    _check_choice("verbose", given["verbose"], (0, 1, 2))
    if not callable(jac):
        _check_choice("jac", jac, DIFFERENCES)
    if (budget := given["max_nfev"]) is not None and not (isinstance(budget, Real) and float(budget) > 0):
        raise ValueError(f"max_nfev must be None or a positive number, not {budget!r}")
    x0 = _start(x0)
    lower, upper = box = read_box(bounds, x0.size)
    for j in np.flatnonzero((x0 < lower) | (x0 > upper)):
        raise ValueError(f"x0[{j}] = {x0[j]} is outside its bounds, which are {lower[j]} and {upper[j]}")

    extra = given["args"], given["kwargs"] or {}
    values, pattern = partial(_values, bind(fun, *extra, "fun")), _pattern(given["jac_sparsity"], x0.size)
    counted, jacobian, rows = Counted(values), None, Rows(given["constraints"], x0, box)
    if callable(jac):
        jacobian, pattern = _Jacobian(bind(jac, *extra, "jac")), None
    elif is_named(jac, "cs") and pattern is None and (found := complex_step.derivative(values, x0, *box, "fun")):
        jacobian = _Jacobian(found)
    keywords = rows.keywords()
    if keywords and not rows.without_hessian():
        keywords["hessian"] = lambda x, y, _: rows.add_hessians(sparse.coo_array((x.size, x.size)), x, y)
    problem = Problem(
        x0,
        residuals=counted,
        residual_jacobian=jacobian,
        residual_structure=None if pattern is None else pattern.nonzero(),
        loss=given["loss"],
        loss_scale=given["f_scale"],
        lower=lower,
        upper=upper,
        variable_scale=_variable_scale(given["x_scale"], x0.size),
        variable_names=names,
        **keywords,
    )
    step = None if given["diff_step"] is None else _positive(given["diff_step"], x0.size, "diff_step")
    differencing = Differencing(None, step, is_named(jac, "3-point"), partial(map, values))
    options = {"tol": _tolerance(given), "verbose": given["verbose"] == 2}
    solver = budgeted(problem, counted, float(budget or inf), "max_nfev", options)
    if given["callback"] is not None:
        solver.update(callback=_listener(given["callback"], solver, counted))
    # As in SciPy, the calls for differences are not counted.
    with shared(Counted(values), given["workers"] if jacobian is None else None) as at_once:
        problem._differencing = differencing._replace(objectives=at_once or differencing.objectives)
        outcome = solver.run()
    problem._differencing = differencing
    if outcome.status is Status.EVALUATION_ERROR:
        raise ValueError(outcome.message.removesuffix(solver._how_to_diagnose).rstrip())
    assert outcome.residuals is not None
    if pattern is not None and pattern.shape[0] != outcome.residuals.size:
        raise ValueError(f"jac_sparsity has {pattern.shape[0]} rows, but fun returns {outcome.residuals.size} values")
    if given["verbose"] == 1:
        print(outcome)
    result = _result(solver, outcome, pattern is not None or (jacobian is not None and jacobian.is_sparse))
    result.update(nfev=counted.count, constr=rows.split(outcome.constraints), v=rows.split(outcome.y))
    return result, solver


def _check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    if np.ndim(value) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r:.60}")


def _start(x0: Any) -> Vector:
    if np.iscomplexobj(x0) or np.ndim(x0) > 1:
        raise ValueError(f"x0 must be a real number or a vector of them, not {x0!r:.60}")
    return arrays.finite_vector(x0, None, "x0")


def read_box(bounds: Any, n: int) -> tuple[Vector, Vector]:
    """From a `Bounds`, or a pair of all the lower bounds and all the upper ones."""
    if not isinstance(bounds, Bounds):
        if len(bounds) != 2:
            raise ValueError(f"bounds must be a pair (lower, upper), but has {len(bounds)} entries")
        if any(np.ndim(side) and np.shape(side) != (n,) for side in bounds):
            raise ValueError(f"each side of bounds must be a number or have shape ({n},), as x0 has")
        bounds = Bounds(*bounds)
    return arrays.limits(*read_bounds(bounds, n), n)


def _positive(value: Any, n: int, name: str) -> Vector:
    if isinstance(value, str) or np.iscomplexobj(value):
        raise ValueError(f"{name} must be positive numbers, not {value!r:.60}")
    return arrays.scale_factors(value, n, name)


def _variable_scale(x_scale: Any, n: int) -> Vector | None:
    """One was SciPy's default for years, and so tells nothing of the variables."""
    if x_scale is None or is_named(x_scale, "jac"):
        return None
    sizes = _positive(x_scale, n, "x_scale")
    return None if np.ndim(x_scale) == 0 and x_scale == 1 else 1 / sizes


def _tolerance(given: Mapping[str, Any]) -> float:
    """The least of those that the user has changed, and not turned off."""
    kept = [given[name] for name in ("ftol", "xtol", "gtol") if given[name] is not None and given[name] >= DOUBLE]
    if not kept:
        raise ValueError(f"one of ftol, xtol and gtol must be at least {DOUBLE:.2e}")
    return float(min((each for each in kept if each != TOLERANCE), default=TOLERANCE))


def _pattern(sparsity: Any, n: int) -> Any:
    pattern = (
        None
        if sparsity is None
        else sparse.csr_array(sparsity if sparse.issparse(sparsity) else np.atleast_2d(sparsity))
    )
    if pattern is not None and pattern.shape[1] != n:
        raise ValueError(f"jac_sparsity has {pattern.shape[1]} columns, but x0 has {n} entries")
    return pattern


def _values(fun: Function, x: Vector) -> Any:
    values = np.array(fun(x), ndmin=1)
    if values.ndim > 1:
        raise ValueError(f"fun must return a vector, not an array of shape {values.shape}")
    return values


class _Jacobian:
    def __init__(self, function: Function) -> None:
        self.function, self.is_sparse = function, False

    def __call__(self, x: Vector) -> Any:
        value = self.function(x)
        if isinstance(value, LinearOperator):
            value = by_columns(value.matvec, x.size)
        self.is_sparse = sparse.issparse(value)
        return value


def _listener(callback: Function, solver: RegIP, counted: Counted) -> Function:
    by_name = set(parameters_of(callback)) == {"intermediate_result"}

    def listen(record: Iteration) -> bool:
        if record.iteration == 0:
            return False
        assert solver._work is not None
        residuals = solver._work.point.parts.misfit.residuals.copy()
        state = OptimizeResult(
            x=record.x, fun=residuals, cost=record.objective, nit=record.iteration, nfev=counted.count
        )
        return (callback(intermediate_result=state) if by_name else callback(record.x)) is True

    return listen


def _result(solver: RegIP, result: Result, is_sparse: bool) -> OptimizeResult:
    assert solver._work is not None and solver._last is not None
    model: Any = solver._work.model
    point, problem, differences = (
        solver._last.point_to_return(result.status),
        solver.problem,
        model.residuals.differences,
    )
    (_, misfit, _, jacobian), form = point.parts, point.form
    modified = jacobian._replace(
        values=jacobian.scaled(np.sqrt(np.maximum(misfit.curvatures, DOUBLE)), np.ones(form.n))
    )
    active = np.bincount(form.index, -form.sign * (point.z > point.gap), form.size)[: form.n].astype(int)
    stationarity = point.jty * form.scale[: form.n] / form.objective_scale + result.gradient + result.z
    excess = np.maximum(problem.constraint_lower - result.constraints, result.constraints - problem.constraint_upper)
    is_fixed = problem.lower == problem.upper
    return OptimizeResult(
        x=result.x,
        cost=result.objective,
        fun=result.residuals,
        jac=sparse.csr_matrix(modified.sparse()) if is_sparse else modified.sparse().toarray(),
        grad=result.gradient,
        optimality=float(abs(stationarity[~is_fixed]).max(initial=0.0)),
        active_mask=np.where(is_fixed, -1, active),
        njev=result.evaluations.gradient if differences is None else differences.taken,
        status=_CODES.get(result.status, -1),
        message=result.message,
        success=result.success,
        constr_violation=float(excess.max(initial=0.0)),
        regip=result,
    )
