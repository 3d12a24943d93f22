"""The trust region of a fit. Where Gauss-Newton's step is too long, delta damps it, after Moré (1978).

A shorter step along the same line would go mostly along the directions that the data hardly determine.
"""

import numpy as np

from ..kkt._step import Step
from ..kkt.inertia import Inertia
from ..kkt.system import ROUGH
from ..subproblem._subproblem import Subproblem
from ..verdicts.evidence import LIKELY_ERROR
from ..verdicts.judge import CLEARLY_LOWER, MINUTE_STEP, OWN_TOLERANCE
from ..workspace import Workspace
from .bending import ENOUGH_GAIN, promise
from .linesearch import MERIT_NOISE, Search

# The first radius, in units.
FIRST_RADIUS = 0.25
# A step fits the radius within this factor.
SLACK = 1.2
# A step that gains less than this share of its promise halves the radius. One that gains enough may double it.
POOR_GAIN = 0.25
# Each step first tries this share of the last damping. Within a step, it falls by at most the square at a time.
DAMPING_CUT = 0.1
# Damping is cut further only while it holds back this share of the step's gain.
LOST_GAIN = 1e-3


class Region:
    """`radius` and `length` are root mean squares of a move along the rows, in units. `damping` is the last delta.

    Damping is kept for as long as it costs no gain. Without it, the errors of the slopes would fill the radius with
    moves that change nothing, such as a turn of a whole scene.
    """

    def __init__(self) -> None:
        self.radius, self.length, self.damping = FIRST_RADIUS, 0.0, 0.0
        self.has_collapsed = False  # far below the units, while the steps still promise much

    def factor(self, work: Workspace, subproblem: Subproblem, inertia: Inertia) -> bool:
        """With a delta that suits the radius, by Newton's method on one over the length. Return if there is one."""
        kkt, step, n = work.kkt, work.spare, work.point.form.n
        errors = work.model.uncertainty(work.point, of_slopes=True)
        delta, may_fall, longest = self.damping * DAMPING_CUT, True, np.inf
        while inertia.correct(kkt, subproblem.rho, delta):
            kkt.blocks.aim(subproblem, work.point, 0.0, rows=False)
            while not kkt.solve(subproblem, work.point, step, ROUGH):
                if not inertia.stiffen(kkt, subproblem.rho):
                    return False
            move = step.w[:n].copy()
            self.length, self.damping = float(np.sqrt(move @ move / n)), kkt.delta
            feigned = 0.0 if errors is None else LIKELY_ERROR * float(errors @ abs(move))
            wanted = self._wanted_length(step, feigned, may_fall and kkt.delta == delta)
            if wanted is None or not self.length < longest:
                return True
            kkt.blocks.push(move)
            compliance = float(move @ kkt.solution(ROUGH)[:n] / (move @ move))
            if not compliance > 0:
                return True
            delta = max(kkt.delta + (self.length / wanted - 1) / compliance, DAMPING_CUT**2 * kkt.delta)
            may_fall = wanted > self.length
            longest = np.inf if may_fall else self.length
        return False

    def _wanted_length(self, step: Step, feigned: float, may_grow: bool) -> float | None:
        """None if the step will do. The errors of differences could feign so much of its gain."""
        if abs(step.change) < feigned and step.norm > OWN_TOLERANCE * MINUTE_STEP:
            return min(self.length * DAMPING_CUT**2, self.radius)
        if self.length > SLACK * self.radius:
            return self.radius
        held_back = self.damping * step.form.n * self.length**2
        is_held = SLACK * self.length < self.radius and held_back > LOST_GAIN * abs(step.change) + feigned
        return self.radius if may_grow and is_held else None

    def review(self, work: Workspace, subproblem: Subproblem, search: Search) -> None:
        """Once the trial is accepted. Only on the rows does the objective's gain say how good the step was."""
        step, alpha = work.direction, work.trial.alpha_primal
        length, share = alpha * self.length, 1.0
        theta, phi = subproblem.merits(work.point)
        if theta <= search.filter.theta_min and step.slope < 0 and alpha <= 1:
            promised, new = promise(step, alpha, work.kkt.delta), work.trial.point
            if -step.slope > MERIT_NOISE * abs(phi):
                share = (phi - subproblem.merits(new)[1]) / promised
            elif not step.form.m:  # the slopes still show a gain that is lost in the values
                bend = np.nan_to_num(new.gradient - work.point.gradient) @ step.w[: step.form.n]
                share = -alpha * (step.slope + float(bend) / 2) / promised
        if share < POOR_GAIN:
            self.radius = 0.5 * length
            self.has_collapsed = length < MINUTE_STEP and -step.slope > CLEARLY_LOWER * abs(phi)
        elif search.has_backtracked:
            self.radius = length
        elif share >= ENOUGH_GAIN:
            self.radius = max(self.radius, 2 * length)
