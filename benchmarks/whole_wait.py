"""The wait from a .nl file to the answer, as whole processes: beside Ipopt's program, or on two threads beside one.

Each program reads and differentiates the file in its own way. The two take turns, and the best time of each counts.

    python benchmarks/whole_wait.py my_models --ipopt "$CONDA_PREFIX/bin/ipopt"
    python benchmarks/whole_wait.py my_models --threads 2
"""

import argparse
import gzip
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

from common import geometric_mean, print_table
from nl_files import find_files, name_of

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
LONG = 6  # seconds, after which a model gets no more turns


def wait_for(command: list[str]) -> tuple[float, bool]:
    """The seconds, and whether the program reported a success."""
    start = perf_counter()
    run = subprocess.run(command, capture_output=True, env=os.environ | ONE_THREAD)
    seconds = perf_counter() - start
    return seconds, b'"success": true' in run.stdout or b"Optimal Solution Found" in run.stdout


def commands(model: Path, args: argparse.Namespace) -> tuple[list[str], list[str]]:
    regip = [sys.executable, "-m", "regip_core", str(model), "--json", f"time_limit={args.limit}"]
    if args.ipopt is None:
        return [*regip, f"threads={args.threads}"], [*regip, "threads=1"]
    return [*regip, f"threads={args.threads or 1}"], [args.ipopt, str(model), f"max_wall_time={args.limit}"]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("paths", nargs="+", type=Path, help=".nl or .nl.gz files, or folders of them")
    parser.add_argument("--ipopt", metavar="PROGRAM", help="the peer; without it, the peer is RegIP on one thread")
    parser.add_argument("--threads", type=int, help="for RegIP")
    parser.add_argument("--limit", type=float, default=120, help="seconds for one run")
    parser.add_argument("--repeats", type=int, default=3, help="turns of each program, on a model that is quick")
    args = parser.parse_args(arguments)
    if args.ipopt is None and args.threads is None:
        parser.error("give --ipopt, --threads or both")
    if args.repeats < 1:
        parser.error("--repeats must be at least 1")
    for path in args.paths:
        if not (path.exists() and find_files([path])):
            parser.error(f"there is no .nl file at {path}")

    rows, ratios = [], []
    with TemporaryDirectory() as folder:
        model = Path(folder, "model.nl")
        for path in find_files(args.paths):
            model.write_bytes(gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes())
            turns: list[list[tuple[float, bool]]] = []
            while len(turns) < args.repeats and sum(seconds for turn in turns for seconds, _ in turn) < LONG:
                turns.append([wait_for(command) for command in commands(model, args)])
            ours, peers = map(min, zip(*turns, strict=True))
            cells = [f"{seconds:.2f}" + ("" if solved else ", failed") for seconds, solved in (ours, peers)]
            rows.append([name_of(path), *cells, f"{ours[0] / peers[0]:.2f}"])
            if ours[1] and peers[1]:
                ratios.append(ours[0] / peers[0])
    print_table(["model", "RegIP, s", "peer, s", "ratio"], rows)
    if ratios:
        print(f"Both solve {len(ratios)}. The ratio is {geometric_mean(ratios):.2f}, and at most {max(ratios):.2f}.")


if __name__ == "__main__":
    main()
