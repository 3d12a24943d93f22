import time

import numpy as np
import pytest
from pytest import approx

ca = pytest.importorskip("casadi")

from scipy.optimize import linprog  # noqa: E402

from regip_core import Status  # noqa: E402
from regip_core.control import Controller, ControlWarning, OptimalControl  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::regip_core.control.ControlWarning")
STEPS, PERIOD = 15, 0.2


def cart(weight=1.0, method="shooting", hard=False):
    """A unit mass with limits of 1 on its speed and on the force."""
    problem = OptimalControl(steps=STEPS, duration=STEPS * PERIOD, method=method)
    x, v = problem.state("x"), problem.state("v", lower=-1, upper=1, hard=hard)
    u = problem.control("u", lower=-1, upper=1)
    problem.dynamics(x=v, v=u)
    problem.minimize(stage=weight * ((x - problem.parameter("target", value=3)) ** 2 + v**2 + 0.1 * u**2))
    return problem, x, v, u


def moved(state, control):
    return np.array([state[0] + PERIOD * state[1] + PERIOD**2 / 2 * control[0], state[1] + PERIOD * control[0]])


@pytest.mark.parametrize("method", ["shooting", "collocation"])
def test_each_control_is_that_of_a_cold_solve_in_fewer_iterations(method):
    problem = cart(method=method)[0]
    controller, state, warm, cold = Controller(problem), np.zeros(2), 0, 0
    for step in range(12):
        target = {"target": 3 if step < 8 else -1}
        control = controller(state, target)
        solution = problem.solve(target, initial={"x": state[0], "v": state[1]})
        assert control == approx(solution["u"][:1], abs=1e-4)
        warm, cold = warm + controller.iterations, cold + solution.result.iterations
        state = moved(state, control)
    assert warm < 0.75 * cold


def test_the_plan_and_its_multipliers_move_on_by_one_step():
    starts = []
    controller = Controller(cart()[0], callback=lambda record: record.iteration == 0 and starts.append(record))
    control = controller([0, 0])
    first = controller.plan.result
    controller(moved([0, 0], control))
    assert starts[-1].x[:STEPS] == approx(first.x[1 : STEPS + 1])
    assert starts[-1].y[:-2] == approx(first.y[2:])


def test_time_advances_until_the_controller_is_prepared_again():
    problem = OptimalControl(steps=2, duration=1)
    problem.state("x")
    u = problem.control("u")
    problem.dynamics(x=u)
    problem.minimize(stage=(u - problem.time) ** 2)
    controller = Controller(problem)
    assert [controller({"x": 0})[0] for _ in range(3)] == approx([0, 0.5, 1], abs=1e-7)
    assert controller.plan.time == approx([1, 1.5, 2])
    controller.prepare(0)
    assert controller(0) == approx([0], abs=1e-7)


@pytest.mark.parametrize("weight", [1e-3, 1, 1e4])
@pytest.mark.parametrize("method", ["shooting", "collocation"])
def test_too_much_speed_is_braked_away_whatever_the_cost_wants(weight, method):
    controller = Controller(cart(weight, method)[0])
    controller([0, 0], {"target": 50})
    state = np.array([0, 1.7])
    for excess in (0.5, 0.3, 0.1):
        with pytest.warns(ControlWarning, match="limits on v cannot be kept"):
            control = controller(state, {"target": 50})
        state, plan = moved(state, control), controller.plan
        assert plan.status is Status.INFEASIBLE and not plan.success
        assert control == approx([-1], abs=1e-5) and abs(plan["u"]).max() <= 1
        assert plan.violations == approx({"v": excess}, abs=1e-5)
        assert np.diff(plan["v"]) == approx(PERIOD * plan["u"], abs=1e-7)
    # With the violation at its least, the cost decides: back to the limit, and no further.
    assert controller(state, {"target": 50}) == approx([-0.5], abs=1e-5)
    assert controller.plan.success and controller.plan.violations == {}


@pytest.mark.parametrize("scale", [1, 1e-4])
def test_the_violation_is_the_least_that_a_linear_program_finds(scale):
    problem, x, _, _ = cart()
    problem.constraint("wall", scale * x, upper=scale * 0.1)
    controller = Controller(problem)
    with pytest.warns(ControlWarning, match="wall"):
        controller([0, 0.9])
    nodes = np.arange(1, STEPS + 1)
    reach, eye = PERIOD**2 * np.tril(nodes[:, None] - nodes + 0.5), np.eye(STEPS)
    least = linprog(
        np.repeat([0, 1], STEPS),
        np.hstack([reach, -eye]),
        0.1 - 0.9 * PERIOD * nodes,
        bounds=[(-1, 1)] * STEPS + [(0, None)] * STEPS,
    )
    assert np.maximum(controller.plan["x"] - 0.1, 0).sum() == approx(least.fun, rel=2e-3)


def test_a_final_state_gives_way_but_a_constraint_on_the_inputs_does_not():
    problem = OptimalControl(steps=4, duration=4)
    problem.state("x", 2, final=[30, 30])
    u = problem.control("u", 2)
    problem.dynamics(x=u)
    problem.constraint("thrust", ca.sumsqr(u), upper=2)
    controller = Controller(problem)
    with pytest.warns(ControlWarning):
        assert controller([0, 0]) == approx([1, 1], abs=1e-5)
    assert controller.plan.violations == approx({"x": 26}, abs=1e-4)


def test_where_hard_limits_allow_no_plan_the_last_one_is_followed():
    controller = Controller(cart(hard=True)[0])
    controller([2.5, 0])
    planned = controller.plan["u"]
    for step in (1, 2):
        with pytest.warns(ControlWarning, match="No plan was found.*last plan"):
            assert controller([0, 2]) == approx([planned[step]])
        assert not controller.plan.success
    controller([0, 0])
    assert controller.plan.success


def test_a_state_at_which_the_model_is_undefined_does_no_lasting_harm():
    problem = OptimalControl(steps=5, duration=1)
    level, flow = problem.state("level"), problem.control("flow", lower=0, upper=3)
    problem.dynamics(level=flow - ca.sqrt(level))
    problem.minimize(integral=(level - 4) ** 2)
    controller = Controller(problem)
    assert controller(4) == approx([2], abs=1e-4)
    with pytest.warns(ControlWarning, match="No plan was found"):
        assert controller(-1) == approx([2], abs=1e-4)
    assert controller(1) == approx([3], abs=1e-4)


def test_a_small_budget_is_kept_and_still_controls_through_a_disturbance():
    controller, state, statuses = Controller(cart()[0], max_iter=3), np.zeros(2), set()
    assert controller.prepare(state).success
    with pytest.warns(ControlWarning):
        for step in range(50):
            control = controller(state, {"target": 6})
            assert controller.iterations <= 3 and abs(control) <= 1
            assert step < 25 or state[1] < 1.001
            statuses.add(controller.plan.status)
            state = moved(state, control) + [0, 2 * (step == 8)]
    assert Status.ITERATION_LIMIT in statuses and controller.plan.success
    assert state == approx([6, 0], abs=0.05)


def test_a_deadline_covers_all_the_runs_of_a_step():
    controller = Controller(cart()[0], time_limit=0.05, callback=lambda _: time.sleep(0.02 * slow))
    slow = False
    assert controller.prepare([0, 0]).success
    slow = True
    assert abs(controller([0, 3])) <= 1
    assert controller.plan.status is Status.TIME_LIMIT and controller.iterations <= 3


def test_a_callback_can_stop_a_step():
    controller = Controller(cart()[0], callback=lambda record: record.iteration == 2)
    controller([0, 0])
    assert (controller.plan.status, controller.iterations) == (Status.STOPPED, 2)


@pytest.mark.parametrize(
    ("state", "parameters", "words"),
    [
        ([0, 0, 0], None, r"state must be 2 numbers \(x, v\)"),
        ([0, np.nan], None, "state must be finite"),
        ([0, None], None, "state must be numbers"),
        ({"x": 0}, None, "no entry 'v'"),
        ({"x": 0, "v": 0, "w": 0}, None, "entry 'w'"),
        ([0, 0], {"target": [1, 2]}, "parameter 'target' must be"),
        ([0, 0], [3], "parameters must be a dict"),
    ],
)
def test_a_bad_argument_is_named_and_does_no_harm(state, parameters, words):
    controller = Controller(cart()[0])
    controller.prepare([0, 0])
    with pytest.raises((TypeError, ValueError), match=words):
        controller(state, parameters)
    assert controller(ca.DM([0, 0])) == approx([1], abs=1e-6)
    assert controller.iterations <= 1


def test_a_free_duration_is_refused():
    with pytest.raises(ValueError, match="fixed duration"):
        Controller(OptimalControl(steps=2, duration=(1, 2)))
