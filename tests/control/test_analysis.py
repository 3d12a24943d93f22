"""What a solution tells beyond its nodes: values between them, a simulation, costates and sensitivities."""

import pickle

import numpy as np
import pytest
from pytest import approx

ca = pytest.importorskip("casadi")

from regip_core.control import Controller, OptimalControl  # noqa: E402

METHODS = ["shooting", "collocation"]


def decay(steps, **settings):
    """The state is 1 / (1 + t²)."""
    problem = OptimalControl(steps=steps, duration=1, **settings)
    x, root = problem.state("x", initial=1), problem.algebraic("root", lower=0, guess=1)
    problem.equations(root**2 - x)
    problem.dynamics(x=-2 * problem.parameter("ramp", value=np.linspace(0, 1, steps + 1), linear=True) * root**4)
    problem.minimize(integral=x)
    return problem


def regulator(method="shooting", steps=40):
    """Its costate is 2 tanh(2 - t) x, if the gain is 1."""
    problem = OptimalControl(steps=steps, duration=2, method=method)
    gain, most = problem.parameter("gain", value=1), problem.parameter("most", value=5)
    x, u = problem.state("x", initial=1), problem.control("u", lower=-most, linear=True)
    problem.dynamics(x=gain * u)
    problem.constraint("power", gain * x * u, upper=9)
    problem.minimize(integral=x**2 + u**2)
    return problem


def bounce():
    problem = OptimalControl()
    x, u = problem.state("x", initial=1), problem.control("u", lower=1, upper=1)
    count = problem.state("count", initial=0)
    problem.dynamics(x=u * x)
    problem.transition(count=count + 1)
    problem.phase("a", steps=2, duration=1)
    problem.phase("b", steps=2, duration=(1, 2)).jump(x=x / 2)
    problem.minimize(terminal=x)
    return problem


@pytest.mark.parametrize(
    ("settings", "order"), [({}, 4), *(({"method": "collocation", "degree": d}, 2 * d - 1) for d in (2, 3))]
)
def test_values_between_the_nodes_have_the_order_of_the_scheme(settings, order):
    times, errors = np.linspace(0, 1, 38), []
    for steps in (8, 16):
        found = decay(steps, **settings).solve(tol=1e-13).at(times)
        errors.append(abs(found["x"] - 1 / (1 + times**2)).max())
        assert found["root"] ** 2 == approx(found["x"], abs=1e-11) and found["ramp"] == approx(times)
    assert np.log2(errors[0] / errors[1]) > order - 0.4


def test_values_at_any_times_follow_the_phases():
    solution = pickle.loads(pickle.dumps(bounce().solve()))
    found = solution.at([1.75, 0.25, 1, 2])
    assert found["x"] == approx(np.exp([1.75, 0.25, 1, 2]) / [2, 1, 2, 2], rel=1e-3)
    assert found["count"] == approx([3, 0, 2, 4], abs=1e-6)
    assert solution.phases["a"].at(1)["x"] == approx(solution["x"][2]) and np.ndim(solution.at(1)["x"]) == 0
    with pytest.raises(ValueError, match="holds 2.5, outside 0 to 2"):
        solution.at([1, 2.5])


@pytest.mark.parametrize("method", METHODS)
def test_a_simulation_has_the_true_states_and_cost_of_a_plan(method):
    problem = decay(2, method=method)
    solution = problem.solve()
    flown = problem.simulate(solution)
    assert flown["x"] == approx([1, 0.8, 0.5], abs=1e-8) != solution["x"]
    assert flown["root"] ** 2 == approx(flown["x"]) and flown.cost == approx(np.pi / 4, abs=1e-8)


def test_a_simulation_follows_jumps_and_transitions_and_takes_other_data():
    problem = bounce()
    flown = problem.simulate(problem.solve(), initial={"x": 2e9})
    assert flown["x"] == approx(1e9 * np.exp(flown.time) * [2, 2, 2, 1, 1, 1], rel=1e-8)
    assert flown["count"] == approx([0, 1, 2, 2, 3, 4]) and flown.cost == approx(flown["x"][-1])


def test_a_simulation_of_given_controls_shows_their_violations():
    problem = regulator(steps=2)
    flown = problem.simulate({"u": [0, 1, 2]}, {"gain": 2})
    assert flown["x"] == approx([1, 2, 5]) and flown.violations == approx({"power": 11})
    with pytest.raises(ValueError, match="no entry for the control 'u'"):
        problem.simulate({})
    with pytest.raises(ValueError, match="same unknowns"):
        problem.simulate(decay(2).solve())


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        ({"u": [1, 2, 3]}, r"plan\['u'\] in 'a' must be a scalar, or of shape \(2, 1\)"),
        ({"u": {"a": 1}}, r"plan\['u'\] has no value in 'b'"),
        ({"duration of b": -1}, "must not be negative"),
        ({"held": {"a": 0, "b": [0, 1]}}, r"plan\['held'\] in 'b' changes within one of its blocks"),
    ],
)
def test_a_plan_is_never_filled_in_or_interpolated(plan, words):
    problem = bounce()
    problem.control("held", blocks=[2])
    with pytest.raises(ValueError, match=words):
        problem.simulate({"u": 1, "held": 0, "duration of b": 1} | plan)


def test_a_control_is_held_through_the_nodes_that_data_add():
    problem = OptimalControl(steps=2, duration=2)
    x = problem.state("x", initial=0)
    problem.dynamics(x=problem.control("u"))
    problem.measure("y", x, times=0.5, data=0)
    assert problem.simulate({"u": [2, 4]})["x"] == approx([0, 1, 2, 6])


def test_a_plan_may_be_simulated_on_another_model_with_the_same_unknowns():
    plans = []
    for drift in (False, True):
        problem = OptimalControl(steps=2, duration=2)
        x, u = problem.state("x", initial=1), problem.control("u")
        problem.dynamics(x=u + (problem.parameter("drift", value=3) if drift else 0))
        problem.minimize(integral=x**2 + u**2)
        problem.measure("y", x, sigma=1)
        plans = plans or [Controller(problem).prepare(2, time=5), problem.solve(accuracy=1e-2)]
    problem.constraint("new", x, upper=9)
    for plan in plans:
        assert problem.simulate(plan)["x"] == approx(plan["x"] + 3 * (plan.time - plan.time[0]))


def test_a_simulation_that_cannot_be_made_says_why():
    problem = OptimalControl(steps=2, duration=4)
    problem.dynamics(x=problem.state("x") ** 2)
    with pytest.raises(ValueError, match="'x' has no initial value"):
        problem.simulate()
    with pytest.raises(ArithmeticError, match="on from the time 2"):
        problem.simulate(initial={"x": 1 / 3})


@pytest.mark.parametrize("method", METHODS)
def test_the_costates_are_the_slopes_of_the_cost_to_go(method):
    solution = regulator(method).solve()
    assert solution.costates["x"] == approx(2 * np.tanh(2 - solution.time) * solution["x"], abs=1e-4)


def test_a_costate_jumps_with_its_state():
    solution = bounce().solve()
    assert solution.costates["x"] == approx(solution.cost / solution["x"], rel=1e-6)
    assert solution.phases["b"].costates["x"][-1] == approx(1)


@pytest.mark.parametrize(
    "change",
    [{"parameters": {"gain": 1}}, {"parameters": {"most": np.linspace(1, 2, 6)}}, {"initial": {"x": 1}}],
)
def test_sensitivities_agree_with_differences(change):
    problem, base = regulator("collocation", steps=5), {"gain": 1, "most": 0.5, "x": 1}
    ((argument, given),) = change.items()

    def solved(step):
        moved = {name: base[name] + step * np.asarray(value) for name, value in given.items()}
        data = {"parameters": {"most": 0.5}}
        return problem.solve(**data | {argument: data.get(argument, {}) | moved}, tol=1e-12)

    slopes, ahead, behind = solved(0).sensitivity(**change), solved(1e-5), solved(-1e-5)
    assert ahead["u"][0] == approx(-0.5, abs=1e-4)
    assert slopes.cost == approx((ahead.cost - behind.cost) / 2e-5, abs=1e-5)
    for name in ("x", "u", "power", "gain", "most"):
        assert slopes[name] == approx((ahead[name] - behind[name]) / 2e-5, abs=1e-4)


def test_only_a_success_has_sensitivities():
    with pytest.raises(RuntimeError, match="ITERATION_LIMIT"):
        regulator(steps=2).solve(max_iter=0).sensitivity({"gain": 1})
