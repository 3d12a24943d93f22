import numpy as np
import pytest
from pytest import approx

ca = pytest.importorskip("casadi")

from regip_core.control import Controller, ControlWarning, OptimalControl  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::regip_core.control.ControlWarning")
METHODS = ["shooting", "collocation"]


@pytest.mark.parametrize("method", METHODS)
def test_a_linear_control_gives_the_exact_least_effort(method):
    problem = OptimalControl(grid=[0, 0.3, 1], method=method)
    problem.state("x", initial=0, final=1)
    v, u = problem.state("v", initial=0, final=0), problem.control("u", linear=True)
    problem.dynamics(x=v, v=u)
    problem.constraint("last", u, upper=0, at="end")
    problem.minimize(integral=u**2)
    solution = problem.solve(accuracy=1e-6)
    assert solution.cost == approx(12) and solution["u"] == approx([6, 2.4, -6], abs=1e-6)


def test_a_linear_control_needs_fewer_nodes_for_an_accuracy():
    nodes = {}
    for linear in (False, True):
        problem = OptimalControl(steps=4, duration=5, method="collocation")
        x, u = problem.state("x", initial=1), problem.control("u", linear=linear)
        problem.dynamics(x=u)
        problem.minimize(integral=x**2 + u**2)
        solution = problem.solve(accuracy=1e-4)
        assert solution.cost == approx(np.tanh(5), rel=3e-4)
        nodes[linear] = len(solution.time)
    assert nodes[True] < nodes[False] / 2


def test_the_rate_of_a_linear_control_is_its_slope_and_joins_it_through_phases():
    problem = OptimalControl()
    x, u = problem.state("x", initial=0), problem.control("u", rate=2, linear=True)
    problem.dynamics(x=u)
    problem.phase("a", grid=[0, 0.5, 2]).constraint("rest", u, at="start")
    problem.phase("b", steps=1, duration=1)
    problem.minimize(terminal=-x)
    solution = problem.solve()
    assert solution["u"] == approx(2 * solution.time, abs=1e-6)


@pytest.mark.parametrize(("linear", "lag"), [(False, 0.25), (True, 0)])
def test_a_previewed_ramp_is_followed_without_lag_if_it_is_linear(linear, lag):
    problem = OptimalControl(steps=12, duration=6)
    x, wanted = problem.state("x"), problem.parameter("wanted", linear=linear)
    problem.dynamics(x=problem.control("u"))
    problem.minimize(integral=(x - wanted) ** 2)
    controller, position = Controller(problem), 0.0
    for _ in range(12):
        position += 0.5 * controller(position, {"wanted": controller.time + np.linspace(0, 6, 13)})[0]
    assert controller.time - position == approx(lag, abs=1e-5)


def test_a_linear_parameter_keeps_its_shape_on_a_refined_grid():
    problem = OptimalControl(steps=2, duration=2)
    u, wanted = problem.control("u"), problem.parameter("wanted", linear=True)
    problem.state("x", initial=0)
    problem.dynamics(x=u)
    problem.minimize(integral=1 + (u - wanted) ** 2)
    solution = problem.solve({"wanted": [0, 2, 0]}, accuracy=1e-3)
    assert solution["x"][-1] == approx(2) and solution.cost == approx(2, rel=3e-3)


def tank(**control):
    problem = OptimalControl(steps=4, duration=4)
    most, ceiling = problem.parameter("most", value=1), problem.parameter("ceiling", value=9)
    level = problem.state("level", upper=ceiling, initial=0)
    problem.dynamics(level=problem.control("flow", lower=-most, upper=most, **control))
    problem.minimize(stage=(level - 9) ** 2, terminal=(level - 9) ** 2)
    return problem, level, ceiling


def test_limits_may_be_parameters_that_vary_along_the_horizon():
    problem = tank()[0]
    assert problem.solve()["level"] == approx([0, 1, 2, 3, 4], abs=1e-6)
    assert problem.solve({"most": [3, 1, 0.5, 2], "ceiling": 5})["level"] == approx([0, 3, 4, 4.5, 5], abs=1e-6)
    with pytest.raises(ValueError, match="'flow' lies between the limits 1.0 and -1.0"):
        problem.solve({"most": -1})


def test_a_final_value_and_the_limits_of_a_constraint_may_be_parameters():
    problem = OptimalControl(steps=2, duration=2)
    goal = problem.parameter("goal", value=2)
    problem.state("x", 2, initial=0, final=[goal, None])
    u = problem.control("u", 2)
    problem.dynamics(x=u)
    problem.constraint("push", 2 * u, lower=[None, goal**2])
    problem.minimize(integral=ca.sumsqr(u))
    assert problem.solve({"goal": 3})["u"] == approx(np.array([[1.5, 4.5]] * 2), abs=1e-6)


def test_a_controller_keeps_a_bound_that_is_a_parameter_and_may_give_up_such_a_limit_on_a_state():
    assert 0 < Controller(tank()[0], max_iter=1)(0, {"most": 0.25}) <= 0.25
    controller = Controller(tank()[0])
    with pytest.warns(ControlWarning, match="limits on level"):
        assert controller(5, {"ceiling": 2.5}) == approx([-1], abs=1e-5)
    assert controller.plan.violations == approx({"level": 1.5}, abs=1e-5)


def test_moves_have_their_price_and_the_first_counts_from_the_last_control():
    problem = OptimalControl(steps=2, duration=2)
    problem.state("x", initial=0)
    u = problem.control("u", 2, move_cost=[1, 0])
    problem.dynamics(x=u[0])
    problem.minimize(stage=ca.sumsqr(u - 3 * problem.time))
    # By hand, from the normal equations.
    assert problem.solve()["u"] == approx(np.array([[1, 0], [2, 3]]), abs=1e-6)
    controller = Controller(problem)
    assert controller(0, previous=[6, 6]) == approx([3, 0], abs=1e-6)
    assert controller.plan.cost == approx(18) and controller(0) == approx([3.6, 3], abs=1e-6)


def test_a_control_is_held_through_its_blocks_on_any_grid():
    problem = OptimalControl(steps=6, duration=6)
    problem.state("x", initial=0)
    u = problem.control("u", blocks=[1, 2, 1], upper=[9, 9, 9, 9, 9, 4])
    problem.dynamics(x=u)
    problem.minimize(integral=(u - problem.time) ** 2)
    solution = problem.solve()
    assert solution["u"] == approx([0.5, 2, 2, 4, 4, 4], abs=1e-6) and solution.result.x.size == 7 + 3
    assert solution.error < 1e-6
    assert Controller(problem)(0) == approx([0.5], abs=1e-6)


def test_a_cost_that_joins_two_intervals_of_one_block_has_exact_derivatives():
    problem = OptimalControl()
    problem.state("x", initial=0)
    k, u = problem.variable("k"), problem.control("u", blocks=[2])
    problem.dynamics(x=u)
    only = problem.phase("only", steps=2, duration=1)
    problem.minimize(integral=u**2, terminal=only.at_start(k + u) * only.at_end(k) - 3 * k)
    solution = problem.solve()
    assert (solution["k"], solution["u"][0]) == approx((2, -1)) and solution.result.iterations <= 2


@pytest.mark.parametrize("horizon", [{"grid": [0, 0.1, 0.2, 0.4, 0.8, 1.6, 3]}, {"steps": 30, "duration": 3}])
def test_a_loop_with_long_intervals_or_blocks_plans_only_moves_that_it_can_make(horizon):
    problem = OptimalControl(**horizon)
    x, v = problem.state("x"), problem.state("v")
    u = problem.control("u", lower=-3, upper=3, rate=1.5, blocks=None if "grid" in horizon else [1, 1, 2, 4, 8, 14])
    problem.dynamics(x=v, v=u)
    problem.minimize(integral=(x - 1) ** 2 + 0.01 * u**2)
    controller, state = Controller(problem), np.zeros(2)
    controller.prepare(state, previous=0)
    for step in range(90):
        push = controller(state)[0]
        state = state + 0.1 * np.array([state[1] + 0.05 * push, push])
        assert abs(np.diff(controller.plan["u"])).max() < 0.15 + 1e-6
        assert step < 70 or state[0] == approx(1, abs=0.01)


def test_the_clock_of_a_controller_can_be_set():
    problem = OptimalControl(steps=2, duration=1)
    problem.state("x")
    u = problem.control("u")
    problem.dynamics(x=u)
    problem.minimize(stage=(u - problem.time) ** 2)
    controller = Controller(problem)
    assert controller.prepare(0, time=7).time == approx([7, 7.5, 8])
    assert [controller(0)[0], controller(0)[0], controller.time] == approx([7, 7.5, 8])
    controller.time = -2
    with pytest.raises(ValueError, match="time must be a finite number"):
        controller.time = np.nan
    assert controller(0) == approx([-2])


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: tank(move_cost=-1), "move_cost of 'flow' must not be negative"),
        (lambda: tank(blocks=3), "blocks of 'flow' must be a list"),
        (lambda: tank(blocks=[1, 0]), "each block of 'flow' must be an integer"),
        (lambda: tank(blocks=[3, 3])[0].solve(), "blocks of 'flow' add up to 6 intervals, but there are 4"),
        (lambda: tank(blocks=[1], linear=True), "'flow' cannot be both"),
        (lambda: Controller(tank(linear=True)[0]), "'flow' is linear"),
        (lambda: (t := tank())[0].control("w", upper=t[1] + t[2]), "parameters alone, but holds level"),
        (lambda: (t := tank())[0].state("w", initial=t[2]), "initial of 'w' must be numbers"),
    ],
)
def test_a_mistake_is_named(mistake, words):
    with pytest.raises((ValueError, TypeError), match=words):
        mistake()
