"""What the differences of one function have found out during a run. All is in the user's units."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Vector


class Site(NamedTuple):
    """Where differences are wanted: x, the function's value there, and the variables' magnitudes."""

    x: Vector
    centre: Vector
    sizes: Vector


class Slopes(NamedTuple):
    """The derivatives at x, with the error of each, the step of each variable and the noise of each row."""

    x: Vector
    centre: Vector
    values: Vector
    errors: Vector
    steps: Vector
    noise: Vector
    precise: bool


class Curvature(NamedTuple):
    """What the central differences at x showed. The `diagonal` is zero where noise hides it."""

    x: Vector
    diagonal: Vector
    steps: Vector
    best_steps: Vector
    second_steps: Vector  # the best for second derivatives


class Noise(NamedTuple):
    """The noise of each row as measured, and the rounding of its terms at that point."""

    level: Vector
    rounding: Vector


class Learnt(NamedTuple):
    """All that later differences depend on. No part is ever changed, so a reference to it is a checkpoint."""

    slopes: Slopes | None = None
    curvature: Curvature | None = None
    noise: Noise | None = None
    linear: bool = False  # whether the slopes have predicted every value since they were taken
    earlier: "Learnt | None" = None  # to go back to, if the latest slopes are those of a trial that the run refused
    doubted_at: bytes = b""  # the point of the latest failed step
    at_floor: bool = False  # whether a step has failed on the best differences that there are
    probed_at: bytes = b""  # and that at which the pattern was last checked
    first_curvatures: Vector | None = None  # the curvature at the start
    steady: NDArray[np.bool_] | None = None  # which variables kept their slopes over the latest long move
    least_sizes: Vector | float = 0.0  # of variables whose first steps were lost in the noise
