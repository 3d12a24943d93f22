"""Threads change the time of a solve, and nothing else."""

import os
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from linalg import Team, free_cores
from linalg.native.threads import cores
from regip_core import Problem, RegIP, solver
from regip_core.batch import solve_many
from regip_core.interfaces.ampl import read
from tests.interfaces.ampl.nlfiles import nl


@pytest.fixture
def problems(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return import_module("problems")


@pytest.fixture
def teams(monkeypatch):
    """The size of each team that a run asks for, on a machine with five free cores."""
    sizes, team = [], solver.Team
    monkeypatch.setattr(solver, "free_cores", lambda: 5)
    monkeypatch.setattr(solver, "Team", lambda size: sizes.append(size) or team(size))
    return sizes


def system_threads():
    return len(os.listdir("/proc/self/task"))


@pytest.mark.parametrize("name", ["oscillator", "elliptic_2d", "elliptic_3d", "sprint"])
def test_results_are_the_same_bits_for_every_number_of_threads(problems, name):
    problem = getattr(problems, name)(10_000)
    first, *others = (RegIP(problem, threads=threads).run() for threads in (1, 2, 5))
    assert first.success
    for result in others:
        assert result.history == first.history
        assert all(getattr(result, k).tobytes() == getattr(first, k).tobytes() for k in "xyz")


def test_a_large_file_is_evaluated_to_the_same_bits_by_a_team(tmp_path):
    n = 12_000
    rows = [(f"o0 o2 v{n} o41 v{i} o2 v{i} o44 v{i + 1}", 0, 0) for i in range(n - 1)]
    jacobian = {i: dict.fromkeys({0, i, i + 1}, 0) for i in range(n - 1)}
    text = nl([0.5] * n, "o5 v0 n2", rows, jacobian=jacobian, gradient={0: 0}, defined=[({}, "o46 v0")])
    (tmp_path / "chain.nl").write_bytes(text)
    x, found = np.random.default_rng(0).random(n), []
    for threads in 1, 3:
        problem = read(tmp_path / "chain.nl")
        with Team(threads):
            values = problem.constraints(x), problem.jacobian(x), problem.hessian(x, x[1:], 1.0)
        found.append([each.tobytes() for each in values])
    assert found[0] == found[1]
    assert values[0] == pytest.approx(np.cos(x[0]) * np.sin(x[:-1]) + x[:-1] * np.exp(x[1:]))


@pytest.mark.skipif(not os.path.isdir("/proc/self/task"), reason="the system does not list its threads")
def test_helpers_work_during_a_run_and_an_error_leaves_none_spinning(problems):
    seen, before = [], system_threads()

    def look(iteration):
        seen.append(system_threads())
        if len(seen) == 5:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        RegIP(problems.oscillator(20_000), threads=3, callback=look).run()
    assert max(seen) > before
    assert any(os.sched_yield() or system_threads() <= before for _ in range(100_000))


def test_the_default_takes_the_free_cores_only_for_a_large_model_outside_a_batch(problems, teams):
    large = problems.oscillator(20_000)
    RegIP(Problem([1.0], lambda x: x[0] ** 2)).run()
    RegIP(large, max_iter=1).run()
    RegIP(large, max_iter=1, threads=2).run()
    with ThreadPoolExecutor(1) as executor:
        solve_many([large], executor=executor, max_iter=1)
    assert teams == [1, 5, 2, 1]


@pytest.mark.parametrize(
    "asked, affinity, quota, running, expected",
    [("", 6, [], 1, 6), ("3,1", 6, [], 1, 3), ("many", 2, [], 1, 2), ("", 6, [350, 100], 1, 4), ("", 6, [], 20, 1)],
)
def test_free_cores_are_within_every_limit(monkeypatch, asked, affinity, quota, running, expected):
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(affinity)), raising=False)
    monkeypatch.setattr(cores, "_numbers", lambda path: quota if "cgroup" in path else [running, 100, 4242])
    assert free_cores() == expected
