"""cyipopt's `minimize_ipopt`."""

import warnings
from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from ... import RegIP
from ..ipopt_options import asks_derivative_test, print_derivative_test
from .conventions import prepare, report, text
from .methods import Function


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
    from scipy.optimize import OptimizeResult

    from ..scipy.callback import listener
    from ..scipy.model import Model

    if method is not None:
        warnings.warn(f"method={method!r} is ignored: RegIP solves the problem.", stacklevel=2)
    given = {text(name): text(value) for name, value in (options or {}).items()}
    for theirs, ours in (("disp", "print_level"), ("maxiter", "max_iter")):
        if theirs in given:
            given.setdefault(ours, given.pop(theirs))
    if tol is not None:
        given.setdefault("tol", tol)
    model = Model(fun, x0, args, kwargs or {}, jac, hess, hessp, bounds, constraints, lower_triangle=True)
    sign, problem, keywords = prepare(model.problem.x0, model.data, given, 1.0)
    if callback is not None:
        keywords["callback"] = listener(callback, False, sign)
    if asks_derivative_test(given):
        print_derivative_test(problem)
    result = RegIP(problem, **keywords).run()
    info = report(result, sign, given)
    return OptimizeResult(
        x=result.x,
        success=info["status"] == 0 if method is None else result.success,
        status=info["status"],
        message=info["status_msg"],
        fun=info["obj_val"],
        info=info,
        nfev=result.evaluations.objective,
        njev=result.evaluations.gradient,
        nit=result.iterations,
    )
