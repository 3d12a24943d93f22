"""Iterative refinement of a solution against the true matrix."""

import numpy as np

from linalg.backend import Backend, Vector
from linalg.residual import Residual

MAX_STEPS = 10
STALL = 0.5  # a step that leaves more than this share of the error is the last


def refine(backend: Backend, residual: Residual, rhs: Vector, x: Vector, error: float, tolerance: float) -> float:
    """Improve `x`, which `residual` has just measured at `error`, and return its new backward error."""
    trial = np.empty_like(x)
    for _ in range(MAX_STEPS):
        backend.solve(residual.vector, trial)
        trial += x
        previous, error = error, residual.measure(rhs, trial)
        if error >= previous:
            return previous
        x[:] = trial
        if error <= tolerance or error > STALL * previous:
            break
    return error
