"""The method gives the same iterates compiled and interpreted."""

import os
import subprocess
import sys
from pathlib import Path

PROGRAM = """
from regip_core import RegIP
from regip_core.method import attempt
from tests.classics import CLASSICS, DISC_AND_HALF_PLANE

print(attempt.__file__.endswith(".py"))
for problem in DISC_AND_HALF_PLANE, *(case[0] for case in CLASSICS.values()):
    for options in {"time_limit": 1e3}, {"preset": "paper", "max_iter": 40}, {"hessian_approximation": "lbfgs"}:
        result = RegIP(problem, **options).run()
        print(result.status, result.x.tolist(), [tuple(record) for record in result.history])
"""


def printed(interpreted):
    environment = os.environ | {"REGIP_INTERPRETED": interpreted}
    command, top = [sys.executable, "-c", PROGRAM], Path(__file__).parents[1]
    return subprocess.run(command, env=environment, cwd=top, capture_output=True, text=True, check=True).stdout


def test_the_iterates_are_the_same_bits():
    compiled, interpreted = printed("0").splitlines(), printed("1").splitlines()
    assert (compiled[0], interpreted[0]) == ("False", "True")
    assert len(compiled) > 30 and compiled[1:] == interpreted[1:]


def test_the_tests_that_need_the_interpreted_method_pass():
    top = Path(__file__).parents[1]
    files = [str(path) for path in top.glob("tests/**/test_*.py") if "@pytest.mark.interpreted\n" in path.read_text()]
    command = [sys.executable, "-m", "pytest", "-m", "interpreted", "-p", "no:cacheprovider", *files]
    environment = os.environ | {"REGIP_INTERPRETED": "1", "PYTEST_ADDOPTS": ""}
    done = subprocess.run(command, env=environment, cwd=top, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
