"""A profile interval: the values of one variable at which the best fit of the others is still plausible.

Its ends are where the root of the rise of the cost, in standard deviations, is Student's t (Bates and Watts, 1988).
"""

import warnings
from collections.abc import Callable

import numpy as np

from ..result import Result
from ..status import Status
from .implicit import SensitivityWarning

# The distance from the estimate is doubled at most this often. Beyond that, the interval is open.
MOST_DOUBLINGS = 30
# An end is found to this share of its distance from the estimate.
ACCURACY = 1e-5


class Unsolved(Exception):
    pass


def end(
    solve: Callable[[float, Result], Result], best: Result, j: int, rise: float, step: float, bound: float
) -> float:
    """The value beyond which the objective is `rise` above the best, looking a `step` away first.

    `solve(value, start)` fits the other variables. The end is NaN if one of those fits fails.
    """
    from scipy.optimize import brentq

    estimate, excesses, solved = float(best.x[j]), {0.0: -1.0}, {0.0: best}

    def excess(distance: float) -> float:
        if distance not in excesses:
            start = solved[max(known for known in solved if known < distance)]
            result = solve(bound if distance == room else estimate + np.copysign(distance, step), start)
            if result.success:
                solved[distance] = result
                if result.objective < best.objective - ACCURACY**0.5 * rise:
                    raise Unsolved(f"the fit is better at {result.x[j]:.6g}, so the estimate is only a local minimum")
                excesses[distance] = np.sqrt(max(result.objective - best.objective, 0.0) / rise) - 1
            elif result.status in (Status.INFEASIBLE, Status.EVALUATION_ERROR):
                excesses[distance] = 1.0
            else:
                raise Unsolved(f"the fit at {result.x[j]:.6g} ended {result.status.name}")
        return excesses[distance]

    room, near = abs(bound - estimate), 0.0
    try:
        for doublings in range(MOST_DOUBLINGS):
            far = min(abs(step) * 2**doublings, room)
            if excess(far) >= 0:
                return estimate + float(np.copysign(brentq(excess, near, far, xtol=ACCURACY * far), step))
            if (near := far) == room:
                break
    except Unsolved as reason:
        warnings.warn(f"An end of the profile interval is unknown: {reason}.", SensitivityWarning, 4)
        return np.nan
    return bound
