from typing import final

from linalg.backend import Indices, Vector
from linalg.native.refactor._schedule import Schedule

@final
class StaticFactors:
    schedule: Schedule
    excess: Indices
    schur_part: Vector
    negative: int
    growth: float
    def __init__(self, schedule: Schedule) -> None: ...
    def factor(self, learn: float = 0) -> bool: ...
    def forward(self, rhs: Vector) -> None: ...
    def backward(self, out: Vector) -> None: ...
