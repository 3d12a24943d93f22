"""When a model is expanded and taped."""

import numpy as np
import pytest

ca = pytest.importorskip("casadi")

from regip_core.interfaces.casadi import functions, nlpsol, usage  # noqa: E402
from regip_core.interfaces.casadi.expansion import expanded  # noqa: E402


@pytest.fixture
def tapes(monkeypatch):
    """Grows by one for each tape that is made."""
    made, tape = [], functions.Tape
    monkeypatch.setattr(functions, "Tape", lambda function: made.append(1) or tape(function))
    return made


def tracking(kind=ca.SX, **options):
    x, p = kind.sym("x", 200), kind.sym("p")
    return nlpsol("s", {"x": x, "p": p, "f": ca.sum1(ca.cosh(x - p))}, options | {"calc_lam_p": False})


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_a_closed_loop_gets_its_tape_at_the_fourth_step(kind, tapes):
    solver, x, counts = tracking(kind), 0, []
    for step in range(1, 7):
        x = solver(x0=x, p=step)["x"]
        np.testing.assert_allclose(x.full(), step, atol=1e-6)
        counts.append(len(tapes))
    assert counts == [0, 0, 0, 1, 1, 1]


def test_other_solves_get_a_tape_when_their_iterations_would_have_paid_for_it(tapes, monkeypatch):
    monkeypatch.setattr(usage, "BREAK_EVEN", 40)
    solver, spent = tracking(), 0
    while spent < 40:
        solver(p=1 + spent / 100)
        spent += solver.stats()["iter_count"] + 1
    assert not tapes
    solver(p=1)
    assert tapes


def test_a_run_that_is_resumed_keeps_its_evaluator(tapes, monkeypatch):
    monkeypatch.setattr(usage, "BREAK_EVEN", 1)
    solver = tracking(max_iter=1)
    solver(p=9, x0=solver(p=9)["x"])
    assert not tapes


@pytest.mark.parametrize(
    ("options", "count"), [({"tape": True}, 1), ({"time_limit": 0.1}, 1), ({"ipopt.max_cpu_time": 1e20}, 0), ({}, 0)]
)
def test_a_deadline_or_a_request_prepares_at_construction(options, count, tapes):
    tracking(ca.MX, **options)
    assert len(tapes) == count


@pytest.mark.parametrize(("kind", "options"), [(ca.SX, {"tape": False}), (ca.MX, {"expand": False})])
def test_a_refusal_holds_in_a_loop_too(kind, options, tapes):
    solver = tracking(kind, **options)
    for step in range(6):
        solver(x0=step, p=step + 1)
    assert not tapes


def is_expanded(x, g, repeated=True):
    return expanded(ca.Function("m", [x, ca.MX(0, 1)], [0, g]), repeated).is_a("SXFunction")


def test_only_small_plain_arithmetic_is_expanded():
    x, s = ca.MX.sym("x", 500), ca.SX.sym("s")
    assert is_expanded(x, ca.Function("f", [s], [ca.sin(s)]).map(500)(x.T).T)
    assert not is_expanded(x, ca.sin(ca.DM.ones(500, 500) @ x))
    assert not is_expanded(x, ca.solve(ca.reshape(x[:4], 2, 2), x[4:6]))


def test_a_product_of_matrices_is_expanded_only_if_its_hessian_is_sparse():
    x, matrix = ca.MX.sym("x", 60), ca.DM(np.random.default_rng(0).random((60, 60)))
    assert is_expanded(x, matrix @ x + ca.sin(x))
    assert not is_expanded(x, ca.sqrt(x.T @ matrix @ x))


def test_for_one_solve_scalar_nodes_are_expanded_and_vector_nodes_are_not():
    x = ca.MX.sym("x", 300)
    assert is_expanded(x, ca.vertcat(*(ca.sin(x[k]) * x[k] for k in range(300))), repeated=False)
    assert not is_expanded(x, ca.sin(x) * x, repeated=False)


def staircase(how):
    """A fine staircase that follows 2 s. Its arithmetic has the slope 0."""
    s, out = ca.MX.sym("s"), ca.MX.sym("out")
    slope = ca.Function("jac_stairs", [s, out], [ca.MX(2)], ["s", "out_r"], ["jac_r_s"])
    options = {
        "custom_jacobian": {"custom_jacobian": slope, "jac_penalty": 0},
        "cache": {"cache": {"jac_stairs": slope}, "jac_penalty": 0},
        "differences": {"enable_fd": True, "enable_forward": False, "enable_reverse": False},
    }
    return ca.Function("stairs", [s], [ca.floor(2e15 * s) / 1e15], ["s"], ["r"], options[how])


@pytest.mark.parametrize("how", ["custom_jacobian", "cache", "differences"])
@pytest.mark.parametrize("options", [{}, {"tape": True}])
def test_derivatives_that_a_function_was_given_are_used(how, options):
    x = ca.MX.sym("x")
    inner = ca.Function("inner", [x], [staircase(how)(x)])
    solver = nlpsol("s", {"x": x, "f": (inner(x) - 3) ** 2}, options | {"tol": 1e-6})
    assert float(solver(x0=0.3)["x"]) == pytest.approx(1.5, abs=1e-5)


def test_a_stopped_derivative_stays_stopped():
    x = ca.MX.sym("x")
    assert not is_expanded(x, ca.stop_diff(x**2, 1))


def test_derivatives_that_another_solver_left_behind_do_not_prevent_expansion():
    x, s = ca.MX.sym("x", 2), ca.MX.sym("s", 2)
    step = ca.Function("step", [s], [ca.sin(s) * s[0]])
    other = nlpsol("s", {"x": x, "g": step(x)}, {"expand": False})
    assert other and step.cache()
    assert is_expanded(x, step(x))
