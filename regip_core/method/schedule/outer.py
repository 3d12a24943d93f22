"""The rules of Algorithm 3.1 for the estimate of y, rho, mu and the tolerance epsilon."""

from math import inf

from ...model._form import Point
from ...options import Options
from .._copying import copied
from ..kkt._step import Step
from ..subproblem._subproblem import Residuals, Subproblem

# Wächter and Biegler (2006), eq. (6): residuals are taken relative to multipliers whose mean exceeds this.
LARGE_MULTIPLIERS = 100.0
# A step this small, relative to x, changes nothing that a line search could see.
TINY_STEP = 1e-14
# mu and rho aim at errors of this share of the tolerance.
TOLERANCE_SHARE = 0.1
# rho is cut once it holds back this share of the violation that a step aims to remove.
LAG_SHARE = 0.01
# Until curved rows are met, the share is this. A few with large multipliers may be all that rho is holding back.
EARLY_LAG_SHARE = 1e-6
# It is cut by as much as would mend that, but by no more than this factor at once.
DEEPEST_RHO_CUT = 0.01
# A step is jammed if a bound cuts it to less than this length.
JAMMED_LENGTH = 0.1
# After this many, mu is raised. Each further raise waits twice as long.
MOST_JAMS = 5
# The raises must end, for Algorithm 3.1 to converge.
MOST_RAISES = 5
# It is raised by this factor, but not above mu0.
MU_RAISE = 100.0
# Rows with no interior between them get one if they are relaxed by this many mu.
RELAXATION = 0.1
# Only a row that is violated, or whose multiplier is this large, can be such a row. Relaxing others lets x stray.
LARGE_Y = 1e3
# The last mu is small enough for multipliers up to this size, where the barrier makes that matter.
LARGE_Z = 1e6
# No mu asks for a subproblem to be solved below this, and none falls below its square.
LEAST_EPSILON = 1e-12


def subproblem_error(residuals: Residuals) -> float:
    """How far a point is from solving the subproblem."""
    size = max(1.0, residuals.multipliers / LARGE_MULTIPLIERS)
    return max(residuals.primal, max(residuals.dual, residuals.centrality) / size)


class Schedule:
    """The subproblem, its tolerance, and the violation C and complementarity V at the end of the last one."""

    def __init__(self, subproblem: Subproblem, point: Point, options: Options, is_convex: bool) -> None:
        self.subproblem, self.options, self.is_convex = subproblem, options, is_convex
        # Linear rows need no more than rho to be regular.
        self.relaxes = not is_convex and options.preset != "paper" and options.barrier == "log"
        self.epsilon = options.tol ** (1 / 3) if options.eps0 is None else options.eps0
        self.last_violation = self.last_complementarity = inf
        self.jams = self.raises = 0
        self._relax_rows(point)
        self.select_estimate(point)

    def copy(self) -> "Schedule":
        twin = copied(self)
        twin.subproblem = self.subproblem.clone()
        return twin

    def select_estimate(self, point: Point) -> None:
        """Step 1: the estimate is the last y, clipped."""
        self.subproblem.safeguard(point, self.options.y_max)

    def is_solved(self, residuals: Residuals, step: Step, alpha_dual: float, uncertainty: float) -> bool:
        """Step 2 is over at the tolerance epsilon, as far as the derivatives can tell, or where x has nowhere to go."""
        if step.relative_norm < TINY_STEP and alpha_dual == 1:
            return True
        relative, absolute = subproblem_error(residuals), max(residuals.primal, residuals.dual, residuals.centrality)
        if self.epsilon > self.options.tol:
            return relative <= self.epsilon + uncertainty
        # The last subproblems must meet the stopping test, which large multipliers do not ease. They only add rounding.
        return absolute <= self.epsilon + uncertainty or (relative <= LEAST_EPSILON and absolute <= self.options.tol)

    def update(self, point: Point, residuals: Residuals) -> None:
        """Steps 3 to 5, at the end of a subproblem."""
        options, mu = self.options, self.subproblem.mu
        if residuals.violation > options.theta_rho * self.last_violation:
            self._cut_rho(point, options.kappa_rho)
        if options.theta_mu == 0 or residuals.complementarity > options.theta_mu * self.last_complementarity:
            cut = min(options.kappa_mu, min(mu, 1.0) ** (options.mu_power - 1))
            self.subproblem.mu = max(cut * mu, min(mu, self.final_mu(point, residuals.mean_mu)))
        self.epsilon = self._capped(max(options.kappa_eps * self.epsilon, min(self.epsilon, options.tol)))
        self.last_violation, self.last_complementarity = residuals.violation, residuals.complementarity

    def cut_rho_if_lagging(self, point: Point, step: Step) -> bool:
        """After any step: cut rho if it kept the linearized rows from being met. Return whether it did."""
        are_met = max(point.violation, point.primal_error) <= self.options.tol
        allowed = (LAG_SHARE if are_met or self.is_convex else EARLY_LAG_SHARE) * step.violation
        if not step.lag > allowed:
            return False
        # Once the rows are met, only complementarity can ask for a cut, and the multipliers must settle between cuts.
        if are_met and (point.violation == 0 or DEEPEST_RHO_CUT * point.dual_error > point.complementarity_error):
            return False
        cut = max(allowed / step.lag, DEEPEST_RHO_CUT)
        return self._cut_rho(point, min(cut, self.options.kappa_rho))

    def _cut_rho(self, point: Point, factor: float) -> bool:
        """A violation that the stopping test cannot see is no reason to."""
        rho, options = self.subproblem.rho, self.options
        if max(point.violation, point.primal_error, point.complementarity_error) > TOLERANCE_SHARE * options.tol:
            self.subproblem.rho = max(factor * rho, min(rho, options.rho_min))
        return self.subproblem.rho < rho

    def raise_mu_if_jammed(self, point: Point, step: Step, alpha: float) -> bool:
        """After a step of Algorithm 3.1. Return whether a subproblem with a larger mu has begun.

        If mu fell before the active bounds were found, each step can only find one more of them.
        """
        is_jammed = alpha < JAMMED_LENGTH and alpha * step.gap_rate > 1 - JAMMED_LENGTH
        self.jams = self.jams + 1 if is_jammed else max(0, self.jams - 1)
        if self.jams < MOST_JAMS * 2**self.raises or self.raises == MOST_RAISES or self.is_convex:
            return False
        if self.subproblem.mu >= self.options.mu0 or self.options.preset == "paper":
            return False
        self.jams, self.raises = 0, self.raises + 1
        self.take_over(point, min(MU_RAISE * self.subproblem.mu, self.options.mu0))
        return True

    def set_mu(self, mu: float) -> None:
        """For one adaptive step."""
        self.subproblem.mu = mu

    def take_over(self, point: Point, mu: float) -> None:
        """Begin Algorithm 3.1 at this mu, with a first subproblem that must halve its error."""
        self._relax_rows(point)
        self.subproblem.mu = mu
        self.last_violation = self.last_complementarity = inf
        self.epsilon = 0.5 * subproblem_error(self.subproblem.residuals(point))
        if point.form.bounds:
            self.epsilon = self._capped(self.epsilon)

    def _relax_rows(self, point: Point) -> None:
        if self.relaxes:
            self.subproblem.relax(point, RELAXATION, LARGE_Y)

    def final_mu(self, point: Point, mean: float) -> float:
        """The mu at which the errors would pass, if they fell with it. It is less if they pass already."""
        tol, barrier = self.options.tol, self.subproblem.barrier
        near = point.error <= tol / TOLERANCE_SHARE**2
        error = max(mean, point.user_error if near else point.complementarity_error)
        mu = barrier.mu_for(TOLERANCE_SHARE * tol * (mean / error if error > 0 else 1.0), LARGE_Z)
        if near and point.user_error <= tol:
            mu = min(mu, TOLERANCE_SHARE**2 * mean)
        return max(mu, min(tol, LEAST_EPSILON) ** 2)

    def _capped(self, epsilon: float) -> float:
        if self.options.eps_per_mu is None:
            return epsilon
        return min(epsilon, max(self.options.eps_per_mu * self.subproblem.mu, LEAST_EPSILON))
