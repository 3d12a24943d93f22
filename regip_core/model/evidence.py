"""Whether a model's values bear out its derivatives at a point where the method has stalled."""

import numpy as np

from ._form import Point
from .arrays import scattered
from .model import Model
from .problem import row_label

# Lengths of the probes, in the variables' units. A smooth function with right derivatives agrees at one of them,
PROBE_LENGTHS = (1e-4, 1e-7)
# to this share of its terms.
AGREEMENT = 1e-2


@np.errstate(all="ignore")
def of_bad_slopes(model: Model, point: Point) -> str | None:
    """Name a function whose change to either side of the point is not what its derivatives predict."""
    form, n, probe = point.form, point.form.n, point.clone()
    rows, cols = form.rows[: point.jacobian.size], form.cols[: point.jacobian.size]
    gradient, jacobian, values = (
        np.nan_to_num(point.gradient),
        np.nan_to_num(point.jacobian),
        np.r_[point.objective, point.c],
    )
    wrong = np.r_[True, np.isfinite(form.lower[n:]) | np.isfinite(form.upper[n:])]
    last = np.zeros(1 + form.m)
    for length in PROBE_LENGTHS:
        missed, rate = np.zeros(1 + form.m, bool), np.zeros(1 + form.m)
        for side in length, -length:
            probe.w[:n] = np.clip(point.w[:n] + side * scattered(n), form.lower[:n], form.upper[:n])
            move = probe.w[:n] - point.w[:n]
            model.evaluate(probe)
            predicted = np.r_[gradient @ move, np.bincount(rows, jacobian * move[cols], form.m)]
            terms = np.r_[abs(gradient) @ abs(move), np.bincount(rows, abs(jacobian * move[cols]), form.m)]
            allowed = AGREEMENT * (terms + AGREEMENT * length) + 1e-14 * abs(values)
            error = abs(np.r_[probe.objective, probe.c] - values - predicted)
            missed, rate = missed | (error > allowed), np.fmax(rate, error / length)
        # An error that shrinks much faster than the probe is only curvature.
        wrong, last = wrong & missed & (rate > AGREEMENT * last), rate
    if not wrong.any():
        return None
    return "the objective" if wrong[0] else row_label(model.functions.problem, int(wrong.argmax()) - 1)
