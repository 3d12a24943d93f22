"""`minimize`, with SciPy's options and result."""

import sys
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ... import RegIP, Result, Status
from ..ipopt_options import asks_derivative_test, print_derivative_test, translate
from .callback import listener
from .functions import DIFFERENCES, Function, Vector
from .model import Model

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

    Options are SciPy's `maxiter`, `disp`, `gtol` and `ftol`, and those of RegIP and Ipopt. They may be given as
    keywords too, which is how SciPy passes them to a `method=`. The result's `regip` is RegIP's own `Result`.
    """
    name = method.lower() if isinstance(method, str) else method
    if name not in (None, "regip", minimize):
        warnings.warn(f"method={method!r} is ignored: RegIP solves the problem.", stacklevel=2)
    given = {name: value for name, value in {**(options or {}), **more_options}.items() if value is not None}
    keywords = _keywords(given, tol)
    if isinstance(hess, str):
        if hess not in DIFFERENCES:
            raise ValueError(f"hess must be callable, a HessianUpdateStrategy or one of {DIFFERENCES}, not {hess!r}")
        keywords.setdefault("hessian_approximation", "differences")
    if callback is not None:
        keywords["callback"] = listener(callback, name == "trust-constr")
    model = Model(fun, x0, args, {}, jac, hess, hessp, bounds, constraints)
    if asks_derivative_test(given):
        print_derivative_test(model.problem)
    result = _result(model, RegIP(model.problem, **keywords).run(), bounds is not None)
    result.status = _CODES_OF.get(name, {}).get(result.status, result.status)
    return result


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


def _result(model: Model, result: Result, bounded: bool) -> OptimizeResult:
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
        nfev=result.evaluations.objective,
        njev=result.evaluations.gradient,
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
