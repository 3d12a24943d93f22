"""Every script in examples/ runs to its end, as a user would run it."""

import functools
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from pytest import approx

ROOT = Path(__file__).parents[1]
EXTRAS = "asdex|casadi|cyipopt|dask|distributed|jax|matplotlib|pyomo|sksparse"
MISSING_EXTRA = re.compile(rf"^(?:ModuleNotFound|Import)Error: .*\b({EXTRAS})\b", re.MULTILINE)


@functools.cache
def output_of(name):
    """Run with no display, in an empty folder that takes whatever the script writes."""
    environment = os.environ | {
        "MPLBACKEND": "Agg",
        "PYTHONDONTWRITEBYTECODE": "1",
        "PYTHONIOENCODING": "utf-8",
        "PYTHONPATH": os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])),
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")]),
    }
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, ROOT / "examples" / name]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, encoding="utf-8")
    if missing := MISSING_EXTRA.search(done.stderr):
        pytest.importorskip(missing[1])
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr
    return done.stdout


def files_in_the_tree():
    return {path: path.stat().st_mtime_ns for folder in ("examples", "docs") for path in (ROOT / folder).rglob("*")}


@pytest.mark.parametrize("name", sorted(path.name for path in (ROOT / "examples").glob("*.py")))
def test_the_example_runs_and_leaves_the_tree_alone(name):
    before = files_in_the_tree()
    assert output_of(name).strip()
    assert files_in_the_tree() == before


def test_the_orbit_transfer_reaches_the_published_radius():
    printed = output_of("optimal_control.py")
    assert "SOLVED" in printed
    assert float(re.search(r"radius of (\S+) AU", printed)[1]) == approx(1.525, abs=1e-3)


def test_the_frame_hangs_by_its_diagonal_and_a_wrong_bar_is_infeasible():
    printed = output_of("degenerate.py")
    assert "rank 5. Corner C hangs 5.000000 below" in printed
    assert "INFEASIBLE" in printed


def test_the_tank_in_si_units_meets_its_tiny_limit_on_the_leak():
    printed = output_of("si_units.py")
    assert "Solve_Succeeded" in printed and "leak 1.000e-09 kg/s" in printed and "cost 1219.78" in printed


def test_the_steam_plant_has_its_conflict_and_its_repeated_balance_named():
    first, second = output_of("diagnosis.py").split("With a demand of 80")
    assert "demand" in first and "the upper bound of turbine" in first and "venting limit" not in first
    assert "depend on each other" in second and "site balance" in second and "header balance" in second


def test_the_delta_iii_brings_the_published_mass_to_orbit():
    printed = output_of("delta_iii.py")
    assert "SOLVED" in printed and float(re.search(r"(\S+) kg reach", printed)[1]) == approx(7529.7, abs=0.15)


def test_the_rates_of_the_predators_and_their_prey_are_found_within_their_errors():
    rows = re.findall(r"^rates\[\d\] +(\S+) +(\S+)$", output_of("estimation.py"), re.MULTILINE)
    for (estimate, error), true in zip(rows, [1.1, 0.4, 0.1, 0.4], strict=True):
        assert abs(float(estimate) - true) < 3 * float(error) < 0.15 * true


def test_the_reactor_is_held_at_its_concentration_from_its_temperature_alone():
    assert float(re.search(r"ends at (\S+),", output_of("output_feedback.py"))[1]) == approx(0.9, abs=0.01)
