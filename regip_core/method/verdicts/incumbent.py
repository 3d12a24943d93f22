"""The best point that a run has seen: the lowest feasible one, or else the one of least violation."""

from math import inf

from ...model._form import Point
from ...model.arrays import Vector
from . import judge

# Where there are no multipliers, a violation can lower f by about this many times its root.
ROOT_ALLOWANCE = 10.0


class Incumbent:
    """It never changes. `violation` is the largest, in the solver's units. The rest is in the user's."""

    def __init__(self, x: Vector, point: Point | None = None, is_feasible: bool = False) -> None:
        self.x, self.is_feasible = x, is_feasible
        self.objective = self.violation = self.squared_violation = inf
        if point is not None:
            self.objective = point.objective / point.scaling.objective
            self.violation, self.squared_violation = point.violation, point.squared_violation

    def after(self, point: Point, tol: float, acceptable_tol: float) -> "Incumbent":
        """The better of this one and the point."""
        if point.violation <= tol and judge.is_feasible(point, acceptable_tol):
            if self.is_feasible and self.objective <= point.objective / point.scaling.objective:
                return self
            return Incumbent(point.user_x(), point, True)
        if self.is_feasible or not point.squared_violation < self.squared_violation:
            return self
        return Incumbent(point.user_x(), point)

    def is_below(self, point: Point) -> bool:
        """Whether this is feasible and lower than the point, by more than its own violation can explain."""
        if not (self.is_feasible and judge.is_lower(self.objective, point)):
            return False
        allowance = max(2 * self.violation * float(abs(point.y).sum()), ROOT_ALLOWANCE * self.violation**0.5)
        return judge.is_lower(self.objective + allowance / point.scaling.objective, point)
