"""For each mechanism of the method, a small problem that goes well with it and badly without."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy import inf
from pytest import approx

from benchmarks.problems import sprint
from regip_core import RegIP, Status
from regip_core.method import linesearch, multipliers, newton, pinning, quadratic, restoration, schedule
from tests import support
from tests.support import assert_solved, stated

SWITCHES = {
    "restart": (quadratic, "restart", lambda *arguments: False),
    "doubling": (linesearch, "LONGEST", 1.0),
    "cut of rho": (schedule, "RHO_CUTS", (1.0, 1.0)),
    "hold of mu": (schedule, "DAMPED", inf),
    "restoration": (restoration.Restoration, "run", lambda self: False),
    "corrections": (linesearch, "CORRECTIONS", 0),
    "watchdog": (newton, "WATCH_AFTER", inf),
    "polish": (multipliers, "polish", lambda *arguments: None),
    "pinning": (pinning.Pinning, "step", lambda *arguments: False),
}


def without(mechanism, run):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(*SWITCHES[mechanism])
        return run()


def phases(result):
    return {record.phase for record in result.history}


def assert_halves_the_steps(mechanism, problem):
    result = RegIP(problem).run()
    assert_solved(problem, result)
    assert not without(mechanism, RegIP(problem, max_iter=2 * result.iterations - 1).run).success
    return result


def linear_program(size):
    """Its start is at the bounds, and its solution has entries of this size."""
    rng = np.random.default_rng(1)
    matrix = rng.normal(size=(20, 40))
    right = matrix @ (size * rng.random(40) * (rng.random(40) < 0.6))
    return support.quadratic(np.zeros(40), np.zeros((40, 40)), rng.random(40), matrix, low=right, high=right, lower=0)


def least_effort(intervals):
    """Move a mass from rest to 1 in unit time, with a force of at most 2.5. The multipliers grow with the mesh."""
    h, inner = 1 / intervals, intervals - 1
    second = sp.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(inner, intervals + 1))
    rows = sp.hstack([second, -h * h * sp.eye_array(inner)]).tocsr()
    effort = sp.diags_array(np.r_[np.zeros(intervals + 1), np.full(inner, h)]).tocsr()
    lower, upper = (np.r_[0, 0, np.full(inner - 1, side * inf), 1, np.full(inner, side * 2.5)] for side in (-1, 1))
    zero = np.zeros(2 * intervals)
    return support.quadratic(zero, effort, zero, rows, low=0, high=0, lower=lower, upper=upper)


def maratos(weight, angle):
    """A full step along the circle raises both the objective and the violation. The solution is (1, 0)."""
    return stated(
        [np.cos(angle), np.sin(angle)], lambda a, b: weight * (a**2 + b**2 - 1) - a, lambda a, b: [a**2 + b**2 - 1]
    )


def test_a_jammed_linear_program_starts_afresh():
    assert_halves_the_steps("restart", linear_program(1e3))


@pytest.mark.parametrize(
    "start, objective", [(1e4, lambda a: (a - 1) ** 4), (60, lambda a: np.exp(a) - a)], ids=["quartic", "exponential"]
)
def test_steps_that_fall_short_are_doubled(start, objective):
    result = assert_halves_the_steps("doubling", stated([start], objective))
    assert max(record.alpha_primal for record in result.history) >= 2


def test_cutting_rho_makes_the_steps_about_independent_of_the_mesh():
    coarse, fine = RegIP(least_effort(30)).run(), assert_halves_the_steps("cut of rho", least_effort(1000))
    assert coarse.success
    assert fine.iterations <= coarse.iterations + 5


def test_mu_waits_for_steps_that_delta_keeps_short():
    def least_mu_while_far():
        history = RegIP(sprint(15000), max_iter=12).run().history
        return min(record.mu for record in history if record.objective > 4.5)  # the optimum is 3.45

    assert least_mu_while_far() > 100 * without("hold of mu", least_mu_while_far)


def test_restoration_leads_back_to_the_rows_from_where_their_gradient_vanishes():
    problem = stated([0, 0], lambda a, b: (a * b - 1) ** 2, lambda a, b: [a**2 + b**2 - 4])
    result = RegIP(problem).run()
    assert_solved(problem, result)
    assert result.objective == approx(0, abs=1e-10)
    assert "restoration" in phases(result)
    assert not without("restoration", RegIP(problem).run).success


def test_second_order_corrections_keep_full_steps_on_a_curved_row():
    result = assert_halves_the_steps("corrections", maratos(1e3, 0.5))
    assert min(record.alpha_primal for record in result.history[1:]) == 1


def test_the_watchdog_takes_full_steps_that_corrections_cannot_save():
    result = assert_halves_the_steps("watchdog", maratos(100, 0.7))
    assert "watchdog" in phases(result)
    assert result.x == approx([1, 0], abs=1e-6)


def test_multipliers_that_drift_between_nearly_equal_rows_are_polished():
    problem = stated(
        [0.5, 0.5], lambda a, b: (a - 2) ** 2 + (b - 1) ** 2, lambda a, b: [a**2 + b**2 - 1, a**2 + b**2 - 1 - 1.5e-8]
    )
    result = RegIP(problem).run()
    assert_solved(problem, result)
    assert result.y == approx([(5**0.5 - 1) / 2] * 2, rel=1e-2)
    assert without("polish", RegIP(problem).run).status is not Status.SOLVED


@pytest.mark.parametrize(
    "target, x",
    [([-2, 0.4, 1.5], [0, 0.4, 1]), ([0.3, 1.2, 2], [0.3, 1, 1]), ([2, -1, 2], [1, 0, 1])],
    ids=["same bounds", "one freed and one met", "opposite bounds"],
)
def test_a_warm_start_pins_the_active_bounds_and_revises_a_wrong_guess(target, x):
    def objective(a, b, c, p):
        return (a - p[0]) ** 2 + (b - p[1]) ** 2 + (c - p[2]) ** 2

    before = stated(
        [0.5] * 3, objective, lambda a, b, c, p: [c], high=1, lower=0, upper=[1, 1, inf], parameters=[-1, 0.5, 2]
    )
    after, start = support.changed(before, parameters=target), RegIP(before).run()
    result = RegIP(after).run(warm_start=start)
    assert_solved(after, result)
    assert result.x == approx(x, abs=1e-9)
    assert [record.phase for record in result.history] == ["start", "pinned"]
    assert without("pinning", lambda: RegIP(after).run(warm_start=start)).iterations >= 3


def test_a_second_attempt_from_deeper_inside_escapes_a_local_minimum_of_the_violation_at_a_bound():
    def humps(a):
        return [0.2 * np.exp(-((a / 0.02) ** 2)) + np.exp(-(((a - 0.14) / 0.03) ** 2))]

    problem = stated([0], lambda a: a, humps, low=np.exp(-0.25), lower=0, upper=1)
    result = RegIP(problem).run()
    assert_solved(problem, result)
    assert result.x == approx([0.125])
    assert "restart" in phases(result)
    assert RegIP(problem, second_attempt=False).run().status is Status.INFEASIBLE


@pytest.mark.parametrize("weight", [1e2, 1e3, 1e4])
@pytest.mark.parametrize("angle", [0.9, 1.3])
def test_the_watchdog_goes_on_while_the_violation_falls_fast(weight, angle):
    problem = maratos(weight, angle)
    assert_solved(problem, RegIP(problem, max_iter=30).run())


def test_a_linear_program_too_jammed_for_any_first_step_starts_afresh():
    assert RegIP(linear_program(1e5), max_iter=20).run().success
