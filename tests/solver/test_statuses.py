"""Every way in which a run ends: its status, its message, and the point that it returns."""

import time

import numpy as np
import pytest
from pytest import approx

from regip_core import RegIP, Status
from tests.classics import DISC_AND_HALF_PLANE, ENDLESS_LINE, HS71, ROSENBROCK
from tests.support import CALLBACKS, assert_fresh, assert_solved, changed, stated, watched

CUBIC = stated([3], lambda a: a**3 / 3 - 2 * a)

# A problem, its options, and words that the message must hold.
ENDINGS = {
    Status.SOLVED: (HS71, {}, "1e-08"),
    Status.ACCEPTABLE: (
        changed(CUBIC, gradient=lambda x: x**2 - 2 + np.copysign(3e-8, x**2 - 2)),
        {},
        "acceptable_tol",
    ),
    Status.INFEASIBLE: (DISC_AND_HALF_PLANE, {}, "local"),
    Status.UNBOUNDED: (ENDLESS_LINE, {}, "bound"),
    Status.ITERATION_LIMIT: (HS71, {"max_iter": 3}, "max_iter=3"),
    Status.TIME_LIMIT: (HS71, {"time_limit": 0}, "time_limit=0"),
    Status.STOPPED: (HS71, {"callback": lambda record: record.iteration == 2}, "callback"),
    Status.STALLED: (changed(ROSENBROCK, gradient=lambda x: -ROSENBROCK.gradient(x)), {}, "check_derivatives"),
    Status.EVALUATION_ERROR: (stated([-50], lambda a: np.sqrt(a)), {}, "objective"),
}


@pytest.mark.parametrize("status", Status)
def test_each_status_is_reached_explained_and_describes_its_point(status):
    problem, options, words = ENDINGS[status]
    result = RegIP(problem, **options).run()
    assert result.status is status
    assert result.success == (status in (Status.SOLVED, Status.ACCEPTABLE))
    assert words in result.message
    assert status.name in str(result) and result.message in str(result)
    if status is Status.EVALUATION_ERROR:
        assert not np.isfinite(result.objective)
    else:
        assert_fresh(problem, result)


def test_a_tol_below_rounding_is_raised_to_what_the_last_digits_allow():
    result = RegIP(CUBIC, tol=1e-30).run()
    assert result.status is Status.SOLVED
    assert 1e-30 < result.dual_error <= result.tolerance < 1e-14


def test_acceptable_errors_are_within_acceptable_tol():
    problem, options, _ = ENDINGS[Status.ACCEPTABLE]
    result = RegIP(problem, **options).run()
    assert 1e-8 < result.dual_error <= result.tolerance == 1e-6
    assert result.x == approx([2**0.5])


def test_an_unreachable_acceptable_tol_is_no_success():
    result = RegIP(ENDINGS[Status.ACCEPTABLE][0], acceptable_tol=1e-8).run()
    assert result.status is Status.STALLED


@pytest.mark.parametrize(
    "name, entry, words",
    [
        ("gradient", 2, ["gradient", "x[2]"]),
        ("constraints", 1, ["row 1"]),
        ("jacobian", (1, 2), ["row 1", "x[2]"]),
    ],
)
def test_an_evaluation_error_names_the_entry(name, entry, words):
    def spoiled(x):
        value = np.array(getattr(HS71, name)(x))
        value[entry] = np.nan
        return value

    result = RegIP(changed(HS71, **{name: spoiled})).run()
    assert result.status is Status.EVALUATION_ERROR
    assert all(word in result.message for word in words), result.message


@pytest.mark.parametrize("problem", [HS71, ROSENBROCK, DISC_AND_HALF_PLANE], ids=["hs71", "rosenbrock", "infeasible"])
@pytest.mark.parametrize("preset", ["default", "paper"])
def test_any_budget_returns_the_last_accepted_point(problem, preset):
    records = []
    whole = RegIP(problem, preset=preset, callback=records.append).run()
    for budget in [0, 1, 2, *range(3, whole.iterations, 1 + whole.iterations // 8)]:
        result = RegIP(problem, preset=preset, max_iter=budget).run()
        assert (result.status, result.iterations) == (Status.ITERATION_LIMIT, budget)
        assert np.array_equal(result.x, records[budget].x)
        assert_fresh(problem, result)


def test_a_budget_that_just_suffices_is_a_success():
    assert_solved(HS71, RegIP(HS71, max_iter=RegIP(HS71).run().iterations).run())


@pytest.mark.parametrize("how", ["return", "raise"])
def test_a_stop_request_returns_the_point_that_the_callback_saw(how):
    records = []

    def callback(record):
        records.append(record)
        if record.iteration == 3 and how == "raise":
            raise StopIteration
        return record.iteration == 3

    result = RegIP(HS71, callback=callback).run()
    assert (result.status, result.success, result.iterations) == (Status.STOPPED, False, 3)
    for name in "xyz":
        assert np.array_equal(getattr(result, name), getattr(records[-1], name))


def test_the_deadline_ends_a_line_search_and_the_next_run_has_a_fresh_clock():
    records, late_calls = [], []

    def objective(x):
        if len(records) == 4 and not late_calls:
            time.sleep(1)
            late_calls.append("slow")
            return np.nan
        return ROSENBROCK.objective(x)

    problem = watched(changed(ROSENBROCK, objective=objective), lambda name, x: late_calls and late_calls.append(name))
    solver = RegIP(problem, time_limit=1, callback=records.append)
    result = solver.run()
    assert (result.status, result.iterations) == (Status.TIME_LIMIT, 3)
    assert late_calls == ["slow"]
    assert np.array_equal(result.x, records[-1].x)
    assert_fresh(ROSENBROCK, result)
    assert 1 <= result.callback_seconds <= result.seconds
    assert_solved(ROSENBROCK, solver.run(warm_start=result))


@pytest.mark.parametrize("name", CALLBACKS)
@pytest.mark.parametrize("call", [1, 2, 3])
def test_a_deadline_that_passes_in_any_callback_leaves_an_honest_result(name, call):
    calls = []

    def watcher(called, x):
        calls.append(called)
        if called == name and calls.count(name) == call:
            time.sleep(0.03)

    result = RegIP(watched(HS71, watcher), time_limit=0.03).run()
    assert result.status is Status.TIME_LIMIT
    assert result.iterations <= call
    assert_fresh(HS71, result)


def test_the_history_is_what_the_callback_saw_without_the_vectors():
    records = []
    result = RegIP(HS71, callback=records.append).run()
    assert [record.iteration for record in records] == list(range(result.iterations + 1))
    assert list(result.history) == [record._replace(x=None, y=None, z=None) for record in records]
    assert [record.objective for record in records] == approx([HS71.objective(record.x) for record in records])
    assert (records[-1].dual_error, records[-1].objective) == (result.dual_error, result.objective)
    assert result.factorizations >= result.iterations


def test_a_limit_in_the_second_attempt_is_a_limit_and_no_verdict():
    first = RegIP(DISC_AND_HALF_PLANE, second_attempt=False).run()
    result = RegIP(DISC_AND_HALF_PLANE, max_iter=first.iterations + 2).run()
    assert first.status is Status.INFEASIBLE and "restart" in {record.phase for record in result.history}
    assert result.status is Status.ITERATION_LIMIT


@pytest.mark.parametrize("problem", [HS71, ROSENBROCK, DISC_AND_HALF_PLANE], ids=["hs71", "rosenbrock", "infeasible"])
def test_one_step_at_a_time_ends_where_a_whole_run_does(problem):
    whole, solver = RegIP(problem, second_attempt=False).run(), RegIP(problem, second_attempt=False, max_iter=1)
    result, steps = solver.run(), 1
    while result.status is Status.ITERATION_LIMIT and steps < 200:
        result, steps = solver.run(warm_start=result), steps + 1
    assert result.status is whole.status
    assert steps <= whole.iterations + 3
    assert result.x == pytest.approx(whole.x, abs=1e-6)


@pytest.mark.parametrize("budget", [1, 2])
@pytest.mark.parametrize(
    "problem",
    [
        stated([0, 0], lambda a, b: -a - 2 * b, lambda a, b: [0.3 * a - 0.7 * b - 0.1], lower=0),
        stated(
            [0.5, 0.5], lambda a, b: (a - 2) ** 2 + (b - 1) ** 2, lambda a, b: [a + 3 * b - 1, a + 3 * b - 1 - 1e-7]
        ),
    ],
    ids=["unbounded", "acceptable"],
)
def test_runs_on_a_budget_reach_the_verdict_of_a_whole_run(problem, budget):
    solver = RegIP(problem, max_iter=budget)
    result = solver.run()
    for _ in range(100):
        if result.status is Status.ITERATION_LIMIT:
            result = solver.run(warm_start=result)
    assert result.status is RegIP(problem).run().status
