import pickle
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

pytest.importorskip("casadi")

from regip_core import Status  # noqa: E402
from regip_core.control import ControlWarning, OptimalControl  # noqa: E402


@pytest.fixture
def stored():
    """Version 0.1.0 pickled the solution of `least_time()`, and the second plan of a controller, an infeasible one."""
    return pickle.loads((Path(__file__).parent / "stored" / "solutions-0.1.0.pickle").read_bytes())


def least_time():
    problem = OptimalControl(steps=4, duration=(0.1, 10), method="collocation", degree=2)
    problem.state("x", initial=0, final=1)
    v, u = problem.state("v", initial=0, final=0), problem.control("u", lower=-4, upper=4)
    problem.dynamics(x=v, v=u / problem.parameter("mass", value=1))
    problem.constraint("speed", v, upper=5)
    problem.minimize(terminal=problem.duration)
    return problem


def test_a_solution_stored_by_the_first_release_opens_whole(stored):
    solution, plan = pickle.loads(pickle.dumps(stored))
    assert list(solution) == ["duration", "x", "v", "u", "mass", "speed"]
    assert solution.success and solution.violations == {} and "SOLVED" in repr(solution)
    assert (solution.cost, solution.duration, solution.result.objective) == approx((1, 1, 1), abs=1e-6)
    assert solution.time == approx(np.linspace(0, 1, 5), abs=1e-6)
    assert solution["speed"] == approx([0, 1, 2, 1, 0], abs=1e-6)
    assert solution["u"] == approx([4, 4, -4, -4], abs=1e-5) and solution["mass"] == approx(np.ones(5))
    assert len(solution.result.history) == solution.result.iterations + 1
    assert plan.status is Status.INFEASIBLE and "cannot be kept" in plan.message
    assert plan.time == approx([0.2, 0.4, 0.6, 0.8]) and plan.violations == approx({"v": 0.3}, abs=1e-6)


def test_a_solution_stored_without_its_problem_says_that_its_error_is_unknown(stored):
    with pytest.warns(ControlWarning, match="unknown"):
        assert stored[0].error == np.inf


def test_a_stored_solution_is_still_a_warm_start_and_a_guess(stored):
    assert least_time().solve(warm_start=stored[0]).result.iterations <= 2
    assert least_time().solve(guess=stored[0], max_iter=0)["x"] == approx(stored[0]["x"])


def test_a_stored_solution_is_still_drawn(stored):
    pytest.importorskip("matplotlib").use("Agg")
    import matplotlib.pyplot as plt

    figure = stored[0].plot()
    plt.close(figure)
    assert figure.axes[1].lines[0].get_ydata() == approx(stored[0]["v"])


def test_a_solution_stored_by_the_second_release_opens_whole():
    solution = pickle.loads((Path(__file__).parent / "stored" / "solution-2.pickle").read_bytes())
    assert list(solution) == ["duration", "x", "v", "u", "mass", "speed"] and solution.success
    assert solution["speed"] == approx([0, 1, 2, 1, 0], abs=1e-6)
    assert len(solution.result.history) == solution.result.iterations + 1
    assert solution.error < 1e-6 and solution.at(0.125)["speed"] == approx(0.5, abs=1e-6)
    assert least_time().solve(warm_start=solution).result.iterations <= 2
