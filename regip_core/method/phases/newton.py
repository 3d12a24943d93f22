"""The main phases: primal-dual Newton steps on subproblem (6), for a given mu or for one that a predictor chooses.

`advance` is Algorithm 3.1 of De Marchi (2022), taken one Newton step at a time.
"""

from math import inf

from ...options import Options
from .._copying import copied
from ..kkt.inertia import Inertia
from ..kkt.system import ACCURATE, ROUGH
from ..records import ADAPTIVE, BARRIER, WATCHDOG, Move
from ..schedule import centrality
from ..schedule.adaptive import Guard
from ..schedule.outer import Schedule, subproblem_error
from ..search.linesearch import MERIT_NOISE, Search
from ..search.region import Region
from ..search.trial import lengths
from ..subproblem._subproblem import Subproblem
from ..workspace import Workspace
from .watchdog import Watchdog

# Where the filter cannot judge a full step, it must cut the subproblem's error by this factor.
ERROR_CUT = 0.9
# It may raise phi by this share, and by what restoring the rows may cost, but it may not climb to a plateau.
ALLOWED_RISE = 1e-6
# The corrector's second-order term is that of a full predictor. It is scaled by the length of one shorter than this,
BLOCKED_PREDICTOR = 0.1
# and by the square of that if it is only shorter than this, where the functions bend too.
SHORT_PREDICTOR = 0.3
# Mehrotra (1992): mu falls by this power of the share of complementarity that the predictor leaves.
CENTRING_POWER = 3


class NewtonSteps:
    """The records of a series of steps. All are made afresh for a point that has its multipliers."""

    def __init__(
        self, work: Workspace, subproblem: Subproblem, options: Options, may_adapt: bool, is_convex: bool
    ) -> None:
        self.work, point = work, work.point
        self.schedule = Schedule(subproblem, point, options, is_convex)
        subproblem.set_barrier(point)
        residuals = subproblem.residuals(point)
        # Where f has no say in x, or every step is a good one, none owes a descent of f.
        self.search = Search(residuals.total_violation, not (is_convex or point.form.fixed == point.form.n))
        self.guard = Guard(residuals, may_adapt, is_convex)
        self.guard.resume_if_better(self.schedule, point, residuals)
        self.inertia, self.watchdog = Inertia(), Watchdog()
        self.region = Region() if work.model.is_fit else None

    def copy(self) -> "NewtonSteps":
        twin = copied(self)
        twin.schedule, twin.search = self.schedule.copy(), self.search.copy()
        twin.guard, twin.inertia, twin.watchdog = copied(self.guard), copied(self.inertia), copied(self.watchdog)
        twin.region = self.region and copied(self.region)
        return twin

    def step(self) -> Move | None:
        """Move the iterate, if there is a step. Steps on trust that do not pay are undone first."""
        work, phase = self.work, self._find_step()
        if phase is None and self.watchdog.is_due():
            self.watchdog.go_back(work.point)
            phase = self._find_step()
        if phase is None:
            return None
        if self.region is not None:
            self.region.review(work, self.schedule.subproblem, self.search)
        work.trial.accept()
        return work.trial.describe(phase, self.schedule.subproblem, work.kkt.delta, work.direction)

    def advance(self, alpha_primal: float, alpha_dual: float) -> bool:
        """After a step: move the estimate of y, rho, mu and epsilon. Return whether a subproblem has been solved."""
        work, point, schedule = self.work, self.work.point, self.schedule
        has_cut_rho = schedule.options.preset != "paper" and schedule.cut_rho_if_lagging(point, work.direction)
        if self.guard.allows:  # each step is an outer iteration
            self.guard.review(schedule, point, alpha_primal, alpha_dual)
            self._begin_subproblem()
            return False
        residuals = schedule.subproblem.residuals(point)
        if schedule.is_solved(residuals, work.direction, alpha_dual, work.model.slope_error(point)):  # step 2
            self.give_way()
            return True
        if schedule.raise_mu_if_jammed(point, work.direction, alpha_primal) or has_cut_rho:
            self._begin_subproblem()
        return False

    def give_way(self) -> None:
        """Adaptive steps give way to Algorithm 3.1, and one of its subproblems to the next."""
        point, schedule = self.work.point, self.schedule
        if self.guard.allows:
            self.guard.hand_over(schedule, point)
        else:
            residuals = schedule.subproblem.residuals(point)
            schedule.update(point, residuals)  # steps 3 to 5
            self.guard.resume_if_better(schedule, point, residuals)
        self._begin_subproblem()

    def begin_by_algorithm(self) -> None:
        """From a point that is central for mu."""
        self.guard.hand_over(self.schedule, self.work.point)

    def _begin_subproblem(self) -> None:
        self.schedule.select_estimate(self.work.point)  # step 1
        self.search.filter.empty()

    def _find_step(self) -> str | None:
        """Make the trial a new point, and return the phase of the step; or None if there is no step."""
        work, point, subproblem, watchdog = self.work, self.work.point, self.schedule.subproblem, self.watchdog
        phase = ADAPTIVE if self.guard.allows else BARRIER
        work.kkt.load(subproblem, point)
        if self.region is not None:
            if not self.region.factor(work, subproblem, self.inertia):
                return None
        elif not self.inertia.correct(work.kkt, subproblem.rho):
            return None
        if phase is ADAPTIVE and point.form.bounds and watchdog.anchor is None and self._predict_and_correct():
            # Only its full length is tried, since a corrector need not be a direction of descent.
            if self.search.find(work, subproblem, 1.0):
                return phase
        if not self._aim():
            return None
        if watchdog.is_due():
            return WATCHDOG if watchdog.trust(work, subproblem, self.search.filter) else None
        is_noisy = abs(work.direction.slope) < MERIT_NOISE * abs(point.objective)
        if is_noisy and self._lowers_error():
            return phase
        if self.search.find(work, subproblem, 0.0):
            if self.search.has_backtracked and self.region is None:
                watchdog.note_shortened_step()
            return phase
        return phase if not is_noisy and self._lowers_error() else None

    def _aim(self) -> bool:
        """Solve (10) into the direction. Return whether there is a usable solution."""
        work, subproblem = self.work, self.schedule.subproblem
        work.kkt.blocks.aim(subproblem, work.point, subproblem.mu)
        while not work.kkt.solve(subproblem, work.point, work.direction, ACCURATE):
            if not self.inertia.stiffen(work.kkt, subproblem.rho):
                return False
        return True

    def _predict_and_correct(self) -> bool:
        """Choose mu, and make the direction Mehrotra's. Return whether there is one."""
        work, subproblem, guard = self.work, self.schedule.subproblem, self.guard
        kkt, predictor, point = work.kkt, work.spare, work.point
        kkt.blocks.aim(subproblem, point, 0.0)
        if not kkt.solve(subproblem, point, predictor, inf):  # it only guides, so it is not refined
            return False
        primal, dual = lengths(predictor)
        mean = guard.residuals.mean_mu
        left = predictor.mean_mu(subproblem, point, primal, dual) / mean
        if not left >= 0:
            return False
        guard.choose_mu(self.schedule, min(left, 1.0) ** CENTRING_POWER * mean)
        share = min(primal, dual)
        if share > BLOCKED_PREDICTOR:
            share = 1.0 if share > SHORT_PREDICTOR or guard.is_convex else share * share
        kkt.blocks.aim(subproblem, point, subproblem.mu, predictor, share)
        # Far from a solution, a corrector needs less refinement.
        accuracy = min(max(ROUGH * point.error, ACCURATE), ROUGH)
        if not kkt.solve(subproblem, point, work.direction, accuracy):
            return False
        if point.form.bounds >= centrality.MANY_BOUNDS and not kkt.delta:
            centrality.correct(work, subproblem, accuracy)
        return True

    def _lowers_error(self) -> bool:
        """Where noise or the filter defeats the search, the full step may still bring the residuals down."""
        work, trial, subproblem = self.work, self.work.trial, self.schedule.subproblem
        if not (trial.visit_farthest(subproblem, work.direction) and trial.complete(subproblem)):
            return False
        theta, phi = subproblem.merits(work.point)
        if subproblem.merits(trial.point)[1] - phi > ALLOWED_RISE * abs(phi) + theta / ALLOWED_RISE**0.5:
            return False
        self.search.filter.empty()
        before, after = subproblem.residuals(work.point), subproblem.residuals(trial.point)
        return subproblem_error(after) < ERROR_CUT * subproblem_error(before)
