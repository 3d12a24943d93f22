"""A limited-memory BFGS matrix, in the compact form of Byrd, Nocedal and Schnabel (1994).

    B = gamma I - W M⁻¹ Wᵀ,   W = [gamma S, T],   M = [gamma SᵀS, L; Lᵀ, -D]

S holds the steps and T the changes of the Lagrangian's gradient; L and D are the lower part and the diagonal of SᵀT.
Powell's damping keeps B positive definite. Only `gamma I` enters the sparse matrix, which is then quasi-definite.
"""

from typing import NamedTuple

import numpy as np

from .._errors import measure
from .._form import Form, Point
from ..arrays import Indices, Vector

# A pair whose step and change have a cosine below this is blended with B,
SURE = 1e-4
# to this fraction of B's curvature.
DAMPED = 0.2
# The multiple of the identity that B starts from is within this factor of 1.
GAMMA_RANGE = 1e10


class Pairs(NamedTuple):
    """Never changed in place. `units` are the objective's weight and the scaling in which the pairs hold."""

    previous: Point
    units: Vector
    steps: Vector
    changes: Vector
    w: Vector
    middle: Vector
    gamma: float


class LimitedMemory:
    """Works in scaled units, and starts afresh when they or the objective's weight change."""

    def __init__(self, form: Form, memory: int) -> None:
        self.form, self.memory = form, min(memory, form.n)
        self.diagonal = np.arange(form.n, dtype=np.int32)
        self.learnt: Pairs | None = None

    @property
    def w(self) -> Vector:
        assert self.learnt is not None
        return self.learnt.w

    @property
    def middle(self) -> Vector:
        assert self.learnt is not None
        return self.learnt.middle

    def pattern(self) -> tuple[Indices, Indices]:
        return self.diagonal, self.diagonal

    def values(self, point: Point, y: Vector, sigma: float) -> Vector:
        form, pairs, units = self.form, self.learnt, np.r_[sigma, self.form.scale]
        if pairs is None or not np.array_equal(units, pairs.units):
            none = np.zeros((0, form.n))
            pairs = Pairs(point, units, none, none, none, np.zeros((0, 0)), 1.0)
        else:
            previous = pairs.previous.clone()
            previous.y[:] = point.y
            measure(previous)
            change = sigma / form.objective_scale * (point.gradient - previous.gradient) + point.jty - previous.jty
            moving = form.lower[: form.n] < form.upper[: form.n]
            pairs = self._extended(pairs, (point.w - previous.w)[: form.n], np.where(moving, change, 0.0))
        self.learnt = pairs._replace(previous=point.clone())
        return pairs.gamma * form.scale[: form.n] ** 2

    def _extended(self, pairs: Pairs, step: Vector, change: Vector) -> Pairs:
        with np.errstate(all="ignore"):
            image = pairs.gamma * step - pairs.w.T @ np.linalg.lstsq(pairs.middle, pairs.w @ step)[0]
            held, seen = step @ image, step @ change
            if seen < DAMPED * held and not seen > SURE * np.sqrt((step @ step) * (change @ change)):
                share = (1 - DAMPED) * held / (held - seen)
                change = share * change + (1 - share) * image
                seen = step @ change
            gamma = float(np.sqrt((change @ change) / (step @ step)))  # between the two usual quotients
        if not (seen > 0 and 0 < gamma < np.inf):
            return pairs
        # Pairs of one length keep M well scaled, and leave B as it is.
        length = np.sqrt(seen)
        steps = np.vstack((pairs.steps, step / length))[-self.memory :]
        changes = np.vstack((pairs.changes, change / length))[-self.memory :]
        gamma, lower = min(max(gamma, 1 / GAMMA_RANGE), GAMMA_RANGE), np.tril(steps @ changes.T, -1)
        middle = np.block([[gamma * steps @ steps.T, lower], [lower.T, -np.eye(len(steps))]])
        return Pairs(pairs.previous, pairs.units, steps, changes, np.vstack((gamma * steps, changes)), middle, gamma)
