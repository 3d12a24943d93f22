"""Random problems that break the constraint qualifications, four families of them: RegIP against Ipopt.

Every problem is feasible and has a solution. One counts as solved if the answer passes the check at 1e-6, whatever the
status; a false claim is a reported success that does not. Since multipliers may not exist, "best point" ignores them:
it counts the feasible answers whose objective is within 1e-3, relative, of the least that any solver found.
Iterations and times are medians over the problems solved.

    python benchmarks/degenerate.py --count 25 --variables 30
"""

import argparse
from collections import defaultdict
from itertools import product
from typing import Any

import numpy as np
from common import CHECK_TOL, LABELS, Run, prepare, print_table, solve
from numpy.random import Generator
from tqdm import tqdm

from regip_core import Problem

SOLVERS = ("regip", "paper", "ipopt")


def nearest_point(rng: Generator, P: np.ndarray, A: np.ndarray, low: Any, high: Any, lower: Any = None) -> Problem:
    """Minimize the distance to a random point subject to `low ≤ ½ xᵀPᵢx + Aᵢx ≤ high`, from a random start."""
    m, n = A.shape
    target, start = rng.normal(size=(2, n))
    rows, cols = np.nonzero((A != 0) | P.any(axis=1))
    triangle = np.nonzero(np.tril(P.any(axis=0) | np.eye(n, dtype=bool)))
    return Problem(
        start,
        lambda x: (x - target) @ (x - target) / 2,
        gradient=lambda x: x - target,
        lower=lower,
        constraints=lambda x: (P @ x / 2 + A) @ x,
        constraint_lower=np.broadcast_to(low, m),
        constraint_upper=np.broadcast_to(high, m),
        jacobian=lambda x: (P @ x + A)[rows, cols],
        jacobian_structure=(rows, cols),
        hessian=lambda x, y, sigma: (sigma * np.eye(n) + np.tensordot(y, P, 1))[triangle],
        hessian_structure=triangle,
    )


def curved_rows(rng: Generator, m: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Indefinite quadratic rows that vanish at the origin."""
    P = rng.normal(size=(m, n, n)) / np.sqrt(n)
    return (P + P.transpose(0, 2, 1)) / 2, rng.normal(size=(m, n))


def dependent_rows(rng: Generator, n: int) -> Problem:
    """Equalities, half of them combinations of the others. There are fewer than variables, or Ipopt would refuse."""
    m = n // 3
    P, A = curved_rows(rng, m, n)
    mix = np.vstack([np.eye(m), rng.normal(size=(m, m))])
    return nearest_point(rng, np.tensordot(mix, P, 1), mix @ A, 0, 0, lower=-1)


def no_interior(rng: Generator, n: int) -> Problem:
    """Inequalities that add up to 0 ≤ 0, so that none of them can hold strictly."""
    m = n // 2
    P, A = curved_rows(rng, m, n)
    mix = np.vstack([np.eye(m), -rng.uniform(0.5, 2, m)])
    return nearest_point(rng, np.tensordot(mix, P, 1), mix @ A, -np.inf, 0, lower=-1)


def no_multipliers(rng: Generator, n: int) -> Problem:
    """Equalities `(aᵀx)² = 0`, whose gradients vanish wherever they hold."""
    a = rng.normal(size=(n // 3, n)) / np.sqrt(n)
    return nearest_point(rng, 2 * a[:, :, None] * a[:, None, :], np.zeros_like(a), 0, 0, lower=-1)


def complementarity(rng: Generator, n: int) -> Problem:
    """`x = (a, b, u)` with `b = Ma + Nu + q`, `a ≥ 0`, `b ≥ 0` and `aᵢbᵢ ≤ 0`. `M` is positive definite."""
    k = n // 3
    root, N, q = rng.normal(size=(k, k)), rng.normal(size=(k, n - 2 * k)), rng.normal(size=k)
    P, A, i = np.zeros((2 * k, n, n)), np.zeros((2 * k, n)), np.arange(k)
    A[:k] = np.hstack([-root @ root.T / k - 0.1 * np.eye(k), np.eye(k), -N / np.sqrt(k)])
    P[k + i, i, k + i] = P[k + i, k + i, i] = 1
    lower = np.where(np.arange(n) < 2 * k, 0, -np.inf)
    return nearest_point(rng, P, A, np.r_[q, np.full(k, -np.inf)], np.r_[q, np.zeros(k)], lower)


FAMILIES = {family.__name__: family for family in (dependent_rows, no_interior, no_multipliers, complementarity)}


def feasible_objectives(runs: list[Run]) -> np.ndarray:
    return np.array([run.objective if run.violation <= CHECK_TOL else np.inf for run in runs])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--count", type=int, default=25, help="problems in each family")
    parser.add_argument("--variables", type=int, default=30)
    parser.add_argument("--limit", type=float, default=10, help="seconds for one run")
    args = parser.parse_args()

    prepare(SOLVERS)
    results = defaultdict(list)
    for name, seed in tqdm(list(product(args.families, range(args.count))), unit="problem"):
        problem = FAMILIES[name](np.random.default_rng(seed), args.variables)
        for solver in SOLVERS:
            results[name, solver].append(solve(solver, problem, limit=args.limit))

    rows = []
    for (name, solver), runs in results.items():
        solved = [(run.iterations, 1000 * run.solver_seconds) for run in runs if run.solved]
        medians = [f"{value:.1f}" for value in np.median(solved, axis=0)] if solved else ["", ""]
        claims = sum(run.claimed for run in runs), sum(run.claimed and not run.solved for run in runs)
        least = np.min([feasible_objectives(results[name, other]) for other in SOLVERS], axis=0)
        best = np.sum(feasible_objectives(runs) < least + 1e-3 * np.maximum(1, least))
        rows.append([name, LABELS[solver], f"{len(solved)} of {len(runs)}", *claims, best, *medians])
    print_table(["family", "solver", "solved", "claims", "false claims", "best point", "iterations", "solver ms"], rows)


if __name__ == "__main__":
    main()
