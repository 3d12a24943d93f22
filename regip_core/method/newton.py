"""The inner solver: primal-dual Newton steps on a subproblem."""

from math import inf

from ..model._form import Point
from ..model.model import Model
from .kkt import ACCURATE, NewtonSystem, NoStep
from .linesearch import LineSearch
from .monitor import Monitor
from .step import Step
from .subproblem import Subproblem

# Residuals are taken relative to multipliers whose mean exceeds this.
LARGE_MULTIPLIERS = 100.0
# A step this small, relative to x, changes nothing that a line search could see.
TINY_STEP = 1e-14
# A slope this small, relative to f, is lost in its noise. The step must then cut the KKT error by this factor.
NOISE, ERROR_CUT = 1e-11, 0.9

# Mehrotra's step: the cap on mu, and the length below which a corrector gives way.
MU_MAX, LEAST = 1e3, 0.6
# Far from a solution, a corrector needs less refinement.
ACCURACY_PER_ERROR, LOOSEST = 1e-4, 1e-7
# The second-order term is that of a full predictor. After one that is blocked it is scaled by its length; and by the
# square of that after one that is only short, where the functions bend too.
BLOCKED_PREDICTOR, SHORT_PREDICTOR = 0.1, 0.3

# The watchdog starts after this many shortened steps, and lets x and f grow this much. It takes the first number of
# steps on trust, and up to the second while each cuts the violation to WATCH_RATE.
WATCH_AFTER, WATCH_REACH, WATCH_RISE = 4, 1e3, 1e20
WATCH_STEPS, WATCH_RATE = (3, 8), 0.25

# A step crawls if it removes less than this fraction of the violation. A run of such steps is a failure; a far
# longer one where the model is exact, and so no step is wasted.
CRAWL, CRAWL_STEPS, CRAWL_STEPS_IF_EXACT = 0.02, 6, 30
# A sound step that only the bounds cut short, to no less than STUCK, counts for this much: such a jam often loosens.
BLOCKED, STUCK = 0.3, 1e-3


def kkt_error(subproblem: Subproblem, point: Point) -> float:
    """How far the point is from solving the subproblem."""
    dual, primal, centrality, multipliers = subproblem.residuals(point)
    return max(primal, max(dual, centrality) / max(1.0, multipliers / LARGE_MULTIPLIERS))


class Newton:
    """`closing` counts the latest full steps that needed a delta and were shorter than the one before.

    `exact` says that the problem is its own quadratic model, so that neither a large mu nor short steps lead astray.
    """

    def __init__(self, model: Model, kkt: NewtonSystem) -> None:
        self.model, self.kkt = model, kkt
        self.search = LineSearch(model, kkt)
        self.direction = Step(model.form)
        self.predictor = Step(model.form)
        self.monitor: Monitor

    def restart(self, violation: float) -> None:
        self.search.restart(violation)
        self.shortened, self.closing, self.crawled = 0, 0, 0.0
        self.watch_after, self.last_norm, self.exact = WATCH_AFTER, 0.0, False

    def solve(self, subproblem: Subproblem, point: Point, tolerance: float) -> None:
        """Move the point until it solves the subproblem to `tolerance`, or solves the problem itself."""
        self.search.filter.entries.clear()
        while True:
            self.step(subproblem, point)
            if (
                kkt_error(subproblem, point) <= tolerance
                or self.monitor.solved(point)
                or (self.direction.relative_norm < TINY_STEP and self.search.alpha_dual == 1)
            ):
                return

    def step(self, subproblem: Subproblem, point: Point, mu_floor: float | None = None) -> None:
        """One Newton step. With `mu_floor`, a predictor chooses the subproblem's mu, and a corrector follows."""
        search, violation = self.search, subproblem.infeasibility(point)[1]
        self._factor(subproblem, point)
        if mu_floor is None or not point.form.bounds or not self._predict_and_correct(subproblem, point, mu_floor):
            self._aim(subproblem, point)
            if self.shortened >= self.watch_after and self._watchdog(subproblem, point):
                return
            noisy = abs(self.direction.slope) < NOISE * abs(point.objective)
            if not (
                (noisy and self._lowers_error(subproblem, point))
                or search.search(subproblem, point, self.direction)
                or (not noisy and self._lowers_error(subproblem, point))
            ):
                raise NoStep
            self.shortened += search.shortened
        self.accept(subproblem, point, "barrier" if mu_floor is None else "adaptive")
        self._take_stock(point, violation)

    def accept(self, subproblem: Subproblem, point: Point, phase: str) -> None:
        search = self.search
        point.swap(search.trial)
        move = self.kkt.delta, self.direction.norm, abs(search.alpha_primal), search.alpha_dual, search.trials
        self.monitor.observe(point, subproblem, phase, move)

    def _take_stock(self, point: Point, violation: float) -> None:
        """Count steps that close in on a saddle, and give up on those that crawl towards feasibility."""
        direction, alpha = self.direction, min(self.search.alpha_primal, 1.0)
        self.closing = self.closing + (direction.norm < self.last_norm) if self.kkt.delta and alpha == 1 else 0
        self.last_norm = direction.norm
        if point.primal_error > self.monitor.acceptable_tol and alpha * (1 - direction.slip / (violation or 1)) < CRAWL:
            blocked = STUCK < alpha < CRAWL and not (self.kkt.delta or self.search.shortened)
            self.crawled += BLOCKED if blocked else 1
            if self.crawled >= (CRAWL_STEPS_IF_EXACT if self.exact else CRAWL_STEPS):
                self.crawled = 0
                raise NoStep
        elif self.crawled:
            self.crawled = max(0, self.crawled - 2)

    def _factor(self, subproblem: Subproblem, point: Point) -> None:
        self.monitor.admit()
        self.search.trials = 0
        self.kkt.load(subproblem, point)
        self.kkt.factor(subproblem.rho)

    def _aim(self, subproblem: Subproblem, point: Point) -> None:
        kkt = self.kkt
        kkt.blocks.aim(subproblem, point, subproblem.mu)
        while not kkt.solve(subproblem, point, self.direction):
            kkt.stiffen(subproblem.rho)

    def _predict_and_correct(self, subproblem: Subproblem, point: Point, mu_floor: float) -> bool:
        """Mehrotra's step. If it is refused, mu is still set for a plain one."""
        kkt, predictor = self.kkt, self.predictor
        kkt.blocks.aim(subproblem, point, 0.0)
        if not kkt.solve(subproblem, point, predictor, inf):  # it only guides, so it is not refined
            return False
        primal, dual = 1 / max(1.0, predictor.gap_rate), 1 / max(1.0, predictor.z_rate)
        mean, _ = subproblem.complementarity(point)
        sigma = min(predictor.mean_mu(subproblem, point, primal, dual) / mean, 1.0) ** 3
        if not sigma >= 0:
            return False
        subproblem.mu = max(min(sigma * mean, inf if self.exact else MU_MAX), mu_floor)
        self.search.filter.entries.clear()
        share = min(primal, dual)
        if share > BLOCKED_PREDICTOR:
            share = 1.0 if share > SHORT_PREDICTOR or self.exact else share * share
        kkt.blocks.aim(subproblem, point, subproblem.mu, predictor, share)
        accuracy = min(max(ACCURACY_PER_ERROR * point.error, ACCURATE), LOOSEST)
        return kkt.solve(subproblem, point, self.direction, accuracy) and self.search.search(
            subproblem, point, self.direction, LEAST
        )

    def _lowers_error(self, subproblem: Subproblem, point: Point) -> bool:
        """Where noise or the filter defeats the search, the full step may still bring the KKT residuals down."""
        search = self.search
        if not search.take_longest(subproblem, point, self.direction):
            return False
        search.filter.entries.clear()
        return kkt_error(subproblem, search.trial) < ERROR_CUT * kkt_error(subproblem, point)

    def _watchdog(self, subproblem: Subproblem, point: Point) -> bool:
        """Take a few full steps on trust. Unless one improves on where they began, go back there and aim again."""
        search, direction = self.search, self.direction
        anchor = Point(point.form)
        anchor.copy(point)
        theta, phi = subproblem.merits(point)
        slope, alpha = direction.slope, search.longest(subproblem, direction)[0]
        violation = theta
        for count in range(WATCH_STEPS[1]):
            try:
                if count:
                    self._factor(subproblem, point)
                    self._aim(subproblem, point)
            except NoStep:
                break
            if not search.take_longest(subproblem, point, direction):
                break
            trial = search.trial
            if trial.x_norm > WATCH_REACH * (1 + anchor.x_norm) or trial.objective > WATCH_RISE * (1 + abs(phi)):
                break
            self.accept(subproblem, point, "watchdog")
            (violation, objective), before = subproblem.merits(point), violation
            if self.monitor.solved(point) or search.filter.accepts(theta, phi, slope, alpha, violation, objective):
                self.watch_after, self.shortened = WATCH_AFTER, WATCH_AFTER - (count > 0)
                return True
            if count + 1 >= WATCH_STEPS[0] and not violation < WATCH_RATE * before:
                break
        point.copy(anchor)
        self.watch_after, self.shortened = 2 * self.watch_after, 0
        self._factor(subproblem, point)
        self._aim(subproblem, point)
        return False
