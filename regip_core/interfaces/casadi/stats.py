"""A `Result` as the `stats()` of CasADi's Ipopt plugin."""

from collections.abc import Mapping
from copy import copy
from typing import Any

from regip_core import Iteration, Result, Status

_STATUSES = {
    Status.SOLVED: ("Solve_Succeeded", "SOLVER_RET_SUCCESS"),
    Status.ACCEPTABLE: ("Solved_To_Acceptable_Level", "SOLVER_RET_SUCCESS"),
    Status.INFEASIBLE: ("Infeasible_Problem_Detected", "SOLVER_RET_INFEASIBLE"),
    Status.UNBOUNDED: ("Diverging_Iterates", "SOLVER_RET_UNKNOWN"),
    Status.ITERATION_LIMIT: ("Maximum_Iterations_Exceeded", "SOLVER_RET_LIMITED"),
    Status.TIME_LIMIT: ("Maximum_WallTime_Exceeded", "SOLVER_RET_LIMITED"),
    Status.STOPPED: ("User_Requested_Stop", "SOLVER_RET_UNKNOWN"),
    Status.STALLED: ("Search_Direction_Becomes_Too_Small", "SOLVER_RET_UNKNOWN"),
    Status.EVALUATION_ERROR: ("Invalid_Number_Detected", "SOLVER_RET_NAN"),
}
_COLUMNS = {
    "obj": "objective",
    "inf_pr": "primal_error",
    "inf_du": "dual_error",
    "mu": "mu",
    "d_norm": "step_norm",
    "regularization_size": "delta",
    "alpha_pr": "alpha_primal",
    "alpha_du": "alpha_dual",
}


class Stats(dict[str, Any]):
    """Answers for the key "result" without listing it, since programs save all the entries as JSON or for MATLAB."""

    def __init__(self, entries: Mapping[str, Any], result: Result) -> None:
        super().__init__(entries)
        self._unlisted = {"result": result}

    def __missing__(self, key: str) -> Result:
        return self._unlisted[key]

    def __contains__(self, key: object) -> bool:
        return super().__contains__(key) or key in self._unlisted

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default

    def pop(self, key: str, *default: Any) -> Any:
        return super().pop(key) if super().__contains__(key) else dict(self._unlisted).pop(key, *default)

    def copy(self) -> "Stats":
        return copy(self)


def statistics(result: Result, wall: float, process: float, stages: list[float]) -> Stats:
    """`stages` are the wall times of f with g, of ∇f with J, and of the Hessian.

    The times of `lam_p` and of the iteration callback are counted only in the total.
    """
    status, unified = _STATUSES[result.status]
    calls, (values, first, second) = result.evaluations, stages
    rows = 0.5 * (result.constraints.size > 0)  # their share of what is evaluated together
    parts = {
        "nlp_f": (calls.objective, (1 - rows) * values),
        "nlp_g": (calls.constraints, rows * values),
        "nlp_grad_f": (calls.gradient, (1 - rows) * first),
        "nlp_jac_g": (calls.jacobian, rows * first),
        "nlp_hess_l": (calls.hessian, second),
        "nlp_grad": (0, 0.0),
        "callback_fun": (0, 0.0),
        "total": (1, wall),
    }
    stats = progress(result.history) | {
        "success": result.success,
        "return_status": status,
        "unified_return_status": unified,
        "iter_count": result.iterations,
    }
    for name, (count, seconds) in parts.items():
        stats |= {f"n_call_{name}": count, f"t_wall_{name}": seconds, f"t_proc_{name}": process * seconds / wall}
    return Stats(stats, result)


def progress(history: list[Iteration]) -> dict[str, Any]:
    """What is known while the solve goes on."""
    return {
        "success": False,
        "return_status": "Unset",
        "iter_count": history[-1].iteration if history else 0,
        "iterations": {key: [getattr(record, name) for record in history] for key, name in _COLUMNS.items()},
    }
