"""Classic optimal control problems, solved to a given accuracy from a plain guess on equal intervals.

"cost off" is the relative distance from the known optimum. "true error" is the largest relative change of the cost, the
states and the durations when every interval of the final grid is cut into eight, or into four beyond 1,000 intervals.
"whole" is the time of the whole search, with the building of each grid's functions. The last two times are for one
solve on the final grid, from the plain guess, with the same functions for both solvers.

    python benchmarks/trajectories.py --problems goddard shuttle --accuracy 1e-3
"""

import argparse
from time import perf_counter

import numpy as np
from classics import CLASSICS
from common import prepare, print_table, solve

from regip_core.control.statement.grids import divided


def true_error(solution):
    solved = solution._solved
    statement = solved.transcription.statement
    pieces, options = (8, {"max_iter": 150}) if statement.steps <= 1000 else (4, {"max_iter": 20})
    phases = (phase.on(divided(phase.grid, pieces)) for phase in statement.phases)
    finer = solved.again(statement.with_phases(phases), options | {"tol": 1e-13})
    if not finer.outcome.success:
        return np.nan
    states, exact = (
        np.vstack([one.outcome.values[segment.of("state")[::stride]] for segment in one.transcription.segments])
        for one, stride in ((solved, 1), (finer, pieces))
    )
    own, best = (one.outcome.values[one.transcription.segments[0].of("variable")[0]] for one in (solved, finer))
    errors = [solution.cost / finer.outcome.cost - 1, *(own / best - 1), *((states - exact) / abs(exact).max(0)).flat]
    return np.abs(errors).max()


def nonlinear_program(problem):
    """The `Problem` that a solve from the plain guess hands to the engine."""
    start = problem.solve(max_iter=0)
    transcription, case = start._solved.transcription, start._case
    transcription.load(case)
    n = transcription.n
    limits = {"lower": case.lower[:n], "upper": case.upper[:n]}
    program = transcription.functions.problem(
        constraint_lower=case.lower[n:], constraint_upper=case.upper[n:], **limits
    )
    program.x0 = transcription.guess(case, None).x
    return program


def timed(solver, program, cost, limit):
    run = solve(solver, program, limit=limit)
    if not run.claimed:
        return f"failed ({run.status})"
    return f"{run.seconds:.3f}" + " (other optimum)" * (abs(run.objective / cost - 1) > 1e-3)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--problems", nargs="+", choices=CLASSICS, default=list(CLASSICS))
    parser.add_argument("--accuracy", type=float, default=1e-4)
    parser.add_argument("--steps", type=int, default=40, help="of the first grid")
    parser.add_argument("--limit", type=float, default=20, help="seconds for a solve on the final grid")
    parser.add_argument("--no-times", action="store_true", help="skip the solves on the final grid")
    parser.add_argument("--no-truth", action="store_true", help="skip the solve for the true error")
    arguments = parser.parse_args()
    solvers = [] if arguments.no_times else ["regip", "ipopt"]
    prepare(solvers)
    rows = []
    for name in arguments.problems:
        classic, began = CLASSICS[name], perf_counter()
        solution = classic.build(steps=arguments.steps).solve(accuracy=arguments.accuracy)
        whole = perf_counter() - began
        truth = np.nan if arguments.no_truth else true_error(solution)
        grids = {name: phase.time - phase.time[0] for name, phase in solution.phases.items()}
        program = solvers and nonlinear_program(classic.build(grid=grids or solution.time))
        rows.append(
            [
                name,
                f"{classic.optimum:.6g} ({classic.source})",
                solution.status.name,
                len(solution.time) - (len(grids) or 1),
            ]
            + [f"{error:.1e}" for error in (abs(solution.cost / classic.optimum - 1), solution.error, truth)]
            + [f"{whole:.2f}", *(timed(solver, program, solution.cost, arguments.limit) for solver in solvers)]
        )
    header = ["problem", "optimum", "status", "intervals", "cost off", "error", "true error", "whole s"]
    print_table(header + [f"{solver} s" for solver in solvers], rows)


if __name__ == "__main__":
    main()
