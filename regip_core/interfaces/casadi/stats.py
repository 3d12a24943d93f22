"""A `Result` as the `stats()` of CasADi's Ipopt plugin."""

from typing import Any

from regip_core import Result, Status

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


def statistics(result: Result, wall: float, process: float) -> dict[str, Any]:
    status, unified = _STATUSES[result.status]
    calls = result.evaluations
    return {
        "success": result.success,
        "return_status": status,
        "unified_return_status": unified,
        "iter_count": result.iterations,
        "iterations": {key: [getattr(record, name) for record in result.history] for key, name in _COLUMNS.items()},
        "n_call_nlp_f": calls.objective,
        "n_call_nlp_g": calls.constraints,
        "n_call_nlp_grad_f": calls.gradient,
        "n_call_nlp_jac_g": calls.jacobian,
        "n_call_nlp_hess_l": calls.hessian,
        "n_call_total": 1,
        "t_wall_total": wall,
        "t_proc_total": process,
        "result": result,
    }
