"""Whether the iterates still get anywhere."""

from math import inf

from ..result import Iteration

# Steps that may pass without halving an acceptable error. One that halves the last error, or lowers f by the
# fraction FALLING, counts for this little.
PATIENCE, FALLING, FALLING_STEP = 4, 1e-10, 0.1
# Steps that may pass without a milestone: the error or the violation halved, or f lowered by GAIN where nearly
# feasible. Restoration has only the violation to show, and slowly at times.
STANDSTILL, GAIN, NEARLY_FEASIBLE, RESTORATION_RATE = 200, 1e-4, 1e-2, 0.99


class Endgame:
    """The steps since an acceptable point was found."""

    def __init__(self) -> None:
        self.error = self.latest = self.objective = inf
        self.idle = 0.0

    def is_over(self, error: float, objective: float) -> bool:
        falling = self.objective - objective > FALLING * max(1.0, abs(objective)) or error < 0.5 * self.latest
        self.idle += FALLING_STEP if falling else 1
        self.objective, self.latest = objective, error
        if error < 0.5 * self.error:
            self.error, self.idle = error, 0.0
        return self.idle >= PATIENCE


class Milestones:
    def __init__(self, iteration: int, feasible: float) -> None:
        self.error = self.violation = self.objective = inf
        self.latest, self.feasible = iteration, feasible

    def are_overdue(self, record: Iteration, error: float) -> bool:
        violation, rate = record.primal_error, RESTORATION_RATE if record.phase == "restoration" else 0.5
        objective = record.objective if violation <= NEARLY_FEASIBLE else inf
        if (
            error < 0.5 * self.error
            or self.feasible < violation < rate * self.violation
            or objective + GAIN * abs(objective) < self.objective
        ):
            self.latest = record.iteration
            self.error, self.violation = min(self.error, error), min(self.violation, violation)
            self.objective = min(self.objective, objective)
        return record.iteration - self.latest > STANDSTILL
