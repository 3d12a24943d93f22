"""Ipopt's C interface, from a C program and from the packages that load it."""

import ctypes
import shutil
import subprocess
import sys
import venv
from importlib.util import find_spec
from pathlib import Path

import pytest

from regip_core import cli, replace_ipopt
from regip_core.interfaces.c import library


def needs(package):
    return pytest.mark.skipif(not find_spec(package), reason=f"needs {package}")


def bare_python(folder):
    venv.create(folder, symlinks=True)
    return folder / "bin" / "python"


def test_a_c_program_links_with_the_flags_of_the_command_and_gets_answers_and_codes(tmp_path, capsys):
    if not shutil.which("cc") or cli.main(["--link"]):
        pytest.skip("needs a C compiler, and Python's shared library on Linux")
    source, flags = Path(__file__).with_name("hs071.c"), capsys.readouterr().out.split()
    subprocess.run(["cc", source, "-o", tmp_path / "hs071", *flags], check=True)
    # No variable says where Python or its packages are.
    environment = {"PYTHONPATH": str(Path(cli.__file__).parents[1])}
    done = subprocess.run(
        tmp_path / "hs071", cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    found = {
        name: list(map(float, rest.split())) for name, rest in (line.split(":") for line in done.stdout.splitlines())
    }
    x = [1, 4.74299964, 3.82114998, 1.37940831]
    vectors = {"x": x, "seen": x, "g": [25, 40], "f": [17.01401729], "y": [-0.55229366, 0.16146857]}
    for name, expected in (vectors | {"z_L": [1.08787121, 0, 0, 0], "violation": [0, 0]}).items():
        assert found.pop(name) == pytest.approx(expected, abs=1e-6), name
    assert {name: value for name, (value,) in found.items()} == {
        **{"major": 3, "options": 1, "status": 0, "stale": 0, "warm": 0, "limit": -1, "stopped": 5, "undefined": -13},
        **{"bad option": 0, "no iterate": 0, "no start": -11, "freed": -11, "no objective": 1, "crossed": -11},
        **{"bad indices": -12, "as in the header": 1},
    }
    assert (tmp_path / "run.log").read_text().startswith("This is RegIP") and "tol must be" in done.stderr
    assert all(line.startswith("RegIP: ") for line in done.stderr.splitlines())

    # A Python without RegIP is an error with advice, and no crash.
    environment = {"REGIP_PYTHON": str(bare_python(tmp_path / "bare"))}
    done = subprocess.run(
        tmp_path / "hs071", cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120
    )
    assert done.returncode >= 0 and "set REGIP_PYTHON" in done.stderr and "status: 0" not in done.stdout


def test_ctypes_gets_the_library_when_it_asks_for_ipopts(tmp_path):
    absent, minor = tmp_path / "libipopt.so.3", ctypes.c_int()
    with replace_ipopt():
        loaded = ctypes.CDLL(absent)
        with pytest.raises(OSError):
            ctypes.CDLL(tmp_path / "libsipopt.so")
    loaded.GetIpoptVersion(None, ctypes.byref(minor), None)
    assert minor.value == 14 and loaded._name == library()
    with pytest.raises(OSError):
        ctypes.CDLL(absent)


def run(program):
    """In a process of its own, since YAPSS refuses one in which cyipopt has loaded a second Ipopt."""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout


BOTH_WAYS = """
import regip_core
solve()
with regip_core.replace_ipopt(strict=True) as replacement:
    solve(), solve()
solve()
assert replacement.solves == 2
"""


@needs("yapss")
def test_yapss_is_served_inside_the_block_alone():
    log = run(
        """
import yapss
problem = yapss.Problem(name="bowl", nx=[], ns=2)
def objective(arg):
    arg.objective = (arg.parameter[0] - 3) ** 2 + (arg.parameter[1] - arg.parameter[0] ** 2) ** 2
problem.functions.objective, problem.guess.parameter = objective, [0.0, 0.0]
def solve():
    assert abs(problem.solve().parameter - [3, 9]).max() < 1e-6
"""
        + BOTH_WAYS
    )
    assert log.count("This is RegIP") == log.count("This is Ipopt") == 2


@needs("pyoptinterface")
@needs("casadi")
@pytest.mark.skipif(sys.platform != "linux", reason="takes the real Ipopt from CasADi's wheel for Linux")
def test_one_model_of_pyoptinterface_is_served_inside_the_block_alone():
    log = run(
        """
import casadi, pyoptinterface as poi
from pyoptinterface import ipopt
assert ipopt.load_library(casadi.__path__[0] + "/libipopt.so")
model = ipopt.Model(jit="C")
a, b = model.add_variable(lb=0, start=1), model.add_variable(lb=0, start=1)
row = model.add_quadratic_constraint(a * b, poi.Eq, 9)
model.set_objective(a + b)
def solve():
    model.optimize()
    assert model.get_model_attribute(poi.ModelAttribute.TerminationStatus).name == "LOCALLY_SOLVED"
    assert abs(model.get_value(a) - 3) < 1e-6
    assert abs(model.get_constraint_attribute(row, poi.ConstraintAttribute.Dual) - 1 / 3) < 1e-6
"""
        + BOTH_WAYS
    )
    assert log.count("This is RegIP") == log.count("This is Ipopt") == 2
