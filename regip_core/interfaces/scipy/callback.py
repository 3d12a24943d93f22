"""SciPy's forms of callback, as RegIP's."""

import inspect
from collections.abc import Callable

import numpy as np
from scipy.optimize import OptimizeResult

from ... import Iteration
from .functions import Function, Vector


def parameters_of(callback: Function) -> dict[str, inspect.Parameter]:
    if not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r:.60}")
    try:
        return dict(inspect.signature(callback).parameters)
    except ValueError:  # some built-in functions have no signature
        return {}


def listener(callback: Function, trust_constr: bool, sign: float = 1.0) -> Callable[[Iteration], bool]:
    """Call back as SciPy does: after each step, in the form that the signature asks for."""
    parameters = parameters_of(callback)
    by_name = set(parameters) == {"intermediate_result"}
    required = [p for p in parameters.values() if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]
    with_state = trust_constr or len(required) == 2

    def listen(record: Iteration) -> bool:
        if record.iteration == 0:
            return False
        state = OptimizeResult(
            x=record.x,
            fun=sign * record.objective,
            nit=record.iteration,
            niter=record.iteration,
            optimality=record.dual_error,
            constr_violation=record.primal_error,
            barrier_parameter=record.mu,
        )
        if by_name:
            answer = callback(intermediate_result=state)
        else:
            answer = callback(np.array(record.x), state) if with_state else callback(record.x)
        # Only trust-constr heeds what a callback returns.
        return with_state and bool(answer)

    return listen


def recording(path: list[Vector], listen: Callable[[Iteration], bool] | None) -> Callable[[Iteration], bool]:
    """For the option `return_all`: keep the start and every iterate."""

    def record_and_listen(record: Iteration) -> bool:
        path.append(np.array(record.x))
        return listen is not None and listen(record)

    return record_and_listen
