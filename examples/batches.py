"""Spread five points in a square as far apart as possible: first from many starts, then for many widths of the box."""

import numpy as np

from regip_core import Problem
from regip_core.batch import multistart, sweep

POINTS = 5
FIRST, SECOND = np.triu_indices(POINTS, 1)


def clearances(x):
    """The last variable is the square of the least distance."""
    points = x[:-1].reshape(POINTS, 2)
    return np.sum((points[FIRST] - points[SECOND]) ** 2, axis=1) - x[-1]


problem = Problem(
    np.linspace(0.1, 0.9, 2 * POINTS + 1),
    lambda x: -x[-1],
    lower=0,
    upper=1,
    constraints=clearances,
    constraint_lower=0,
)

solutions = multistart(problem, starts=24, progress=True)
# The same layout with its points renumbered is another solution.
print(
    f"{len(solutions)} distinct solutions, with the distances", np.unique([f"{s.x[-1] ** 0.5:.4f}" for s in solutions])
)

widths = np.linspace(1, 2, 6)
results = sweep(problem, upper=[[width, 1] * POINTS + [9] for width in widths], warm_start=solutions[0])
for width, result in zip(widths, results, strict=True):
    print(f"width {width:.1f}:", f"distance {result.x[-1] ** 0.5:.4f}" if result.success else result.message)
if not all(result.success for result in results):
    raise SystemExit(1)
