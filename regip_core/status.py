"""How a run can end."""

from enum import Enum, auto


class Status(Enum):
    SOLVED = auto()
    ACCEPTABLE = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    ITERATION_LIMIT = auto()
    TIME_LIMIT = auto()
    STOPPED = auto()
    STALLED = auto()
    EVALUATION_ERROR = auto()
