"""How often `diagnose()` names a fault that was planted in a model, and what it says of the model as it was.

    python benchmarks/diagnosis.py process power --most-variables 3000
    python benchmarks/diagnosis.py --size 100000

A *duplicate* is an equation stated twice, in other units. A *conflict* is the sum of two equations with another right
side. A *missing* equation is one taken from a model that has only equations. Each must be named by a finding of the
right kind. With `--size`, the scalable problems are timed instead.
"""

import argparse
import time
import tracemalloc
import zlib
from collections import Counter
from pathlib import Path

import numpy as np
from common import print_table
from nl_files import find_files, name_of
from problems import PROBLEMS
from scipy import sparse

from regip_core import Diagnosis, Problem, RegIP
from regip_core.interfaces.ampl import read

FAULTS = "duplicate", "conflict", "missing"


def combined(problem: Problem, weights: sparse.csr_array, lower: np.ndarray, upper: np.ndarray) -> Problem:
    """The problem whose rows are `weights` times the given ones."""
    rows, columns = problem.jacobian_structure
    entries = sparse.coo_array(sparse.csc_array(weights)[:, rows])
    return Problem(
        problem.x0,
        problem.objective,
        gradient=problem.gradient,
        lower=problem.lower,
        upper=problem.upper,
        constraints=lambda x: weights @ problem.constraints(x),
        constraint_lower=lower,
        constraint_upper=upper,
        jacobian=lambda x: entries.data * problem.jacobian(x)[entries.col],
        jacobian_structure=(entries.row, columns[entries.col]),
        hessian=lambda x, y, sigma: problem.hessian(x, weights.T @ y, sigma),
        hessian_structure=problem.hessian_structure,
    )


def planted(problem: Problem, fault: str, i: int, j: int, sizes: np.ndarray) -> Problem:
    """`i` and `j` are equations, and `sizes` holds the size of each row's terms. A new row is the last."""
    lower, upper = problem.constraint_lower, problem.constraint_upper
    same = sparse.eye_array(lower.size, format="csr")
    if fault == "missing":
        kept = np.arange(lower.size) != i
        return combined(problem, same[kept], lower[kept], upper[kept])
    new = 3 * same[[i]] if fault == "duplicate" else same[[i]] + sizes[i] / sizes[j] * same[[j]]
    limit = new @ np.where(lower == upper, lower, 0.0) + (0.1 * sizes[i] if fault == "conflict" else 0.0)
    return combined(problem, sparse.vstack([same, new]).tocsr(), np.r_[lower, limit], np.r_[upper, limit])


def is_named(report: Diagnosis, problem: Problem, fault: str, i: int) -> bool:
    rows, columns = problem.jacobian_structure
    if fault == "missing":
        loose = (each.variables for each in report.findings if each.kind in ("underdetermined", "unused_variables"))
        return any(set(columns[rows == i]) & set(variables) for variables in loose)
    kind, new = "conflict" if fault == "conflict" else "dependent_rows", problem.constraint_lower.size
    return any(each.kind == kind and new in each.rows and len(each.rows) <= 10 for each in report.findings)


def diagnosed(problem: Problem, limit: float) -> Diagnosis:
    solver = RegIP(problem, time_limit=limit)
    solver.run()
    return solver.diagnose()


def plant(paths: list[Path], args: argparse.Namespace) -> None:
    tried, named = Counter(), Counter()
    for path in find_files(paths):
        problem = read(path, relax_integers=True)
        is_equation = problem.constraint_lower == problem.constraint_upper
        if problem.x0.size > args.most_variables or is_equation.sum() < 2:
            continue
        solver = RegIP(problem, time_limit=args.limit)
        if not (result := solver.run()).success:
            continue
        kinds, missed = sorted({each.kind for each in solver.diagnose().findings}), []
        rows, columns = problem.jacobian_structure
        terms = abs(problem.jacobian(result.x)) * np.maximum(abs(result.x), 1)[columns]
        sizes = np.bincount(rows, terms * (problem.lower < problem.upper)[columns], is_equation.size)
        rng = np.random.default_rng([args.seed, zlib.crc32(name_of(path).encode())])
        i, j = rng.choice(np.flatnonzero(is_equation & (sizes > 0)), 2, replace=False)
        is_square = is_equation.all() and is_equation.size == problem.x0.size and not result.gradient.any()
        for fault in FAULTS[: 2 + is_square]:
            report = diagnosed(planted(problem, fault, i, j, sizes), args.limit)
            tried[fault] += 1
            if is_named(report, problem, fault, i):
                named[fault] += 1
            else:
                missed.append(f"{fault} ({report.status.name})")
        tried["as given"] += 1
        named["as given"] += bool(kinds)
        if kinds or missed:
            print(f"{name_of(path)}: as given {', '.join(kinds) or 'healthy'}; missed {', '.join(missed) or 'none'}")
    print_table(["fault", "models", "with a finding"], [[fault, tried[fault], named[fault]] for fault in tried])


def cost(size: int) -> None:
    table = []
    for name, build in PROBLEMS.items():
        solver = RegIP(build(size))
        solve_seconds = solver.run().seconds
        began = time.perf_counter()
        report = solver.diagnose()
        seconds = time.perf_counter() - began
        tracemalloc.start()
        solver.diagnose()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        table.append([name, len(report.findings), f"{seconds / solve_seconds:.2f}", f"{peak / size:.0f}"])
    print_table(["problem", "findings", "time over the solve's", "bytes of arrays per variable"], table)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("paths", nargs="*", type=Path, help=".nl files, or folders of them")
    parser.add_argument("--most-variables", type=int, default=3000)
    parser.add_argument("--limit", type=float, default=20, help="seconds for each run")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--size", type=int, help="time the scalable problems with so many variables")
    args = parser.parse_args(arguments)
    if args.size:
        cost(args.size)
    elif args.paths:
        plant(args.paths, args)
    else:
        parser.error("give .nl files or --size")


if __name__ == "__main__":
    main()
