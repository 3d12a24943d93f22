import copy
import gc
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

ca = pytest.importorskip("casadi")

from regip_core.interfaces.casadi import nlpsol  # noqa: E402

# The nearest point to p = (2, 3) with a + b <= 3 and b <= 1.5 is (1.5, 1.5).
ARGUMENTS = {"p": [2, 3], "ubg": 3, "ubx": [np.inf, 1.5]}
EXPECTED = {"x": [1.5, 1.5], "f": [2.5], "g": [3], "lam_x": [0, 2], "lam_g": [1], "lam_p": [-1, -3]}


def projection(kind=ca.SX):
    x, p = kind.sym("x", 2), kind.sym("p", 2)
    return {"x": x, "p": p, "f": ca.sumsqr(x - p), "g": x[0] + x[1]}


def rosenbrock():
    x = ca.SX.sym("x", 2)
    return {"x": x, "f": 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2}


def assert_expected(solution):
    assert solution.keys() == EXPECTED.keys()
    for name, value in EXPECTED.items():
        assert isinstance(solution[name], ca.DM)
        np.testing.assert_allclose(solution[name].full(), np.c_[value], atol=1e-6, err_msg=name)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@pytest.mark.parametrize("options", [{}, {"expand": False}, {"expand": True}, {"tape": True}])
def test_outputs_have_casadis_names_shapes_and_signs(kind, options):
    assert_expected(nlpsol("s", projection(kind), options)(**ARGUMENTS))


def test_a_nonlinear_problem_agrees_with_casadis_own_solver():
    x, p = ca.SX.sym("x", 4), ca.SX.sym("p", 2, 2)
    nlp = {"x": x, "p": p, "f": p[0, 1] * x[0] * x[3] * ca.sum1(x[:3]) + x[2]}
    nlp["g"] = ca.vertcat(x[0] * x[1] * x[2] * x[3] - p[1, 0], ca.sumsqr(x))
    arguments = {"x0": [1, 5, 5, 1], "p": np.array([[0, 1], [25, 0]]), "lbx": 1, "ubx": 5}
    arguments |= {"lbg": [0, 40], "ubg": [ca.inf, 40]}
    options = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False}
    theirs, ours = (make("s", "ipopt", nlp, options) for make in (ca.nlpsol, nlpsol))
    expected, solution = theirs(**arguments), ours(**arguments)
    for name, value in expected.items():
        np.testing.assert_allclose(solution[name].full(), value.full(), atol=1e-5, err_msg=name)
    for key in ("success", "return_status", "unified_return_status"):
        assert ours.stats()[key] == theirs.stats()[key]
    assert ours.stats()["iterations"].keys() == theirs.stats()["iterations"].keys()
    assert (ours.name_in(), ours.name_out()) == (theirs.name_in(), theirs.name_out())


@pytest.mark.parametrize(
    "form",
    [
        tuple,
        np.array,
        ca.DM,
        lambda v: ca.DM(v).T,
        lambda v: np.c_[v],
        lambda v: np.float32(v),
        lambda v: np.repeat(v, 2)[::2],
        lambda v: list(np.array(v)),
        lambda v: [ca.DM(entry) for entry in v],
    ],
)
def test_arguments_may_take_any_form_that_casadi_takes(form):
    assert_expected(nlpsol("s", projection())(p=form([2, 3]), ubx=form([np.inf, 1.5]), ubg=form([3])))


def test_a_sparse_argument_has_zeros_where_it_has_no_entries():
    solution = nlpsol("s", projection())(p=ca.sparsify(ca.DM([0, 3])))
    np.testing.assert_allclose(solution["x"].nonzeros(), [0, 3], atol=1e-6)


def test_every_way_of_calling_a_function_works():
    solver = nlpsol("s", projection())
    assert_expected(solver.call(ARGUMENTS))
    outputs = solver(0, [2, 3], -ca.inf, [ca.inf, 1.5], -ca.inf, 3, 0, [])
    assert_expected(dict(zip(solver.name_out(), outputs, strict=True)))
    assert_expected(pickle.loads(pickle.dumps(solver))(**ARGUMENTS))
    assert_expected(copy.deepcopy(solver)(**ARGUMENTS))


def test_omitted_limits_are_infinite_however_the_solver_is_called():
    solver, p = nlpsol("s", projection()), ca.MX.sym("p", 2)
    inside = ca.Function("inside", [p], [solver(p=p)["x"]])
    for x in (inside([-4, 1]), *(function.call({"p": [-4, 1]})["x"] for function in (solver, solver.wrap()))):
        np.testing.assert_allclose(x.nonzeros(), [-4, 1], atol=1e-6)


def test_threads_that_share_a_solver_take_turns():
    solver, targets = nlpsol("s", projection()), np.arange(80.0).reshape(-1, 2)
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_allclose(list(pool.map(lambda p: solver(p=p)["x"].nonzeros(), targets)), targets, atol=1e-6)


def test_several_columns_or_a_map_give_several_solves():
    mapped, arguments = nlpsol("s", projection()).map(2), ARGUMENTS | {"p": np.array([[2, -4], [3, -1]])}
    gc.collect()
    for solver in (mapped, nlpsol("s", projection())):
        np.testing.assert_allclose(solver(**arguments)["x"].full(), [[1.5, -4], [1.5, -1]], atol=1e-6)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@pytest.mark.parametrize("mode", ["allow_forward", "allow_reverse"])
def test_derivatives_through_the_solver_match_differences(kind, mode):
    x, p, data = kind.sym("x", 3), kind.sym("p", 2), ca.MX.sym("data", 4)
    f = ca.sumsqr(x - p[0]) + p[1] ** 2 * x[0] * x[1]
    solver = nlpsol(
        "s", {"x": x, "p": p, "f": f, "g": ca.vertcat(p[1] * x[0] + x[1] ** 2, x[0] * p[0])}, {"tol": 1e-12}
    )
    solution = solver(p=data[:2], ubg=ca.vertcat(data[2], 99), ubx=ca.vertcat(9, 9, data[3]))
    outputs, at = ca.vertcat(*solution.values()), np.array([2, 0.5, 1.2, 1])
    other = "allow_reverse" if mode == "allow_forward" else "allow_forward"
    exact = ca.Function("exact", [data], [ca.jacobian(outputs, data, {other: False})])
    values = ca.Function("values", [data], [outputs])
    differences = np.hstack([(values(at + step) - values(at - step)).full() / 2e-4 for step in 1e-4 * np.eye(4)])
    np.testing.assert_allclose(exact(at).full(), differences, atol=1e-5)


@pytest.mark.filterwarnings("ignore:.*active constraints are dependent")
@pytest.mark.parametrize(
    "mode, sense, repeats",
    [("allow_forward", 1, 1), ("allow_reverse", 1, 1), ("allow_reverse", -1, 1), ("allow_forward", -1, 2)],
)
def test_second_derivatives_match_differences_of_the_first(mode, sense, repeats):
    x, p, data = ca.SX.sym("x", 3), ca.SX.sym("p", 2), ca.MX.sym("data", 4)
    f, active = ca.sumsqr(x - p[0]) + p[1] ** 2 * x[0] * x[1] + x[0] * x[2] / 4, p[1] * x[0] + x[1] ** 2
    model = {"x": x, "p": p, "f": sense * f, "g": ca.vertcat(*[active] * repeats, x[0] * p[0])}
    solver = nlpsol("s", model, {"tol": 1e-12, "obj_scaling_factor": sense})
    solution = solver(p=data[:2], ubg=ca.vertcat(*[data[2]] * repeats, 99), ubx=ca.vertcat(9, 9, data[3]))
    outputs = ca.vertcat(*(solution[name] for name in ("x", "f", "g", "lam_x", "lam_p")), ca.sum1(solution["lam_g"]))
    only = {"allow_reverse" if mode == "allow_forward" else "allow_forward": False}
    first, at = ca.vec(ca.jacobian(outputs, data, only)), np.array([2, 0.5, 1.2, 1])
    slopes, exact = (ca.Function("f", [data], [part]) for part in (first, ca.jacobian(first, data, only)))
    differences = np.hstack([(slopes(at + step) - slopes(at - step)).full() / 2e-4 for step in 1e-4 * np.eye(4)])
    assert abs(differences).max() > 1
    np.testing.assert_allclose(exact(at).full(), differences, atol=1e-3)


def test_a_failed_solve_has_no_derivative_and_parameters_are_not_needed():
    x, limit = ca.SX.sym("x"), ca.MX.sym("limit")
    optimum = nlpsol("s", {"x": x, "f": x**2, "g": x})(lbx=limit, ubg=5)["f"]
    slope = ca.Function("slope", [limit], [ca.gradient(optimum, limit)])
    assert float(slope(2)) == pytest.approx(4)
    assert np.isnan(float(slope(6)))


def test_the_model_and_its_derivatives_are_handed_out_as_by_casadi():
    theirs, ours = (make("s", "ipopt", projection()) for make in (ca.nlpsol, nlpsol))
    for name in ours.get_function():
        arguments = [[1, 2], [3, 5], 2, 7][: theirs.get_function(name).n_in()]
        assert str(ours.get_function(name)(*arguments)) == str(theirs.get_function(name)(*arguments))


def test_a_solver_inside_an_expression_outlives_its_name():
    p = ca.MX.sym("p", 2)
    function = ca.Function("f", [p], [nlpsol("s", projection())(**ARGUMENTS | {"p": p})["x"]])
    gc.collect()
    np.testing.assert_allclose(function([2, 3]).full().ravel(), 1.5, atol=1e-6)


def test_nothing_carries_over_from_one_call_to_the_next():
    solver, limit = nlpsol("s", projection()), [np.inf, 1.5]
    first = solver(**ARGUMENTS | {"ubx": limit})
    limit[1] = 0.5
    np.testing.assert_allclose(solver(**ARGUMENTS | {"ubx": limit})["x"].nonzeros(), [2, 0.5], atol=1e-6)
    np.testing.assert_allclose(solver(p=[7, 8])["x"].nonzeros(), [7, 8], atol=1e-6)
    np.testing.assert_allclose(solver(x0=[7, 8], p=[1, 1], lbg=4, ubg=4)["x"].nonzeros(), [2, 2], atol=1e-6)
    assert_expected(first)


def test_multipliers_make_a_warm_start():
    solver = nlpsol("s", projection())
    cold = solver(**ARGUMENTS)
    assert solver.stats()["iter_count"] > 1
    assert_expected(solver(x0=cold["x"], lam_x0=cold["lam_x"], lam_g0=cold["lam_g"], **ARGUMENTS))
    assert solver.stats()["iter_count"] <= 1


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_the_objective_or_the_rows_may_be_left_out(kind):
    x = kind.sym("x")
    assert float(nlpsol("s", {"x": x, "g": x**2})(x0=1, lbg=4, ubg=4)["x"]) == pytest.approx(2)
    solution = nlpsol("s", {"x": x, "f": (x - 3) ** 2, "g": []})(lbg=0, ubg=[])
    assert float(solution["x"]) == pytest.approx(3)
    assert solution["g"].numel() == solution["lam_p"].numel() == 0


@pytest.mark.parametrize("options", [{"ipopt": {"max_iter": 2}}, {"ipopt.max_iter": 2.0}, {"max_iter": 2}])
def test_options_may_be_nested_dotted_or_bare(options):
    solver = nlpsol("s", "ipopt", rosenbrock(), options)
    solver(x0=[-1.2, 1])
    stats = solver.stats()
    assert (stats["success"], stats["return_status"], stats["iter_count"]) == (False, "Maximum_Iterations_Exceeded", 2)


def test_an_option_without_meaning_is_warned_about():
    with pytest.warns(UserWarning, match="linear_slover"):
        nlpsol("s", rosenbrock(), {"ipopt.linear_slover": "ma57"})


def test_a_failure_raises_only_on_request():
    arguments = ARGUMENTS | {"lbx": [4, 0]}
    solver = nlpsol("s", projection())
    solver(**arguments)
    assert solver.stats()["return_status"] == "Infeasible_Problem_Detected"
    with pytest.raises(RuntimeError, match="INFEASIBLE"):
        nlpsol("s", projection(), {"error_on_fail": True})(**arguments)


def test_limited_memory_needs_no_hessian():
    solver = nlpsol("s", projection(), {"ipopt.hessian_approximation": "limited-memory"})
    assert_expected(solver(**ARGUMENTS))
    assert solver.stats()["n_call_nlp_hess_l"] == 0


def test_a_given_hessian_is_used():
    nlp, sigma = rosenbrock(), ca.SX.sym("sigma")
    steep = ca.Function("h", [nlp["x"], ca.SX(0, 1), sigma, ca.SX(0, 1)], [sigma * 1e8 * ca.SX.eye(2)])
    solution = nlpsol("s", nlp, {"hess_lag": steep, "max_iter": 1})(x0=[-1.2, 1])
    np.testing.assert_allclose(solution["x"].nonzeros(), [-1.2, 1], atol=1e-3)


def test_the_iteration_callback_sees_the_iterates_and_can_stop():
    x = ca.SX.sym("x", 2)
    inputs = [x, ca.SX.sym("f"), ca.SX(0, 1), ca.SX.sym("z", 2), ca.SX(0, 1), ca.SX(0, 1)]
    solver = nlpsol("s", rosenbrock(), {"iteration_callback": ca.Function("stop", inputs, [x[0] > 0])})
    assert 0 < float(solver(x0=[-1.2, 1])["x"][0]) < 0.9
    assert solver.stats()["return_status"] == "User_Requested_Stop"


def test_a_model_with_an_integrator_is_solved():
    state, rate, x = ca.MX.sym("state"), ca.MX.sym("rate"), ca.MX.sym("x")
    flow = ca.integrator("flow", "collocation", {"x": state, "p": rate, "ode": rate * state}, 0, 1)
    solution = nlpsol("s", {"x": x, "f": (flow(x0=1, p=x)["xf"] - 2) ** 2})(x0=0.5)
    assert float(solution["x"]) == pytest.approx(np.log(2), abs=1e-6)


def test_a_failed_evaluation_shortens_the_step():
    x = ca.MX.sym("x")
    nlp = {"x": x, "f": x - 2 * ca.log(x.attachAssert(x > 0, "x must be positive"))}
    with pytest.warns(RuntimeWarning, match="x must be positive"):
        assert float(nlpsol("s", nlp)(x0=10)["x"]) == pytest.approx(2)
    with pytest.raises(RuntimeError, match="x must be positive"):
        nlpsol("s", nlp, {"eval_errors_fatal": True})(x0=10)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_a_problem_with_no_variables_has_its_rows_checked(kind):
    p = kind.sym("p")
    solver = nlpsol("s", {"x": kind(0, 1), "p": p, "f": p**2, "g": p})
    solution = solver(p=2, ubg=3)
    assert (solution["x"].numel(), float(solution["f"]), solver.stats()["success"]) == (0, 4, True)
    solver(p=4, ubg=3)
    assert solver.stats()["return_status"] == "Infeasible_Problem_Detected"


def test_the_model_may_be_an_nlp_builder_or_have_its_variables_in_a_row(tmp_path):
    header = "g3 1 1 0|1 0 1 0 0|0 1|0 0|0 1 0|0 0 0 1|0 0 0 0 0|0 1|0 0|0 0 0 0 0"
    (tmp_path / "m.nl").write_text(f"{header}|O0 0|o5|o1|v0|n2|n2|b|3|G0 1|0 0|".replace("|", "\n"))
    builder = ca.NlpBuilder()
    builder.import_nl(str(tmp_path / "m.nl"))
    assert float(nlpsol("s", "ipopt", builder)()["x"]) == pytest.approx(2)
    row = ca.MX.sym("row", 1, 2)
    assert nlpsol("s", {"x": row, "f": ca.sumsqr(row - 2)})()["x"].nonzeros() == pytest.approx([2, 2])


def test_a_negative_objective_factor_maximizes_with_ipopts_signs():
    nlp, options = projection(), {"ipopt": {"obj_scaling_factor": -3, "print_level": 0, "sb": "yes"}}
    nlp["f"] = -nlp["f"]
    solution = nlpsol("s", "ipopt", nlp, options)(**ARGUMENTS)
    for name, value in ca.nlpsol("s", "ipopt", nlp, options | {"print_time": False})(**ARGUMENTS).items():
        np.testing.assert_allclose(solution[name].full(), value.full(), atol=1e-5, err_msg=name)


def test_each_function_has_its_time_in_the_stats():
    solver = nlpsol("s", projection(), {"iteration_callback_step": 2.0})
    solver(**ARGUMENTS)
    stats = solver.stats()
    times = [stats[f"t_wall_nlp_{name}"] for name in ("f", "g", "grad_f", "jac_g", "hess_l")]
    assert min(times) > 0 and sum(times) < stats["t_wall_total"]


def test_a_callback_may_call_another_solver_but_not_its_own():
    inner = nlpsol("inner", projection())
    assert_expected(nlpsol("s", projection(), {"callback": lambda _: inner(p=[9, 9]) is None})(**ARGUMENTS))
    again = [True]
    solver = nlpsol("s", projection(), {"callback": lambda _: again and again.pop() and solver(p=[9, 9])})
    with pytest.raises(RuntimeError, match="already solving"):
        solver(**ARGUMENTS)
    assert_expected(solver(**ARGUMENTS))


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"x0": [1, 2, 3]}, ValueError, r"x0 must have shape \(2, 1\), not \(3, 1\)"),
        ({"lbx": np.zeros((3, 2)), "x0": ca.DM([1, 2])}, ValueError, "lbx must have shape"),
        ({"p": "two"}, TypeError, "p must be numbers"),
        ({"x0": [0, np.nan]}, ValueError, r"x0\[1\]"),
        ({"lbg": 4}, ValueError, r"lower\[0\] = 4"),
        ({"lbx": 4}, RuntimeError, r"lower\[1\] = 4"),
        ({"lam_x": 0}, TypeError, "unknown argument 'lam_x'"),
    ],
)
def test_a_bad_argument_is_named_and_does_no_harm(arguments, error, words):
    solver = nlpsol("s", projection())
    with pytest.raises(error, match=words):
        solver(**ARGUMENTS | arguments)
    assert_expected(solver(**ARGUMENTS))


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"h": 0}, {}, "entry 'h'"),
        ({"f": ca.SX.sym("stray")}, {}, "stray"),
        ({"f": ca.SX.ones(2)}, {}, "must be a scalar"),
        ({}, {"discrete": [True, False]}, "discrete"),
    ],
)
def test_a_bad_model_is_refused(change, options, words):
    with pytest.raises(ValueError, match=words):
        nlpsol("s", projection() | change, options)
