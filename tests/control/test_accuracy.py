import pickle
import time

import numpy as np
import pytest
from pytest import approx

ca = pytest.importorskip("casadi")

from regip_core import Status  # noqa: E402
from regip_core.control import Controller, ControlWarning, OptimalControl  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::regip_core.control.ControlWarning")
METHODS = ["shooting", "collocation"]


def regulator(duration=2.0, unit=1.0, **settings):
    """Its state is cosh(T - t) / cosh(T) units, and its cost tanh(T)."""
    problem = OptimalControl(duration=duration, **settings)
    x, u = problem.state("x", initial=unit), problem.control("u")
    problem.dynamics(x=unit * u)
    problem.minimize(integral=(x / unit) ** 2 + u**2)
    return problem


def true_error(solution, unit=1.0):
    end, time = solution.duration, solution.time
    exact = (np.exp(-time) + np.exp(time - 2 * end)) / (1 + np.exp(-2 * end))
    return max(abs(solution.cost / np.tanh(end) - 1), abs(solution["x"] / unit - exact).max())


def decay(**settings):
    """No control, so all the error is the integration's. The state is 1 / (1 + t)."""
    problem = OptimalControl(steps=3, duration=2, **settings)
    x = problem.state("x", initial=1)
    problem.dynamics(x=-(x**2))
    return problem, x


@pytest.mark.parametrize("unit", [1e-2, 1, 1e4])
@pytest.mark.parametrize("method", METHODS)
def test_the_error_of_constant_controls_is_estimated_in_any_units(method, unit):
    solution = regulator(steps=8, method=method, unit=unit).solve()
    assert solution.error == approx(true_error(solution, unit), rel=0.2)


@pytest.mark.parametrize("settings", [{}, {"method": "collocation", "degree": 1}, {"method": "collocation"}])
def test_the_error_of_the_integration_is_estimated(settings):
    solution = decay(**settings)[0].solve()
    assert 0.5 < solution.error / abs(solution["x"] - 1 / (1 + solution.time)).max() < 2


def test_loose_bounds_hide_no_error():
    problem = OptimalControl(steps=8, duration=2)
    x, u = problem.state("x", lower=-1e7, upper=1e7, initial=1), problem.control("u", lower=-1e7, upper=1e7)
    problem.dynamics(x=u)
    problem.minimize(integral=x**2 + u**2)
    solution = problem.solve()
    assert solution.error == approx(true_error(solution), rel=0.2)


def test_the_error_is_computed_once_on_first_use_and_after_a_pickle():
    records = []
    problem = regulator(steps=8)
    solution = problem.solve(callback=records.append)
    stored, calls = pickle.dumps(problem.solve(callback=lambda _: False)), len(records)
    problem.constraint("later", problem.time, upper=-1)
    assert "error" not in repr(solution)
    assert pickle.loads(stored).error == solution.error == approx(true_error(solution), rel=0.2)
    assert "error" in repr(solution) and len(records) == calls


def test_a_plan_of_a_controller_has_an_error_too():
    controller = Controller(regulator(steps=8))
    controller(1)
    assert controller.plan.error == approx(true_error(controller.plan), rel=0.2)


def test_an_unsolved_problem_has_no_bound_on_its_error():
    assert regulator(steps=8).solve(max_iter=0).error == np.inf


def test_a_solution_that_only_a_coarse_grid_allows_has_no_bound_on_its_error():
    problem = OptimalControl(steps=1, duration=1)
    problem.state("x", upper=0.1, initial=0)
    problem.dynamics(x=1 - 2 * problem.time)
    with pytest.warns(ControlWarning, match="ended with INFEASIBLE"):
        assert problem.solve().error == np.inf
    with pytest.warns(ControlWarning, match="accuracy was not reached"):
        assert not problem.solve(accuracy=1e-3).success


def test_a_state_and_a_cost_that_are_zero_do_not_look_inaccurate():
    problem = OptimalControl(steps=5, duration=1)
    x, u = problem.state("x", initial=0), problem.control("u", lower=-1, upper=2)
    problem.dynamics(x=u)
    problem.minimize(integral=x**2 + u**2)
    assert len(problem.solve(accuracy=1e-3).time) == 6


def test_the_grid_is_refined_where_the_error_is():
    solution = regulator(1000, steps=10, method="collocation").solve(accuracy=1e-3)
    assert solution.success and solution.error <= 1e-3
    assert solution.error == approx(true_error(solution), rel=0.5)
    assert len(solution.time) < 150 and np.median(solution.time) < 50
    assert np.isin(np.arange(0, 1001, 100), solution.time.round(9)).all()


def test_a_switch_is_found_with_few_nodes():
    problem = OptimalControl(steps=5, duration=(0.1, 10))
    problem.state("x", initial=0, final=1)
    v, u = problem.state("v", initial=0, final=0), problem.control("u", lower=-1, upper=2)
    problem.dynamics(x=v, v=u)
    problem.minimize(terminal=problem.duration)
    solution = problem.solve(accuracy=1e-5)
    assert solution.cost == approx(np.sqrt(3), rel=3e-5) and len(solution.time) < 40


def test_a_limit_on_a_control_and_a_state_together_is_met_to_the_accuracy():
    problem = OptimalControl(steps=5, duration=1)
    x, u = problem.state("x", initial=1), problem.control("u")
    problem.dynamics(x=u)
    problem.constraint("growth", u - x, upper=0)
    problem.minimize(terminal=-x)
    solution = problem.solve(accuracy=3e-3)
    assert 0.5 < solution.error / (1 + solution.cost / np.e) < 2 and solution.error <= 3e-3


def test_the_states_on_a_singular_arc_are_not_blurred_by_the_barrier():
    problem = OptimalControl(steps=5, duration=2)
    x = problem.state("x", initial=0.7)
    problem.dynamics(x=problem.control("u", lower=-1, upper=1))
    problem.minimize(integral=x**2)
    solution = problem.solve(accuracy=1e-3)
    assert solution["x"] == approx(np.maximum(0.7 - solution.time, 0), abs=2e-3)


def test_a_grid_too_coarse_for_any_solution_is_refined():
    problem = OptimalControl(steps=1, duration=1)
    problem.state("x", initial=0, final=1)
    v, u = problem.state("v", initial=0, final=0), problem.control("u")
    problem.dynamics(x=v, v=u)
    problem.minimize(integral=u**2)
    assert not problem.solve().success
    assert problem.solve(accuracy=1e-3).cost == approx(12, rel=3e-3)


@pytest.mark.parametrize("side", [-1, 1])
def test_the_guess_still_counts_after_a_grid_without_a_solution(side):
    problem = OptimalControl(steps=1, duration=1)
    x, v, u = problem.state("x", initial=0), problem.state("v", initial=0, final=0), problem.control("u")
    problem.dynamics(x=v, v=u)
    problem.constraint("away", x**2 - 1, at="end")
    problem.minimize(integral=u**2)
    assert problem.solve(guess={"x": [0, side]}, accuracy=1e-2)["x"][-1] == approx(side)


def test_a_rate_keeps_its_meaning_on_a_refined_grid():
    problem = OptimalControl(steps=4, duration=2)
    problem.state("x", initial=0)
    u = problem.control("u", rate=1)
    problem.dynamics(x=u)
    problem.minimize(integral=(u - 3 * (problem.time - 1)) ** 2)
    # By hand: u = t - 1, which leaves 4 (t - 1)².
    assert problem.solve(accuracy=1e-3).cost == approx(8 / 3, rel=2e-3)


def test_data_by_node_keeps_its_meaning_on_a_refined_grid():
    problem = OptimalControl(steps=2, duration=2)
    problem.state("x", initial=0, lower=[None, 1, None])
    u = problem.control("u", upper=[9, -1])
    problem.dynamics(x=u + problem.parameter("drift"))
    problem.minimize(integral=(u - problem.time) ** 2)
    solution = problem.solve({"drift": [-1, 5]}, accuracy=1e-4)
    # By hand: u = t + 1.5 reaches the waypoint, and then u = -1.
    assert solution.cost == approx(2.25 + 19 / 3, rel=3e-4)
    assert solution["x"][-1] == approx(5, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_nodes_that_are_part_of_the_problem_stay_and_the_integration_is_refined(method):
    problem, x = decay(method=method)
    problem.minimize(stage=x)
    solution = problem.solve(accuracy=1e-7)
    assert solution["x"] == approx(1 / (1 + np.linspace(0, 2, 4)), abs=3e-7)
    assert problem.solve(warm_start=solution).cost == approx(solution.cost, abs=1e-8)


def test_discrete_time_has_no_error():
    problem = OptimalControl(steps=3, duration=3)
    problem.transition(x=problem.state("x", initial=8) / 2)
    assert problem.solve(accuracy=1e-9).error == 0


def test_a_refined_solution_is_a_warm_start_and_a_guess():
    problem = regulator(20, steps=4)
    refined = problem.solve(accuracy=1e-2)
    again = problem.solve(initial={"x": 2}, warm_start=pickle.loads(pickle.dumps(refined)))
    assert again.time == approx(refined.time) and again["x"] == approx(2 * refined["x"], abs=1e-7)
    start = problem.solve(guess=refined, max_iter=0)
    assert start["x"] == approx(np.interp(start.time, refined.time, refined["x"]))


def test_an_accuracy_out_of_reach_is_no_success_and_the_best_solution_is_kept():
    with pytest.warns(ControlWarning, match="accuracy was not reached.*max_steps"):
        solution = regulator(steps=4).solve(accuracy=1e-6, max_steps=30)
    assert solution.status is Status.ITERATION_LIMIT and len(solution.time) <= 31
    assert solution.error == approx(true_error(solution), rel=0.2) and solution.error < 1e-3


def test_a_time_limit_covers_the_whole_search():
    def pause(record):
        time.sleep(0.2 * (record.iteration == 0))

    with pytest.warns(ControlWarning, match="TIME_LIMIT"):
        solution = regulator(1000, steps=2, method="collocation").solve(accuracy=1e-6, time_limit=0.7, callback=pause)
    assert solution.status is Status.TIME_LIMIT


def test_the_error_covers_a_variable_that_takes_up_the_error_of_the_integration():
    problem = OptimalControl(steps=2, duration=2)
    problem.dynamics(x=problem.variable("rate", guess=1) * problem.state("x", initial=1, final=np.exp(3)))
    coarse = problem.solve()
    assert 0.5 < coarse.error / abs(coarse["rate"] / 1.5 - 1) < 2
    assert problem.solve(accuracy=1e-6)["rate"] == approx(1.5, rel=3e-6)


def turn(final):
    """A unit vector in the plane is turned, and two tanks share a content that stays the same."""
    problem = OptimalControl(steps=4, duration=1)
    p, spin = problem.state("p", 2, initial=[1, 0], final=final), problem.control("spin", guess=1)
    tanks = problem.state("tanks", 2, initial=[1, 0], final=[0.5, 0.5])
    flow = problem.control("flow") * tanks[0]
    problem.dynamics(p=[-spin * p[1], spin * p[0]], tanks=[-flow, flow])
    problem.minimize(integral=spin**2 + flow**2)
    return problem


def test_final_values_that_repeat_a_quadratic_invariant_draw_a_warning():
    with pytest.warns(ControlWarning, match="conserve a quadratic function of p, so one .* redundant"):
        turn([np.cos(1), np.sin(1)]).solve(max_iter=5)
    assert turn([None, np.sin(1)]).solve().success
