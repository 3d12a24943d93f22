"""Time a batch of solves on one worker and on more, with the start of the workers included.

Each solve hangs a chain of equal links between two posts, and the second post moves from case to case.
Run it on an idle machine: python benchmarks/batch.py
"""

import argparse
from time import perf_counter

import numpy as np
from common import print_table

from regip_core import Problem, RegIP
from regip_core.batch import sweep


def chain(links: int) -> Problem:
    """The variables are the joints. The chain has length 1, and runs from the origin to the parameters."""
    n = 2 * (links - 1)
    weights, index = np.tile([0.0, 1.0], links - 1), np.arange(n)

    def spans(x: np.ndarray, post: np.ndarray) -> np.ndarray:
        return links * np.diff(np.concatenate([[0, 0], x, post]).reshape(-1, 2), axis=0)

    def jacobian(x: np.ndarray, post: np.ndarray) -> np.ndarray:
        slopes = 2 * links * spans(x, post).ravel()
        return np.concatenate([slopes[:-2], -slopes[2:]])

    def hessian(x: np.ndarray, y: np.ndarray, sigma: float, post: np.ndarray) -> np.ndarray:
        stiffness = 2 * links**2 * np.repeat(y, 2)
        return np.concatenate([stiffness[:-2] + stiffness[2:], -stiffness[2:-2]])

    along = np.arange(1, links) / links
    return Problem(
        np.column_stack([0.6 * along, along * (along - 1)]).ravel(),
        lambda x, post: weights @ x,
        gradient=lambda x, post: weights,
        lower=np.tile([-np.inf, -0.25], links - 1),  # the floor
        constraints=lambda x, post: np.sum(spans(x, post) ** 2, axis=1),
        constraint_upper=np.ones(links),
        jacobian=jacobian,
        jacobian_structure=(np.r_[index // 2, index // 2 + 1], np.r_[index, index]),
        hessian=hessian,
        hessian_structure=(np.r_[index, index[2:]], np.r_[index, index[:-2]]),
        parameters=np.array([0.6, 0.0]),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--solves", type=int, default=1000)
    parser.add_argument("--links", type=int, default=200, help="each adds two variables and a constraint")
    parser.add_argument("--workers", type=int, default=2, help="the number to compare with one")
    parser.add_argument("--repeats", type=int, default=3, help="the median is reported")
    arguments = parser.parse_args()
    problem = chain(arguments.links)
    posts = np.random.default_rng(0).uniform([0.4, -0.2], [0.8, 0.2], (arguments.solves, 2))

    def solve(post: np.ndarray):
        solver = RegIP(problem)
        solver.update(parameters=post)
        return solver.run()

    ways = {
        "a plain loop": lambda: [solve(post) for post in posts],
        "1 worker": lambda: sweep(problem, parameters=posts, workers=1, progress=False),
        f"{arguments.workers} workers": lambda: sweep(
            problem, parameters=posts, workers=arguments.workers, progress=False
        ),
    }
    seconds, solved = {name: [] for name in ways}, {}
    for _ in range(arguments.repeats):
        for name, way in ways.items():
            start = perf_counter()
            results = way()
            seconds[name].append(perf_counter() - start)
            solved[name] = sum(result.success for result in results)
    median = {name: np.median(times) for name, times in seconds.items()}
    print(f"{arguments.solves} solves of {problem}")
    print_table(
        ["run on", "solved", "seconds", "speed over 1 worker"],
        [[name, solved[name], f"{median[name]:.2f}", f"{median['1 worker'] / median[name]:.2f}"] for name in ways],
    )


if __name__ == "__main__":
    main()
