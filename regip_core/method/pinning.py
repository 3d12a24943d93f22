"""Newton steps with mu = 0, for points so near a solution that its active bounds can be guessed.

The guessed bounds are pinned by stiff springs and the others are dropped. A step that crosses a dropped bound, or
pulls on a pinned one, revises the guess. A step is taken only if its guess holds and it cuts the error, so a failure
costs factorizations, but leaves the point as it was.
"""

from math import inf

from ..model._form import NOTHING, Point
from ._pins import Pins
from .newton import Newton
from .subproblem import Subproblem

STIFF, SLACK, RHO = 1e10, 1e-12, 1e-11
# A bound this near is guessed active whatever its multiplier, and a guess is refuted only by more than SLOP.
NEAR, SLOP = 1e-6, 1e-10
# A guess is revised this often at most. It is given up after more changes than this at first, or this many more than
# the last time, or if the pinned bounds contradict the rows, which shows in a change of y this large.
REVISIONS, FIRST_CHANGES, MORE_CHANGES, CONTRADICTION = 4, 20, 2, 1e3
CUT = 0.5
# Below this error the factors serve again for the residuals at the new point, while that cuts it by this factor.
CORRECT_BELOW, CORRECTIONS, CORRECTION_CUT = 1e-2, 3, 0.03


class Pinning:
    def __init__(self, newton: Newton, main: Subproblem) -> None:
        self.newton, self.pins = newton, Pins(main.form)
        self.subproblem = Subproblem(main.form, main.barrier, RHO, 0.0, 1.0, 0.0)

    def step(self, point: Point) -> bool:
        """Return whether a step was taken. The point is then on its active bounds."""
        newton, subproblem = self.newton, self.subproblem
        newton.monitor.admit()
        newton.kkt.load(subproblem, point)
        if not (self._settle(point) and self._advance(point)):
            return False
        length, trials = newton.direction.norm, 1
        while trials <= CORRECTIONS and point.error < CORRECT_BELOW and not newton.monitor.solved(point):
            before = point.error
            trials += 1
            if not (self._aim(point) == 0 and self._advance(point) and point.error < CORRECTION_CUT * before):
                break
        newton.monitor.observe(point, subproblem, "pinned", (0.0, length, 1.0, 1.0, trials))
        return True

    def _settle(self, point: Point) -> bool:
        """Revise the guess until the step bears it out."""
        kkt, most = self.newton.kkt, FIRST_CHANGES
        self.pins.guess(point, NEAR)
        for _ in range(1 + REVISIONS):
            kkt.blocks.pin(self.subproblem, point, self.pins.active, STIFF, SLACK)
            if not kkt.factor_with(RHO, 0.0) or (changes := self._aim(point)) is None or changes > most:
                return False
            if changes == 0:
                return True
            most = changes + MORE_CHANGES
        return False

    def _aim(self, point: Point) -> int | None:
        """Solve for the step. Return how many guesses it refutes, or None if it is useless."""
        kkt, direction, subproblem = self.newton.kkt, self.newton.direction, self.subproblem
        subproblem.safeguard(point, inf)
        kkt.blocks.aim_pinned(subproblem, point, self.pins.active)
        if not kkt.solve(subproblem, point, direction) or direction.y_norm > CONTRADICTION:
            return None
        return self.pins.revise(point, direction, SLOP)

    def _advance(self, point: Point) -> bool:
        model, trial = self.newton.model, self.newton.search.trial
        self.pins.take(point, self.newton.direction, trial, NOTHING)
        if not (model.evaluate(trial) and model.differentiate(trial) and trial.measure() < CUT * point.error):
            return False
        point.swap(trial)
        return True
