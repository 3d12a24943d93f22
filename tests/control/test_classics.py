"""The quick ones among the problems of the manual's table."""

from importlib import import_module
from pathlib import Path

import pytest
from pytest import approx

pytest.importorskip("casadi")


NAMES = ["bryson_denham", "brachistochrone", "soft_landing", "steering", "goddard", "shuttle", "goddard_phases"]


@pytest.mark.parametrize("name", NAMES)
def test_a_classic_problem_reaches_its_known_optimum(name, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    classic = import_module("classics").CLASSICS[name]
    solution = classic.build(steps=20).solve(accuracy=2e-3)
    assert solution.success and solution.cost == approx(classic.optimum, rel=2 * solution.error + 1e-5)
