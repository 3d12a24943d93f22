"""One attempt: steps from one start, in one set of units, until there is an ending."""

from ..model.arrays import Vector
from ..model.units.scaling import OUTGROWN
from ..options import Options
from ..status import Status
from ._copying import copied
from .phases import curvature, pinned
from .phases.newton import NewtonSteps
from .phases.restoration import Restoration
from .progress import HUGE_Y, Progress
from .records import Ending, Move, Start, Strategy
from .start import cold, quadratic, warm
from .subproblem._barrier import BARRIERS
from .subproblem._subproblem import Subproblem
from .verdicts import evidence, judge
from .verdicts.examiner import Examiner
from .workspace import Workspace

# The linear term on one-sided bounds, per unit of mu. It stops the barrier from pushing x beyond one over it.
BARRIER_DAMPING = 3e-3
# Where there are only equations, rho would only damp Newton's method, and starts this much smaller.
SQUARE_RHO = 1e-12
# The mu to go on with after leaving a saddle that had passed for a solution.
SADDLE_MU = 1e-3


class Attempt:
    """It owns the phase and the ending. Each of its records is written only by the module of its class."""

    def __init__(self, work: Workspace, options: Options, strategy: Strategy, examiner: Examiner) -> None:
        self.work, self.options, self.strategy, self.examiner = work, options, strategy, examiner
        self.progress = Progress()
        # Mehrotra's rules are the logarithm's. The second attempt does without them.
        self.may_adapt = options.predictor_corrector and options.barrier == "log" and strategy is not Strategy.SECOND
        self.is_convex, self.is_second = False, strategy is Strategy.SECOND
        self.is_pinning = strategy is Strategy.WARM
        self.is_first_step = strategy is Strategy.COLD
        self.largest_size = OUTGROWN
        self.restoration: Restoration | None = None
        self.descent: curvature.Descent | None = None
        self.ending: Ending | None = None

    def copy(self) -> "Attempt":
        """All that a step can change, but for the workspace."""
        twin = copied(self)
        twin.examiner, twin.progress, twin.newton = copied(self.examiner), copied(self.progress), self.newton.copy()
        twin.restoration = self.restoration and self.restoration.copy()
        return twin

    def begin(self, x: Vector, push: float) -> None:
        """Give the placed point its multipliers, and choose the first phase."""
        point, options, strategy = self.work.point, self.options, self.strategy
        if strategy is Strategy.WARM:
            self._go_on(self._subproblem(options.rho0, options.mu0))
            if point.error > options.tol and warm.misleads(self.newton.guard.residuals, point):
                self.ending = self.examiner.failure(Status.STALLED, Start(Strategy.COLD, x))
                return
        else:
            is_square = point.form.fixed == point.form.n and point.gradient_norm == 0 and options.preset != "paper"
            rho = options.rho0 * (SQUARE_RHO if is_square else 1.0)
            self._start_afresh(rho, push, push if strategy is Strategy.RETURN else 0.0)
        if strategy is Strategy.LEAST_SQUARES or (strategy is Strategy.SECOND and not self.examiner.is_feasible()):
            self._begin_restoration(True)
        else:
            self._judge(self.newton.schedule.subproblem, False)

    def follow(self, last: "Attempt") -> None:
        """Go on with the work of an attempt that has ended at this point, which is now in new units."""
        point, options, old = self.work.point, self.options, last.newton.schedule.subproblem
        self.progress, self.may_adapt, self.is_convex = copied(last.progress), last.may_adapt, last.is_convex
        self.is_second = last.is_second
        self.progress.note_new_units()
        self.largest_size = max(OUTGROWN, 2 * max(point.distance, point.gradient_norm))
        if self.strategy is Strategy.RESCALED:
            self._go_on(self._subproblem(old.rho, old.mu * point.scaling.objective / last.objective_scale))
        else:
            self._start_afresh(options.rho0, cold.MOST_PUSH, 0.0 if self.may_adapt else options.mu0)
            self._judge(self.newton.schedule.subproblem, False)

    def step(self) -> Move | None:
        """One step, and the choice of what follows it. Return its move, if it made one."""
        self.work.trial.begin_step()
        if self.restoration is not None:
            return self._restore(self.restoration)
        if self.descent is not None:
            return self._leave_saddle(self.descent)
        if self.is_pinning:
            return self._pin()
        move = self.newton.step()
        if self.is_first_step and self._meets_convex_program(move is not None):
            return move
        if move is None:
            self._recover()
        elif self.newton.watchdog.anchor is None:  # a point that is taken on trust is not judged
            self._advance(move)
        return move

    def _advance(self, move: Move) -> None:
        """After a Newton step."""
        work, point, progress, subproblem = self.work, self.work.point, self.progress, self.newton.schedule.subproblem
        _, _, delta, _, alpha_primal, alpha_dual, _ = move[1]
        if self._judge(subproblem, True):
            return
        progress.note_step(point, work.direction, alpha_primal, delta, self.is_convex, self.examiner.acceptable_tol)
        is_at_least_rho = subproblem.rho <= self.options.rho_min
        if progress.is_crawling(self.is_convex):
            self._recover()
        elif self.newton.advance(alpha_primal, alpha_dual) and is_at_least_rho and not self.examiner.is_feasible():
            self._recover()
        elif self.options.scaling and max(point.distance, point.gradient_norm) > self.largest_size:
            self.ending = self.examiner.failure(Status.STALLED, Start(Strategy.RESCALED, point.user_x()))
        elif self.strategy is Strategy.COLD and self.newton.region is not None and self.newton.region.has_collapsed:
            self.ending = self.examiner.failure(Status.STALLED, Start(Strategy.SHRUNK, point.user_x()))

    def _judge(self, subproblem: Subproblem, has_stepped: bool) -> bool:
        """Act on the verdict on a new point. Return whether that has decided what follows."""
        work, point, examiner, progress = self.work, self.work.point, self.examiner, self.progress
        grade, tol = examiner.grade(subproblem, has_stepped), self.options.tol
        # A quasi-Newton matrix may be far too large, and so must not be all that excuses an error.
        is_excused = point.user_error > examiner.acceptable_tol and not work.model.has_differences
        while (
            grade <= examiner.acceptable_tol
            and (grade <= tol or is_excused)
            and self._gets_better_derivatives(is_excused)
        ):
            grade = examiner.grade(subproblem, False)
        if grade <= examiner.acceptable_tol and work.model.finds_entries(point):
            examiner.forget_acceptable()
            return self._judge(subproblem, False)
        if grade > tol and (examiner.is_lost() or examiner.diverges()):
            self.ending = examiner.ending_far_out()
            if self.ending is not None:
                return True
        examiner.remember()
        # Where only rounding excuses the user's errors, the run goes on while they still fall.
        is_falling = has_stepped and examiner.acceptable_tol < point.user_error < 0.5 * progress.error
        if grade <= tol and not (is_falling and not work.model.has_differences):
            if self.options.preset != "paper" and (not has_stepped or curvature.may_hide_saddle(work, subproblem)):
                self.descent = curvature.from_saddle(work, subproblem)
            if self.descent is None and (work.model.has_differences or work.model.is_fit):
                self.descent = curvature.from_plateau(work, subproblem)
            self.ending = examiner.solved() if self.descent is None else None
            return True
        if grade <= examiner.acceptable_tol:
            examiner.keep_if_better(grade)
            progress.note_acceptable()
        if has_stepped:
            progress.note_point(
                point, max(grade, point.user_error) if grade <= examiner.acceptable_tol else point.error
            )
        return progress.has_ended() and self._gives_up()

    def _gives_up(self) -> bool:
        """Progress has ended. Restoration gets one chance first, and better derivatives two."""
        if not (self.progress.restorations or self.examiner.is_feasible()):
            self._begin_restoration(False)
        elif self.progress.refinements < 2 and self._gets_better_derivatives(True):
            return False
        else:
            self.ending = self.examiner.failure(Status.STALLED)
        return True

    def _gets_better_derivatives(self, has_failed: bool) -> bool:
        if not self.work.model.refine(self.work.point, has_failed):
            return False
        self.examiner.forget_acceptable()
        self.progress.note_better_derivatives()
        return True

    def _recover(self) -> None:
        """After a failed step: better derivatives, restoration, or another subproblem."""
        subproblem, is_feasible = self.newton.schedule.subproblem, self.examiner.is_feasible()
        is_conflict = not is_feasible and abs(self.work.point.y).max() > HUGE_Y  # which no derivatives would mend
        if not is_conflict and self._gets_better_derivatives(True):
            self.progress.note_failure(False)
            self._go_on(self._subproblem(subproblem.rho, subproblem.mu))
            return
        # The failure may have shown the noise floor of the slopes.
        if self.work.model.uncertainty(self.work.point) is not None and self._judge(subproblem, False):
            return
        self.progress.note_failure(is_feasible)
        if not is_feasible:
            self._begin_restoration(False)
        elif self.progress.has_failed_too_often():
            self.ending = self.examiner.failure(Status.STALLED)
        else:
            self.newton.give_way()

    def _subproblem(self, rho: float, mu: float) -> Subproblem:
        point = self.work.point
        damping = BARRIER_DAMPING / max(1.0, point.distance)
        return Subproblem(point.form, BARRIERS[self.options.barrier], max(rho, self.options.rho_min), mu, 1.0, damping)

    def _go_on(self, subproblem: Subproblem) -> None:
        """With the point and its multipliers, and nothing that was learnt on the way there."""
        self.objective_scale = self.work.point.scaling.objective
        self.newton = NewtonSteps(self.work, subproblem, self.options, self.may_adapt, self.is_convex)
        if self.is_second:  # long steps can leave for a region from which no way leads back
            self.newton.search.filter.confine(
                max(curvature.STRAY_VIOLATION, 2 * self.newton.guard.residuals.total_violation)
            )

    def _start_afresh(self, rho: float, push: float, mu: float) -> None:
        """With new slacks and multipliers. With a `mu`, they are central for it, and Algorithm 3.1 goes first."""
        subproblem = self._subproblem(rho, mu or self.options.mu0)
        cold.set_multipliers(self.work, subproblem, push, mu > 0)
        self._go_on(subproblem)
        if mu:
            self.newton.begin_by_algorithm()

    def _meets_convex_program(self, has_moved: bool) -> bool:
        """The first step from a cold start shows a convex quadratic program. Return whether it has started anew."""
        work, trial, old, self.is_first_step = self.work, self.work.trial, self.newton.schedule.subproblem, False
        if not (self.may_adapt and work.point.form.bounds) or work.kkt.delta:
            return False
        if has_moved and not quadratic.is_exact(trial.point, work.point):
            return False
        is_jammed = not has_moved or min(trial.alpha_primal, trial.alpha_dual) <= quadratic.JAMMED_LENGTH
        has_restarted = is_jammed and quadratic.restart(work, old)
        if has_restarted or has_moved:
            self.is_convex = True
            self._go_on(self._subproblem(old.rho, old.mu))
        return has_restarted

    def _pin(self) -> Move | None:
        """A step onto the active bounds. If there is none, interior steps go on from a point made central for them."""
        work, options = self.work, self.options
        subproblem = self._subproblem(pinned.GIVE, 0.0)
        move = pinned.step(work, subproblem, options.tol) if options.predictor_corrector else None
        if move is not None:
            self._judge(subproblem, True)
            return move
        self.is_pinning = False
        subproblem = self._subproblem(options.rho0, min(warm.mu_for(subproblem, work.point), options.mu0))
        warm.centre(work, subproblem)
        self._go_on(subproblem)
        return None

    def _leave_saddle(self, descent: curvature.Descent) -> Move:
        self.work.point.copy(descent.point)
        self.descent, self.is_pinning = None, False
        self.examiner.forget_acceptable()
        self._start_afresh(self.options.rho0, cold.MOST_PUSH, SADDLE_MU)
        return descent.move

    def _begin_restoration(self, is_thorough: bool) -> None:
        """A thorough one goes on until the rows are met, or cannot be."""
        point, is_last = self.work.point, self.strategy is Strategy.LEAST_SQUARES
        # Steps that jammed have left the point so near its bounds that no later one could leave them.
        cold.leave_bounds(
            self.work, self.options, cold.MOST_PUSH * min(cold.MOST_PUSH if is_last else 1.0, point.violation)
        )
        subproblem = self._subproblem(1.0, 0.0)
        self.progress.note_restoration(subproblem.infeasibility(point)[1])
        self.restoration = Restoration(point, subproblem, 0.0 if is_thorough else self.progress.restored)

    def _restore(self, restoration: Restoration) -> Move | None:
        """A step of restoration; or, where those have come to rest, a way down or else the verdict."""
        work, point, examiner, move = self.work, self.work.point, self.examiner, None
        is_last = self.strategy is Strategy.LEAST_SQUARES
        if restoration.is_settled or restoration.has_stalled:
            if work.model.finds_entries(point):
                self._begin_restoration(is_last)
                return None
            found = evidence.of_infeasibility(work.model, point, restoration.subproblem.rho)
            # Rows of very different sizes in the user's units can hide the proof that an earlier attempt has given.
            is_proved = judge.is_least_violation(found) if is_last else judge.is_infeasible(found)
            if (is_proved or restoration.has_stalled) and (move := restoration.leave_stationary_point(work)) is None:
                if is_last or not examiner.is_feasible():
                    self.ending = examiner.failure(Status.INFEASIBLE if is_proved else Status.STALLED)
                else:
                    self._leave_restoration()
                return None
        move = move or restoration.step(work)
        if not is_last:
            examiner.remember()
            if restoration.has_reached_target(point) or judge.is_feasible(point, self.options.tol):
                self._leave_restoration()
        return move

    def _leave_restoration(self) -> None:
        self.progress.note_failure(self.examiner.is_feasible())
        sequel = None if self.progress.has_failed_too_often() else Start(Strategy.RESTORED, self.work.point.user_x())
        self.ending = self.examiner.failure(Status.STALLED, sequel)
