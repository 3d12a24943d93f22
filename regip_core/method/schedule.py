"""How rho, mu and the subproblem tolerance move: by Algorithm 3.1, or at every step while that makes progress."""

from collections import deque
from math import inf

from ..model._form import Point
from ..options import Options
from .newton import kkt_error
from .step import Step
from .subproblem import Subproblem

# The guard: an adaptive step must bring the error below this fraction of the worst of the last few.
GUARD_MEMORY = 4
GUARD_RATE = 0.9999
RETURN = 0.5
# rho is cut when the regularization leaves this fraction of the violation in place.
LAG = 0.01
MU_SAFE = 1e-3
MU_CUT = 0.1
MU_ERR = 0.1
MU_POW = 1.5
BIG = 1e30
FIRST_FLOOR = True


class Schedule:
    def __init__(self, options: Options, subproblem: Subproblem, point: Point, adaptive: bool) -> None:
        self.options, self.subproblem = options, subproblem
        self.may_adapt = self.adaptive = adaptive
        self.tolerance = options.tol ** (1 / 3) if options.eps0 is None else options.eps0
        self.violation = self.complementarity = inf
        self._errors: deque[float] = deque(maxlen=GUARD_MEMORY)
        self._threshold = self._mu_ceiling = inf
        self._assess(point)
        self.surprise = self.residual if FIRST_FLOOR else 0.0

    def final_mu(self, point: Point) -> float:
        """A tenth of the mu at which the user's complementarity test would pass."""
        form = point.form
        one = min(form.objective_scale, 1.0)
        summed = max(one, abs(point.objective)) * min(1.0, 100 / (form.bounds or 1))
        return self.subproblem.barrier.mu_for(0.1 * self.options.tol * min(max(one, point.gradient_norm), summed))

    def mu_floor(self, point: Point) -> float:
        return max(self.final_mu(point), min(MU_CUT * self.mean, MU_ERR * self.surprise**MU_POW))

    def advance(self, point: Point) -> None:
        """Steps 3 to 5 of Algorithm 3.1, after a completed subproblem."""
        options, subproblem = self.options, self.subproblem
        violation, complementarity = subproblem.infeasibility(point)[0], subproblem.complementarity(point)[1]
        if violation > options.theta_rho * self.violation and self._violation_matters(point):
            self.cut_rho()
        if options.theta_mu == 0 or complementarity > options.theta_mu * self.complementarity:
            mu = min(options.kappa_mu * subproblem.mu, min(subproblem.mu, 1.0) ** options.mu_power if subproblem.mu < 1 else inf)
            subproblem.mu = max(mu, min(subproblem.mu, self.final_mu(point)))
        self.violation, self.complementarity = violation, complementarity
        self.tolerance *= options.kappa_eps
        self._cap_tolerance()
        if self.may_adapt and (error := self._assess(point)) < self._threshold:
            self.adaptive = True
            self.surprise = self.residual
            self._errors.clear()
            self._errors.extend([error] * REFILL)

    def cut_rho(self) -> None:
        self.subproblem.rho = max(self.options.kappa_rho * self.subproblem.rho, self.options.rho_min)

    def _violation_matters(self, point: Point) -> bool:
        return max(point.primal_error, point.complementarity_error) > 0.1 * self.options.tol

    def review(self, point: Point, step: Step, primal: float, dual: float) -> None:
        """After an adaptive step of these lengths: cut rho if it lags, and apply the guard."""
        before, old_primal, old_dual = self.total, self.primal, self.dual
        error = self._assess(point)
        self.surprise = max(
            self.primal - (1 - min(primal, 1)) * old_primal, self.dual - (1 - min(primal, dual)) * old_dual, 0.0
        )
        if step.lag > LAG * before and self.total < before and self._violation_matters(point):
            self.cut_rho()
        if len(self._errors) < GUARD_MEMORY or error < GUARD_RATE * max(self._errors):
            self._errors.append(error)
        else:
            self.fall_back(point)

    def fall_back(self, point: Point) -> None:
        """Hand over to Algorithm 3.1."""
        subproblem = self.subproblem
        error = self._assess(point)
        self.adaptive = False
        self._threshold = RETURN * min(self._threshold, error, *self._errors)
        self.violation = self.complementarity = inf
        mu = min(max(0.8 * self.mean, min(MU_SAFE * error, self.options.mu0)), self._mu_ceiling)
        subproblem.mu = max(mu, self.final_mu(point))
        self._mu_ceiling = CEILING * subproblem.mu
        self.tolerance = 0.5 * kkt_error(subproblem, point)
        if point.form.bounds:
            self._cap_tolerance()

    def _cap_tolerance(self) -> None:
        if self.options.eps_per_mu is not None:
            self.tolerance = min(self.tolerance, self.options.eps_per_mu * self.subproblem.mu)

    def _assess(self, point: Point) -> float:
        """The KKT error of the scaled problem itself."""
        subproblem = self.subproblem
        self.dual, _, _, multipliers = subproblem.residuals(point)
        self.primal, self.total, _ = subproblem.infeasibility(point)
        self.mean = subproblem.complementarity(point)[0]
        self.residual = max(self.primal, self.dual)
        return self.primal + (self.dual + self.mean) / max(1.0, multipliers / BIG)


REFILL = 1
CEILING = 1.0
