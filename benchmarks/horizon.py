"""How time and memory grow with the horizon of a control problem, up to a million variables.

Each run has a process of its own. "Added" memory is what the problem and the solve add to its peak, and "growth" is the
ratio to the size before.

    python benchmarks/horizon.py --sizes 10000 100000 --plot out/horizon.png
"""

import argparse
from pathlib import Path

from common import LABELS, Run, draw_growth, panels, print_table, save, solve_alone, verdict
from problems import oscillator
from tqdm import tqdm

Series = list[tuple[Run, float]]


def report(results: dict[str, Series]) -> None:
    rows = []
    for solver, series in results.items():
        for k, (run, added) in enumerate(series):
            before, added_before = series[k - 1]
            comparable = k > 0 and run.solved and before.solved
            time_growth = f"{run.solver_seconds / before.solver_seconds:.1f}" if comparable else ""
            memory_growth = f"{added / added_before:.1f}" if comparable and added_before else ""
            rows.append(
                [LABELS[solver], run.variables, verdict(run), run.iterations, f"{run.solver_seconds:.3f}", time_growth]
                + [f"{1000 * run.solver_seconds / max(run.iterations, 1):.1f}"]
                + [f"{run.peak_memory:.0f}", f"{added:.0f}", memory_growth]
            )
    header = ["solver", "variables", "check", "iterations", "solver s", "growth", "ms an iteration"]
    print_table([*header, "peak MB", "added MB", "growth"], rows)


def plot(results: dict[str, Series], path: Path) -> None:
    figure, ((times, memories),) = panels(1, 2)
    for series in filter(None, results.values()):
        runs, added = zip(*series, strict=True)
        draw_growth(times, runs, [run.solver_seconds for run in runs])
        draw_growth(memories, runs, added)
    times.set_ylabel("solver time, s")
    memories.set_ylabel("added memory, MB")
    times.legend(frameon=False)
    figure.suptitle("A control problem over a growing horizon")
    save(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sizes", nargs="+", type=int, default=[10_002, 100_002, 1_000_002], help="of variables")
    parser.add_argument("--peer-size", type=float, default=float("inf"), help="Ipopt is left out above this size")
    parser.add_argument("--limit", type=float, default=600, help="seconds for one run")
    parser.add_argument("--repeats", type=int, default=3, help="runs of each, of which the fastest counts")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="draw time and memory against size")
    args = parser.parse_args()
    if args.repeats < 1:
        parser.error("--repeats must be at least 1")

    results: dict[str, Series] = {"regip": [], "ipopt": []}
    jobs = [
        (size, name) for size in sorted(args.sizes) for name in results if name == "regip" or size <= args.peer_size
    ]
    for size, solver in tqdm(jobs, unit="run"):
        tries = [solve_alone(solver, oscillator, size, args.limit) for _ in range(args.repeats)]
        results[solver].append(min(tries, key=lambda each: each[0].solver_seconds))
    report(results)
    if args.plot:
        plot(results, args.plot)


if __name__ == "__main__":
    main()
