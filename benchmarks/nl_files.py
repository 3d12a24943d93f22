"""RegIP and a peer on any .nl files or folders of them, with every answer checked from outside.

Both get the same functions, from RegIP's reader, and neither gets the file's suffixes. Integer variables are relaxed.
Each run has a process of its own, so a crash or a hang costs only that run. *Total* time is the solver's set-up and
solve; *solver* time leaves out the evaluations. A short run is repeated, and its best time counts.

    python benchmarks/nl_files.py my_models --csv out/my_models.csv
    python benchmarks/nl_files.py cutest --every 5 --decades 6
    python benchmarks/nl_files.py qp --solvers regip piqp
    python benchmarks/nl_files.py large --solvers threads regip

The peer is Ipopt if that is among the solvers, and otherwise the last of them.

To see what a rule of the method is worth, run once as it is, and once with the constant that switches it off:

    python benchmarks/nl_files.py cutest --solvers regip --csv out/with.csv
    python benchmarks/nl_files.py cutest --solvers regip --against out/with.csv \\
        --set method.phases.watchdog.WATCHDOG_TRIGGER=inf
"""

import argparse
import csv
import importlib
import multiprocessing
import zlib
from dataclasses import astuple, fields
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
from common import LABELS, Run, geometric_mean, prepare, print_table, solve, verdict
from variations import moved_start, other_units

from regip_core.interfaces.ampl import read

# The tests of both solvers depend on the units, so neither can be held to 1e-6 in units that it never saw.
CHECK_IN_OTHER_UNITS = 1e-4
REPEATS, SHORT = 3, 0.3  # a run is repeated until it has had so many turns, or so many seconds
GRACE = 30  # seconds beyond twice the limit, after which a run is killed
SAME_OBJECTIVE = 1e-4
MEASURES = {"iterations": "iterations", "solver_seconds": "solver time", "seconds": "total time"}

Outcomes = dict[str, Run | str]  # by solver; a string says why there is no result


def find_files(paths: list[Path]) -> list[Path]:
    return [
        file
        for path in paths
        for file in (sorted([*path.glob("*.nl"), *path.glob("*.nl.gz")]) if path.is_dir() else [path])
    ]


def run_file(path: Path, solver: str, args: argparse.Namespace) -> Run:
    problem = read(path, relax_integers=True)
    problem.objective_scale = problem.variable_scale = problem.constraint_scale = None
    # The draw depends on the name alone, so that a problem is posed in one way whatever else is in the sample.
    rng = np.random.default_rng([args.seed, zlib.crc32(name_of(path).encode())])
    if args.move_start:
        problem = moved_start(problem, rng)
    keywords = {"limit": args.limit}
    if args.decades:
        keywords |= {"posed": other_units(problem, rng, args.decades), "check": CHECK_IN_OTHER_UNITS}
    runs: list[Run] = []
    while len(runs) < REPEATS and sum(run.seconds for run in runs) < SHORT:
        runs.append(solve(solver, problem, **keywords))
    return min(runs, key=lambda run: run.seconds)


def change_constant(setting: str) -> None:
    """`module.NAME=value`, for a module of `regip_core`."""
    target, _, value = setting.partition("=")
    module, _, name = f"regip_core.{target}".rpartition(".")
    kind = type(getattr(importlib.import_module(module), name))
    setattr(importlib.import_module(module), name, int(value) if kind is int and value.isdigit() else float(value))


def name_of(path: Path) -> str:
    return path.name.removesuffix(".gz").removesuffix(".nl")


def _child(path: Path, solver: str, args: argparse.Namespace, pipe: Connection) -> None:
    try:
        prepare([solver])
        for setting in args.set:
            change_constant(setting)
        pipe.send(run_file(path, solver, args))
    except Exception as error:
        pipe.send(f"{type(error).__name__}: {error}")


def run_apart(path: Path, solver: str, args: argparse.Namespace) -> Run | str:
    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.Process(target=_child, args=(path, solver, args, sender))
    process.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(2 * args.limit + GRACE) else "killed, far past its time limit"
    except EOFError:
        return "its process died"
    finally:
        process.kill()
        process.join()
        receiver.close()


def describe(outcome: Run | str) -> str:
    if isinstance(outcome, str):
        return f"FAILED ({outcome})"
    times = f"{outcome.solver_seconds:.3g} s in the solver, {outcome.seconds:.3g} s in all"
    return f"{verdict(outcome)}, {outcome.iterations} iterations, {times}"


def report(results: dict[Path, Outcomes], solvers: list[str]) -> None:
    runs = {s: {path: each[s] for path, each in results.items() if isinstance(each[s], Run)} for s in solvers}
    solved = {s: {path for path, run in runs[s].items() if run.solved} for s in solvers}
    false = {s: [name_of(path) for path, run in runs[s].items() if run.claimed and not run.solved] for s in solvers}
    print_table(
        ["solver", f"solved, of {len(results)}", "claims that fail the check"],
        ([LABELS[s], len(solved[s]), " ".join([str(len(false[s])), *false[s][:10]])] for s in solvers),
    )
    peer = "ipopt" if "ipopt" in solvers else solvers[-1]
    for solver in (each for each in solvers if each != peer):
        pairs = {path: (runs[solver][path], runs[peer][path]) for path in solved[solver] & solved[peer]}
        lost = sorted(map(name_of, solved[peer] - solved[solver]))
        gaps = np.array([(a.objective - b.objective) / max(1, abs(b.objective)) for a, b in pairs.values()])
        won = len(solved[solver] - solved[peer])
        print(f"{LABELS[solver]} against {LABELS[peer]}: {won} won, {len(lost)} lost", *lost)
        print(f"  objective: lower {sum(gaps < -SAME_OBJECTIVE)} times, higher {sum(gaps > SAME_OBJECTIVE)}")
        for measure, words in MEASURES.items() if pairs else ():
            ratios = {path: (getattr(a, measure) or 1) / (getattr(b, measure) or 1) for path, (a, b) in pairs.items()}
            worst = max(ratios, key=ratios.__getitem__)
            mean = geometric_mean(list(ratios.values()))
            print(f"  {words}: {mean:.2f} of the peer's, and at most {ratios[worst]:.2f} ({name_of(worst)})")


def compare(results: dict[Path, Outcomes], earlier: Path) -> None:
    """RegIP's runs beside those in a file that `--csv` wrote. A win is a success that passes the check."""
    with open(earlier, newline="") as file:
        before = {
            row["problem"]: row for row in csv.DictReader(file) if row["solver"] == "regip" and not row["failure"]
        }
    now = {name_of(path): each["regip"] for path, each in results.items() if isinstance(each.get("regip"), Run)}
    names = now.keys() & before.keys()
    ours = {name for name in names if now[name].solved and now[name].claimed}
    theirs = {name for name in names if before[name]["solved"] == before[name]["claimed"] == "True"}
    ratios = [(now[name].iterations or 1) / (int(before[name]["iterations"]) or 1) for name in ours & theirs]
    totals = sum(now[name].iterations for name in names), sum(int(before[name]["iterations"]) for name in names)
    print(f"Against {earlier.name}: {len(ours - theirs)} won, {len(theirs - ours)} lost", *sorted(theirs - ours))
    print(f"  steps: {geometric_mean(ratios):.2f} where both solve, and {totals[0] / (totals[1] or 1):.2f} in all")


def write_runs(results: dict[Path, Outcomes], path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["problem", "failure", *(field.name for field in fields(Run))])
        for model, outcomes in results.items():
            for solver, outcome in outcomes.items():
                cells = [outcome, solver] if isinstance(outcome, str) else ["", *astuple(outcome)]
                writer.writerow([name_of(model), *cells])


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("paths", nargs="+", type=Path, help=".nl or .nl.gz files, or folders of them")
    parser.add_argument("--solvers", nargs="+", choices=LABELS, default=["regip", "ipopt"])
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth file")
    parser.add_argument("--limit", type=float, default=20, help="seconds for one run, evaluations included")
    parser.add_argument("--move-start", action="store_true", help="move each start at random, by up to 10%%")
    parser.add_argument("--decades", type=float, default=0, help="pose in random units, up to so many powers of ten")
    parser.add_argument("--seed", type=int, default=0, help="of the starts and the units")
    parser.add_argument("--csv", type=Path, help="write a line for each run")
    parser.add_argument("--against", type=Path, metavar="CSV", help="compare with the runs of an earlier --csv")
    parser.add_argument("--set", action="append", default=[], metavar="MODULE.NAME=VALUE", help="change a constant")
    parser.add_argument("--quiet", action="store_true", help="print only the summary")
    args = parser.parse_args(arguments)
    if args.every < 1 or not args.limit > 0 or args.decades < 0 or args.seed < 0:
        parser.error("--every and --limit must be positive, and --decades and --seed must not be negative")
    for path in args.paths:
        if not (path.exists() and find_files([path])):
            parser.error(f"there is no .nl file at {path}")
    if args.against and not args.against.is_file():
        parser.error(f"there is no file at {args.against}")
    for setting in args.set:
        target = f"regip_core.{setting.partition('=')[0]}".rpartition(".")
        if "=" not in setting or not hasattr(importlib.import_module(target[0]), target[2]):
            parser.error(f"--set {setting} names no constant and value")

    prepare(args.solvers)
    if "ipopt" in args.solvers:
        from cyipopt import IPOPT_VERSION

        print("Ipopt", ".".join(map(str, IPOPT_VERSION)))
    results: dict[Path, Outcomes] = {}
    for path in find_files(args.paths)[:: args.every]:
        results[path] = {solver: run_apart(path, solver, args) for solver in args.solvers}
        for solver, outcome in () if args.quiet else results[path].items():
            print(f"{name_of(path)}, {LABELS[solver]}: {describe(outcome)}", flush=True)
    report(results, args.solvers)
    if args.against:
        compare(results, args.against)
    if args.csv:
        write_runs(results, args.csv)


if __name__ == "__main__":
    main()
