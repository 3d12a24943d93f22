"""cyipopt's `minimize_ipopt`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import Problem, RegIP, Result
from ..ipopt_options import BY_HAND, print_derivative_test, read, warn
from .conventions import prepare, report, text
from .methods import Function, Vector


def minimize_ipopt(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    method: Any = None,
    jac: Any = None,
    hess: Function | None = None,
    hessp: Function | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Function | None = None,
    options: Mapping[Any, Any] | None = None,
) -> Any:
    """Minimize `fun`, with the arguments and the `OptimizeResult` of cyipopt's `minimize_ipopt`."""
    # scipy.optimize is slow to import, and `Problem` does without it.
    from ..scipy.callback import listener
    from ..scipy.model import Model

    if method is not None:
        warn(f"method={method!r} is ignored: RegIP solves the problem.")
    given = {text(name): text(value) for name, value in (options or {}).items()}
    for theirs, ours in (("disp", "print_level"), ("maxiter", "max_iter")):
        if theirs in given:
            given.setdefault(ours, given.pop(theirs))
    given.pop("eps", None)  # RegIP chooses the steps of its differences
    if tol is not None:
        given.setdefault("tol", tol)
    model = Model(fun, x0, args, kwargs or {}, jac, hess, hessp, bounds, constraints, lower_triangle=True)
    settings = read(given, serves=BY_HAND)
    sign, problem = prepare(model.problem.x0, model.data, settings)
    keywords = dict(settings.keywords)
    if callback is not None:
        keywords["callback"] = listener(callback, False, sign)
    if settings.derivative_test:
        print_derivative_test(problem)
    result = settings.run(RegIP(problem, **keywords), sense=sign)
    info = report(result, sign, settings)
    rows: Any = np.arange(result.y.size)
    g, y = _one_sided(problem, result, model.split(rows))
    info |= {"g": g, "mult_g": sign * y}
    success = info["status"] == 0 if method is None else result.success
    return optimize_result(info, success, result.evaluations.objective, result.evaluations.gradient, result.iterations)


def optimize_result(info: dict[str, Any], success: bool, nfev: int, njev: int, nit: int) -> Any:
    from scipy.optimize import OptimizeResult

    fields = {"x": info["x"], "status": info["status"], "message": info["status_msg"], "fun": info["obj_val"]}
    return OptimizeResult(fields, success=success, info=info, nfev=nfev, njev=njev, nit=nit)


def _one_sided(problem: Problem, result: Result, blocks: list[Any]) -> tuple[Vector, Vector]:
    """The rows and their multipliers as cyipopt has them: each as `c - lb = 0`, `c - lb ≥ 0` or `ub - c ≥ 0`.

    Of a constraint with both equalities and inequalities, the inequalities come after all other constraints.
    """
    low, high, c, y = problem.constraint_lower, problem.constraint_upper, result.constraints, result.y
    equal = low == high
    table = np.array([[c - low, y], [c - low, np.minimum(y, 0)], [high - c, -np.maximum(y, 0)]])
    kinds = np.array([equal, ~equal & np.isfinite(low), ~equal & np.isfinite(high)])
    first, last = [np.zeros((2, 0))], list[Vector]()
    for rows in blocks:
        equalities, *sides = (table[kind][:, rows[kinds[kind, rows]]] for kind in range(3))
        first.append(equalities)
        (last if equalities.size else first).extend(sides)
    values, multipliers = np.hstack(first + last)
    return values, multipliers


def minimize_by_scipy(
    fun: Function,
    x0: ArrayLike,
    args: Any,
    kwargs: Mapping[str, Any] | None,
    method: Any,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    *more: Any,
    **named: Any,
) -> Any:
    """SciPy's own `minimize`, with cyipopt's `kwargs`."""
    from scipy.optimize import minimize

    def bound(function: Any, keywords: Any) -> Any:
        return partial(function, **keywords) if callable(function) and keywords else function

    constraints = [
        c | {key: bound(c[key], c.get("kwargs")) for key in c.keys() & {"fun", "jac"}} if isinstance(c, dict) else c
        for c in (constraints if isinstance(constraints, list | tuple) else [constraints])
    ]
    fun, jac, hess, hessp = (bound(function, kwargs) for function in (fun, jac, hess, hessp))
    return minimize(fun, x0, args, method, jac, hess, hessp, bounds, constraints, *more, **named)
