"""Second-order corrections for the residuals of a fit, which let a step follow a curved valley."""

from typing import cast

import numpy as np

from ...model.residuals.model import FitModel
from ..kkt._step import Step
from ..subproblem._subproblem import Subproblem
from ..workspace import Workspace
from .trial import longest

# A step is corrected while it gains less than this share of its promise,
ENOUGH_GAIN = 0.75
# at most this often.
MOST_BENDS = 2
# A correction beyond this share of the step shows that the residuals are far from quadratic along it.
LONGEST_BEND = 0.5
# A promise below this share of the objective may be noise.
LEAST_PROMISE = 1e-9


def promise(step: Step, alpha: float, delta: float) -> float:
    """What the quadratic model, without its damping, gains along this share of the step."""
    move = step.w[: step.form.n]
    return -step.slope * alpha * (1 - alpha / 2) + delta * alpha**2 * float(move @ move) / 2


def bend(work: Workspace, subproblem: Subproblem, phi: float) -> None:
    """Solve again for what the linearized residuals missed at the trial. The trial becomes the lowest point found."""
    kkt, trial, step, bent, n = work.kkt, work.trial, work.direction, work.spare, work.point.form.n
    alpha, right = trial.alpha_primal, kkt.blocks.right[:n].copy()
    promised = promise(step, alpha, kkt.delta)
    for _ in range(MOST_BENDS if promised > LEAST_PROMISE * abs(phi) + step.form.bounds * subproblem.mu else 0):
        if phi - (reached := subproblem.merits(trial.point)[1]) >= ENOUGH_GAIN * promised:
            return
        kkt.blocks.right[:n] = right - cast(FitModel, work.model).missed_slope(work.point, trial.point) / alpha
        is_solved = kkt.solve(subproblem, work.point, bent)
        kkt.blocks.right[:n] = right
        if not (is_solved and np.linalg.norm(bent.w[:n] - step.w[:n]) <= LONGEST_BEND * np.linalg.norm(step.w[:n])):
            return
        if longest(bent.gap_rate, subproblem.mu) < alpha:
            return
        before = trial.point.clone()
        dual = min(trial.alpha_dual, longest(bent.z_rate, subproblem.mu))
        if not (trial.visit(subproblem, bent, alpha, dual, dual) and subproblem.merits(trial.point)[1] < reached):
            trial.go_back(before, alpha)
            return
