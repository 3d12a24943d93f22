from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pytest import approx

pytest.importorskip("casadi")

from regip_core.batch import Failure, sweep  # noqa: E402
from regip_core.control import OptimalControl  # noqa: E402


def regulator():
    """From x = 1, its cost is √weight · tanh(2 √weight)."""
    problem = OptimalControl(steps=4, duration=2)
    x, u = problem.state("x", initial=1), problem.control("u")
    problem.dynamics(x=u)
    problem.minimize(integral=problem.parameter("weight", value=1) * x**2 + u**2)
    return problem


def test_a_control_problem_is_swept_on_processes_to_an_accuracy():
    problem = regulator()
    cases = [{"weight": 1}, {"mass": 2}, {"weight": 4}]
    first, wrong, last = sweep(problem, parameters=cases, warm_start=problem.solve(), accuracy=1e-3, workers=2)
    assert (first.cost, last.cost) == approx((np.tanh(2), 2 * np.tanh(4)), rel=3e-3)
    assert last.error <= 1e-3 and last.at(1)["x"] == approx(np.cosh(2) / np.cosh(4), abs=3e-3)
    assert isinstance(wrong, Failure) and "'mass'" in wrong.message


def test_initial_states_are_swept_on_threads():
    problem, starts = regulator(), np.arange(1, 13)
    with ThreadPoolExecutor(3) as executor:
        solutions = sweep(problem, initial=[{"x": x} for x in starts], executor=executor)
    assert [solution.cost for solution in solutions] == approx(starts**2 * problem.solve().cost)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({}, "at least one of parameters, initial, guess"),
        ({"parameters": {"weight": [1, 2]}}, "must be a list"),
        ({"parameters": [{}], "accuracy": 2}, "accuracy must be"),
        ({"parameters": [{}], "max_iters": 2}, "Did you mean 'max_iter'"),
    ],
)
def test_a_mistake_that_all_cases_share_is_one_error(keywords, words):
    with pytest.raises((TypeError, ValueError), match=words):
        sweep(regulator(), **keywords)
