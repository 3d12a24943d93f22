import math
import pickle

import pytest

from regip_core import RegIP
from regip_core.interfaces.ampl.settings import request
from regip_core.interfaces.ampl.solve import solve
from tests.interfaces.ampl.nlfiles import INF, compile_functions, nl
from tests.interfaces.ampl.test_evaluator import assert_derivatives_agree_with_differences

NAMES = ["mixed", "log_of", "power", "answer"]


@pytest.fixture(autouse=True)
def environment(monkeypatch, function_library):
    monkeypatch.setenv("AMPLFUNC", f"no such library.so\n{function_library}\n")


@pytest.mark.parametrize("binary", [None, ">"])
def test_calls_have_their_values_and_exact_derivatives(problem_of, binary):
    rows = [
        ("f0,3 v0 o2 v0 v1 f1,2 v2 hkelvin", 0, 0),
        ("o2 f1,2 v2 hcelsius f3,0", 0, 0),
        ("f0,3 v1 v1 n0", 0, 0),
    ]
    problem = problem_of(nl([1, 1, 1], "o41 f0,3 v2 v1 v0", rows, functions=NAMES, binary=binary))
    a, b, c = x = [0.3, -0.7, 1.9]
    for copy in problem, pickle.loads(pickle.dumps(problem)):
        assert copy.objective(x) == pytest.approx(math.sin(c * b * b * math.exp(a)))
        assert copy.constraints(x) == pytest.approx([a**3 * b**2 * c, 42 * math.log(c + 273.15), b**3])
        assert_derivatives_agree_with_differences(copy, x, y=[0.5, -20, 1.5], sigma=0.7)


def test_an_error_is_an_undefined_value_and_harmless_in_a_branch_that_is_not_taken(problem_of):
    call = "f1,2 v0 hkelvin"
    problem = problem_of(nl([1], f"o35 o29 v0 n0 {call} o77 v0", [(call, -INF, 0)], functions=NAMES))
    assert math.isnan(problem.constraints([-2])[0])
    assert (problem.objective([-2]), *problem.gradient([-2]), *problem.hessian([-2], [0], 1)) == (4, -4, 2)


@pytest.mark.parametrize(
    "guarded", ["o35 o29 v0 n0 f0,0 n0", "o35 o22 v0 n0 n0 f0,0", "o21 o29 v0 n0 f0,0", "o20 o22 v0 n0 f0,0"]
)
def test_a_function_is_called_only_where_its_guard_lets_it(problem_of, guarded):
    counter = problem_of(nl([1], "f0,0", functions=["counted"]))
    problem = problem_of(nl([1], guarded, functions=["counted"]))
    before = counter.objective([2])
    problem.objective([-1])
    assert counter.objective([3]) == before + 1
    problem.objective([2])
    assert counter.objective([4]) == before + 3


def test_libraries_are_found_where_ampl_puts_them(problem_of, function_library, monkeypatch, tmp_path):
    monkeypatch.delenv("AMPLFUNC")
    monkeypatch.chdir(tmp_path)
    model = nl([1], "f0,0", functions=["answer"])
    compile_functions(tmp_path / "amplfunc.dll", "-DANSWER=7")
    assert problem_of(model).objective([1]) == 7
    monkeypatch.setenv("ampl_funclibs", str(function_library))
    assert problem_of(model).objective([1]) == 42


def test_a_library_that_is_built_again_is_loaded_again(problem_of, monkeypatch, tmp_path):
    monkeypatch.setenv("AMPLFUNC", str(path := tmp_path / "changing.so"))
    model, problems = nl([1], "f0,0", functions=["answer"]), []
    for answer in 1, 2:
        compile_functions(path, f"-DANSWER={answer}")
        problems.append(problem_of(model))
    assert [problem.objective([5]) for problem in problems] == [1, 2]
    with path.open("ab") as file:
        file.write(b"more")
    with pytest.raises(ValueError, match="changing.so has been written to since it was loaded"):
        problem_of(model)


def test_a_function_is_not_called_with_nan(problem_of):
    assert math.isnan(problem_of(nl([1], "f1,2 o39 v0 hkelvin", functions=NAMES)).objective([-1]))


def test_a_failed_run_quotes_the_functions_error(tmp_path):
    (tmp_path / "model.nl").write_bytes(nl([-6], "f1,2 v0 hkelvin", bounds=[(-6.4, -5.6)], functions=NAMES))
    asked = request({})
    outcome = solve(asked.load(tmp_path / "model.nl"), asked.settings)
    assert outcome.message.endswith("The imported function log_of last reported '-6 K is too cold'.")


def test_second_derivatives_that_a_function_lacks_are_approximated(problem_of):
    problem = problem_of(nl([3], "f2,2 v0 n4", gradient={0: -32}, functions=NAMES))
    result = RegIP(problem).run()
    assert problem.hessian is None and result.success and result.x == pytest.approx([2])


def test_first_derivatives_that_a_function_lacks_are_undefined_and_its_value_is_not(problem_of):
    problem = problem_of(nl([3, 2], "f2,2 v0 v1", functions=NAMES))
    assert problem.objective([3, 2]) == 9 and math.isnan(problem.gradient([3, 2])[0])


@pytest.mark.parametrize(
    "call, name, cause",
    [
        ("f0,1 v0", "steam", "'steam' is not available: .*no such library.so.*functions.so does not have it"),
        ("f0,2 v0 v0", "mixed", "'mixed' takes 3 arguments, not 2"),
        ("f0,3 v0 v0 hwater", "mixed", "'mixed' takes no strings"),
    ],
)
def test_a_call_that_cannot_be_made_is_refused(problem_of, call, name, cause):
    with pytest.raises(ValueError, match=f"model.nl: the imported function {cause}"):
        problem_of(nl([1], call, functions=[name]))


def test_without_a_library_the_error_names_the_variable_to_set(problem_of, monkeypatch):
    monkeypatch.delenv("AMPLFUNC")
    with pytest.raises(ValueError, match="set the environment variable AMPLFUNC"):
        problem_of(nl([1], "f0,0", functions=["answer"]))


def test_a_file_cut_inside_a_call_is_refused(problem_of):
    data = nl([1], "f1,2 v0 hkelvin", functions=NAMES)
    for size in range(data.index(b"F0"), data.index(b"x1")):
        with pytest.raises(ValueError, match=r"line \d+: "):
            problem_of(data[:size])
