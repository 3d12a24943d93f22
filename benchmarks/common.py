"""Run RegIP or a peer on the same callbacks, time it, and check its answer from outside."""

import copy
import multiprocessing
import resource
import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import peers
from threadpoolctl import threadpool_limits

from regip_core import Problem, RegIP
from regip_core.optional import require

MAX_ITER = 3000
# What the check asks of an answer, unless a script sets a tolerance of its own.
CHECK_TOL = 1e-6
# "paper" is RegIP with the published schedule.
LABELS = {"regip": "RegIP", "paper": 'RegIP, preset="paper"', "ipopt": "Ipopt"}
LABELS |= {"threads": "RegIP on two threads", "uno": "Uno", "piqp": "PIQP"}
COLOURS = {"regip": "#0072b2", "paper": "#009e73", "ipopt": "#d55e00"}


class Answer(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    claimed: bool
    status: str
    iterations: int


@dataclass
class Run:
    """`solved` is the verdict of the check, and `claimed` the solver's own. Memory is in MB."""

    solver: str
    variables: int
    rows: int
    solved: bool
    claimed: bool
    status: str
    out_of_time: bool
    error: float
    violation: float
    objective: float
    iterations: int
    seconds: float
    solver_seconds: float
    peak_memory: float


def kkt_errors(problem: Problem, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> list[float]:
    """Three errors on the problem as written. The last two are relative to max(1, ‖∇f‖∞).

    They are: a violation, relative to its limit; `∇f + Jᵀy + z`, less the rounding in its sum; and a multiplier times
    the relative distance, at most 1, to the limit that its sign selects.
    """
    gradient, values, terms, cols = problem.gradient(x), x, np.zeros(0), np.zeros(0, int)
    if y.size:
        rows, cols = problem.jacobian_structure
        values, terms = np.r_[x, problem.constraints(x)], problem.jacobian(x) * y[rows]
    low, high = np.r_[problem.lower, problem.constraint_lower], np.r_[problem.upper, problem.constraint_upper]
    nearest, multipliers = np.clip(values, low, high), np.r_[z, y]
    size, steepest = np.maximum(1, abs(nearest)), max(1, abs(gradient).max())

    primal = abs(values - nearest) / size
    dual = abs(gradient + np.bincount(cols, terms, x.size) + z) - 1e-13 * np.bincount(cols, abs(terms), x.size)
    distance = np.where(multipliers > 0, high - nearest, nearest - low) / size
    complementarity = abs(multipliers) * np.minimum(distance, 1)
    errors = primal.max(), dual.max() / steepest, complementarity.max() / steepest
    return [float(error) if np.isfinite(error) else np.inf for error in errors]


def _regip(problem: Problem, tol: float | None, limit: float | None, solver: str) -> Answer:
    options = {"regip": {}, "paper": {"preset": "paper"}, "threads": {"threads": 2}}[solver]
    options |= {} if tol is None else {"tol": tol}
    result = RegIP(problem, max_iter=MAX_ITER, time_limit=limit, **options).run()
    return Answer(result.x, result.y, result.z, result.success, result.status.name, result.iterations)


def _ipopt(problem: Problem, tol: float | None, limit: float | None) -> Answer:
    iterations, nothing = [0], np.zeros(0, int)
    callbacks = SimpleNamespace(
        objective=problem.objective,
        gradient=problem.gradient,
        constraints=problem.constraints or (lambda x: np.zeros(0)),
        jacobian=problem.jacobian or (lambda x: np.zeros(0)),
        hessian=problem.hessian,
        jacobianstructure=lambda: problem.jacobian_structure or (nothing, nothing),
        hessianstructure=lambda: problem.hessian_structure,
        intermediate=lambda mode, iteration, *rest: iterations.append(iteration) or True,
    )
    limits = problem.lower, problem.upper, problem.constraint_lower, problem.constraint_upper
    solver = sys.modules["cyipopt"].Problem(problem.x0.size, problem.constraint_lower.size, callbacks, *limits)
    # Ipopt's `tol` is on scaled errors. To be fair to it, it is also told what the check will ask.
    unscaled = "dual_inf_tol", "constr_viol_tol", "compl_inf_tol"
    options = {prefix + name: tol or CHECK_TOL for name in unscaled for prefix in ("", "acceptable_")}
    options |= {"tol": tol or 1e-8, "max_iter": MAX_ITER, "max_wall_time": float(limit or 1e20)}
    for name, value in (options | {"print_level": 0, "sb": "yes"}).items():
        solver.add_option(name, value)
    x, info = solver.solve(problem.x0.copy())
    y, z = info["mult_g"], info["mult_x_U"] - info["mult_x_L"]
    return Answer(x, y, z, info["status"] in (0, 1), f"code {info['status']}", iterations[-1])


def prepare(solvers: Iterable[str]) -> None:
    """Load the solvers, hold them to one thread, and pay for their first call, so that none of this is timed."""
    if "ipopt" in solvers:
        require("cyipopt", extra="benchmarks")
    for solver in peers.MODULES.keys() & set(solvers):
        require(peers.MODULES[solver], extra="peers")
    threadpool_limits(1)
    tiny = Problem(
        [1.0],
        lambda x: x @ x,
        gradient=lambda x: 2 * x,
        hessian=lambda x, y, sigma: np.array([2 * sigma]),
        hessian_structure=([0], [0]),
    )
    for solver in solvers:
        solve(solver, tiny)


def solve(
    solver: str,
    problem: Problem,
    tol: float | None = None,
    limit: float | None = None,
    posed: tuple[Problem, Callable[..., Any]] | None = None,
    check: float = CHECK_TOL,
) -> Run:
    """One run. The problem gives its row limits as arrays and its matrices as values, the Hessian's lower triangle.

    `posed` is another form of it for the solver to see, and the function that takes that one's `x`, `y` and `z` back.
    """
    seen, back = posed or (problem, lambda *point: point)
    timed, in_callbacks = copy.copy(seen), 0.0

    def clocked(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            nonlocal in_callbacks
            start = perf_counter()
            value = function(*arguments)
            in_callbacks += perf_counter() - start
            return value

        return call

    for name in ("objective", "gradient", "constraints", "jacobian", "hessian"):
        if function := getattr(seen, name):
            setattr(timed, name, clocked(function))

    with np.errstate(all="ignore"):
        start = perf_counter()
        if solver == "ipopt":
            answer = _ipopt(timed, tol, limit)
        elif solver in peers.MODULES:
            answer = Answer(*getattr(peers, solver)(timed, MAX_ITER, limit))
        else:
            answer = _regip(timed, tol, limit, solver)
        seconds, peak = perf_counter() - start, peak_memory()
        x, y, z = back(answer.x, answer.y, answer.z)
        errors, objective = kkt_errors(problem, x, y, z), float(problem.objective(x))
    return Run(
        solver=solver,
        variables=answer.x.size,
        rows=answer.y.size,
        solved=max(errors) <= (tol or check),
        claimed=answer.claimed,
        status=answer.status,
        out_of_time=limit is not None and seconds >= limit and not answer.claimed,
        error=max(errors),
        violation=errors[0],
        objective=objective,
        iterations=answer.iterations,
        seconds=seconds,
        solver_seconds=seconds - in_callbacks,
        peak_memory=peak,
    )


def peak_memory() -> float:
    """The most that this process has had resident, in MB."""
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage would count the parent's peak too.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _build_and_solve(solver: str, build: Callable[[int], Problem], size: int, limit: float) -> tuple[Run, float]:
    prepare([solver])
    idle = peak_memory()
    run = solve(solver, build(size), limit=limit)
    return run, run.peak_memory - idle


def solve_alone(solver: str, build: Callable[[int], Problem], size: int, limit: float) -> tuple[Run, float]:
    """Run on `build(size)` in a new process. Also return what the problem and the solve added to its peak memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_build_and_solve, solver, build, size, limit).result()


def verdict(run: Run) -> str:
    return "solved" if run.solved else f"FAILED ({run.status}, error {run.error:.0e})"


def geometric_mean(values: Sequence[float]) -> float:
    return float(np.exp(np.mean(np.log(values)))) if len(values) else np.nan


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print in Markdown, with the columns aligned."""
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print()
    for row in cells:
        print("| " + " | ".join(map(str.ljust, row, widths)) + " |")
    print()


def panels(rows: int, columns: int, **keywords: Any) -> tuple[Any, Any]:
    """A figure that needs no display, and its grid of axes."""
    require("matplotlib", extra="benchmarks")
    from matplotlib.figure import Figure

    figure = Figure(figsize=(3.6 * columns + 0.6, 3.1 * rows + 0.3), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **keywords)
    for axes in grid.flat:
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def draw_growth(axes: Any, runs: Sequence[Run], values: Sequence[float]) -> None:
    """One solver's values against the number of variables. A cross marks a run that failed the check."""
    from matplotlib.ticker import EngFormatter, LogLocator

    solver, sizes = runs[0].solver, np.array([run.variables for run in runs])
    solved = np.array([run.solved for run in runs])
    axes.loglog(sizes, values, "o-", markevery=list(solved), color=COLOURS[solver], label=LABELS[solver])
    if not solved.all():
        label = f"{LABELS[solver]}, not solved"
        axes.loglog(sizes[~solved], np.array(values)[~solved], "x", ms=9, color=COLOURS[solver], label=label)
    axes.tick_params(which="minor", labelbottom=False, labelleft=False)
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_locator(LogLocator(subs=(1, 3), numticks=20))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set_xlabel("variables")


def save(figure: Any, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
    print(f"Wrote {path}")
