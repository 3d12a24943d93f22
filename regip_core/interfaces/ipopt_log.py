"""A run in the layout of Ipopt's log, which IDAES, parmest and Pyomo parse by column and by the start of a line."""

from math import log10

from regip_core import Iteration, Result, Status

COLUMNS = "iter    objective    inf_pr   inf_du lg(mu)  ||d||  lg(rg) alpha_du alpha_pr  ls\n"

_EXITS = {
    Status.SOLVED: "Optimal Solution Found.",
    Status.ACCEPTABLE: "Solved To Acceptable Level.",
    Status.INFEASIBLE: "Converged to a point of local infeasibility. Problem may be infeasible.",
    Status.UNBOUNDED: "Iterates diverging; problem might be unbounded.",
    Status.ITERATION_LIMIT: "Maximum Number of Iterations Exceeded.",
    Status.TIME_LIMIT: "Maximum CPU time exceeded.",
    Status.STOPPED: "Stopping optimization at current point as requested by user.",
    Status.STALLED: "Search Direction is becoming Too Small.",
    Status.EVALUATION_ERROR: "Invalid number in NLP function or derivative detected.",
}


def iteration_line(record: Iteration, sense: float) -> str:
    """`sense` is -1 if the objective that was minimized is the negative of the user's."""
    return (
        f"{record.iteration:4d}{'r' if record.phase == 'restoration' else ' '} {sense * record.objective + 0.0:14.7e} "
        f"{record.primal_error:.2e} {record.dual_error:.2e} {_exponent(record.mu)} {record.step_norm:.2e} "
        f"{_exponent(record.delta)} {record.alpha_dual:.2e} {record.alpha_primal:.2e} {record.trials:3d}\n"
    )


def summary(result: Result, sense: float) -> str:
    """RegIP reports only the user's units, so those stand in both of Ipopt's columns."""
    values = {
        "Objective": sense * result.objective + 0.0,
        "Dual infeasibility": result.dual_error,
        "Constraint violation": result.primal_error,
        "Variable bound violation": 0.0,  # no iterate leaves the bounds
        "Complementarity": result.complementarity_error,
        "Overall NLP error": max(result.dual_error, result.primal_error, result.complementarity_error),
    }
    functions = "objective function", "objective gradient", "constraint", "constraint Jacobian", "Lagrangian Hessian"
    lines = [
        "",
        f"Number of Iterations....: {result.iterations}",
        "",
        *(f"{name:.<24}: {value:24.16e} {value:24.16e}" for name, value in values.items()),
        "",
        *(
            f"{f'Number of {name} evaluations':<53}= {count}"
            for name, count in zip(functions, result.evaluations, strict=True)
        ),
        f"Total CPU secs in IPOPT (w/o function evaluations)   = {result.seconds - result.callback_seconds:10.3f}",
        f"Total CPU secs in NLP function evaluations           = {result.callback_seconds:10.3f}",
        "",
        f"EXIT: {_EXITS[result.status]}",
        f"RegIP ended {result.status.name}. {result.message}",
    ]
    return "\n".join(lines) + "\n"


def report(result: Result, sense: float) -> str:
    return COLUMNS + "".join(iteration_line(record, sense) for record in result.history) + summary(result, sense)


def _exponent(value: float) -> str:
    return f"{log10(value):5.1f}" if value > 0 else "   - "
