"""The diagnosis through the command, Pyomo and CasADi."""

import json

import pytest

from regip_core import RegIP, replace_ipopt
from regip_core.cli import main
from regip_core.interfaces.ampl import read
from tests.interfaces.ampl.nlfiles import INF, nearest_point, nl


@pytest.fixture
def conflicting(tmp_path):
    """a + b ≥ 5, with a ≤ 1 as a row and b ≤ 2 as a bound."""
    rows, jacobian = [("n0", 5, INF), ("n0", -INF, 1)], {0: {0: 1, 1: 1}, 1: {0: 1}}
    (tmp_path / "plant.nl").write_bytes(nl([0, 0], "o5 v0 n2", rows, jacobian=jacobian, bounds=[(-INF, INF), (0, 2)]))
    (tmp_path / "plant.row").write_text("demand\ncapacity\ncost\n")
    (tmp_path / "plant.col").write_text("coal\ngas\n")
    return str(tmp_path / "plant.nl")


def test_the_command_says_how_to_get_a_diagnosis_and_gives_it(conflicting, capsys):
    assert main([conflicting, "verbose=no"]) == 3
    assert "--diagnose" in capsys.readouterr().out
    assert main([conflicting, "verbose=no", "--diagnose"]) == 3
    assert "\n    the upper bound of gas\n" in capsys.readouterr().out


def test_the_json_has_the_findings_and_names_a_bound_as_the_row_that_stated_it(conflicting, capsys):
    main([conflicting, "--json", "--diagnose"])
    (found,) = json.loads(capsys.readouterr().out)["findings"]
    assert set(found["names"]) == {"demand", "capacity", "the upper bound of gas"} and found["bounds"] == [[1, "upper"]]


def test_a_healthy_file_has_no_findings_and_crossed_bounds_are_one(tmp_path, capsys):
    for bounds, count in (None, 0), ([(2, 1), (0, 1)], 1):
        (tmp_path / "m.nl").write_bytes(nearest_point(**{"bounds": bounds} if bounds else {}))
        main([str(tmp_path / "m.nl"), "--json", "--diagnose"])
        assert len(json.loads(capsys.readouterr().out)["findings"]) == count


@pytest.mark.parametrize(
    "expression, words",
    [
        ("o0 v0 o43 o1 v1 n100.3", "`log` of -99.3"),
        ("o3 v0 o1 v1 v1", "`1 / 0`"),
        ("o5 o1 v1 n100 n0.5", "(-99)"),
        ("o35 o22 v0 n9 o39 o1 v1 n50 o43 o1 v0 n50", "`sqrt` of -49"),
    ],
)
def test_an_undefined_value_in_a_file_is_traced_to_its_operation(tmp_path, expression, words):
    (tmp_path / "m.nl").write_bytes(nl([1, 1], "v0", [("v0", 0, 9), (expression, 0, 0)]))
    solver = RegIP(read(tmp_path / "m.nl"))
    solver.run()
    (found,) = solver.diagnose().findings
    assert found.rows == (1,) and words in found.text.replace("`sqrt` of -99", "(-99)")


@pytest.mark.parametrize("replaced", [False, True])
def test_a_pyomo_model_is_diagnosed_in_its_components_names(replaced):
    pyo = pytest.importorskip("pyomo.environ")
    from regip_core.interfaces.pyomo import diagnose

    model = pyo.ConcreteModel()
    model.flow = pyo.Var(["in", "out"], bounds=(0, 4), initialize=1)
    model.balance = pyo.Constraint(expr=model.flow["in"] == model.flow["out"] ** 2)
    model.order = pyo.Constraint(expr=model.flow["out"] >= 3)
    model.cost = pyo.Objective(expr=model.flow["in"])
    with replace_ipopt() if replaced else pytest.MonkeyPatch.context():
        results = pyo.SolverFactory("ipopt" if replaced else "regip").solve(model, load_solutions=False)
        assert "pyomo.diagnose(model)" in results.solver.message
        (found,) = diagnose(model).findings
    assert set(found.names) == {"balance", "order", "the upper bound of flow[in]"}
    assert model.flow["in"].value == 1


@pytest.mark.parametrize("replaced", [False, True])
def test_an_opti_is_diagnosed_by_the_lines_that_made_its_constraints(replaced):
    ca = pytest.importorskip("casadi")
    from regip_core.interfaces.casadi import OptiSolver, diagnose

    opti = ca.Opti()
    x = opti.variable(3)
    opti.minimize(ca.sumsqr(x))
    opti.subject_to(x[2] == x[0])
    opti.subject_to(x <= 1)
    opti.subject_to(x[0] + x[1] >= 3)
    with replace_ipopt() if replaced else pytest.MonkeyPatch.context():
        opti.solver("ipopt", {"print_time": False, "ipopt.print_level": 0})
        solved = opti if replaced else OptiSolver(opti)
        with pytest.raises(RuntimeError, match="needs a solve"):
            diagnose(solved)
        with pytest.raises(RuntimeError, match=r"casadi\.diagnose"):
            solved.solve()
        (found,) = diagnose(solved).findings
    assert sorted(name.split(": ")[1] for name in found.names) == [
        *["opti.subject_to(x <= 1)"] * 2,
        "opti.subject_to(x[0] + x[1] >= 3)",
    ]
    assert any(name.startswith("entry 1 of the constraint at test_front_ends.py:") for name in found.names)


def test_a_solver_from_nlpsol_is_diagnosed_by_indices():
    ca = pytest.importorskip("casadi")
    from regip_core.interfaces.casadi import diagnose, nlpsol

    x = ca.SX.sym("x", 3)
    solver = nlpsol("solver", {"x": x, "f": ca.sumsqr(x), "g": ca.vertcat(x[0] + x[1], 2 * (x[0] + x[1]))})
    solver(lbg=[1, 2], ubg=[1, 2])
    assert [(each.kind, set(each.rows)) for each in diagnose(solver).findings] == [("dependent_rows", {0, 1})]
    with pytest.raises(TypeError, match="solved must be"):
        diagnose(x)
