from types import SimpleNamespace

import pytest

from regip_core import Problem, RegIP, solver
from regip_core.interfaces import cyipopt
from regip_core.interfaces.ipopt_options import read, translate
from regip_core.method import monitor


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "options, keywords",
    [
        ({"tol": 1e-4, "max_iter": 7, "backend": "qdldl"}, {"tol": 1e-4, "max_iter": 7, "backend": "qdldl"}),
        ({"mu_init": 0.01, "limited_memory_max_history": 4}, {"mu0": 0.01, "lbfgs_memory": 4}),
        ({"print_level": 0, "sb": "yes"}, {"verbose": False}),
        ({"print_level": 5}, {"verbose": True}),
        ({"verbose": False, "print_level": 5}, {"verbose": False}),
        ({"print_level": 5, "verbose": False}, {"verbose": False}),
        ({"max_wall_time": 9, "max_cpu_time": 4}, {"time_limit": 9, "cpu_time_limit": 4}),
        ({"hessian_approximation": "exact"}, {"hessian_approximation": "auto"}),
        ({b"hessian_approximation": b"Limited-Memory"}, {"hessian_approximation": "lbfgs"}),
        ({"hessian_approximation": "differences"}, {"hessian_approximation": "differences"}),
        ({"nlp_scaling_method": "none"}, {"scaling": False}),
        ({"nlp_scaling_method": "user-scaling"}, {"scaling": True}),
        ({"constr_viol_tol": 1e-10}, {"violation_tol": 1e-10}),
        ({"constr_viol_tol": float("inf")}, {"violation_tol": None}),
        ({"bound_push": 1e-8, "bound_frac": "0.25"}, {"bound_push": 1e-8, "bound_frac": 0.25}),
        ({"dual_inf_tol": 1e-5, "tol": 1e-3, "compl_inf_tol": 1e-4}, {"tol": 1e-5}),
        ({"acceptable_constr_viol_tol": 1e-7}, {"acceptable_tol": 1e-7}),
        ({"acceptable_constr_viol_tol": 1e-8, "constr_viol_tol": 1e-8}, {"violation_tol": 1e-8}),
        ({"acceptable_iter": 0, "tol": 1e-9}, {"tol": 1e-9, "acceptable_tol": 1e-9}),
        ({"bound_relax_factor": 0.0, "warm_start_init_point": "yes", "obj_scaling_factor": 1.0}, {}),
        ({"linear_solver": "ma57", "ma57_pivtol": 0.1, "mu_strategy": "adaptive", "resto.tol": 1e-3}, {}),
        ({"max_iter": 1e3, "limited_memory_max_history": 10.0}, {"max_iter": 1000, "lbfgs_memory": 10}),
        ({"limited_memory_max_history": 0}, {"lbfgs_memory": 1}),
        ({"tol": "1D-4", "max_iter": "7", "scaling": "No"}, {"tol": 1e-4, "max_iter": 7, "scaling": False}),
        ({"option_file_name": ""}, {}),
    ],
)
def test_options_become_keywords_that_the_solver_takes(options, keywords):
    assert translate(options) == keywords
    assert RegIP(Problem([1.0], lambda x: x @ x, gradient=lambda x: 2 * x, hessian=lambda *_: [[2.0]]), **keywords)


@pytest.mark.parametrize(
    "name, value, advice",
    [
        ("mu_target", 0.1, ""),
        ("output_file", "run.log", ""),
        ("linear_solvr", "ma57", "Did you mean 'linear_solver'"),
        ("derivative_test", "first-order", "SciPy and cyipopt"),
        ("nlp_scaling_method", "by-hand", "gradient-based"),
        ("max_itr", 5, "Did you mean 'max_iter'"),
        ("maxitr", 5, "Did you mean 'max_iter'"),
    ],
)
def test_an_option_with_no_meaning_is_left_out_with_a_warning(name, value, advice):
    with pytest.warns(UserWarning, match=f"{name}=.* is ignored.*{advice}"):
        assert translate({name: value, "tol": 1e-5}) == {"tol": 1e-5}


def test_a_request_to_maximize_is_not_dropped():
    with pytest.raises(ValueError, match="maximize"):
        translate({"obj_scaling_factor": -1})


def test_a_value_that_is_no_number_is_named():
    with pytest.raises(ValueError, match="max_wall_time must be a number, not 'long'"):
        translate({"max_wall_time": "long"})


def test_an_unknown_name_warns_once_at_the_callers_line():
    with pytest.warns(UserWarning) as caught:
        read({"max_itr": 5})
        read({"max_itr": 5}, warn=False)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_an_options_file_prevails_over_the_options_beside_it(tmp_path, encoding):
    path = tmp_path / "My.opt"
    text = '# réglages\r\nmax_iter 7 # few\n\n tol\t1d-3\noutput_file "Run #1.log"\nmax_iter 9'
    path.write_bytes(text.encode(encoding))
    settings = read({"option_file_name": str(path), "max_iter": 100, "mu_init": 1})
    assert settings.options == {"max_iter": 7, "tol": 1e-3, "mu_init": 1, "output_file": "Run #1.log"}


@pytest.mark.parametrize("line", ["tol", "tol=1e-6", "tol = 1e-6"])
def test_a_bad_line_of_an_options_file_is_named(tmp_path, line):
    (tmp_path / "my.opt").write_text(f"max_iter 3\n{line}\nmu_init 1\n")
    with pytest.raises(ValueError, match=f"my.opt: line 2: expected a name and a value, found '{line}'"):
        read({"option_file_name": tmp_path / "my.opt"})


def test_a_missing_options_file_gets_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="absent.opt' does not exist"):
        assert translate({"option_file_name": tmp_path / "absent.opt", "max_iter": 3}) == {"max_iter": 3}


@pytest.mark.parametrize("options, limit", [({}, 1e-4), ({"constr_viol_tol": 1e-7}, 1e-7)])
def test_a_loose_tol_keeps_the_absolute_limit_on_the_violation(options, limit):
    circle = {
        "constraints": lambda x: [x @ x],
        "jacobian": lambda x: [2 * x],
        "constraint_lower": 1e4,
        "constraint_upper": 1e4,
    }
    problem = Problem([-500.0, -400.0], sum, gradient=lambda x: [1.0, 1.0], **circle)
    result = RegIP(problem, **read({"tol": 1e-2} | options).keywords).run()
    assert result.success and abs(result.constraints[0] - 1e4) <= limit
    assert abs(RegIP(problem, tol=1e-2).run().constraints[0] - 1e4) > 1e-4


def run(options):
    settings = read(options)
    problem = Problem([0.0], lambda x: (x[0] - 3) ** 4 + 2, gradient=lambda x: 4 * (x - 3) ** 3, upper=1.0)
    return settings.run(RegIP(problem, **settings.keywords), sense=-1.0)


def test_the_verbose_log_names_regip_and_the_options_that_only_tune_ipopt(capsys):
    run({"linear_solver": "ma57", "print_level": 0})
    assert not capsys.readouterr().out
    run({"linear_solver": "ma57", "print_level": 5})
    first, second, *_ = capsys.readouterr().out.splitlines()
    assert first.startswith("This is RegIP") and second.endswith("linear_solver=ma57.")


def test_the_output_file_has_ipopts_table_and_summary(tmp_path):
    path = tmp_path / "run.log"
    path.write_text("older")
    result = run({"output_file": str(path)})
    lines = path.read_text().splitlines()
    table = lines[[line[:4] for line in lines].index("iter") + 1 :]
    rows = [line.split() for line in table[: table.index("")]]
    assert lines[0].startswith("This is RegIP")
    assert [(int(row[0]), len(row)) for row in rows] == [(k, 10) for k in range(result.iterations + 1)]
    assert float(rows[-1][1]) == pytest.approx(-18) and rows[-1][6] == "-"
    assert table[len(rows) + 1] == f"Number of Iterations....: {result.iterations}"
    for start in "IPOPT (w/o function evaluations)   =", "NLP function evaluations           =":
        assert sum(line.startswith(f"Total CPU secs in {start} ") for line in lines) == 1
    assert "EXIT: Optimal Solution Found." in lines

    run({"output_file": str(path), "file_append": "yes"})
    assert path.read_text().count("EXIT") == 2


def test_an_output_file_that_cannot_be_written_is_found_before_the_solve(tmp_path):
    with pytest.raises(FileNotFoundError, match="run.log"):
        run({"output_file": tmp_path / "absent" / "run.log", "callback": pytest.fail})


def test_a_value_may_stand_on_the_next_line_and_hold_a_hash(tmp_path):
    (tmp_path / "my.opt").write_text("output_file day#2.log #note\nmax_iter # later\n  7\n")
    assert read({"option_file_name": tmp_path / "my.opt"}).options == {"output_file": "day#2.log", "max_iter": 7}


def test_print_level_3_prints_the_summary_alone(capsys):
    run({"print_level": 3})
    shown = capsys.readouterr().out
    assert shown.startswith("This is RegIP") and "EXIT: Optimal" in shown and "inf_pr" not in shown


@pytest.mark.parametrize("method, factor", [("gradient-based", -1), ("user-scaling", -1e9), ("none", -1e9)])
def test_the_size_of_the_objectives_factor_counts_only_where_regip_does_not_find_the_unit(method, factor):
    assert read({"obj_scaling_factor": -1e9, "nlp_scaling_method": method}).objective_factor == factor


def test_max_cpu_time_counts_work_and_not_waiting(monkeypatch):
    def solved(wall, processor):
        """Each evaluation takes so many seconds on the two clocks."""
        calls = []

        def objective(x):
            calls.append(x)
            return (x[0] - 3) ** 4

        for module in solver, monitor:
            monkeypatch.setattr(module, "perf_counter", lambda: wall * len(calls))
            monkeypatch.setattr(module, "process_time", lambda: processor * len(calls))
        return RegIP(Problem([0.0], objective), **translate({"max_cpu_time": 5}))

    assert solved(1, 0).run().success and solved(0, 1).run().success
    result = solved(1, 1).run()
    assert result.status.name == "TIME_LIMIT" and "cpu_time_limit=5" in result.message


@pytest.mark.parametrize("kind", ["gradient", "jacobian"])
def test_a_derivative_that_is_to_be_differenced_may_be_a_stub(kind):
    methods = {
        "objective": sum,
        "gradient": lambda x: [1, 1],
        "constraints": lambda x: x @ x,
        "jacobian": lambda x: 2 * x,
    }
    problem = cyipopt.Problem(2, 1, SimpleNamespace(**methods | {kind: lambda x: [0, 0]}), cu=[2])
    problem.add_option(f"{kind}_approximation", "finite-difference-values")
    assert problem.solve([0.5, 0.0])[0] == pytest.approx([-1, -1], abs=1e-5)
