"""`minimize`, with SciPy's options and result."""

import sys
from collections.abc import Mapping
from math import inf
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ... import Problem, RegIP, Result, Status
from ...model import arrays
from ...model.functions import GRADIENT
from ...model.problem import Differencing
from ..ipopt_options import asks_derivative_test, print_derivative_test, translate, warn
from .callback import listener, recording
from .calls import budgeted, shared
from .functions import DIFFERENCES, Function, Vector, is_named
from .inverse import InverseHessian
from .model import Model

_SCALES = ("variable_scale", "constraint_scale", "objective_scale")

# SciPy's methods share only 0 and 99. The others are those of its `linprog` and `milp`.
_CODES = {
    Status.SOLVED: 0,
    Status.ACCEPTABLE: 0,
    Status.ITERATION_LIMIT: 1,
    Status.TIME_LIMIT: 1,
    Status.INFEASIBLE: 2,
    Status.UNBOUNDED: 3,
    Status.STALLED: 4,
    Status.EVALUATION_ERROR: 4,
    Status.STOPPED: 99,
}
# A caller who names one of these methods reads its codes, and to trust-constr's users 1 and 2 are successes.
_CODES_OF = {
    "trust-constr": {0: 1, 1: 0, 2: 4, 3: 4, 99: 3},
    "slsqp": {1: 9, 2: 4, 3: 8, 4: 8},
}


def minimize(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Function | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Function | None = None,
    options: Mapping[str, Any] | None = None,
    **more_options: Any,
) -> OptimizeResult:
    """Minimize `fun`, with the arguments and the result of `scipy.optimize.minimize`.

    Options are SciPy's (see docs/scipy.md), and those of RegIP and Ipopt. They may be given as keywords too, which
    is how SciPy passes them to a `method=`. The result's `regip` is RegIP's own `Result`.
    """
    name = method.lower() if isinstance(method, str) else method
    if name not in (None, "regip", minimize):
        warn(f"method={method!r} is ignored: RegIP solves the problem.")
    given = {name: value for name, value in {**(options or {}), **more_options}.items() if value is not None}
    scales = {name: given.pop(name) for name in _SCALES if name in given}
    steps = {name: given.pop(name, None) for name in ("eps", "finite_diff_rel_step")}
    workers, budget = given.pop("workers", None), _budget(given)
    path: list[Vector] | None = [] if given.pop("return_all", False) else None
    keywords = _keywords(given, tol)
    if isinstance(hess, str):
        if hess not in DIFFERENCES:
            raise ValueError(f"hess must be callable, a HessianUpdateStrategy or one of {DIFFERENCES}, not {hess!r}")
        keywords.setdefault("hessian_approximation", "differences")
    if callback is not None:
        keywords["callback"] = listener(callback, name == "trust-constr")
    if path is not None:
        keywords["callback"] = recording(path, keywords.get("callback"))
    model = Model(fun, x0, args, {}, jac, hess, hessp, bounds, constraints)
    problem = Problem(model.problem.x0, **model.data, **scales) if scales else model.problem
    if asks_derivative_test(given):
        print_derivative_test(problem)
    step, relative_step = (_steps(name, value, model.n) for name, value in steps.items())
    differencing = Differencing(step, relative_step, central=is_named(jac, "3-point"))
    with shared(model.fun, workers if problem.gradient is None else None) as objectives:
        problem._differencing = differencing._replace(objectives=objectives)
        solver = budgeted(problem, model.fun, budget, "maxfun or maxfev", keywords)
        outcome = solver.run()
    problem._differencing = differencing
    result = _result(model, solver, outcome, bounds is not None)
    result.status = _CODES_OF.get(name, {}).get(result.status, result.status)
    if path is not None:
        result.allvecs = path
    return result


def _budget(options: dict[str, Any]) -> float:
    limits = {name: options.pop(name) for name in ("maxfun", "maxfev") if name in options}
    for name, limit in limits.items():
        if not (isinstance(limit, Real) and float(limit) >= 0):
            raise ValueError(f"option {name} must be a number of calls, not {limit!r}")
    return min(limits.values(), default=inf)


def _steps(name: str, value: Any, n: int) -> Vector | None:
    if value is None:
        return None
    return abs(arrays.finite_vector(np.full(n, value) if arrays.is_scalar(value) else value, n, f"option {name}"))


def _keywords(options: dict[str, Any], tol: float | None) -> dict[str, Any]:
    options = {name: value for name, value in options.items() if name != "derivative_test"}
    if tolerances := [options.pop(name) for name in ("gtol", "ftol") if name in options]:
        # Zero turns one of SciPy's tests off.
        tol = min((value for value in tolerances if value != 0), default=tol)
    if tol is not None:
        options.setdefault("tol", tol or np.finfo(float).eps)
    if "maxiter" in options:
        limit = options.pop("maxiter")
        options.setdefault("max_iter", int(min(limit, sys.maxsize)) if isinstance(limit, float) else limit)
    if switches := [options.pop(name) for name in ("disp", "verbose") if name in options]:
        options["verbose"] = any(value > 0 for value in switches)
    return translate(options)


def _result(model: Model, solver: RegIP, result: Result, bounded: bool) -> OptimizeResult:
    assert solver._work is not None and solver._last is not None
    differences = solver._work.model.functions.differences.get(GRADIENT)
    problem, rows = model.problem, result.constraints
    violation = float(np.maximum(problem.constraint_lower - rows, rows - problem.constraint_upper).max(initial=0.0))
    return OptimizeResult(
        x=result.x,
        fun=result.objective,
        success=result.success,
        status=_CODES[result.status],
        message=result.message,
        jac=result.gradient,
        grad=result.gradient,
        nit=result.iterations,
        niter=result.iterations,
        hess_inv=InverseHessian(solver._work.model, solver._last.point_to_return(result.status)),
        nfev=model.fun.count,
        njev=result.evaluations.gradient if differences is None else differences.taken,
        nhev=result.evaluations.hessian,
        maxcv=violation,
        constr_violation=violation,
        optimality=result.dual_error,
        constr=model.split(rows) + [result.x] * bounded,
        v=model.split(result.y) + [result.z] * bounded,
        multipliers=_slsqp_multipliers(model, result.y),
        execution_time=result.seconds,
        regip=result,
    )


def _slsqp_multipliers(model: Model, y: Vector) -> Vector:
    """SLSQP's are for `c = 0` and then `c ≥ 0`, with `∇f = Jᵀλ`; the inequalities of a mixed constraint come last."""
    equalities: list[Vector] = []
    inequalities: list[Vector] = []
    last: list[Vector] = []
    for block, v in zip(model.blocks, model.split(y), strict=True):
        equal = block.lower == block.upper
        equalities.append(-v[equal])
        sides = [-v[~equal & (block.lower > -np.inf)], v[~equal & (block.upper < np.inf)]]
        (last if equal.any() else inequalities).append(np.maximum(np.concatenate(sides), 0.0))
    return np.concatenate([np.zeros(0), *equalities, *inequalities, *last])
