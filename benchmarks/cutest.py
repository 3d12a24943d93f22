"""Table 1 of De Marchi (2022) and performance profiles: RegIP against Ipopt on CUTEst.

For the defaults and for `preset="paper"`, by tolerance and by size (the larger of the numbers of variables and rows):
W counts the problems that only RegIP solves, L those that only Ipopt solves, T+ both and T- neither. The paper takes a
solver's word; here a problem is solved if the answer passes our check at the tolerance, whatever the status. Ipopt
refuses problems with more equalities than free variables, so these are counted apart. A number in brackets says how
many of the wins or losses are only the other solver's running out of time.

The problems are taken in a seeded random order, so that a run cut short by `--sample` or `--minutes` is a fair sample.

    python benchmarks/cutest.py --max-terms 100 --sample 50 --limit 2 --jobs 2 --plot out/cutest.png
"""

import argparse
import csv
import random
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import astuple, dataclass, fields
from itertools import product
from pathlib import Path
from time import time

import numpy as np
import s2mpj
from common import COLOURS, LABELS, Run, geometric_mean, panels, prepare, print_table, save, solve
from tqdm import tqdm

SOLVERS = ("regip", "paper", "ipopt")
TOLERANCES = (1e-3, 1e-5)
SIZES = ((0, 10), (11, 100), (101, 1000), (1001, np.inf))
MEASURES = {"solver_seconds": "solver time", "iterations": "iterations"}


@dataclass
class Outcome:
    name: str
    size: int
    overdetermined: bool
    runs: dict[tuple[str, float], Run]


def attempt(name: str, args: argparse.Namespace, deadline: float) -> Outcome | str:
    """All the runs on one problem, back to back, or the reason why there were none."""
    if time() > deadline:
        return "not begun within --minutes"
    with np.errstate(all="ignore"):
        problem = s2mpj.load(name, args.max_terms)
    if problem is None:
        return "above --max-terms"
    equalities = np.sum(problem.constraint_lower == problem.constraint_upper)
    overdetermined = bool(equalities > np.sum(problem.lower < problem.upper))
    if overdetermined and args.skip_overdetermined:
        return "overdetermined"
    runs = {(solver, tol): solve(solver, problem, tol, args.limit) for tol, solver in product(TOLERANCES, SOLVERS)}
    return Outcome(name, max(problem.x0.size, problem.constraint_lower.size), overdetermined, runs)


def collect(names: list[str], args: argparse.Namespace) -> list[Outcome]:
    outcomes, left_out, deadline = [], Counter(), time() + 60 * args.minutes
    with ProcessPoolExecutor(args.jobs, initializer=prepare, initargs=(SOLVERS,)) as pool:
        futures = {pool.submit(attempt, name, args, deadline): name for name in names}
        try:
            for future in tqdm(as_completed(futures), total=len(futures), unit="problem"):
                if error := future.exception():
                    left_out[f"({futures[future]}) after {error!r}"] += 1
                elif isinstance(outcome := future.result(), str):
                    left_out[outcome] += 1
                else:
                    outcomes.append(outcome)
        finally:
            pool.shutdown(cancel_futures=True)
    print(f"\nRan {len(outcomes)} of {len(names)} problems, with {args.limit:g} s for each run.")
    for reason, count in left_out.most_common():
        print(f"Left out {count} {reason}.")
    return sorted(outcomes, key=lambda outcome: outcome.name)


def wins(pairs: list[tuple[Run, Run]]) -> str:
    losers = [other for own, other in pairs if own.solved and not other.solved]
    late = sum(run.out_of_time for run in losers)
    return f"{len(losers)} ({late})" if late else str(len(losers))


def score(outcomes: list[Outcome], solver: str) -> list[str]:
    """W, T and L at each tolerance."""
    cells = []
    for tol in TOLERANCES:
        pairs = [(each.runs[solver, tol], each.runs["ipopt", tol]) for each in outcomes]
        solvers = Counter(own.solved + other.solved for own, other in pairs)
        cells += [wins(pairs), f"{solvers[2]}+/{solvers[0]}-", wins([(other, own) for own, other in pairs])]
    return cells


def cost(run: Run, measure: str) -> float:
    """A run that needs no step counts as one, so that ratios exist."""
    return (getattr(run, measure) or 1) if run.solved else np.inf


def report(regular: list[Outcome], overdetermined: list[Outcome]) -> None:
    groups = {f"{low} to {high}": [each for each in regular if low <= each.size <= high] for low, high in SIZES}
    groups |= {"all these": regular, "overdetermined": overdetermined}
    for solver in ("regip", "paper"):
        print(f"{LABELS[solver]} against Ipopt")
        print_table(
            ["size", *(f"{letter} at {tol:.0e}" for tol in TOLERANCES for letter in "WTL")],
            ([label, *score(group, solver)] for label, group in groups.items() if group),
        )

    rows = []
    for tol, solver in product(TOLERANCES, SOLVERS):
        runs = [(each.runs[solver, tol], each.runs["ipopt", tol]) for each in regular]
        both = [pair for pair in runs if pair[0].solved and pair[1].solved]
        ratios = [geometric_mean([cost(a, measure) / cost(b, measure) for a, b in both]) for measure in MEASURES]
        solved, false = sum(run.solved for run, _ in runs), sum(run.claimed and not run.solved for run, _ in runs)
        late = sum(run.out_of_time and not run.solved for run, _ in runs)
        rows.append([f"{tol:.0e}", LABELS[solver], solved, false, late, *(f"{ratio:.2f}" for ratio in ratios)])
    print(f"On the {len(regular)} that are not overdetermined; ratios are geometric means where both solve")
    header = ["tolerance", "solver", "solved", "false claims", "out of time"]
    print_table([*header, *(f"{words} / Ipopt" for words in MEASURES.values())], rows)


def plot(outcomes: list[Outcome], path: Path) -> None:
    """Dolan and Moré's profiles: the share of problems solved within a factor of the best solver on each."""
    tol, factors = min(TOLERANCES), np.geomspace(1, 128, 400)
    figure, (row,) = panels(1, len(MEASURES), sharey=True)
    for axes, (measure, words) in zip(row, MEASURES.items(), strict=True):
        costs = np.array([[cost(each.runs[solver, tol], measure) for each in outcomes] for solver in SOLVERS])
        for solver, own in zip(SOLVERS, costs, strict=True):
            within = np.isfinite(own) & (own <= factors[:, None] * costs.min(axis=0))
            axes.step(factors, within.mean(axis=1), where="post", color=COLOURS[solver], label=LABELS[solver])
        axes.set_xscale("log", base=2)
        axes.set(xlabel=f"{words}, as a multiple of the best", xlim=(1, factors[-1]), ylim=(0, 1.01))
        axes.xaxis.set_major_formatter("{x:g}")
    row[0].set_ylabel("share of problems solved")
    row[-1].legend(frameon=False, loc="lower right")
    figure.suptitle(f"{len(outcomes)} CUTEst problems, tolerance {tol:.0e}")
    save(figure, path)


def write_runs(outcomes: list[Outcome], path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["problem", "overdetermined", "tolerance", *(field.name for field in fields(Run))])
        for each in outcomes:
            writer.writerows([each.name, each.overdetermined, tol, *astuple(r)] for (_, tol), r in each.runs.items())
    print(f"Wrote {path}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", help="run only these problems")
    parser.add_argument("--max-size", type=int, default=1000, help="at most this many variables, and rows")
    parser.add_argument("--max-terms", type=float, default=np.inf, help="groups and elements; each is a Python call")
    parser.add_argument("--skip-overdetermined", action="store_true", help="leave out what Ipopt refuses")
    parser.add_argument("--sample", type=int, help="at most this many problems")
    parser.add_argument("--seed", type=int, default=0, help="of the order of the problems")
    parser.add_argument("--limit", type=float, default=60, help="seconds for one run, evaluations included")
    parser.add_argument("--minutes", type=float, default=np.inf, help="begin no problem after this long")
    parser.add_argument("--jobs", type=int, default=1, help="problems at a time")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="draw the performance profiles")
    parser.add_argument("--csv", type=Path, help="write a line for each run")
    args = parser.parse_args()

    sizes = s2mpj.sizes()
    if unknown := set(args.names) - set(sizes):
        parser.error(f"S2MPJ has no problem {', '.join(sorted(unknown))}")
    names = args.names or sorted(name for name, size in sizes.items() if size <= args.max_size)
    random.Random(args.seed).shuffle(names)
    prepare(SOLVERS)

    outcomes = collect(names[: args.sample], args)
    regular = [each for each in outcomes if not each.overdetermined]
    report(regular, [each for each in outcomes if each.overdetermined])
    if args.csv:
        write_runs(outcomes, args.csv)
    if args.plot and regular:
        plot(regular, args.plot)


if __name__ == "__main__":
    main()
