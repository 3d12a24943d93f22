"""The inner solver: primal-dual Newton steps on a subproblem."""

from ..model._form import Point
from ..model.model import Model
from .kkt import NewtonSystem, NoStep
from .linesearch import LineSearch
from .monitor import Monitor
from .step import Step
from .subproblem import Subproblem

# Residuals are taken relative to multipliers whose mean exceeds this.
LARGE_MULTIPLIERS = 100.0
# A step this small, relative to x, changes nothing that a line search could see.
TINY_STEP = 1e-14
MU_MAX = 1e3
ROUGH = 1e-6


def kkt_error(subproblem: Subproblem, point: Point) -> float:
    """How far the point is from solving the subproblem."""
    dual, primal, centrality, multipliers = subproblem.residuals(point)
    return max(primal, max(dual, centrality) / max(1.0, multipliers / LARGE_MULTIPLIERS))


class Newton:
    def __init__(self, model: Model, kkt: NewtonSystem) -> None:
        self.model, self.kkt = model, kkt
        self.search = LineSearch(model, kkt)
        self.direction = Step(model.form)
        self.predictor = Step(model.form)
        self.monitor: Monitor

    def solve(self, subproblem: Subproblem, point: Point, tolerance: float) -> None:
        """Move the point until it solves the subproblem to `tolerance`, or solves the problem itself."""
        self.search.filter.entries.clear()
        while kkt_error(subproblem, point) > tolerance and not self.monitor.solved(point):
            self.step(subproblem, point)
            if self.direction.relative_norm < TINY_STEP:
                return

    def step(self, subproblem: Subproblem, point: Point, mu_floor: float | None = None) -> None:
        """One Newton step. With `mu_floor`, a predictor chooses the subproblem's mu, and a corrector follows."""
        kkt, search, direction = self.kkt, self.search, self.direction
        self.monitor.admit()
        search.trials = 0
        kkt.load(subproblem, point)
        kkt.factor(subproblem.rho)
        phase = "barrier" if mu_floor is None else "adaptive"
        if mu_floor is not None and point.form.bounds and self._predict_and_correct(subproblem, point, mu_floor):
            return self.accept(subproblem, point, phase)
        kkt.blocks.aim(subproblem, point, subproblem.mu)
        while not kkt.solve(subproblem, point, direction):
            kkt.factor(subproblem.rho, max(1e-8, 100 * kkt.delta))
            if kkt.delta > 1e20:
                raise NoStep
        if not (search.search(subproblem, point, direction) or self._lowers_error(subproblem, point)):
            raise NoStep
        self.accept(subproblem, point, phase)

    def accept(self, subproblem: Subproblem, point: Point, phase: str) -> None:
        search = self.search
        point.swap(search.trial)
        move = self.kkt.delta, self.direction.norm, search.alpha_primal, search.alpha_dual, search.trials
        self.monitor.observe(point, subproblem, phase, move)

    def _predict_and_correct(self, subproblem: Subproblem, point: Point, mu_floor: float) -> bool:
        """Mehrotra's step. If it is refused, mu is still set for a plain one."""
        kkt, predictor = self.kkt, self.predictor
        kkt.blocks.aim(subproblem, point, 0.0)
        if not kkt.solve(subproblem, point, predictor, ROUGH):
            return False
        primal, dual = 1 / max(1.0, predictor.gap_rate), 1 / max(1.0, predictor.z_rate)
        mean, _ = subproblem.complementarity(point)
        sigma = min(predictor.mean_mu(subproblem, point, primal, dual) / mean, SIGMA_MAX) ** 3
        subproblem.mu = max(min(sigma * mean, MU_MAX), mu_floor)
        self.search.filter.entries.clear()
        kkt.blocks.aim(
            subproblem, point, subproblem.mu, predictor, 1.0 if min(primal, dual) > SHARE else min(primal, dual)
        )
        return kkt.solve(subproblem, point, self.direction) and self.search.search(
            subproblem, point, self.direction, LEAST
        )

    def _lowers_error(self, subproblem: Subproblem, point: Point) -> bool:
        """Where noise or the filter defeats the search, the full step may still bring the KKT residuals down."""
        search = self.search
        if not (
            search.visit(subproblem, point, self.direction, *search.longest(subproblem, self.direction))
            and search.complete(subproblem)
        ):
            return False
        search.filter.entries.clear()
        return kkt_error(subproblem, search.trial) < 0.9 * kkt_error(subproblem, point)


SIGMA_MAX = 1.0
SHARE = 0.1
LEAST = 0.6
