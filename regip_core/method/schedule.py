"""How rho, mu and the subproblem tolerance move: by Algorithm 3.1, or at every step while that makes progress."""

from collections import deque
from math import inf

from ..model._form import Point
from ..options import Options
from .newton import kkt_error
from .step import Step
from .subproblem import Subproblem

# The guard: an adaptive step must bring the error below this fraction of the worst of the last few.
GUARD_MEMORY, GUARD_MEMORY_IF_EXACT, GUARD_RATE = 4, 12, 0.9999
# Adaptive steps resume once the error is below this fraction of its least value before any earlier hand-over.
RETURN = 0.5
# At a hand-over mu is this share of the mean complementarity. Far below the error it is raised, within limits.
MU_SHARE, MU_PER_ERROR, MU_RAISE = 0.8, 1e-3, 100.0
# An adaptive mu falls by at most this factor, unless what the linearization missed, to this power, allows more.
MU_CUT, SURPRISE_POWER = 0.1, 1.5
# It does not fall after a step that needed a delta and left this share of the dual error. Such steps head for no point
# of the central path yet, and a mu that ran ahead of them would jam the later ones at the bounds.
DAMPED = 0.5
# A step that was cut short counts only at a violation below this; elsewhere the rows held it back, and not delta.
DAMPED_VIOLATION = 1e-3
# rho is cut, by a factor in this range, once it holds back this fraction of a step's gain in feasibility.
LAG, RHO_CUTS = 1e-3, (0.01, 0.1)
# But not after a step that multiplied the violation by this much, since rho was not what spoilt that one.
SPOILT = 2.0
# One row's lag is lost among many. It shows as a worst violation that a step moves by only this share of its aim.
UNMOVED = 0.05
# The last mu is small enough for multipliers up to this size, where the barrier makes that matter.
LARGE_Z = 1e6
# No mu asks for a subproblem to be solved below this.
NOISE = 1e-11


class Schedule:
    def __init__(self, options: Options, subproblem: Subproblem, point: Point, adaptive: bool) -> None:
        self.options, self.subproblem = options, subproblem
        # Mehrotra's rules are made for the logarithm.
        self.may_adapt = self.adaptive = adaptive and options.barrier == "log"
        self.tolerance = options.tol ** (1 / 3) if options.eps0 is None else options.eps0
        self.violation = self.complementarity = inf
        self._errors: deque[float] = deque(maxlen=GUARD_MEMORY)
        self._threshold = self._mu_ceiling = inf
        self._mu_held = 0.0
        self._assess(point)
        self.surprise = max(self.primal, self.dual)

    def advance(self, point: Point) -> None:
        """Steps 3 to 5 of Algorithm 3.1, after a completed subproblem."""
        options, subproblem = self.options, self.subproblem
        violation, complementarity = subproblem.infeasibility(point)[0], subproblem.complementarity(point)[1]
        if violation > options.theta_rho * self.violation:
            self._cut_rho(point, options.kappa_rho)
        if options.theta_mu == 0 or complementarity > options.theta_mu * self.complementarity:
            mu = subproblem.mu * min(options.kappa_mu, min(subproblem.mu, 1.0) ** (options.mu_power - 1))
            subproblem.mu = max(mu, min(subproblem.mu, self.final_mu(point)))
        self.violation, self.complementarity = violation, complementarity
        self.tolerance = max(options.kappa_eps * self.tolerance, min(self.tolerance, options.tol))
        self._cap_tolerance()
        if self.may_adapt and (error := self._assess(point)) < self._threshold:
            self.adaptive, self.surprise = True, max(self.primal, self.dual)
            self._errors.clear()
            self._errors.append(error)

    def relax_guard(self) -> None:
        """Where the model is exact, a rise of the error comes only from unequal step lengths, and passes."""
        self._errors = deque(self._errors, maxlen=GUARD_MEMORY_IF_EXACT)

    def mu_floor(self, point: Point) -> float:
        """The least mu that an adaptive step may aim at."""
        if not point.form.bounds:
            return 0.0
        cut = MU_CUT * min(self.mean, min(self.surprise, 1e100) ** SURPRISE_POWER)
        return max(self.final_mu(point), self._mu_held, cut)

    def review(self, point: Point, step: Step, primal: float, dual: float, delta: float) -> None:
        """After an adaptive step of these lengths: cut rho if it lags, and apply the guard."""
        before, old_primal, old_dual, old_error = self.total, self.primal, self.dual, self.primal_error
        error = self._assess(point)
        primal = min(primal, 1.0)
        self.surprise = max(
            self.primal - (1 - primal) * old_primal, self.dual - (1 - min(primal, dual)) * old_dual, 0.0
        )
        damped = delta > 0 and (primal == 1 or point.primal_error < DAMPED_VIOLATION)
        self._mu_held = self.mean if damped and self.dual > DAMPED * old_dual else 0.0
        if step.lag > LAG * before and self.total < SPOILT * before:
            self._cut_rho(point, min(max(LAG * before / step.lag, RHO_CUTS[0]), RHO_CUTS[1]))
        elif abs(point.primal_error - old_error) < UNMOVED * primal * old_error:
            self._cut_rho(point, RHO_CUTS[0])
        if len(self._errors) < (self._errors.maxlen or 0) or error < GUARD_RATE * max(self._errors):
            self._errors.append(error)
        else:
            self.fall_back(point)

    def fall_back(self, point: Point) -> None:
        """Hand over to Algorithm 3.1, at a mu no larger than at any earlier hand-over."""
        subproblem = self.subproblem
        error = self._assess(point)
        self.adaptive, self._mu_held = False, 0.0
        self._threshold = RETURN * min(self._threshold, error, *self._errors)
        self.violation = self.complementarity = inf
        raised = min(MU_PER_ERROR * error, self.options.mu0, MU_RAISE * self.mean or inf)
        mu = min(max(MU_SHARE * self.mean, raised), self._mu_ceiling)
        subproblem.mu = self._mu_ceiling = max(mu, self.final_mu(point))
        self.tolerance = 0.5 * kkt_error(subproblem, point)
        if point.form.bounds:
            self._cap_tolerance()

    def final_mu(self, point: Point) -> float:
        """A tenth of the mu at which the user's complementarity test would pass."""
        form = point.form
        one = min(form.objective_scale, 1.0)
        summed = max(one, abs(point.objective)) * min(1.0, 100 / (form.bounds or 1))
        product = 0.1 * self.options.tol * min(max(one, point.gradient_norm), summed)
        return self.subproblem.barrier.mu_for(product, LARGE_Z)

    def _cut_rho(self, point: Point, factor: float) -> None:
        """A violation that the user's test cannot see is no reason to."""
        if max(point.primal_error, point.complementarity_error) > 0.1 * self.options.tol:
            self.subproblem.rho = max(factor * self.subproblem.rho, self.options.rho_min)

    def _cap_tolerance(self) -> None:
        if self.options.eps_per_mu is not None:
            self.tolerance = min(self.tolerance, max(self.options.eps_per_mu * self.subproblem.mu, NOISE))

    def _assess(self, point: Point) -> float:
        """The KKT error of the scaled problem itself."""
        subproblem = self.subproblem
        self.dual, self.primal_error = subproblem.residuals(point)[0], point.primal_error
        self.primal, self.total, _ = subproblem.infeasibility(point)
        self.mean = subproblem.complementarity(point)[0]
        return self.primal + self.dual + self.mean
