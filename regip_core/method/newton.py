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
SIGMA_MAX = 1.0
SHARE = 0.1
LEAST = 0.6
WATCH_AFTER = 4
WATCH_STEPS = 3
CRAWL = 0.02
NOISE = 1e-11
GONDZIO = 0
KEEP_FILTER = False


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

    def restart(self, violation: float) -> None:
        self.search.filter.restart(violation)
        self.shortened = self.crawled = self.closing = 0
        self.last_norm = 0.0
        self.watch_after = WATCH_AFTER
        self.mu_max = MU_MAX

    def solve(self, subproblem: Subproblem, point: Point, tolerance: float) -> None:
        """Move the point until it solves the subproblem to `tolerance`, or solves the problem itself."""
        self.search.filter.entries.clear()
        while True:
            self.step(subproblem, point)
            if (
                kkt_error(subproblem, point) <= tolerance
                or self.monitor.solved(point)
                or self.direction.relative_norm < TINY_STEP
            ):
                return

    def step(self, subproblem: Subproblem, point: Point, mu_floor: float | None = None) -> None:
        """One Newton step. With `mu_floor`, a predictor chooses the subproblem's mu, and a corrector follows."""
        search, direction = self.search, self.direction
        phase = "barrier" if mu_floor is None else "adaptive"
        self._factor(subproblem, point)
        self.violation = subproblem.infeasibility(point)[1]
        if mu_floor is None or not point.form.bounds or not self._predict_and_correct(subproblem, point, mu_floor):
            self._aim(subproblem, point)
            if self.shortened >= self.watch_after:
                if self._watchdog(subproblem, point):
                    return
                self._factor(subproblem, point)
                self._aim(subproblem, point)
            noisy = abs(direction.slope) < NOISE * abs(point.objective)
            if not (
                (noisy and self._lowers_error(subproblem, point))
                or search.search(subproblem, point, direction)
                or (not noisy and self._lowers_error(subproblem, point))
            ):
                raise NoStep
            self.shortened += search.shortened
        self.accept(subproblem, point, phase)
        if self.kkt.delta and search.alpha_primal < HOLD_BELOW:
            self.kkt.decay = HOLD
        if self.kkt.delta and search.alpha_primal >= 1 and direction.norm < SADDLE * self.last_norm:
            self.closing += 1
        elif not self.kkt.delta or search.alpha_primal < 1:
            self.closing = 0
        self.last_norm = direction.norm
        gain = min(search.alpha_primal, 1.0) * (1 - direction.lag / (self.violation or 1.0))
        if gain < CRAWL and point.primal_error > self.monitor.acceptable_tol:
            self.crawled += 1
            if self.crawled >= self.patience:
                self.crawled = 0
                raise NoStep
        else:
            self.crawled = max(0, self.crawled - CRAWL_HEAL)

    def _factor(self, subproblem: Subproblem, point: Point) -> None:
        self.monitor.admit()
        self.search.trials = 0
        self.kkt.load(subproblem, point)
        self.kkt.factor(subproblem.rho)

    def _aim(self, subproblem: Subproblem, point: Point) -> None:
        kkt = self.kkt
        kkt.blocks.aim(subproblem, point, subproblem.mu)
        while not kkt.solve(subproblem, point, self.direction):
            kkt.factor(subproblem.rho, max(1e-8, 100 * kkt.delta))
            if kkt.delta > 1e20:
                raise NoStep

    def accept(self, subproblem: Subproblem, point: Point, phase: str) -> None:
        search = self.search
        point.swap(search.trial)
        move = self.kkt.delta, self.direction.norm, search.alpha_primal, search.alpha_dual, search.trials
        self.monitor.observe(point, subproblem, phase, move)

    def _watchdog(self, subproblem: Subproblem, point: Point) -> bool:
        """Take a few full steps on trust. Unless one improves on where they began, go back there."""
        search, direction = self.search, self.direction
        anchor = Point(point.form)
        anchor.copy(point)
        theta, phi = subproblem.merits(point)
        slope, alpha = direction.slope, search.longest(subproblem, direction)[0]
        self.shortened = 0
        for count in range(WATCH_STEPS):
            if count:
                self._factor(subproblem, point)
                self._aim(subproblem, point)
            if not search.take_longest(subproblem, point, direction) or search.trial.x_norm > 1e3 * (1 + anchor.x_norm):
                break
            self.accept(subproblem, point, "watchdog")
            if self.monitor.solved(point) or search.accepts(theta, phi, slope, alpha, *subproblem.merits(point)):
                self.watch_after = WATCH_AFTER
                self.shortened = WATCH_AFTER if count == 0 else WATCH_AFTER - WATCH_AGAIN
                return True
        point.copy(anchor)
        self.watch_after *= 2
        return False

    def _predict_and_correct(self, subproblem: Subproblem, point: Point, mu_floor: float) -> bool:
        """Mehrotra's step. If it is refused, mu is still set for a plain one."""
        kkt, predictor, direction = self.kkt, self.predictor, self.direction
        kkt.blocks.aim(subproblem, point, 0.0)
        if not kkt.solve(subproblem, point, predictor, ROUGH):
            return False
        primal, dual = 1 / max(1.0, predictor.gap_rate), 1 / max(1.0, predictor.z_rate)
        mean, _ = subproblem.complementarity(point)
        sigma = min(predictor.mean_mu(subproblem, point, primal, dual) / mean, SIGMA_MAX) ** 3
        subproblem.mu = mu = max(min(sigma * mean, self.mu_max), mu_floor)
        if not KEEP_FILTER:
            self.search.filter.entries.clear()
        share = min(primal, dual)
        kkt.blocks.aim(subproblem, point, mu, predictor, 1.0 if share > SHARE else share)
        if not kkt.solve(subproblem, point, direction):
            return False
        for _ in range(GONDZIO):
            primal, dual = 1 / max(1.0, direction.gap_rate), 1 / max(1.0, direction.z_rate)
            if min(primal, dual) > G_ENOUGH:
                break
            kkt.blocks.recentre(
                subproblem,
                point,
                direction,
                min(1.0, G_MUL * primal + G_ADD),
                min(1.0, G_MUL * dual + G_ADD),
                0.1 * mu,
                10 * mu,
            )
            if not kkt.solve(subproblem, point, predictor):
                break
            if 1 / max(1.0, predictor.gap_rate) + 1 / max(1.0, predictor.z_rate) < 1.01 * (primal + dual):
                return self.search.search(subproblem, point, direction, LEAST, False)
            direction.swap(predictor)
        return self.search.search(subproblem, point, direction, LEAST)

    def _lowers_error(self, subproblem: Subproblem, point: Point) -> bool:
        """Where noise or the filter defeats the search, the full step may still bring the KKT residuals down."""
        search = self.search
        if not search.take_longest(subproblem, point, self.direction):
            return False
        search.filter.entries.clear()
        return kkt_error(subproblem, search.trial) < 0.9 * kkt_error(subproblem, point)


CRAWL_HEAL = 2
WATCH_AGAIN = 1
G_ENOUGH, G_MUL, G_ADD = 0.8, 1.5, 0.2
HOLD_BELOW, HOLD, SADDLE = 0.0, 2.0, 1.0
