"""Solver time and peak memory as sparse problems grow: RegIP against Ipopt, each run in a process of its own.

Solver time leaves out the time inside the callbacks. Peak memory is that of the whole process, and "added" is the part
of it that came after the solver was loaded.

    python benchmarks/scalable.py --problems oscillator elliptic_3d --sizes 2000 20000 --plot out/scalable.png
"""

import argparse
from itertools import product
from pathlib import Path

import numpy as np
from common import LABELS, Run, draw_growth, geometric_mean, panels, print_table, save, solve_alone, verdict
from problems import PROBLEMS
from tqdm import tqdm

SOLVERS = ("regip", "ipopt")
Results = dict[tuple[str, int, str], tuple[Run, float]]


def report(results: Results) -> None:
    header = "problem variables solver check objective iterations".split()
    print_table(
        [*header, "solver s", "peak MB", "added MB"],
        (
            [name, run.variables, LABELS[solver], verdict(run), f"{run.objective:.8g}", run.iterations]
            + [f"{run.solver_seconds:.3f}", f"{run.peak_memory:.0f}", f"{added:.0f}"]
            for (name, _, solver), (run, added) in results.items()
        ),
    )
    costs = {key: [run.solver_seconds, run.peak_memory, added] for key, (run, added) in results.items() if run.solved}
    both = [key[:2] for key in costs if key[2] == "regip" and (*key[:2], "ipopt") in costs]
    ratios = np.transpose([np.divide(costs[*key, "regip"], costs[*key, "ipopt"]) for key in both])
    print(f"RegIP / Ipopt, on the {len(both)} that both solve")
    for words, values in zip(("solver time", "peak memory", "added memory"), ratios, strict=False):
        print(f"  {words}: geometric mean {geometric_mean(values):.2f}, largest {max(values):.2f}")


def plot(results: Results, names: list[str], sizes: list[int], path: Path) -> None:
    figure, (times, memories) = panels(2, len(names), sharex="col", sharey="row")
    for (column, name), solver in product(enumerate(names), SOLVERS):
        runs, added = zip(*(results[name, size, solver] for size in sizes), strict=True)
        draw_growth(times[column], runs, [run.solver_seconds for run in runs])
        draw_growth(memories[column], runs, added)
        times[column].set(title=name, xlabel=None)
        times[column].legend(frameon=False)
    times[0].set_ylabel("solver time, s")
    memories[0].set_ylabel("added memory, MB")
    save(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--sizes", nargs="+", type=int, default=[2000, 8000, 30000], help="rough numbers of variables")
    parser.add_argument("--limit", type=float, default=300, help="seconds for one run")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="draw time and memory against size")
    args = parser.parse_args()

    results = {
        (name, size, solver): solve_alone(solver, PROBLEMS[name], size, args.limit)
        for name, size, solver in tqdm(list(product(args.problems, args.sizes, SOLVERS)), unit="run")
    }
    report(results)
    if args.plot:
        plot(results, args.problems, sorted(args.sizes), args.plot)


if __name__ == "__main__":
    main()
