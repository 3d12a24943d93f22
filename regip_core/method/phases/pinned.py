"""Newton steps with mu = 0, for points so near a solution that its active bounds can be guessed.

The guessed bounds are pinned by stiff springs and the others are dropped. A step that crosses a dropped bound, or
pulls on a pinned one, revises the guess. A step is taken only if its guess holds and it halves the error, so a failure
costs factorizations, but leaves the point as it was.
"""

from math import inf

from ...model._errors import measure
from ...model._form import NOTHING
from ..kkt.system import ACCURATE
from ..records import PINNED, Move
from ..subproblem._subproblem import Subproblem
from ..workspace import Workspace
from ._pins import Pins

# The give of a pinned bound, the stiffness of a dropped one, and rho.
GIVE = 1e-11
# A bound this near is guessed active whatever its multiplier.
ACTIVE_GAP = 1e-6
# A guess is tried this often at most, and the factors serve for this many solves.
MOST_TRIES = 5
# A first guess with more wrong bounds than this is given up, and a later one with more than two over the last.
MOST_WRONG_BOUNDS = 20
# A change of y this large shows that the pinned bounds contradict the rows.
CONTRADICTION = 1e3
# Below this error the factors serve again for the residuals at the new point, while each time cuts it by this factor.
CHORD_RATE = 0.05
# The backward error asked of a step. More refinement is wasted, since the point that it reaches is measured anyway.
PINNED_ACCURACY = 1e-8


def step(work: Workspace, subproblem: Subproblem, tol: float) -> Move | None:
    """A step onto the active bounds, if there is one. The subproblem has `GIVE` for rho, and no mu."""
    point, pins = work.point, Pins(work.point.form)
    if not (_settle(work, subproblem, pins) and _advance(work, pins)):
        return None
    length, solves = work.direction.norm, 1
    while solves < MOST_TRIES and point.error < CHORD_RATE and max(point.error, point.user_error) > tol:
        before = point.error
        solves += 1
        if not (_aim(work, subproblem, pins) == 0 and _advance(work, pins) and point.error < CHORD_RATE * before):
            break
    return PINNED, (0.0, GIVE, 0.0, length, 1.0, 1.0, solves)


def _settle(work: Workspace, subproblem: Subproblem, pins: Pins) -> bool:
    """Revise the guess until the step bears it out."""
    kkt, most = work.kkt, MOST_WRONG_BOUNDS
    kkt.load(subproblem, work.point)
    pins.guess(work.point, ACTIVE_GAP)
    for _ in range(MOST_TRIES):
        kkt.blocks.pin(subproblem, work.point, pins.active, 1 / GIVE, GIVE)
        if not kkt.factor(GIVE, 0.0) or (wrong := _aim(work, subproblem, pins)) is None or wrong > most:
            return False
        if wrong == 0:
            return True
        most = wrong + 2
    return False


def _aim(work: Workspace, subproblem: Subproblem, pins: Pins) -> int | None:
    """Solve for the step. Return how many guesses it refutes, or None if it is useless."""
    kkt, direction, point = work.kkt, work.direction, work.point
    subproblem.safeguard(point, inf)
    kkt.blocks.aim_pinned(subproblem, point, pins.active)
    if not kkt.solve(subproblem, point, direction, PINNED_ACCURACY) or direction.y_norm > CONTRADICTION:
        return None
    return pins.revise(point, direction, ACCURATE)


def _advance(work: Workspace, pins: Pins) -> bool:
    model, new = work.model, work.trial.point
    pins.take(work.point, work.direction, new, NOTHING)
    if not (model.evaluate(new) and model.differentiate(new) and measure(new) < 0.5 * work.point.error):
        return False
    work.trial.accept()
    return True
