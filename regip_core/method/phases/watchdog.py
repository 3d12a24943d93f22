"""The watchdog of Chamberlain et al. (1982): after several shortened steps, full ones are taken on trust.

They are kept only if they end at a point that the filter accepts from where they began.
"""

from typing import NamedTuple

from ...model._form import Point
from ..search.filter import Filter
from ..search.trial import longest
from ..subproblem._subproblem import Subproblem
from ..workspace import Workspace

# It starts after this many shortened steps, and twice as late after each failure. It takes one fewer on trust.
WATCHDOG_TRIGGER = 4
# It takes more, up to twice that number, while each cuts the violation to this share.
WATCHDOG_RATE = 0.25
# The distance from the start may grow by this factor on the way.
WATCHDOG_REACH = 1e4


class Anchor(NamedTuple):
    """Where the steps on trust began, with the merits and the step that the filter will judge them against."""

    point: Point
    theta: float
    phi: float
    slope: float
    alpha: float


class Watchdog:
    """There is an anchor while steps are on trust."""

    def __init__(self) -> None:
        self.anchor: Anchor | None = None
        self.shortened = self.failures = self.steps = 0

    def note_shortened_step(self) -> None:
        self.shortened += 1

    def is_due(self) -> bool:
        return self.anchor is not None or self.shortened >= WATCHDOG_TRIGGER * 2**self.failures

    def trust(self, work: Workspace, subproblem: Subproblem, filter: Filter) -> bool:
        """Make the trial the full step along the direction. Return whether it is worth taking."""
        point, new, step = work.point, work.trial.point, work.direction
        if self.anchor is None:
            alpha = longest(step.gap_rate, subproblem.mu)
            self.anchor, self.steps = Anchor(point.clone(), *subproblem.merits(point), step.slope, alpha), 0
        anchor = self.anchor
        self.steps += 1
        if not (work.trial.visit_farthest(subproblem, step) and work.trial.complete(subproblem)):
            return False
        if new.distance > WATCHDOG_REACH * (1 + anchor.point.distance):
            return False
        theta, phi = subproblem.merits(new)
        if filter.accepts(anchor.theta, anchor.phi, anchor.slope, anchor.alpha, theta, phi):
            self.anchor, self.failures, self.shortened = None, 0, WATCHDOG_TRIGGER - (self.steps > 1)
            return True
        is_converging = theta < WATCHDOG_RATE * subproblem.merits(point)[0]
        return self.steps < (2 * WATCHDOG_TRIGGER if is_converging else WATCHDOG_TRIGGER - 1)

    def go_back(self, point: Point) -> None:
        if self.anchor is not None:
            point.copy(self.anchor.point)
        self.anchor, self.failures, self.shortened = None, self.failures + 1, 0
