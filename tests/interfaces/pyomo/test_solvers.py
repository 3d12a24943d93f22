"""RegIP in Pyomo's process, under its own names and under Ipopt's."""

import contextlib
import math
import os
import runpy
import subprocess
from pathlib import Path

import pytest

from regip_core import replace_ipopt

pyo = pytest.importorskip("pyomo.environ")
pytest.importorskip("regip_core.interfaces.pyomo")

from pyomo.common import Executable  # noqa: E402
from pyomo.common.errors import ApplicationError  # noqa: E402
from pyomo.contrib.solver.common.factory import SolverFactory as ContribFactory  # noqa: E402
from pyomo.contrib.solver.solvers.ipopt import Ipopt  # noqa: E402
from pyomo.mpec import Complementarity, complements  # noqa: E402
from pyomo.solvers.plugins.solvers.ASL import ASL  # noqa: E402
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT  # noqa: E402

from tests.interfaces.ampl.test_pyomo import nearest_point  # noqa: E402


@pytest.fixture(autouse=True)
def no_process(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(subprocess, "run", lambda command, **_: pytest.fail(f"a process was started: {command}"))


@pytest.fixture(params=["regip", "regip_v2", "ipopt", "ipopt_v2"])
def solver(request):
    with replace_ipopt() if "ipopt" in request.param else contextlib.nullcontext():
        yield pyo.SolverFactory(request.param)


def near(expected):
    return pytest.approx(expected, abs=1e-5)


def test_a_solve_gives_duals_and_bound_multipliers_and_the_next_starts_warm(solver):
    model = nearest_point(pyo.maximize)
    assert solver.available()
    pyo.assert_optimal_termination(solver.solve(model))
    assert (model.a(), model.b(), model.dual[model.budget]) == near((2, 1, 2))
    if isinstance(solver, IPOPT):
        assert (model.ipopt_zU_out[model.b], model.ipopt_zL_out[model.a]) == near((4, 0))
        model.ipopt_zU_in.update(model.ipopt_zU_out)
        pyo.assert_optimal_termination(solver.solve(model, options={"max_iter": 1}))


def test_the_contrib_factory_gives_pyomos_results():
    model = nearest_point()
    results = ContribFactory("regip").solve(model, solver_options={"linear_solver": "ma57"})
    assert results.incumbent_objective == near(10)
    assert results.solution_loader.get_reduced_costs()[model.b] == near(-4)
    assert len(results.extra_info.iteration_log) == results.extra_info.iteration_count + 1 > 2
    assert results.extra_info.dual_infeasibility < 1e-7 and "linear_solver=ma57" in results.solver_log


@pytest.mark.parametrize("limit", [{"options": {"OF_max_iter": 1}}, {"timelimit": 1e-9}])
def test_limits_reach_the_run(solver, limit):
    outcome = solver.solve(nearest_point(), load_solutions=False, **limit)
    assert outcome.solver.termination_condition == pyo.TerminationCondition.maxIterations


def test_the_log_is_shown_only_with_tee_and_names_regip(solver, capsys):
    solver.solve(nearest_point())
    assert not capsys.readouterr().out
    solver.solve(nearest_point(), tee=True)
    shown = capsys.readouterr().out
    assert shown.startswith("This is RegIP") and "\n   1 " in shown and "EXIT: Optimal Solution Found." in shown


def test_parmest_reads_its_statistics_from_the_output_file(solver):
    from pyomo.contrib.parmest.utils.ipopt_solver_wrapper import ipopt_solve_with_stats

    _, solved, iterations, _, regularization = ipopt_solve_with_stats(nearest_point(), solver)
    assert solved and iterations > 1 and regularization == "-"


@pytest.mark.filterwarnings("ignore:Option max_itr")  # which the contrib solvers keep for later solves
def test_an_unknown_option_warns_here_and_a_bad_value_is_pyomos_error(solver):
    with pytest.warns(UserWarning, match="max_itr") as caught:
        solver.solve(nearest_point(), options={"max_itr": 5, "mu_strategy": "adaptive"})
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.raises(ApplicationError, match="tol must be"):
        solver.solve(nearest_point(), options={"tol": -1})


def test_complementarity_is_solved_again_and_again_with_its_dual(solver, caplog):
    model = pyo.ConcreteModel()
    model.a, model.b, model.target = pyo.Var(), pyo.Var(), pyo.Param(initialize=3, mutable=True)
    model.cost = pyo.Objective(expr=(model.a - model.target) ** 2 + (model.b + 1) ** 2)
    model.pair = Complementarity(expr=complements(model.b >= 0, model.b - model.a + 1 >= 0))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    for target, expected in (3, (1.5, 0.5, 3)), (5, (2.5, 1.5, 5)), (-2, (-2, 0, 0)):
        model.target = target
        pyo.assert_optimal_termination(solver.solve(model))
        assert (model.a(), model.b(), model.dual[model.pair.c]) == near(expected)
    assert model.pair.ctype is Complementarity and not caplog.records


def test_an_external_function_is_solved_with(solver, function_library, monkeypatch):
    monkeypatch.setenv("PYOMO_AMPLFUNC", "")  # Pyomo's writer adds to it
    model = pyo.ConcreteModel()
    model.log_of = pyo.ExternalFunction(library=function_library, function="log_of")
    model.t = pyo.Var(initialize=20)
    model.row = pyo.Constraint(expr=model.log_of(model.t, "celsius") == math.log(373.15))
    pyo.assert_optimal_termination(solver.solve(model))
    assert model.t() == pytest.approx(100, abs=1e-4)


def test_integers_are_relaxed_only_under_ipopts_name():
    model = nearest_point()
    model.a.domain = pyo.Integers
    with pytest.raises(ApplicationError, match="1 integer variable"):
        pyo.SolverFactory("regip").solve(model)
    with replace_ipopt(), pytest.warns(UserWarning, match="1 integer variable"):
        pyo.assert_optimal_termination(pyo.SolverFactory("ipopt").solve(model))


def test_solvers_made_earlier_and_derived_classes_are_replaced_and_put_back():
    class Derived(IPOPT):
        pass

    before = [dict(vars(owner)) for owner in (IPOPT, Ipopt, ASL)]
    solvers = [pyo.SolverFactory("ipopt"), Derived(), pyo.SolverFactory("asl:ipopt")]
    with replace_ipopt():
        for solver in *solvers, pyo.SolverFactory("ipopt", executable="/opt/ipopt/bin/ipopt"):
            assert solver.solve(nearest_point()).solver.message.startswith("RegIP")
        assert not pyo.SolverFactory("asl:another").available(exception_flag=False)
    assert [dict(vars(owner)) for owner in (IPOPT, Ipopt, ASL)] == before


def test_ipopt_opt_is_read_only_while_ipopt_is_replaced(tmp_path):
    (tmp_path / "ipopt.opt").write_text("max_iter 0\n")
    assert pyo.check_optimal_termination(pyo.SolverFactory("regip").solve(nearest_point()))
    with replace_ipopt():
        assert not pyo.check_optimal_termination(pyo.SolverFactory("ipopt").solve(nearest_point()))


@pytest.mark.parametrize(
    "name, printed",
    [("pyomo_model.py", "radius 3.745 cm, height 7.490 cm"), ("complementarity.py", "toll 5.500, revenue 30.250")],
)
def test_the_example_prints_its_answer(name, printed, capsys):
    runpy.run_path(str(Path(__file__).parents[3] / "examples" / name), run_name="__main__")
    assert printed in capsys.readouterr().out


def test_a_condition_leaves_the_bounds_as_they_were_and_may_have_a_variable_of_its_own(solver):
    model = pyo.ConcreteModel()
    model.a, model.b, model.price = pyo.Var(initialize=3), pyo.Var(initialize=3), pyo.Var()
    model.cost = pyo.Objective(expr=(model.a - 1) ** 2 + (model.b + 4) ** 2)
    model.floor = Complementarity(expr=complements(model.a - 2 >= 0, model.price >= 0))
    model.pair = Complementarity(expr=complements(model.a >= 0, model.b >= 0))
    pyo.assert_optimal_termination(solver.solve(model))
    assert (model.a(), model.b()) == near((2, 0)) and model.b.bounds == model.price.bounds == (None, None)
    model.pair.deactivate()
    pyo.assert_optimal_termination(solver.solve(model))
    assert model.b() == near(-4)


def test_print_level_3_shows_the_summary_without_the_iterations(solver, capsys):
    solver.solve(nearest_point(), tee=True, options={"print_level": 3})
    shown = capsys.readouterr().out
    assert shown.count("EXIT: Optimal") == 1 and "inf_pr" not in shown and "\n   1 " not in shown


def test_a_negative_scaling_factor_counts_as_not_set(solver):
    model = nearest_point()
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.a] = -0.5
    pyo.assert_optimal_termination(solver.solve(model))
    assert (model.a(), model.b()) == near((2, 1))


@pytest.mark.parametrize("name", ["ipopt", "ipopt_v2", "appsi_ipopt"])
def test_the_variable_ipopt_options_counts_under_ipopts_names_unless_it_is_overridden(name, monkeypatch):
    monkeypatch.setenv("ipopt_options", "max_iter=0")
    with replace_ipopt():
        assert not pyo.check_optimal_termination(pyo.SolverFactory(name).solve(nearest_point(), load_solutions=False))
        assert pyo.check_optimal_termination(pyo.SolverFactory(name).solve(nearest_point(), options={"max_iter": 50}))
        assert pyo.check_optimal_termination(pyo.SolverFactory("regip").solve(nearest_point()))


def test_the_contrib_solver_follows_pyomos_settings_and_has_ipopts_fields(tmp_path):
    (tmp_path / "ipopt.opt").write_text("max_iter 0\n")
    options = {"max_cpu_time": 1e-9, "tau_min": 0.9}  # the second needs a file of Pyomo's, in place of ipopt.opt
    with replace_ipopt():
        results = Ipopt().solve(nearest_point(), threads=0, time_limit=60, solver_options=options)
        assert results.solver_version == Ipopt().version() == (3, 14, 0)
    assert results.incumbent_objective == near(10)
    assert results.timing_info["IPOPT"] >= 0 and results.extra_info.variable_bound_violation == 0


@pytest.mark.skipif(os.name != "posix", reason="the other program is a shell script")
@pytest.mark.parametrize("name", ["ipopt", "ipopt_v2", "appsi_ipopt"])
def test_a_solver_that_names_another_program_runs_it(name, tmp_path):
    other = tmp_path / "bonmin"
    other.write_text("#!/bin/sh\n")
    other.chmod(0o755)
    with replace_ipopt() as replacement, pytest.raises(pytest.fail.Exception, match="was started.*bonmin"):
        if name == "ipopt":
            solver = pyo.SolverFactory(name, executable=str(other))
        else:
            solver = pyo.SolverFactory(name)
            solver.config.executable = str(other) if name == "ipopt_v2" else Executable(str(other))
        solver.solve(nearest_point())
    assert replacement.solves == 0


def test_the_persistent_solver_follows_a_parameter_and_gives_duals_and_endings():
    from pyomo.contrib.appsi import base, solvers

    model = pyo.ConcreteModel()
    model.a, model.b, model.most = pyo.Var(), pyo.Var(bounds=(1, None)), pyo.Param(initialize=0, mutable=True)
    model.gain = pyo.Objective(expr=-((model.a - 5) ** 2) - model.b**2, sense=pyo.maximize)
    model.budget = pyo.Constraint(expr=model.a + model.b <= model.most)
    with replace_ipopt() as replacement:
        solver = solvers.Ipopt()
        for model.most in 3, 4:
            results, short = solver.solve(model), 6 - model.most()
            assert (model.a(), results.best_feasible_objective) == near((5 - short, -(short**2) - 1))
            assert solver.get_duals()[model.budget] == near(2 * short)
            assert solver.get_reduced_costs()[model.b] == near(-2 - 2 * short)
        solver.config.load_solution, solver.config.time_limit = False, 0
        assert solver.solve(model).termination_condition is base.TerminationCondition.maxTimeLimit
        model.floor, solver.config.time_limit = pyo.Constraint(expr=model.a - model.b >= 9), None
        assert solver.solve(model).termination_condition is base.TerminationCondition.infeasible
    assert replacement.solves == 4
