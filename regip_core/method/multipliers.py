"""Better multipliers for a given x."""

import numpy as np

from ..model._form import Point
from .newton import Newton
from .subproblem import Subproblem


def polish(newton: Newton, subproblem: Subproblem, point: Point) -> None:
    """Where progress has ended, lower the error with x held, if other multipliers can.

    Dependent rows let y drift along their null space until rounding spoils stationarity, and the least-norm y does not.
    An active bound's z can take up its variable's residual exactly.
    """
    form, kkt, step, trial = point.form, newton.kkt, newton.direction, newton.search.trial
    for refit in (False, True) if form.m else (False,):
        trial.copy(point)
        if refit:
            trial.y[:] = 0.0
            trial.z[:] = 1e-100
            kkt.prepare(trial)
            for round in range(2):
                trial.measure()
                kkt.blocks.least_squares(subproblem, trial)
                kkt.blocks.hold(point, 1e10)
                if not ((round or kkt.factor_with(PRHO, 0.0)) and kkt.solve(subproblem, trial, step)):
                    return
                trial.y[:] += step.y
            trial.measure()
        residual = np.r_[trial.gradient + trial.jty, -trial.y][form.index]
        active = point.gap < point.z
        trial.z[:] = np.where(active, np.maximum(form.sign * residual, 1e-100), 1e-100)
        trial.y[(np.bincount(form.index, active, form.size) == 0)[form.n :] & (form.lower < form.upper)[form.n :]] = 0.0
        if trial.measure() < point.error:
            point.copy(trial)


PRHO = 1e-14
