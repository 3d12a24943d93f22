"""Trial points along a direction from the iterate."""

from ...model._errors import measure
from ...model._form import Point
from ...model.model import Model
from ..kkt._step import Step
from ..kkt.system import NewtonSystem
from ..records import Move
from ..subproblem._subproblem import Subproblem

# The fraction to the boundary leaves the share mu of each gap and multiplier, but no more than this,
MOST_KEPT = 0.01
# and no less than this, which rounding could not tell from nothing.
LEAST_KEPT = 1e-12
# Wächter and Biegler (2006), eq. (16): z stays within this factor of its value on the central path.
Z_SPREAD = 1e10


def longest(rate: float, mu: float) -> float:
    """The length that the fraction to the boundary allows a step that takes away the share `rate` of a gap or z."""
    tau = 1 - _kept(mu)
    return tau / rate if rate > tau else 1.0


def lengths(step: Step) -> tuple[float, float]:
    """Primal and dual, all the way to the nearest bound, and at most 1."""
    return 1 / max(1.0, step.gap_rate), 1 / max(1.0, step.z_rate)


def _kept(mu: float) -> float:
    return MOST_KEPT if mu > MOST_KEPT else mu if mu > LEAST_KEPT else LEAST_KEPT


class Trial:
    """The latest trial `point`, the lengths that led to it, and the `count` of trials in this step."""

    def __init__(self, model: Model, iterate: Point) -> None:
        self.model, self.iterate, self.point = model, iterate, Point(model.form)
        self.alpha_primal = self.alpha_dual = 0.0
        self.count = 0

    def begin_step(self) -> None:
        self.count = 0

    def visit(self, subproblem: Subproblem, step: Step, primal: float, dual: float, rows: float) -> bool:
        """Move along the step, by these lengths for w, z and y. Return whether f and c are defined there."""
        self.alpha_primal, self.alpha_dual = primal, dual
        self.count += 1
        step.take(self.iterate, self.point, primal, rows, dual, 0.5 * _kept(subproblem.mu))
        if not self.model.evaluate(self.point):
            return False
        subproblem.settle_slacks(self.point)
        subproblem.set_barrier(self.point)
        return True

    def visit_farthest(self, subproblem: Subproblem, step: Step) -> bool:
        """As `visit`, as far as the bounds allow."""
        primal = longest(step.gap_rate, subproblem.mu)
        return self.visit(subproblem, step, primal, longest(step.z_rate, subproblem.mu), primal)

    def correct(self, subproblem: Subproblem, kkt: NewtonSystem, step: Step) -> bool:
        """A second-order correction: solve into `step` for the rows' values met at the trial, and visit that."""
        kkt.blocks.correct(subproblem, self.point, self.alpha_primal)
        return kkt.solve(subproblem, self.iterate, step) and self.visit_farthest(subproblem, step)

    def go_back(self, point: Point, alpha_primal: float) -> None:
        """To an earlier trial of this step."""
        self.point.swap(point)
        self.alpha_primal = alpha_primal

    def complete(self, subproblem: Subproblem) -> bool:
        """Differentiate and measure. Return whether the derivatives are defined."""
        if not self.model.differentiate(self.point):
            return False
        subproblem.centre(self.point, Z_SPREAD)
        measure(self.point)
        return True

    def accept(self) -> None:
        """Make the trial the iterate. `point` is left holding the one before."""
        self.iterate.swap(self.point)

    def describe(self, phase: str, subproblem: Subproblem, delta: float, step: Step) -> Move:
        lengths = abs(self.alpha_primal), self.alpha_dual, self.count
        return phase, (subproblem.mu, subproblem.rho, delta, step.norm, *lengths)
