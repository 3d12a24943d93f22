"""`regip script.py` is `python script.py` in all but the solver; and a program may have a `linalg` of its own."""

import multiprocessing
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import regip_core
from regip_core import cli

REGIP = "-P", "-m", "regip_core"  # as the installed command, which has no working folder on its path
SOLVE = """
def solve(centre):
    import cyipopt
    return round(cyipopt.minimize_ipopt(lambda x: (x[0] - centre) ** 2, [0.0], options={"print_level": 5}).x[0], 4)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(Path(regip_core.__file__).parents[1]))
    monkeypatch.setenv("TMPDIR", str(tmp_path))


def run(text, *launcher):
    Path("script.py").write_text(textwrap.dedent(text))
    return subprocess.run([sys.executable, *launcher, "script.py", "-x"], capture_output=True, text=True, timeout=120)


def test_a_script_sees_and_leaves_what_it_would_under_python():
    text = """
        import atexit, pickle, sys
        class Kept: pass
        atexit.register(lambda: print(type(pickle.loads(pickle.dumps(Kept())))))
        print(sys.argv, sys.path, __file__, __package__, __spec__, type(__builtins__), sorted(globals()), __debug__)
        print("numpy" in sys.modules)
        left_open = open("results.txt", "a")
        left_open.write("42")
        raise KeyError("at the last line")
    """
    plain, ours = run(text, "-O"), run(text, "-O", *REGIP)
    assert (ours.returncode, ours.stdout) == (1, plain.stdout) and Path("results.txt").read_text() == "4242"
    assert ours.stderr.startswith(plain.stderr + "regip: RegIP served no solve for script.py")


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_workers_are_served_however_they_start_and_their_solves_count(method):
    Path("work.py").write_text(SOLVE)
    text = f"""
        import multiprocessing, work
        from concurrent.futures import ProcessPoolExecutor
        if __name__ == "__main__":
            pool = ProcessPoolExecutor(1, multiprocessing.get_context({method!r}))
            pool.submit(work.solve, 2).add_done_callback(lambda done: print("found", done.result()))
    """
    done = run(text, *REGIP)
    assert "This is RegIP" in done.stdout and "found 2.0" in done.stdout and not done.stderr
    assert not list(Path().glob("regip-*"))


def test_another_sitecustomize_still_runs(monkeypatch):
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text("MINE = 1")
    monkeypatch.setenv("PYTHONPATH", os.environ["PYTHONPATH"] + os.pathsep + "site")
    assert run("import sys; print(sys.modules['sitecustomize'].MINE)", *REGIP).stdout == "1\n"


def test_main_returns_the_exit_code_of_a_script_to_its_caller():
    Path("script.py").write_text("raise SystemExit(9)")
    assert cli.main(["script.py"]) == 9


@pytest.mark.parametrize(
    "path, before, after, launcher",
    [
        ("linalg.py", "import linalg as own", "", ()),
        ("linalg.py", "", "import linalg as own", REGIP),
        ("linalg/system.py", "", "import linalg.system as own", ()),
    ],
)
def test_a_program_keeps_its_own_linalg_and_can_solve(path, before, after, launcher):
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text("MINE = 1")
    Path(path).with_name("__init__.py").touch()
    text = f"""
        {before}
        from regip_core import Problem, RegIP
        problem = Problem([1.0], lambda x: (x[0] - 2) ** 2)
        assert RegIP(problem).run().success
        {after}
        import regip_core.interfaces.ampl
        assert RegIP(problem, backend="qdldl").run().success
        print(own.MINE)
    """
    done = run(text, *launcher)
    assert done.stdout == "1\n", done.stderr
