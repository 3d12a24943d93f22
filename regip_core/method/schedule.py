"""How rho, mu and the subproblem tolerance move: by Algorithm 3.1, or at every step while that makes progress."""

from collections import deque
from math import inf

from ..model._form import Point
from ..options import Options
from .step import Step
from .subproblem import Subproblem

# The guard: an adaptive step must bring the error below this fraction of the worst of the last few.
GUARD_MEMORY = 4
GUARD_RATE = 0.9999
# rho is cut when the regularization leaves this fraction of the violation in place.
LAG = 0.01
MU_SAFE = 1e-3


class Schedule:
    def __init__(self, options: Options, subproblem: Subproblem, adaptive: bool) -> None:
        self.options, self.subproblem = options, subproblem
        self.may_adapt = self.adaptive = adaptive
        self.tolerance = options.tol ** (1 / 3) if options.eps0 is None else options.eps0
        self.violation = self.complementarity = inf
        self._errors: deque[float] = deque(maxlen=GUARD_MEMORY)
        self.stuck = 0

    def mu_floor(self, point: Point) -> float:
        """A tenth of the mu at which the user's complementarity test would pass."""
        form = point.form
        one = min(form.objective_scale, 1.0)
        allowed = min(
            max(one, point.gradient_norm), max(one, abs(point.objective)) * min(1.0, 100 / (form.bounds or 1))
        )
        return self.subproblem.barrier.mu_for(0.1 * self.options.tol * allowed)

    def advance(self, point: Point) -> None:
        """Steps 3 to 5 of Algorithm 3.1, after a completed subproblem."""
        options, subproblem = self.options, self.subproblem
        violation, complementarity = subproblem.infeasibility(point)[0], subproblem.complementarity(point)[1]
        if violation > options.theta_rho * self.violation and point.error > options.tol:
            self.cut_rho()
        if self.complementarity == inf and options.theta_mu > 0:
            pass
        elif not complementarity < options.theta_mu * self.complementarity:
            mu = min(options.kappa_mu * subproblem.mu, subproblem.mu**options.mu_power)
            subproblem.mu = max(mu, min(subproblem.mu, self.mu_floor(point)))
        self.violation, self.complementarity = violation, complementarity
        self.tolerance *= options.kappa_eps
        self._cap_tolerance()
        if self.may_adapt and self._error(point) < GUARD_RATE * min(self._errors, default=inf):
            self.adaptive = True

    def cut_rho(self) -> None:
        self.subproblem.rho = max(self.options.kappa_rho * self.subproblem.rho, self.options.rho_min)

    def review(self, point: Point, step: Step, before: float) -> None:
        """After an adaptive step from a point whose violation was `before`: cut rho if it lags, and apply the guard."""
        subproblem = self.subproblem
        lag = subproblem.rho * step.y_total
        if lag > LAG * before and subproblem.infeasibility(point)[1] < before:
            self.cut_rho()
        error = self._error(point)
        if len(self._errors) < GUARD_MEMORY or error < GUARD_RATE * max(self._errors):
            self._errors.append(error)
        else:
            self.fall_back(point)

    def fall_back(self, point: Point) -> None:
        """Hand over to Algorithm 3.1."""
        subproblem = self.subproblem
        self.adaptive = False
        self.violation = self.complementarity = inf
        if point.form.bounds:
            mean = subproblem.complementarity(point)[0]
            subproblem.mu = max(0.8 * mean, min(MU_SAFE * self._error(point), self.options.mu0), self.mu_floor(point))
            self.tolerance = inf
            self._cap_tolerance()
        self.tolerance = min(self.tolerance, 0.5 * self._error(point))

    def _cap_tolerance(self) -> None:
        if self.options.eps_per_mu is not None:
            self.tolerance = min(self.tolerance, self.options.eps_per_mu * self.subproblem.mu)

    def _error(self, point: Point) -> float:
        """The KKT error of the scaled problem itself."""
        dual, _, _, multipliers = self.subproblem.residuals(point)
        mean = self.subproblem.complementarity(point)[0]
        return self.subproblem.infeasibility(point)[0] + (dual + mean) / max(1.0, multipliers / 100)
