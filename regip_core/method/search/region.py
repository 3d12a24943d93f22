"""The trust region of a fit. Where Gauss-Newton's step is too long, delta damps it, after Moré (1978).

A shorter step along the same line would go mostly along the directions that the data hardly determine.
"""

import numpy as np

from ..kkt.inertia import Inertia
from ..kkt.system import ROUGH
from ..subproblem._subproblem import Subproblem
from ..workspace import Workspace
from .linesearch import MERIT_NOISE, Search

# A step may be this many times the radius.
SLACK = 1.2
# A step that gains less than this share of its promise halves the radius. One that misses no more may double it.
POOR_GAIN = 0.25
# The first radius.
FIRST_RADIUS = 0.25


class Region:
    """The `radius` is the root mean square of a move along the rows, in units."""

    def __init__(self) -> None:
        self.radius, self.length = FIRST_RADIUS, 0.0

    def damp(self, work: Workspace, subproblem: Subproblem, inertia: Inertia) -> bool:
        """Factor again, by Newton's method on one over the length, until it fits. Return whether there are factors."""
        kkt, point, step, n = work.kkt, work.point, work.spare, work.point.form.n
        last = np.inf
        while True:
            kkt.blocks.aim(subproblem, point, 0.0, rows=False)
            if not kkt.solve(subproblem, point, step, ROUGH):
                if not inertia.stiffen(kkt, subproblem.rho):
                    return False
                continue
            move = step.w[:n].copy()
            self.length = float(np.sqrt(move @ move / n))
            if self.length <= SLACK * self.radius or self.length >= last:
                return True
            kkt.blocks.push(move)
            compliance, last = float(move @ kkt.solution(ROUGH)[:n] / (move @ move)), self.length
            if not compliance > 0:
                return True
            if not inertia.correct(kkt, subproblem.rho, kkt.delta + (self.length / self.radius - 1) / compliance):
                return False

    def review(self, work: Workspace, subproblem: Subproblem, search: Search) -> None:
        """Once the trial is accepted. Only on the rows does the objective's gain say how good the step was."""
        step, alpha, n = work.direction, work.trial.alpha_primal, work.point.form.n
        length, share = alpha * self.length, 1.0
        theta, phi = subproblem.merits(work.point)
        if theta <= search.filter.theta_min and -step.slope > MERIT_NOISE * abs(phi) and alpha <= 1:
            promised = -step.slope * alpha * (1 - alpha / 2) + work.kkt.delta * n * length**2 / 2
            share = (phi - subproblem.merits(work.trial.point)[1]) / promised
        if share < POOR_GAIN:
            self.radius = 0.5 * length
        elif search.has_backtracked:
            self.radius = length
        elif share > 1 - POOR_GAIN:
            self.radius = max(self.radius, 2 * length)
