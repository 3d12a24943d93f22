"""Puts an attempt's points before the judge, and keeps the best of them."""

from math import inf

import numpy as np

from ...model._errors import measure
from ...model._form import NOTHING, Point, Scaling
from ...model.model import NO_HESSIAN, Triplets
from ...model.units import scaling
from ...options import Options
from ...status import Status
from ..kkt.inertia import Inertia
from ..records import Ending, Start
from ..start import cold
from ..subproblem._subproblem import Subproblem
from ..workspace import Workspace
from . import evidence, judge
from .incumbent import Incumbent

# A point with a larger error is not examined, unless its step was minute.
EXAMINED_ERROR = 1e-3
# The Newton step is taken as a last correction from errors within this factor of the tolerance, either way. It costs
# no factorization, and gives digits that would be missed in other units.
CORRECTION_RANGE = 1e4


class Examiner:
    """`first` holds the units in which distances count, and `acceptable` the best point that nearly passed."""

    def __init__(self, work: Workspace, options: Options, first: Scaling, incumbent: Incumbent, is_warm: bool) -> None:
        self.work, self.options, self.first, self.incumbent = work, options, first, incumbent
        self.is_warm = is_warm
        self.acceptable_tol = max(options.tol, options.acceptable_tol)
        self.acceptable: Ending | None = None

    def is_feasible(self) -> bool:
        return judge.is_feasible(self.work.point, self.acceptable_tol)

    def is_lost(self) -> bool:
        """Whether x is so far out, with no feasible point seen, that rounding could meet rows that conflict."""
        return not self.incumbent.is_feasible and scaling.reach(self.work.point, self.first) > judge.FAR_OUT

    def remember(self) -> None:
        """Keep the iterate if it is the best so far."""
        if scaling.reach(self.work.point, self.first) <= judge.FAR_OUT:
            self.incumbent = self.incumbent.after(self.work.point, self.options.tol, self.acceptable_tol)

    def grade(self, subproblem: Subproblem, has_stepped: bool) -> float:
        """The least tolerance at which the iterate passes. It is exact only below `acceptable_tol`.

        If it `has_stepped` here, the factors are that step's, and a last correction may be added to it.
        """
        work, point, tol = self.work, self.work.point, self.options.tol
        if point.gradient_norm == 0:
            return inf if self.is_lost() else self._grade_rows(subproblem, has_stepped)
        if point.error > max(EXAMINED_ERROR, judge.OWN_TOLERANCE * self.acceptable_tol):
            if not has_stepped or work.direction.relative_norm > judge.MINUTE_STEP:
                return point.error
        if self.is_lost():
            return inf
        if not has_stepped:
            work.kkt.load(subproblem, point)
        errors = self._errors(point, work.kkt.hessian)
        may_correct = has_stepped and subproblem.mu > 0 and not work.model.has_differences
        if not max(errors.user, min(errors.own, point.violation)) <= max(
            self.acceptable_tol, may_correct * CORRECTION_RANGE * tol
        ):
            return judge.least_tolerance(errors.own, errors.user, tol)
        if has_stepped and subproblem.mu == 0:  # the next such step is shorter still
            grade = self._grade(evidence.of_step(work, point, errors, work.direction, None, self.first))
            if grade <= tol:
                return grade
        # After a long step the barrier's part of the matrix is out of date, and could hide the gain. So could damping.
        elif (
            not has_stepped
            or (point.form.bounds and work.direction.norm > judge.SHORT_STEP)
            or (work.kkt.delta and work.model.is_fit)
        ):
            work.kkt.reload(subproblem, point)
            if not Inertia().correct(work.kkt, subproblem.rho):
                return inf
        found = evidence.of_optimality(work, subproblem, point, errors, self.first)
        if found is None:
            return inf
        if (
            may_correct
            and max(point.error, point.user_error) * CORRECTION_RANGE > tol
            and found.length <= judge.SHORT_STEP
        ):
            # A fit whose residuals vanish is owed the digits of one more true step.
            grade = self._grade(found)
            return (
                tol if (grade <= tol or not work.model.is_fit) and self._corrects(subproblem, grade <= tol) else grade
            )
        return self._grade(found)

    def _grade(self, found: judge.Optimality) -> float:
        # A warm start may have kept units from data of another size. Then only x itself shows what is near zero.
        return judge.grade(found, self.options.tol, min(1.0, found.point.magnitude) if self.is_warm else 1.0)

    def _errors(self, point: Point, hessian: Triplets) -> judge.Errors:
        model = self.work.model
        is_fitted = self.options.scaling and model.functions.problem.variable_scale is None
        # A limited-memory matrix says nothing of rounding, and second differences are trusted with small errors only.
        if model.quasi_newton is not None or (model.has_second_differences and point.user_error > EXAMINED_ERROR):
            hessian = NO_HESSIAN
        uncertainty, terms = model.uncertainty(point), model.rounding(point)
        errors = judge.errors_of(point, self.options, hessian, uncertainty, is_fitted, terms)
        if errors.user <= self.acceptable_tol < point.user_error and hessian is not NO_HESSIAN:
            # Iterates that run off come to where rounding could explain any slope. And a secant can be far too steep.
            is_far_out = scaling.reach(point, self.first) > judge.FAR_OUT
            if is_far_out or (model.has_secants and evidence.of_rounding(model, point) < point.error):
                return judge.errors_of(point, self.options, NO_HESSIAN, uncertainty, is_fitted, terms)
        return errors

    def _corrects(self, subproblem: Subproblem, has_passed: bool) -> bool:
        """Take the Newton step of the evidence, if the point then passes with the rows no worse."""
        work, point, trial, new, tol = (
            self.work,
            self.work.point,
            self.work.trial,
            self.work.trial.point,
            self.options.tol,
        )
        if not (trial.visit(subproblem, work.spare, 1.0, 1.0, 1.0) and trial.complete(subproblem)):
            return False
        if judge.least_tolerance(new.error, new.user_error, tol) > tol or (has_passed and point.error < new.error):
            return False
        if new.violation > max(point.violation, judge.LAST_DIGITS):
            return False
        found = evidence.of_optimality(work, subproblem, new, self._errors(new, work.kkt.hessian), self.first)
        if found is None or self._grade(found) > tol:
            return False
        trial.accept()
        return True

    def _grade_rows(self, subproblem: Subproblem, has_stepped: bool) -> float:
        """Where ∇f = 0, only the rows matter. The iterate keeps its multipliers until it passes without them."""
        work, kkt, tol = self.work, self.work.kkt, self.options.tol
        if work.point.violation > max(EXAMINED_ERROR, judge.OWN_TOLERANCE * self.acceptable_tol):
            return work.point.violation
        if not has_stepped:
            if not self.is_feasible():
                return inf
            kkt.load(subproblem, work.point)
            if not Inertia().correct(kkt, subproblem.rho):
                return inf
        bare = _without_multipliers(work.point)
        grade = self._grade_bare(bare)
        if tol < grade <= CORRECTION_RANGE * tol and has_stepped and not work.model.has_differences:
            kkt.blocks.aim_at_equalities(bare)
            if kkt.solve(subproblem, work.point, work.spare, inf) and work.spare.norm <= judge.SHORT_STEP:
                if work.trial.visit(subproblem, work.spare, 1.0, 0.0, 0.0) and work.trial.complete(subproblem):
                    bare = _without_multipliers(work.trial.point)
                    grade = tol if self._grade_bare(bare) <= tol else grade
        if grade <= tol:
            work.point.swap(bare)
        return grade

    def _grade_bare(self, bare: Point) -> float:
        errors = self._errors(bare, NO_HESSIAN)
        if not max(errors) <= judge.OWN_TOLERANCE * self.acceptable_tol:
            return judge.least_tolerance(errors.own, errors.user, self.options.tol)
        step = evidence.step_to_equalities(self.work, bare)
        return self._grade(judge.Optimality(bare, errors, step, step, 0.0, 0.0, 0.0, NO_HESSIAN, 1.0, 0.0))

    def keep_if_better(self, grade: float) -> None:
        """For an iterate whose grade is acceptable. A step that was undone comes here again, and finds its equal."""
        point, kept = self.work.point, self.acceptable
        if point.gradient_norm == 0:
            point = _without_multipliers(point)
        objective = point.objective / point.scaling.objective
        if kept is None or point.user_error <= kept.point.user_error or judge.is_lower(objective, kept.point):
            room = point.clone() if kept is None else kept.point
            room.copy(point)
            self.acceptable = self._success(room, grade <= self.options.tol)

    def forget_acceptable(self) -> None:
        self.acceptable = None

    def solved(self) -> Ending:
        return self._success(self.work.point, True)

    def _success(self, point: Point, meets_tol: bool) -> Ending:
        """Its tolerance is raised to the errors and the uncertainty that were forgiven."""
        form, uncertainty = point.form, self.work.model.uncertainty(point)
        tolerance = max(self.options.tol if meets_tol else self.acceptable_tol, point.user_error)
        if uncertainty is not None:
            hidden = (
                uncertainty * form.scale[: form.n] / form.objective_scale / np.maximum(1, abs(point.user_gradient()))
            )
            tolerance = max(tolerance, float(np.nan_to_num(hidden).max()))
        if meets_tol:
            return Ending(Status.SOLVED, point, tolerance, True)
        return Ending(Status.ACCEPTABLE, point, tolerance, self.is_feasible())

    def failure(self, status: Status, sequel: Start | None = None) -> Ending:
        """An ending at the iterate, unless an acceptable point outranks it."""
        ending = Ending(status, self.work.point, self.options.tol, self.is_feasible())
        if self.acceptable is not None:
            ending = min(self.acceptable, ending, key=judge.rank)
        return ending._replace(sequel=sequel)

    def diverges(self) -> bool:
        """Whether x or the objective has run off, as far as the first units can tell."""
        point = self.work.point
        fall = -point.objective * self.first.objective / point.scaling.objective
        return max(scaling.reach(point, self.first), fall) > judge.FAR_OUT**2

    def ending_far_out(self) -> Ending | None:
        """Iterates that have run off show an unbounded problem, or go on only while they meet the rows."""
        if self.is_lost():
            return self.failure(Status.STALLED)
        return self._unbounded() or (None if self.is_feasible() else self.failure(Status.STALLED))

    def _unbounded(self) -> Ending | None:
        """Its point is the farthest along their ray that meets the rows in earnest."""
        work, best, tol = self.work, self.incumbent, self.options.tol
        found, ray = evidence.of_unboundedness(work, best.x, self.first)
        if not judge.is_unbounded(found):
            return None
        far, x, length = work.point.clone(), best.x, evidence.RAY_GROWTH
        ray /= abs(ray * self.first.factors[: ray.size]).max()
        while length < judge.FAR_OUT and cold.evaluate_at(work.model, far, x + length * ray):
            measure(far)
            if far.primal_error <= self.acceptable_tol:
                best = best.after(far, tol, self.acceptable_tol)
            length *= evidence.RAY_GROWTH
        cold.place(work.model, far, best.x)
        return Ending(Status.UNBOUNDED, far, tol, True)


def _without_multipliers(point: Point) -> Point:
    """Where ∇f = 0, a feasible point is stationary with no multipliers at all."""
    bare = point.clone()
    bare.y[:], bare.z[:] = 0.0, NOTHING
    measure(bare)
    return bare
