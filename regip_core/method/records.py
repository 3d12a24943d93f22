"""The values that pass between the parts of the method. None is ever changed."""

from enum import Enum, auto
from typing import NamedTuple

from ..model._form import Point
from ..model.arrays import Vector
from ..status import Status

# The phases, by the names that a log gives them.
START = "start"
ADAPTIVE = "adaptive"
BARRIER = "barrier"
WATCHDOG = "watchdog"
PINNED = "pinned"
RESTORATION = "restoration"
CURVATURE = "curvature"
RESTART = "restart"

# The columns of an `Iteration` that describe its step: the phase; and mu, rho, delta, the norm of the direction, the
# primal and dual lengths and the number of trials.
Move = tuple[str, tuple[float, float, float, float, float, float, int]]


class Strategy(Enum):
    """How an attempt begins."""

    COLD = auto()  # from x, with units and multipliers of our own
    WARM = auto()  # from x, with the user's multipliers
    RESCALED = auto()  # from where the last attempt outgrew its units, with its multipliers, rho and mu
    RESTORED = auto()  # from where the last attempt's restoration ended, with new units and multipliers
    SHRUNK = auto()  # as a cold start, from where a fit's units proved far too large
    RETURN = auto()  # from a feasible point that was lower than a solution
    SECOND = auto()  # from near the first x, after a failure
    LEAST_SQUARES = auto()  # from the least violation seen, to its minimum in the user's units


# These go on with the work of the attempt before.
SEQUELS = Strategy.RESCALED, Strategy.RESTORED


class Start(NamedTuple):
    strategy: Strategy
    x: Vector  # in the user's units


class Ending(NamedTuple):
    """Where an attempt ended. If it was only cut short, `sequel` says how to go on."""

    status: Status
    point: Point
    tolerance: float
    is_feasible: bool
    sequel: Start | None = None
