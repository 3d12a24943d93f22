"""Newton steps with mu = 0, for points so near a solution that its active bounds can be guessed.

The guessed bounds are pinned by stiff springs and the others are dropped. A step that crosses a dropped bound, or
pulls on a pinned one, revises the guess. A step is taken only if its guess holds and it cuts the error, so a failure
costs factorizations, but leaves the point as it was.
"""

from ..model._form import Point
from ._pins import Pins
from .newton import Newton
from .subproblem import Subproblem

STIFF, SLACK, PIN_RHO = 1e10, 1e-12, 1e-11
NEAR, SLOP, TINY = 1e-6, 1e-10, 1e-100
# A guess is revised this often at most, and not after a step that shows it to be far off.
REVISIONS = 4
MOST_CHANGES, LARGEST_DY = 20, 1e3
CUT = 0.5
# The factors serve again, for the residuals at the new point, while that cuts the error by this factor each time.
CHORDS, CHORD_CUT, CHORD_FROM = 3, 0.03, 1e-2
GROWS = 1.0


class Pinning:
    def __init__(self, newton: Newton, main: Subproblem) -> None:
        self.newton, self.pins = newton, Pins(main.form)
        self.subproblem = Subproblem(main.form, main.barrier, PIN_RHO, 0.0, 1.0, 0.0)

    def step(self, point: Point, revisions: int = REVISIONS) -> bool:
        """Return whether a step was taken. The point is then on its active bounds."""
        newton, subproblem = self.newton, self.subproblem
        newton.monitor.admit()
        newton.kkt.load(subproblem, point)
        if not (self._settle(point, revisions) and self._advance(point)):
            return False
        length, trials = newton.direction.norm, 1
        while trials <= CHORDS and point.error < CHORD_FROM and not newton.monitor.solved(point):
            before = point.error
            trials += 1
            if not (self._aim(point) == 0 and self._advance(point) and point.error < CHORD_CUT * before):
                break
        newton.monitor.observe(point, subproblem, "pinned", (0.0, length, 1.0, 1.0, trials))
        return True

    def _settle(self, point: Point, revisions: int) -> bool:
        """Revise the guess until the step bears it out."""
        kkt, most = self.newton.kkt, MOST_CHANGES
        self.pins.guess(point, NEAR)
        for _ in range(1 + revisions):
            kkt.blocks.pin(self.subproblem, point, self.pins.active, STIFF, SLACK)
            if not kkt.factor_with(PIN_RHO, 0.0) or (changes := self._aim(point)) is None or changes > most:
                return False
            if changes == 0:
                return True
            most = GROWS * changes + MORE
        return False

    def _aim(self, point: Point) -> int | None:
        """Solve for the step. Return how many guesses it refutes, or None if it is useless."""
        kkt, direction, subproblem = self.newton.kkt, self.newton.direction, self.subproblem
        subproblem.safeguard(point, 1e300)
        kkt.blocks.aim_pinned(subproblem, point, self.pins.active)
        if not kkt.solve(subproblem, point, direction) or direction.y_norm > LARGEST_DY:
            return None
        return self.pins.revise(point, direction, SLOP)

    def _advance(self, point: Point) -> bool:
        model, trial = self.newton.model, self.newton.search.trial
        self.pins.take(point, self.newton.direction, trial, TINY)
        if not (model.evaluate(trial) and model.differentiate(trial) and trial.measure() < CUT * point.error):
            return False
        point.swap(trial)
        return True
MORE = 2
