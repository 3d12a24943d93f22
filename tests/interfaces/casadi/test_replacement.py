import json
import pickle

import numpy as np
import pytest
from scipy.io import savemat

ca = pytest.importorskip("casadi")

from casadi import nlpsol as imported_before  # noqa: E402

from regip_core import replace_ipopt  # noqa: E402

QUIET = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False}


@pytest.fixture
def replaced():
    with replace_ipopt():
        yield


def by_regip(stats):
    return "result" in stats


def square():
    x = ca.SX.sym("x")
    return {"x": x, "f": (x - 2) ** 2}


def model(options=QUIET, kind=ca.Opti):
    opti = kind()
    x, limit = opti.variable(2), opti.parameter()
    row = x[0] + x[1] <= limit
    opti.minimize(ca.sumsqr(x - ca.DM([2, 3])))
    opti.subject_to(row)
    opti.set_value(limit, 3)
    opti.solver("ipopt", options)
    return opti, x, limit, row


def test_a_name_that_was_imported_before_is_served_until_the_block_ends():
    with replace_ipopt():
        ours = imported_before("s", "ipopt", square(), QUIET)
        other = ca.nlpsol("s", "sqpmethod", square(), {"qpsol": "qrqp"})
    assert other.class_name() == "Sqpmethod"
    assert float(ours()["x"]) == pytest.approx(2) and by_regip(ours.stats())
    assert imported_before("s", "ipopt", square(), QUIET).class_name() == "IpoptInterface"


def test_the_log_is_on_as_in_ipopt_and_names_regip(replaced, capsys):
    ca.nlpsol("s", "ipopt", square())()
    assert "RegIP" in capsys.readouterr().out
    ca.nlpsol("s", "ipopt", square(), {"ipopt": {"print_level": 0}})()
    assert capsys.readouterr().out == ""


def test_an_opti_and_its_copies_answer_for_the_solve(replaced):
    opti, x, limit, row = model(kind=type("Subclass", (ca.Opti,), {}))
    solution = opti.solve()
    assert isinstance(solution, ca.OptiSol)
    for source in solution, solution.opti, opti, opti.debug, opti.copy():
        np.testing.assert_allclose(source.value(x), [1, 2], atol=1e-6)
        assert source.value(opti.dual(row)) == pytest.approx(2, abs=1e-6)
        assert by_regip(source.stats())
    assert opti.return_status() == "Solve_Succeeded"
    solver = opti.debug.casadi_solver
    opti.set_value(limit, 1)
    opti.solver("ipopt", QUIET)
    np.testing.assert_allclose(opti.solve().value(x), [0, 1], atol=1e-6)
    np.testing.assert_allclose(solution.value(x), [1, 2], atol=1e-6)
    assert opti.debug.casadi_solver is solver


def test_a_failure_raises_and_can_be_inspected(replaced, capsys):
    opti, x, *_ = model()
    opti.subject_to(x >= 2)
    with pytest.raises(RuntimeError, match="Infeasible_Problem_Detected"):
        opti.solve()
    assert not opti.stats()["success"]
    opti.debug.show_infeasibilities(1e-3)
    assert capsys.readouterr().out.count("viol ") == 1


def test_an_opti_that_chose_ipopt_before_keeps_its_options_and_goes_back_to_ipopt():
    opti, *_ = model(QUIET | {"ipopt.max_iter": 1})
    calls = []
    opti.callback(calls.append)
    with replace_ipopt():
        stats = opti.solve_limited().stats()
    assert by_regip(stats) and stats["iter_count"] == 1
    assert not by_regip(opti.solve_limited().stats())
    assert calls == [0, 1, 0, 1]


def test_an_opti_with_another_solver_is_left_alone():
    opti, x, *_ = model()
    quiet = {"print_header": False, "print_iter": False, "print_info": False}
    opti.solver("sqpmethod", {"qpsol": "qrqp", "qpsol_options": quiet})
    with replace_ipopt():
        assert not by_regip(opti.solve().stats())
        opti.solver("ipopt", QUIET)
        assert by_regip(opti.solve().stats())
        opti.solver("sqpmethod", {"qpsol": "qrqp", "qpsol_options": quiet})
        assert not by_regip(opti.solve().stats())


def test_the_callback_sees_each_iterate_and_may_stop_the_solve(replaced):
    opti, x, *_ = model()
    seen = []
    opti.callback(lambda i: seen.append((i, opti.debug.value(x), opti.debug.stats()["iterations"]["obj"][-1])))
    solution = opti.solve()
    assert [i for i, *_ in seen] == list(range(solution.stats()["iter_count"] + 1))
    np.testing.assert_allclose([*seen[-1][1], seen[-1][2]], [1, 2, 2], atol=1e-6)
    opti.callback(lambda i: 1 / (1 - i))
    with pytest.raises(RuntimeError, match="User_Requested_Stop") as caught:
        opti.solve()
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    opti.callback()
    assert opti.solve().stats()["success"]


def test_a_callback_may_solve_a_copy_but_not_the_opti_itself(replaced):
    opti, x, limit, _ = model()
    opti.solve()
    copy, seen = opti.copy(), []
    copy.set_value(limit, 1)
    opti.callback(lambda _: seen.append(copy.solve().value(x)))
    np.testing.assert_allclose([opti.solve().value(x), seen[-1]], [[1, 2], [0, 1]], atol=1e-6)
    opti.callback(lambda _: opti.solve())
    with pytest.raises(RuntimeError) as caught:
        opti.solve()
    assert "already solving" in str(caught.value.__cause__)


def test_to_function_solves_with_regip_in_each_of_its_forms(replaced, capsys):
    opti, x, limit, row = model({})
    opti.set_linear_scale(x, [10, 0.1], [1, 2])
    opti.subject_to(x[0] >= -5, 4)
    plain = opti.to_function("f", [limit, x, opti.lam_g], [x, opti.dual(row)])
    np.testing.assert_allclose(ca.vertcat(*plain(1, 0, 0)).nonzeros(), [0, 1, 4], atol=1e-6)
    assert "RegIP" in capsys.readouterr().out
    named = opti.to_function("f", [limit], [x], ["limit"], ["x"], {})
    keyed = opti.to_function("f", {"limit": limit, "x": x}, ["limit"], ["x"])
    for function in named, keyed:
        np.testing.assert_allclose(function(limit=1)["x"].nonzeros(), [0, 1], atol=1e-6)
    np.testing.assert_allclose(opti.to_function("f", [], [x]).call([])[0].nonzeros(), [1, 2], atol=1e-6)


def test_an_opti_may_have_no_variables_or_no_rows(replaced):
    opti = ca.Opti()
    p = opti.parameter()
    opti.set_value(p, 3)
    opti.minimize(p**2)
    opti.solver("ipopt", QUIET)
    assert opti.solve().value(opti.f) == 9
    x = opti.variable()
    opti.minimize((x - p) ** 2)
    assert float(opti.to_function("f", [p], [x])(5)) == pytest.approx(5)


def test_what_cannot_be_served_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stored = pickle.dumps(ca.nlpsol("s", "ipopt", square(), QUIET))
    with replace_ipopt():
        opti, x, limit, _ = model()
        function, solver = opti.to_function("f", [limit], [x]), ca.nlpsol("s", "ipopt", square())
        for call in (
            lambda: function.generate("f.c"),
            lambda: opti.to_function("f", [limit], [x], {"jit": True}),
            lambda: function.save("f.casadi"),
            lambda: ca.CodeGenerator("f.c").add(function),
            lambda: solver.generate_dependencies("s.c"),
            lambda: ca.nlpsol("s", "ipopt", "s.so"),
            lambda: ca.qpsol("s", "nlpsol", square(), {"nlpsol": "ipopt"}),
            lambda: opti.solver("sqpmethod", {"qpsol": "nlpsol", "qpsol_options": {"nlpsol": "ipopt"}}),
            lambda: pickle.loads(stored),
        ):
            with pytest.raises(NotImplementedError, match="RegIP"):
                call()
        assert not list(tmp_path.iterdir())
        ca.Function("plain", [limit], [2 * limit]).generate("plain.c")


def test_stats_can_be_saved_and_still_give_the_result(replaced, tmp_path):
    solver = ca.nlpsol("s", "ipopt", square(), QUIET)
    solver()
    stats = solver.stats()
    savemat(tmp_path / "stats.mat", {"stats": stats})
    assert json.loads(json.dumps(stats)) == stats
    assert {"t_wall_nlp_grad", "n_call_callback_fun"} <= stats.keys()
    for same in stats, stats.copy(), pickle.loads(pickle.dumps(stats)):
        assert same["result"].x == same.get("result").x == pytest.approx([2])
    assert stats.pop("result").success and stats.get("absent") is None


def test_a_function_that_calls_one_solver_has_its_stats(replaced):
    opti = ca.Opti()
    x, p = opti.variable(), opti.parameter()
    opti.subject_to(x**2 <= p)
    opti.solver("ipopt", QUIET)
    step = opti.to_function("step", [p], [x])
    for value, status in (1, "Solve_Succeeded"), (-1, "Infeasible_Problem_Detected"):
        step(value)
        assert step.stats()["return_status"] == status
    plain = ca.Function("plain", [p], [2 * p])
    plain(1)
    assert "return_status" not in plain.stats()


@pytest.mark.parametrize("ignored, status", [(False, "User_Requested_Stop"), (True, "Solve_Succeeded")])
def test_an_error_in_the_iteration_callback_is_a_warning_and_a_stop(replaced, ignored, status):
    inputs = [ca.MX.sym(name, int(name == "x")) for name in ca.nlpsol_out()]
    failing = ca.Function("failing", inputs, [(0 * inputs[0]).attachAssert(inputs[0] > 9, "enough")])
    options = QUIET | {"iteration_callback": failing, "iteration_callback_ignore_errors": ignored}
    solver = ca.nlpsol("s", "ipopt", square(), options)
    with pytest.warns(UserWarning, match="enough"):
        solver()
    assert solver.stats()["return_status"] == status


def test_casadis_verbose_leaves_the_log_on_and_outputs_come_in_its_order(replaced, capsys):
    solution = ca.nlpsol("s", "ipopt", square(), {"verbose": False})()
    assert "objective" in capsys.readouterr().out
    assert list(solution) == ["f", "g", "lam_g", "lam_p", "lam_x", "x"]


def test_the_nan_of_a_failed_solve_can_be_fed_back(replaced):
    solver = ca.nlpsol("s", "ipopt", square(), QUIET)
    assert np.isnan(float(solver(x0=np.nan)["x"]))
    assert solver.stats()["return_status"] == "Invalid_Number_Detected"
    assert "x0[0] is nan" in solver.stats()["result"].message
    for start in {"lam_x0": 1}, {"lam_x0": np.nan}, {"x0": np.inf, "ubx": 5}:
        assert float(solver(**start)["x"]) == pytest.approx(2)


@pytest.mark.parametrize("outer", ["ipopt", "sqpmethod"])
def test_a_model_may_call_another_solver(replaced, outer):
    x, p, q = ca.SX.sym("x"), ca.SX.sym("p"), ca.MX.sym("q")
    cube_root = ca.nlpsol("inner", "ipopt", {"x": x, "p": p, "f": x**4 / 4 - p * x}, QUIET)
    options = QUIET if outer == "ipopt" else {"qpsol": "qrqp"}
    solver = ca.nlpsol("outer", outer, {"x": q, "f": (cube_root(x0=1, p=q)["x"] - 2) ** 2}, options)
    assert float(solver(x0=5, lbx=1)["x"]) == pytest.approx(8, abs=1e-4)


@pytest.mark.parametrize("option, status", [("max_cpu_time", "CpuTime"), ("max_wall_time", "WallTime")])
def test_each_limit_on_time_has_its_status(replaced, option, status):
    solver = ca.nlpsol("s", "ipopt", square(), QUIET | {f"ipopt.{option}": 1e-9})
    solver()
    assert solver.stats()["return_status"] == f"Maximum_{status}_Exceeded"
