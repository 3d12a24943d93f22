import pickle

import numpy as np
import pytest
from pytest import approx

ca = pytest.importorskip("casadi")

from scipy.optimize import curve_fit  # noqa: E402

from regip_core.control import Controller, OptimalControl  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::regip_core.control.ControlWarning")
TIMES = np.array([0.13, 2.9, 0.5, 0.5, 1.0, 1.77, 4.0, 3.3])
SIGMA = np.linspace(0.02, 0.1, 8)
DATA = np.sqrt(9 * np.exp(-0.8 * TIMES)) + SIGMA * np.random.default_rng(0).normal(size=8)


def decay(**horizon):
    problem = OptimalControl(**horizon)
    x, rate = problem.state("x", lower=0, guess=5), problem.variable("rate", guess=1)
    problem.dynamics(x=-rate * x)
    return problem, x


def curve(t, rate, start):
    return np.sqrt(start * np.exp(-rate * t))


@pytest.mark.parametrize("method", ["shooting", "collocation"])
@pytest.mark.parametrize("sigma", [SIGMA, None])
def test_data_at_any_times_and_with_gaps_give_the_estimates_and_covariance_of_a_curve_fit(method, sigma):
    problem, x = decay(steps=4, duration=4, method=method)
    problem.measure("root", ca.sqrt(x), times=TIMES, data=[*DATA[:-1], None], sigma=sigma)
    solution = pickle.loads(pickle.dumps(problem.solve(accuracy=1e-6)))
    weights = {} if sigma is None else {"sigma": sigma[:-1], "absolute_sigma": True}
    best, covariance = curve_fit(curve, TIMES[:-1], DATA[:-1], [1, 5], xtol=1e-14, ftol=1e-14, **weights)
    assert (solution["rate"], solution["x"][0]) == approx(best, rel=3e-6)
    assert solution["root"] == approx(curve(TIMES, *best), rel=1e-5)
    assert solution.cost == approx(np.sum(((solution["root"] - DATA) / (1 if sigma is None else sigma))[:-1] ** 2) / 2)
    assert solution.covariance("rate", "x").matrix == approx(covariance, rel=1e-3)
    assert list(solution.covariance().names) == ["rate"]


def test_experiments_share_their_constants_and_nothing_else():
    problem, x = decay(method="collocation")
    feed = problem.parameter("feed", value=0)
    plain, fed = problem.experiment("plain", steps=8, duration=4), problem.experiment("fed", steps=8, duration=2)
    fed.dynamics(x=feed - problem.variable("loss", guess=1) * x)
    fed.parameters(feed=3)
    fed.limits("x", initial=0)
    plain.measure("level", x, times=TIMES, data=9 * np.exp(-0.8 * TIMES), sigma=0.1)
    fed.measure("level", x, times=[1, 2], data=2 - 2 * np.exp([-1.5, -3]), sigma=0.1)
    solution = problem.solve()
    assert (solution["rate"], solution["loss"], solution.phases["plain"]["x"][0]) == approx((0.8, 1.5, 9), rel=1e-5)
    assert solution.phases["fed"].time[[0, -1]] == approx([0, 2]) and solution["level"].shape == (10,)
    assert solution.phases["fed"].at(0.5)["x"] == approx(2 - 2 * np.exp(-0.75), rel=1e-5)
    with pytest.raises(ValueError, match="each experiment has a time of its own"):
        solution.at(1)


def test_a_second_experiment_narrows_the_error_of_a_shared_constant():
    errors = []
    for count in (1, 4):
        problem, x = decay()
        for k in range(count):
            run = problem.experiment(f"run {k}", steps=8, duration=4)
            run.measure("root", ca.sqrt(x), times=TIMES, data=DATA, sigma=SIGMA)
        errors.append(problem.solve().covariance().errors[0])
    assert errors[1] == approx(errors[0] / 2, rel=1e-4)


def test_data_of_the_whole_problem_go_to_the_phases_that_they_fall_in():
    problem, x = decay(method="collocation")
    problem.phase("before", steps=3, duration=1)
    problem.phase("dosed", steps=6, duration=3).jump(x=x + 2)
    times = np.sort(TIMES)
    data = 9 * np.exp(-0.8 * times) + 2 * (times >= 1) * np.exp(-0.8 * (times - 1))
    with pytest.raises(ValueError, match="must not decrease"):
        problem.measure("level", x, times=TIMES, data=data)
    problem.measure("level", x, times=times, data=data)
    solution = problem.solve()
    assert solution["rate"] == approx(0.8, rel=1e-5) and solution["level"] == approx(data, rel=1e-5)
    assert solution.phases["before"]["level"] == approx(data[times < 1], rel=1e-5)


def test_values_by_node_stay_with_the_declared_nodes_when_data_add_others():
    problem = OptimalControl(steps=2, duration=2)
    x, gain = problem.state("x", 2, initial=0), problem.variable("gain")
    problem.dynamics(x=[gain * problem.parameter("feed"), 1])
    problem.measure("both", x, times=[0.5, 1.5], data=np.ma.masked_less([[1, -1], [5, 1.5]], 0), sigma=[1, 2])
    solution = problem.solve({"feed": [1, 3]}, guess={"x": [[0, 0], [1, 1], [2, 2]]})
    assert solution["gain"] == approx(2) and solution["feed"] == approx([1, 1, 3, 3, 3])


def test_the_sensitivity_of_a_fit_agrees_with_differences():
    problem, x = decay(steps=8, duration=4)
    problem.measure("root", x ** problem.parameter("power", value=0.5) + 1, times=TIMES, data=DATA, sigma=SIGMA)
    ahead, behind = (problem.solve({"power": 0.5 + step}, tol=1e-11) for step in (1e-4, -1e-4))
    slopes = problem.solve().sensitivity({"power": 1})
    assert slopes["rate"] == approx((ahead["rate"] - behind["rate"]) / 2e-4, rel=1e-4)
    assert slopes["x"] == approx((ahead["x"] - behind["x"]) / 2e-4, rel=1e-3, abs=1e-6)


@pytest.mark.parametrize(
    ("horizon", "given", "words"),
    [
        ({}, {"times": [1, 5], "data": [1, 2]}, "times of 'm' holds 5, outside 0 to 4"),
        ({}, {"times": [1, np.nan], "data": [1, 2]}, "times of 'm' must be finite"),
        ({}, {"times": [1, 2], "data": [1, 2, 3]}, r"data of 'm' must have shape \(2, 1\)"),
        ({}, {"times": [1, 2], "data": [1, np.inf]}, "data of 'm' must be finite or NaN"),
        ({}, {"times": [1, 2], "data": [1, 2], "sigma": [1, 0]}, "sigma of 'm' must be positive"),
        ({}, {"times": [1, 2], "data": [1, 2], "sigma": [1, np.nan]}, "sigma of 'm' must be finite"),
        ({}, {"times": [1, 2]}, "has times, but no data"),
        ({"duration": (1, 9)}, {"times": [1], "data": [1]}, "'m' needs fixed durations"),
    ],
)
def test_bad_data_are_named(horizon, given, words):
    problem, x = decay(**{"steps": 4, "duration": 4} | horizon)
    with pytest.raises((ValueError, TypeError), match=words):
        problem.measure("m", x, **given)
        problem.solve()


def test_data_between_nodes_that_are_part_of_the_problem_are_refused():
    problem = OptimalControl(steps=3, duration=3)
    x = problem.state("x")
    problem.transition(x=x + problem.control("u", lower=1, upper=1))
    problem.measure("all", x, data=[1, 2, np.nan, 7])
    assert problem.solve()["x"] == approx([2, 3, 4, 5])
    with pytest.raises(ValueError, match="'all' has data at fixed times"):
        Controller(problem)
    problem.measure("some", x, times=[1, 1.5], data=[0, 0])
    with pytest.raises(ValueError, match="'some' holds 1.5, which is no node"):
        problem.solve()


def test_a_solution_without_data_has_no_covariance():
    with pytest.raises(ValueError, match="no data"):
        decay(steps=2, duration=1)[0].solve(max_iter=0).covariance()


def test_a_measured_state_with_no_guess_starts_on_its_data():
    problem = OptimalControl(steps=2, duration=2)
    x = problem.state("x", 2)
    problem.dynamics(x=x)
    problem.measure("some", [x[1], 2 * x[0]], times=[2, 1, 0], data=[[6, 1], [np.nan, 1], [2, 1]])
    assert problem.solve(max_iter=0)["x"] == approx(np.array([[0, 2], [0, 4], [0, 6]]))


@pytest.mark.filterwarnings("error")
def test_an_output_may_be_undefined_in_a_gap():
    problem = OptimalControl(steps=2, duration=2)
    x = problem.state("x", initial=0, guess=1)
    problem.dynamics(x=problem.variable("rate", guess=1))
    problem.measure("log", ca.log(x), data=[None, *np.log([3, 6])])
    assert problem.solve()["rate"] == approx(3)
