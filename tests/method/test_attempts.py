"""How one attempt leads to the next, and which ending a run returns."""

import numpy as np
import pytest
from pytest import approx

from regip_core import Problem, RegIP, Status
from regip_core.method.records import Strategy
from regip_core.model.functions import OutOfTime
from tests.classics import DISC_AND_HALF_PLANE, HS71
from tests.support import assert_fresh, assert_solved, changed, stated, watched

# The start shows nothing of how far b must go, so the first units are soon outgrown.
FAR_SOLUTION = stated([1, 1], lambda a, b: a**2 - np.log(b), lower=[-1, 0.5], upper=[np.inf, 1e9])


def solved_by(problem, **options):
    solver = RegIP(problem, **options)
    return solver.run(), solver._last.tried


def test_an_easy_problem_takes_one_attempt():
    assert solved_by(HS71)[1] == (Strategy.COLD,)


def test_units_that_are_outgrown_begin_an_attempt_but_no_iteration():
    result, tried = solved_by(FAR_SOLUTION)
    assert result.success and result.x == approx([0, 1e9], rel=1e-6, abs=1e-6)
    assert Strategy.RESCALED in tried and "restart" not in {record.phase for record in result.history}


def test_mu_keeps_its_value_in_the_users_units_when_the_units_change():
    problem = stated([1], lambda a: -(a**3), lower=0, upper=1e6)
    solver, changes = RegIP(problem, max_iter=1, predictor_corrector=False), 0
    result = solver.run()
    while result.status is Status.ITERATION_LIMIT:
        run, before = solver._last, solver._last.attempt
        if run.start is not None and run.start.strategy is Strategy.RESCALED:
            mu, scale = before.newton.schedule.subproblem.mu, run.work.point.scaling.objective
            run.step()
            assert run.attempt.newton.schedule.subproblem.mu / run.work.point.scaling.objective == mu / scale
            changes += run.work.point.scaling.objective != scale
        result = solver.run(warm_start=result)
    assert result.success and changes


def test_a_step_that_is_undone_after_it_has_changed_the_units_gives_them_back():
    """The second attempt chooses its units, and then evaluates again inside the bounds."""
    problem = changed(DISC_AND_HALF_PLANE, x0=[1e3, 0], lower=0)
    whole = RegIP(problem).run()
    steps = [record.phase for record in whole.history].index("restart") - 1
    forms, units = [], []

    def interrupt_in_new_units(name, x):
        if forms and forms[0].scaling is not units[0]:
            forms.clear()
            raise OutOfTime

    solver = RegIP(watched(problem, interrupt_in_new_units), max_iter=steps, time_limit=1e6)
    before = solver.run()
    forms.append(solver._work.point.form)
    units.append(forms[0].scaling)
    solver.update(max_iter=3000)
    undone = solver.run(warm_start=before)
    assert undone.status is Status.TIME_LIMIT and not forms
    assert np.array_equal(undone.x, before.x)
    assert_fresh(problem, undone)
    assert np.array_equal(solver.run(warm_start=undone).x, whole.x)


def test_a_second_attempt_from_another_start_escapes_a_local_minimum_of_the_violation():
    problem = stated([3], lambda a: a**2, lambda a: [np.sin(7 * a) + 0.3 * a])
    result, tried = solved_by(problem)
    assert_solved(problem, result)
    assert Strategy.SECOND in tried
    assert RegIP(problem, second_attempt=False).run().status is Status.INFEASIBLE


def test_the_second_attempt_meets_the_rows_first_and_takes_no_adaptive_step():
    phases = [record.phase for record in RegIP(DISC_AND_HALF_PLANE).run().history]
    assert set(phases[phases.index("restart") :]) == {"restart", "restoration"}


def test_restoration_gives_up_soon_where_the_violation_has_no_minimum():
    result = RegIP(stated([1], lambda a: a**2, lambda a: [1 + 1 / (1 + a**2)])).run()
    assert result.status is Status.STALLED and result.iterations < 150


def test_mu_falls_with_the_violation_in_restoration_and_no_faster():
    problem = stated([9] * 2, lambda a, b: a + b, lambda a, b: [a**4 + b**4 + 1], lower=[-20, -20])
    history = RegIP(problem, second_attempt=False).run().history
    assert all(record.mu > 1e-9 for record in history if record.phase == "restoration" and record.primal_error > 2)


@pytest.mark.parametrize("offset, width", [(300, 0.01), (1.7e9, 1), (-273.15, 1e-3)])
def test_an_offset_is_not_taken_for_a_variables_size(offset, width):
    def rows(t, u):
        return [((t - offset) / width) ** 2 + u**2]

    problem = stated([offset + 3 * width, 2], lambda t, u: (t - offset) / width + u, rows, high=2)
    solver = RegIP(problem)
    result = solver.run()
    assert result.success and result.iterations <= 25
    assert (result.x - [offset, 0]) / [width, 1] == approx([-1, -1], abs=1e-3)
    assert solver._units().variables[0] < 300 * width


@pytest.mark.parametrize("factor", [1e-8, 1e8])
def test_an_extreme_objective_scale_of_the_users_still_solves(factor):
    names = "objective gradient constraints jacobian hessian lower upper constraint_lower constraint_upper".split()
    problem = Problem(HS71.x0, **{name: getattr(HS71, name) for name in names}, objective_scale=factor)
    assert RegIP(problem).run().objective == approx(17.0140173)
