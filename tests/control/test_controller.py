import time
import warnings
from concurrent.futures import ThreadPoolExecutor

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


def random_plant(seed, spread):
    """A linear plant in random units, its start, and the least violation that a linear program finds.

    The soft limits are the states' bounds, with weights. The first control also has a hard limit with the first state.
    """
    rng, steps = np.random.default_rng(seed), 6
    n, m = rng.integers(1, 4), rng.integers(1, 3)
    a, b = np.eye(n) + 0.2 * rng.normal(size=(n, n)), 0.4 * rng.normal(size=(n, m))
    x_unit, u_unit, cost_unit = (10 ** rng.uniform(-spread, spread, size) for size in (n, m, 1))
    start, target, weight = 1.2 * rng.normal(size=n), 3 * rng.normal(size=n), rng.choice([1, 1, 7], n)
    problem = OptimalControl(steps=steps, duration=steps)
    x = problem.state("x", n, lower=-x_unit, upper=x_unit, weight=weight) / x_unit
    u = problem.control("u", m, lower=-u_unit, upper=u_unit) / u_unit
    problem.transition(x=(a @ x + b @ u) * x_unit)
    problem.constraint("mixed", (u[0] + 0.1 * x[0]) * u_unit[0], upper=0.6 * u_unit[0], hard=True, at="start")
    problem.minimize(stage=cost_unit * (ca.sumsqr(x - target) + 0.1 * ca.sumsqr(u)))

    power = np.linalg.matrix_power
    free = np.concatenate([power(a, k + 1) @ start for k in range(steps)])
    forced = np.block([[power(a, max(k - j, 0)) @ b * (j <= k) for j in range(steps)] for k in range(steps)])
    prices, eye = np.tile(weight * x_unit, steps), np.eye(n * steps)
    bounds = [(-1, min(1, 0.6 - 0.1 * start[0]))] + [(-1, 1)] * (m * steps - 1) + [(0, None)] * (n * steps)
    objective = np.r_[np.zeros(m * steps), prices / prices.min()]
    least = linprog(objective, np.block([[forced, -eye], [-forced, -eye]]), np.r_[1 - free, 1 + free], bounds=bounds)

    def violation(plan):
        states = free + forced @ (plan["u"].reshape(steps, m) / u_unit).ravel()
        return prices @ np.maximum(abs(states) - 1, 0)

    def mixed(control):
        return control[0] / u_unit[0] + 0.1 * start[0] - 0.6

    return problem, start * x_unit, least.fun * prices.min(), 1e-5 * prices.max(), violation, mixed


@pytest.mark.parametrize("seed", range(16))
def test_a_random_plant_in_random_units_gets_the_least_violation_and_keeps_its_hard_limit(seed):
    problem, start, least, noise, violation, mixed = random_plant(seed, spread=4)
    controller = Controller(problem)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        control = controller(start)
    assert violation(controller.plan) == approx(least, rel=1e-3, abs=noise)
    assert controller.plan.success == (least == 0) == (not caught)
    assert controller.plan.success or controller.plan.status is Status.INFEASIBLE
    assert mixed(control) < 1e-6
    with warnings.catch_warnings(action="ignore"):
        assert mixed(Controller(problem, max_iter=seed % 6)(start)) < 1e-6


def test_loose_bounds_hide_no_violation():
    problem = OptimalControl(steps=STEPS, duration=STEPS * PERIOD)
    x, v = (problem.state(name, lower=-1e6, upper=1e6) for name in "xv")
    problem.dynamics(x=v, v=problem.control("u", lower=-1, upper=1))
    problem.constraint("wall", x, upper=0.495)
    problem.minimize(stage=(x - 3) ** 2)
    controller = Controller(problem)
    with pytest.warns(ControlWarning, match="wall"):
        assert controller([0, 1]) == approx([-1], abs=1e-5)
    assert controller.plan.violations == approx({"wall": 0.005}, abs=1e-6)


def test_a_price_that_is_far_too_low_is_raised_to_what_the_least_violation_takes(monkeypatch):
    monkeypatch.setattr("regip_core.control.feedback.planner.PRICE", 1e-6)
    controller = Controller(cart()[0])
    with pytest.warns(ControlWarning, match="cannot be kept"):
        assert controller([0, 1.7], {"target": 50}) == approx([-1], abs=1e-5)
    assert controller([0, 1.1], {"target": 50}) == approx([-0.5], abs=1e-5) and controller.plan.success


def test_a_step_that_is_cut_short_after_it_has_found_a_plan_returns_that_plan():
    def stop_the_third_run(record):
        runs.append(record.iteration == 0)
        return sum(runs) == 3 and record.iteration == 1

    controller, runs = Controller(cart()[0], callback=stop_the_third_run), []
    with pytest.warns(ControlWarning, match="before it was settled"):
        assert controller([0, 1.7]) == approx([-1], abs=1e-5)
    assert controller.plan.status is Status.STOPPED and controller.plan.violations == approx({"v": 0.5}, abs=1e-5)


@pytest.mark.parametrize(("weights", "position"), [((None, 3), 2), ((3, None), 0)])
def test_of_two_limits_that_conflict_the_one_with_more_weight_is_kept(weights, position):
    problem = OptimalControl(steps=1, duration=1)
    x = problem.state("x", upper=0, weight=weights[0])
    problem.dynamics(x=problem.control("u"))
    problem.constraint("far", x, lower=2, weight=weights[1])
    with pytest.warns(ControlWarning, match="cannot be kept"):
        assert Controller(problem)(0) == approx([position], abs=1e-5)


def rate_limited(by_constraint, drag=0.0):
    """The force changes by at most 0.5 a step: by `rate`, or by a hard constraint with a state for the last force."""
    problem = OptimalControl(steps=STEPS, duration=STEPS * PERIOD)
    x, v = problem.state("x"), problem.state("v", lower=-1, upper=1)
    u = problem.control("u", lower=-2, upper=2, rate=None if by_constraint else 0.5 / PERIOD)
    problem.dynamics(x=v, v=u - drag * v**3)
    problem.minimize(integral=(x - 2) ** 2 + 0.1 * u**2)
    if by_constraint:
        problem.constraint("change", u - problem.state("last"), lower=-0.5, upper=0.5, hard=True)
        problem.transition(last=u)
    return problem


def test_a_rate_counts_from_the_last_control_unless_the_controller_is_told_another():
    controller = Controller(rate_limited(False))
    assert controller([0, 0]) == approx([2], abs=1e-5)
    controller.prepare([0, 0], previous=-1)
    assert [controller([0, 0])[0] for _ in range(3)] == approx([-0.5, 0, 0.5], abs=1e-6)
    assert controller([0, 0], previous={"u": -0.8}) == approx([-0.3], abs=1e-6)
    with pytest.warns(ControlWarning, match="keeps the hard limits on rate of u"):
        assert controller([0, 0.9], previous=-3) == approx([-2])
    with pytest.raises(ValueError, match=r"previous must be 1 numbers \(u\)"):
        controller([0, 0], previous=[1, 2])


@pytest.mark.parametrize("by_constraint", [False, True])
def test_a_loop_that_rides_its_limits_always_has_a_plan(by_constraint):
    controller, state, last = Controller(rate_limited(by_constraint, drag=0.1)), np.zeros(2), 0.0
    for _ in range(10):
        with warnings.catch_warnings(action="ignore"):
            control = controller([*state, last]) if by_constraint else controller(state, previous=last)
        assert controller.plan.success or "as little as it can" in controller.plan.message
        assert abs(control[0] - last) <= 0.5 + 1e-7
        # The plant is a little faster than the model says.
        state, last = np.array([controller.plan["x"][1], controller.plan["v"][1] + 3e-7]), control[0]


@pytest.mark.parametrize("excess", [0, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5])
def test_a_step_that_is_infeasible_by_a_hair_keeps_its_plan(excess):
    controller = Controller(rate_limited(True))
    with warnings.catch_warnings(action="ignore"):
        assert controller([0, 0.94 + excess, 0.8]) == approx([0.3], abs=1e-5)
    assert controller.plan.status in (Status.SOLVED, Status.ACCEPTABLE, Status.INFEASIBLE)
    assert excess < 1e-5 or not controller.plan.success


@pytest.mark.parametrize("max_iter", [0, 1, 3])
def test_a_step_cut_short_keeps_a_hard_constraint(max_iter):
    controller = Controller(rate_limited(True, drag=0.1), max_iter=max_iter)
    controller.prepare([0, 0, 0])
    control = controller([0, 0, -1.5])
    assert -2 <= control[0] <= -1 + 1e-7 and control[0] == controller.plan["u"][0]
    assert controller.iterations <= max_iter


def test_a_step_cut_short_keeps_a_hard_limit_on_the_next_state():
    controller = Controller(cart(hard=True)[0], max_iter=0)
    controller.prepare([0, 0])
    assert controller([0, 0.9]) == approx([0.5], abs=1e-6)


def test_a_hard_limit_that_no_control_can_keep_is_warned_of_and_the_others_are_kept():
    problem, _, v, u = cart(hard=True)
    problem.constraint("power", u * v, upper=0.5, hard=True)
    controller = Controller(problem, max_iter=0)
    controller.prepare([0, 0])
    with pytest.warns(ControlWarning, match=r"keeps the hard limits on v\.$"):
        assert controller([0, 2]) == approx([0.25], abs=1e-6)


def test_a_model_with_algebraic_states_is_controlled_as_the_one_without():
    problem = OptimalControl(steps=STEPS, duration=STEPS * PERIOD)
    x, v, u = problem.state("x"), problem.state("v"), problem.control("u", lower=-1, upper=1)
    push, speed = problem.algebraic("push"), problem.algebraic("speed")
    problem.equations([push**3 + push - u**3 - u, speed - v])
    problem.dynamics(x=speed, v=push)
    problem.constraint("fast", speed, lower=-1, upper=1)
    problem.minimize(stage=(x - 3) ** 2 + v**2 + 0.1 * u**2)
    controller, plain = Controller(problem), Controller(cart()[0])
    for state in ([0, 0.9], [0.2, 1.1], [2.8, 0.2]):
        assert controller(state) == approx(plain(state), abs=1e-5)


def test_on_an_uneven_grid_a_step_is_the_first_interval():
    problem = OptimalControl(grid=[0, 0.1, 0.2, 1])
    problem.state("x")
    u = problem.control("u", rate=100)
    problem.dynamics(x=u)
    problem.minimize(stage=(u - problem.time) ** 2)
    controller = Controller(problem)
    assert [controller(0)[0] for _ in range(3)] == approx([0, 0.1, 0.2], abs=1e-6)


def test_a_controller_that_is_in_a_call_refuses_another_and_is_unharmed():
    def intrude(record):
        with ThreadPoolExecutor(1) as pool:
            refusals.append(pool.submit(controller, [0, 1]).exception())

    controller, refusals = Controller(cart()[0], callback=intrude), []
    assert controller([0, 0]) == approx([1], abs=1e-6)
    assert refusals and all("a controller of its own" in str(error) for error in refusals)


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
