from typing import Any

from ...model._form import Form, Point
from ...model.arrays import Vector
from ..subproblem._subproblem import Subproblem

class Step:
    form: Form
    w: Vector
    y: Vector
    z: Vector
    gap_rate: float
    z_rate: float
    slope: float
    change: float
    norm: float
    relative_norm: float
    y_norm: float
    lag: float
    violation: float
    linearized: float
    def __init__(self, form: Form) -> None: ...
    def mean_mu(self, sub: Subproblem, p: Point, primal: float, dual: float) -> float: ...
    def penalty_slope(self, sub: Subproblem, p: Point) -> float: ...
    def take(self, p: Point, trial: Point, primal: float, rows: float, dual: float, keep: float) -> None: ...

def largest_move(p: Point, move: Vector, least: float, lost: float, costly: bool) -> float: ...
def moves_beyond(point: Point, step: Vector, length: float, share: float) -> Any: ...
