"""A bundle adjustment with no derivatives but their pattern: RegIP's `least_squares` against SciPy's.

Cameras stand on a ring around a cloud of points, and a few neighbours see each point with half a pixel of noise. A
camera has a rotation, a position, a focal length and two distortions. Nothing fixes the scene's place, angle or size.
SciPy gets `x_scale="jac"`, without which it is far slower. Each run has a process of its own.

    python benchmarks/bundle.py --cameras 200 --points 9400 --views 100000
"""

import argparse
import multiprocessing
import time
from typing import Any, NamedTuple

import numpy as np
from common import peak_memory, print_table
from scipy import optimize, sparse

from regip_core.interfaces.scipy import least_squares

NOISE = 0.5


class Scene(NamedTuple):
    cameras: int
    seen_by: np.ndarray
    point: np.ndarray
    pixels: np.ndarray | float = 0.0

    def residuals(self, x: np.ndarray) -> np.ndarray:
        camera = x[: 9 * self.cameras].reshape(-1, 9)[self.seen_by]
        offset = x[9 * self.cameras :].reshape(-1, 3)[self.point] - camera[:, 3:6]
        angle = np.linalg.norm(camera[:, :3], axis=1, keepdims=True)
        across = np.cross(axis := camera[:, :3] / angle, offset)
        local = offset + np.sin(angle) * across + (1 - np.cos(angle)) * np.cross(axis, across)
        image = local[:, :2] / local[:, 2:]
        squares = (image**2).sum(axis=1, keepdims=True)
        return (
            camera[:, 6:7] * (1 + squares * (camera[:, 7:8] + squares * camera[:, 8:])) * image - self.pixels
        ).ravel()

    def pattern(self) -> Any:
        cols = np.c_[
            9 * self.seen_by[:, None] + np.arange(9), 9 * self.cameras + 3 * self.point[:, None] + np.arange(3)
        ]
        cols = np.repeat(cols, 2, axis=0)
        return sparse.csr_array((np.ones(cols.size, bool), cols.ravel(), 12 * np.arange(len(cols) + 1)))


def made(cameras: int, points: int, views: int, near: int, seed: int) -> tuple[Scene, np.ndarray]:
    """The scene and a start. A point's cameras are among a run of `near` neighbours."""
    rng, turn = np.random.default_rng(seed), 2 * np.pi * (np.arange(cameras) + 0.5) / cameras - np.pi
    poses = np.zeros((cameras, 9)) + rng.normal(size=(cameras, 9)) * [0.05, 0, 0.05, 0, 1, 0, 20, 0.01, 0.001]
    poses[:, [1, 3, 5, 6]] += np.c_[turn, 10 * np.sin(turn), -10 * np.cos(turn), np.full(cameras, 800)]
    poses[:, [0, 2]] *= np.cos(turn / 2)[:, None]
    truth = np.r_[poses.ravel(), rng.uniform(-3, 3, 3 * points)]
    near = max(near, -(-views // points))
    ranks = rng.random((points, near)).argsort(axis=1) + rng.integers(cameras, size=(points, 1))
    k = np.arange(views)
    scene = Scene(cameras, ranks[k % points, k // points] % cameras, k % points)
    scene = scene._replace(pixels=scene.residuals(truth).reshape(-1, 2) + NOISE * rng.normal(size=(views, 2)))
    errors = np.r_[np.tile([0.01, 0.01, 0.01, 0.1, 0.1, 0.1, 10, 0.01, 0.001], cameras), np.full(3 * points, 0.1)]
    return scene, truth + errors * rng.normal(size=truth.size)


def run(solver: str, options: dict[str, Any], *size: int) -> list[Any]:
    (scene, start), calls = made(*size), 0

    def counted(x: np.ndarray) -> np.ndarray:
        nonlocal calls
        calls += 1
        return scene.residuals(x)

    solve, pattern = least_squares if solver == "RegIP" else optimize.least_squares, scene.pattern()
    began = time.process_time()
    result = solve(counted, start, jac_sparsity=pattern, **options)
    seconds = time.process_time() - began
    return [solver, options, result.success, f"{result.cost:.8g}", calls, f"{seconds:.1f}", f"{peak_memory():.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name, default in ("cameras", 200), ("points", 9400), ("views", 100_000), ("near", 12), ("seed", 0):
        parser.add_argument(f"--{name}", type=int, default=default)
    size = vars(parser.parse_args()).values()
    runs = [("RegIP", {}), ("SciPy", {"x_scale": "jac"}), ("SciPy", {"x_scale": "jac", "ftol": 1e-4})]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rows = pool.starmap(run, [(*each, *size) for each in runs], 1)
    print_table(["solver", "options", "success", "cost", "calls", "CPU seconds", "peak MB"], rows)


if __name__ == "__main__":
    main()
