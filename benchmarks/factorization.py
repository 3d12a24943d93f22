"""The numeric factorization of a 3-D elliptic control problem, against `dgemm` on one core and on more threads.

    python benchmarks/factorization.py [--side 24] [--threads 2] [--repeats 7]

Only the true flops count: the sum of the squared column lengths of L, with no padding and no delayed pivots.
The three measurements take turns, and each reports its best time.
"""

import argparse
from collections.abc import Callable
from time import perf_counter

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dgemm
from threadpoolctl import threadpool_limits
from tqdm import trange

from linalg import LinearSystem, SymmetricMatrix

GEMM_ORDER = 2000
RHO = 1e-10


def elliptic_control(side: int) -> sp.coo_array:
    """The upper triangle of the Newton matrix for tracking a state of -Δy = u, with a barrier on u."""
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    laplacian, h, points = sp.kronsum(sp.kronsum(line, line), line), 1 / (side + 1), side**3
    barrier = 10 ** np.random.default_rng(0).uniform(-6, 2, points)
    hessian = sp.diags_array(np.r_[np.full(points, h**3), 1e-2 * h**3 + barrier])
    jacobian = sp.hstack([laplacian, -(h**2) * sp.eye_array(points)])
    return sp.block_array([[hessian, jacobian.T], [None, -RHO * sp.eye_array(points)]], format="coo")


def factored(upper: sp.coo_array, threads: int) -> LinearSystem:
    """A system that has been analysed, factored and shown to solve."""
    size = upper.shape[0]
    matrix = SymmetricMatrix(size, upper.row.astype(np.int32), upper.col.astype(np.int32))
    np.add.at(matrix.values, matrix.slots, upper.data)
    system = LinearSystem(matrix, 2 * size // 3, threads=threads, weak=np.ones(size // 3, bool))
    if not system.factor() or system.solve(np.ones(size), np.empty(size), 1e-10) > 1e-9:
        raise SystemExit(f"the factorization on {threads} threads does not solve the system")
    return system


def seconds(work: Callable[[], object]) -> float:
    start = perf_counter()
    work()
    return perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--side", type=int, default=24, help="grid points along an edge, at least 3")
    parser.add_argument("--threads", type=int, default=2, help="threads to compare with one")
    parser.add_argument("--repeats", type=int, default=7)
    arguments = parser.parse_args()
    if arguments.side < 3 or arguments.threads < 1 or arguments.repeats < 1:
        parser.error("--side must be at least 3, and --threads and --repeats at least 1")

    upper = elliptic_control(arguments.side)
    serial, parallel = factored(upper, 1), factored(upper, arguments.threads)
    square = np.asfortranarray(np.random.default_rng(0).random((GEMM_ORDER, GEMM_ORDER)))
    product = np.zeros_like(square)
    works = [lambda: dgemm(1.0, square, square, c=product, overwrite_c=True), serial.factor, parallel.factor]
    with threadpool_limits(1):
        gemm, one, many = np.min([[seconds(work) for work in works] for _ in trange(arguments.repeats)], axis=0)

    analysis = serial.backend.analysis
    peak, rate = 2 * GEMM_ORDER**3 / gemm / 1e9, analysis.flops / one / 1e9
    print(f"order {upper.shape[0]}, {analysis.entries:.3g} entries in L, {analysis.flops / 1e9:.2f} Gflop")
    print(f"dgemm, one core  {peak:.1f} Gflop/s")
    print(f"one thread       {one:.3f} s, {rate:.1f} Gflop/s, {rate / peak:.2f} of dgemm")
    print(f"{arguments.threads} threads        {many:.3f} s, {one / many:.2f} times faster")


if __name__ == "__main__":
    main()
