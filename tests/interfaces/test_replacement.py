import os
import pickle
import subprocess
import sys
from importlib.util import find_spec
from types import ModuleType

import pytest

from regip_core import replace_ipopt
from regip_core.interfaces.cyipopt import minimize_ipopt
from regip_core.interfaces.replacement import active


def test_an_inner_block_leaves_the_replacement_on_and_an_error_ends_it():
    finders = list(sys.meta_path)
    with pytest.raises(ZeroDivisionError), replace_ipopt():
        with replace_ipopt():
            assert active()
        assert active()
        raise ZeroDivisionError
    assert not active() and sys.meta_path == finders


@pytest.mark.skipif(not (find_spec("casadi") and find_spec("cyipopt")), reason="needs casadi and cyipopt")
@pytest.mark.parametrize("first", ["casadi", "regip_core.interfaces.casadi"])
def test_hosts_are_not_imported_and_are_served_when_they_are(first):
    program = f"""
import sys, regip_core
regip_core.replace_ipopt()
assert not {{"numpy", "casadi", "pyomo", "cyipopt"}} & sys.modules.keys()
import {first}, casadi, cyipopt
x = casadi.SX.sym("x")
casadi.nlpsol("s", "ipopt", {{"x": x, "f": x**2}})()
cyipopt.minimize_ipopt(lambda x: x[0] ** 2, [1.0], options={{"print_level": 5}})
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("This is RegIP") == 2


def test_the_solver_loads_with_the_package_once_numpy_is_there():
    program = "import sys, numpy, regip_core; assert 'regip_core.solver' in sys.modules"
    assert subprocess.run([sys.executable, "-c", program], timeout=120).returncode == 0


def solve():
    assert minimize_ipopt(lambda x: x[0] ** 2, [1.0]).success


def test_each_call_counts_the_solves_of_its_own_time():
    with replace_ipopt() as outer:
        solve()
        with replace_ipopt() as inner:
            solve()
        assert not minimize_ipopt(lambda x: x[0] ** 2, [1.0], options={"max_iter": 0}).success
    solve()
    assert (outer.solves, inner.solves) == (3, 1) and "served: 3" in repr(outer)


@pytest.mark.skipif(sys.platform == "win32", reason="the program is a shell script")
@pytest.mark.filterwarnings("error")
def test_running_the_program_ipopt_warns_once_or_raises_if_strict(tmp_path):
    program = tmp_path / "my solvers" / "ipopt"
    program.parent.mkdir()
    program.write_text(f'#!/bin/sh\necho run >> "{tmp_path}/runs"\n')
    program.chmod(0o755)
    with replace_ipopt():
        subprocess.run([program, "--version"], check=True)
        subprocess.run(["echo", "ipopt", "model.nl"], check=True)
        with replace_ipopt(strict=True), pytest.raises(RuntimeError, match="uses the real Ipopt"):
            subprocess.run(f'"{program}" model.nl', shell=True)
        with replace_ipopt(strict=True), pytest.raises(RuntimeError, match="uses the real Ipopt"):
            os.system(f'"{program}" model.nl')
        assert os.system("exit 0") == 0
        with pytest.warns(UserWarning, match="uses the real Ipopt, and RegIP cannot") as caught:
            subprocess.run([program, "model.nl"], check=True)
            subprocess.run([program, "model.nl"], check=True)
    assert [warning.filename for warning in caught] == [__file__]
    assert (tmp_path / "runs").read_text().count("run") == 3


@pytest.mark.parametrize(
    "package, name", [("ipyopt", "Problem"), ("pygmo", "ipopt"), ("pyoptsparse.pyIPOPT.pyipoptcore", "create")]
)
def test_a_package_with_ipopt_compiled_in_is_named_and_goes_on_working(package, name, monkeypatch):
    class Theirs:
        def __init__(self, size):
            self.size = size

    module = ModuleType(package)
    setattr(module, name, Theirs)
    monkeypatch.setitem(sys.modules, package, module)
    with replace_ipopt(), pytest.warns(UserWarning, match=f"{package.partition('.')[0]} uses the real Ipopt"):
        made = getattr(module, name)(3)
        assert made.size == 3 and (name == "create" or isinstance(made, getattr(module, name)))
    assert getattr(module, name) is Theirs


def test_a_casadi_solver_that_was_made_earlier_is_named():
    ca = pytest.importorskip("casadi")
    x = ca.SX.sym("x")
    solver = ca.nlpsol("early", "ipopt", {"x": x, "f": x**2})
    with replace_ipopt(strict=True), pytest.raises(RuntimeError, match="Make the solver early after"):
        solver()


@pytest.mark.skipif(not find_spec("pyomo"), reason="needs pyomo")
@pytest.mark.parametrize("module", ["solver.solvers.ipopt", "appsi.solvers"])
def test_pyomo_is_served_without_pyomo_environ(module):
    program = f"""
import regip_core
replacement = regip_core.replace_ipopt()
from pyomo.contrib.{module} import Ipopt
from pyomo.core import ConcreteModel, Objective, Var
model = ConcreteModel()
model.x = Var()
model.cost = Objective(expr=(model.x - 4) ** 2)
Ipopt().solve(model)
print(replacement.solves, round(model.x(), 5))
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=120)
    assert done.stdout == "1 4.0\n", done.stderr


def test_cyipopts_names_can_be_pickled():
    cyipopt = pytest.importorskip("cyipopt")
    with replace_ipopt():
        for name in cyipopt.Problem, cyipopt.minimize_ipopt:
            assert pickle.loads(pickle.dumps(name)) is name


@pytest.mark.skipif(not find_spec("cyipopt"), reason="needs cyipopt")
@pytest.mark.parametrize("search", ["PathFinder.find_spec(name, path)", "ask_the_others(name, path)"])
def test_a_finder_that_is_put_first_later_does_not_hide_a_host(search):
    program = f"""
import sys, regip_core
from importlib.machinery import PathFinder
def ask_the_others(name, path):
    return next(filter(None, (each.find_spec(name, path) for each in sys.meta_path if each is not Eager)), None)
class Eager:
    def find_spec(name, path, target=None):
        return {search}
with regip_core.replace_ipopt() as replacement:
    sys.meta_path.insert(0, Eager)
    import cyipopt
    cyipopt.minimize_ipopt(lambda x: x[0] ** 2, [1.0])
print(replacement.solves, sys.meta_path[0] is Eager)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=120)
    assert done.stdout == "1 True\n", done.stderr


def test_a_program_that_never_ends_the_replacement_exits_in_silence():
    program = "import regip_core; regip_core.replace_ipopt(); import ctypes, subprocess"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_subclass_of_cyipopts_problem_that_was_made_earlier_is_named():
    cyipopt = pytest.importorskip("cyipopt")

    class Flat(cyipopt.Problem):
        objective = gradient = abs

    problem = Flat(1, 0)
    with replace_ipopt(strict=True), pytest.raises(RuntimeError, match="cyipopt uses the real Ipopt"):
        problem.solve([1.0])
