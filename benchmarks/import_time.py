"""What importing RegIP costs in a new interpreter, on top of NumPy, scipy.sparse and scipy.linalg, beside cyipopt.

The imports take turns, and a first round that fills the caches is not counted.

    python benchmarks/import_time.py --repeats 9
"""

import argparse
import os
import subprocess
import sys
from statistics import median

from common import print_table
from tqdm import tqdm

PROGRAM = """
from time import perf_counter
start = perf_counter()
import numpy, scipy.sparse, scipy.linalg
middle = perf_counter()
import {}
print(middle - start, perf_counter() - middle)
"""


def milliseconds(module: str) -> list[float]:
    """The time for NumPy and SciPy, and then for the module."""
    # An installed package has its bytecode, so let the first run write it.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM.format(module)], text=True, env=environment)
    return [1000 * float(word) for word in printed.split()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--repeats", type=int, default=9, help="timed imports of each module, after one that is not")
    parser.add_argument("--modules", nargs="+", default=["regip_core", "cyipopt"])
    args = parser.parse_args()

    samples = [[milliseconds(module) for module in args.modules] for _ in tqdm(range(args.repeats + 1), unit="round")]
    rows = []
    for module, *times in zip(args.modules, *samples[1:], strict=True):
        base, extra = zip(*times, strict=True)
        rows.append([module, f"{median(extra):.1f}", f"{min(extra):.1f}", f"{median(base):.0f}"])
    print_table(["module", "median ms", "least ms", "NumPy and SciPy before it, ms"], rows)


if __name__ == "__main__":
    main()
