"""What goes into a solve and comes out of it, as plain data.

Values, limits and multipliers are kept as one vector each: those of the program's variables, then those of its rows.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from regip_core import Result, Status

from .statement import Quantity
from .values import Array

# An excess over a limit counts from this size on, relative to the value where that is above 1.
NEGLIGIBLE = 1e-6


class Start(NamedTuple):
    x: Array
    multipliers: Array | None = None


class Outcome(NamedTuple):
    """A point of the program, the verdict on it, and the last run of the solver on the way there."""

    point: Start
    status: Status
    message: str
    result: Result


@dataclass(frozen=True)
class Case:
    """The data of one solve."""

    parameters: dict[str, Array]
    time: float
    lower: Array
    upper: Array

    def parameter_vector(self) -> Array:
        return np.concatenate([*(rows.ravel() for rows in self.parameters.values()), [self.time]])

    def excess(self, values: Array) -> Array:
        """How far each value lies outside its limits, or 0 if that is negligible."""
        excess = np.maximum(self.lower - values, values - self.upper)
        return np.where(excess <= NEGLIGIBLE * np.maximum(1.0, abs(values)), 0.0, excess)


@dataclass(frozen=True)
class Layout:
    """The way between names and the vectors."""

    steps: int
    period: float | None
    quantities: dict[str, Quantity]  # without their expressions
    places: dict[str, np.ndarray]
    labels: list[str]

    def violations(self, excess: Array) -> dict[str, float]:
        """The largest excess of each quantity that has one."""
        return {name: float(excess[places].max()) for name, places in self.places.items() if excess[places].any()}


def joined(z: Array, y: Array) -> Array | None:
    """The multipliers as one vector. Those of a failed evaluation are of no use."""
    multipliers = np.concatenate([z, y])
    return multipliers if np.isfinite(multipliers).all() else None
