"""What goes into a solve and comes out of it, as plain data.

Values, limits, units and multipliers are kept as one vector each: those of the program's variables, then those of its
rows and outputs. Stored solutions hold `Start`, `Case` and `Layout`, so a new field of these needs a default.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from regip_core import Result, Status

from .statement import Quantity
from .statement.values import Array

# An excess over a limit counts from this size on, relative to `magnitude`.
NEGLIGIBLE = 1e-6


class ControlWarning(RuntimeWarning):
    """A step had to give up a limit or found nothing new, or a solution may be less accurate than it seems."""


class Start(NamedTuple):
    x: Array
    multipliers: Array | None = None


class Units(NamedTuple):
    """The sizes that the engine counts as 1."""

    values: Array
    cost: float


class Observations(NamedTuple):
    """The data for the measured outputs, and the inverses of their standard deviations. Both are 0 in a gap."""

    data: Array
    weights: Array

    @classmethod
    def of(cls, data: Array, sigma: Array) -> "Observations":
        gaps = np.isnan(data)
        return cls(np.where(gaps, 0.0, data), 1 / np.where(gaps, np.inf, sigma))


class Outcome(NamedTuple):
    """A point of the program with its cost and values, the verdict on it, and the run of the solver that gave it."""

    point: Start
    cost: float
    values: Array
    units: Units
    status: Status
    message: str
    result: Result

    @property
    def success(self) -> bool:
        return self.status in (Status.SOLVED, Status.ACCEPTABLE)


@dataclass(frozen=True)
class Case:
    """The data of one solve. `initial` has NaN for a free state, and `previous` for a control that is not known.

    `parameters` and `initial` hold those of all phases, one after another. `observations` replace the declared ones.
    """

    parameters: dict[str, Array]
    time: float
    lower: Array
    upper: Array
    initial: Array | None = None
    previous: Array | None = None
    observations: Observations | None = None

    def excess(self, values: Array, units: Array | float, negligible: float = NEGLIGIBLE) -> Array:
        """How far each value lies outside its limits, or 0 if that is negligible. NaN breaks any limit that it has."""
        with np.errstate(invalid="ignore"):
            excess = np.fmax(self.lower - values, values - self.upper)
        unlimited = (self.lower == -np.inf) & (self.upper == np.inf)
        kept = np.isfinite(values) & (excess <= negligible * magnitude(values, units))
        return np.where(unlimited | kept | (excess <= 0), 0.0, excess)


@dataclass(frozen=True)
class Layout:
    """The way between the names of one phase and the vectors."""

    steps: int
    period: float | None  # the mean length of an interval, or None if the duration is free
    quantities: dict[str, Quantity]  # without their expressions
    places: dict[str, np.ndarray]
    labels: list[str]
    uneven: Array | None = None
    name: str = ""
    follows: bool = False

    @property
    def grid(self) -> Array:
        return np.linspace(0, 1, self.steps + 1) if self.uneven is None else self.uneven

    def violations(self, excess: Array) -> dict[str, float]:
        """The largest excess of each quantity that has one."""
        return {name: float(excess[places].max()) for name, places in self.places.items() if excess[places].any()}


def magnitude(values: Any, units: Any, share: float = 1.0) -> Any:
    """The size of a value, and at least this share of its unit.

    The engine's test must hold in its own units and in the user's, so the smaller counts. A loose bound, which can make
    the engine's unit huge, then hides nothing.
    """
    return np.maximum(abs(values), share * np.minimum(units, 1.0))
