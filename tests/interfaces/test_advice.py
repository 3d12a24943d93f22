"""What a message advises can be done from the route that shows it."""

from types import SimpleNamespace

import numpy as np
import pytest

from regip_core.interfaces import cyipopt
from regip_core.interfaces.scipy import minimize

pytestmark = pytest.mark.filterwarnings("error")


def objective(x):
    return ((x - 1) ** 4).sum()


def gradient(x):
    return 4 * (x - 1) ** 3


def by_scipy(jac, **options):
    return minimize(objective, [3.0, 4.0], jac=jac, options=options).message


def by_minimize_ipopt(jac, **options):
    return cyipopt.minimize_ipopt(objective, [3.0, 4.0], jac=jac, options=options).message.decode()


def by_cyipopt(jac, **options):
    problem = cyipopt.Problem(2, 0, SimpleNamespace(objective=objective, gradient=jac))
    for name, value in ({"print_level": 0} | options).items():
        problem.add_option(name, value)
    return problem.solve([3.0, 4.0])[1]["status_msg"].decode()


routes = pytest.mark.parametrize("solve", [by_scipy, by_minimize_ipopt, by_cyipopt])


@routes
def test_the_advised_option_names_a_wrong_entry(solve, capsys):
    def wrong(x):
        return gradient(x) * np.array([1, -1])

    assert "derivative_test='second-order'" in solve(wrong, max_iter=5)
    assert not capsys.readouterr().out
    solve(wrong, max_iter=5, derivative_test="second-order")
    printed = capsys.readouterr().out
    assert "gradient at x[1]" in printed and "x[0]" not in printed


@routes
def test_right_derivatives_pass_and_the_solve_goes_on(solve, capsys):
    assert "meets the optimality conditions" in solve(gradient, derivative_test="first-order")
    assert capsys.readouterr().out == "No wrong entry in: gradient.\n"


@routes
def test_a_bad_derivative_test_is_refused(solve):
    with pytest.raises((ValueError, TypeError), match="derivative_test must be one of none, first-order"):
        solve(gradient, derivative_test="yes")


@routes
@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"max_wall_time": 0.0}])
def test_a_limit_gives_advice_that_needs_no_core_solver(solve, limit):
    message = solve(gradient, **limit)
    assert "Raise the limit" in message and "run(" not in message
