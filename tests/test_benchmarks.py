"""The benchmarks' problems have exact derivatives, and their check tells a wrong answer from a right one."""

import csv
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx

from regip_core import Problem, RegIP
from tests.support import evaluate


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    return import_module


def assert_exact_derivatives(problem):
    rng, n = np.random.default_rng(0), problem.x0.size
    x, way = problem.x0 + rng.uniform(0, 0.3, n), rng.normal(size=n)
    y = rng.normal(size=problem.constraint_lower.size)
    ahead, behind = evaluate(problem, x + 1e-6 * way), evaluate(problem, x - 1e-6 * way)
    df, dgradient, dc, djacobian = ((a - b) / 2e-6 for a, b in zip(ahead, behind, strict=True))
    _, gradient, _, jacobian = evaluate(problem, x)
    triangle = sp.coo_array((problem.hessian(x, y, 0.7), problem.hessian_structure), shape=(n, n)).toarray()
    assert not np.triu(triangle, 1).any()
    assert np.r_[gradient @ way, jacobian @ way] == approx(np.r_[df, dc], rel=1e-5, abs=1e-7)
    assert (triangle + np.tril(triangle, -1).T) @ way == approx(0.7 * dgradient + y @ djacobian, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("name", ["oscillator", "elliptic_2d", "elliptic_3d", "sprint"])
def test_a_scalable_problem_has_exact_derivatives_and_is_solved(script, name):
    build = script("problems").PROBLEMS[name]
    assert_exact_derivatives(build(60))
    run = script("common").solve("regip", build(1000))
    assert run.solved and run.claimed


@pytest.mark.parametrize("name", ["dependent_rows", "no_interior", "no_multipliers", "complementarity"])
def test_a_degenerate_family_has_exact_derivatives_and_is_solved(script, name):
    problem = script("degenerate").FAMILIES[name](np.random.default_rng(0), 12)
    assert_exact_derivatives(problem)
    assert script("common").solve("regip", problem).solved


@pytest.mark.parametrize("name", ["HS71", "HS100", "ROSENBR", "ALLINITC", "DUALC1", "BOOTH"])
def test_a_cutest_problem_is_assembled_with_exact_derivatives(script, name):
    if not find_spec("optiprofiler"):  # Importing it takes seconds, and only its files are needed.
        pytest.skip("could not import 'optiprofiler'")
    assert_exact_derivatives(script("s2mpj").load(name))


@pytest.mark.parametrize("part", "xyz")
@pytest.mark.parametrize("fault", [1e-3, np.nan])
def test_the_check_fails_a_spoiled_answer(script, part, fault):
    problem, kkt_errors = script("problems").sprint(60), script("common").kkt_errors
    result = RegIP(problem).run()
    assert max(kkt_errors(problem, result.x, result.y, result.z)) < 1e-6
    getattr(result, part)[5] += fault
    assert max(kkt_errors(problem, result.x, result.y, result.z)) > 1e-5


def test_ipopts_multipliers_are_read_with_our_signs(script):
    pytest.importorskip("cyipopt")
    assert script("common").solve("ipopt", script("problems").oscillator(300)).solved


def test_the_table_counts_wins_ties_and_losses_and_marks_those_on_time(script):
    cutest = script("cutest")
    kinds = {"+": (True, False), "-": (False, False), "t": (False, True)}
    runs = {kind: SimpleNamespace(solved=solved, out_of_time=late) for kind, (solved, late) in kinds.items()}
    outcomes = [
        SimpleNamespace(runs={(s, tol): runs[k] for s, k in (("regip", a), ("ipopt", b)) for tol in cutest.TOLERANCES})
        for a, b in "+- +- +t ++ ++ t- -+".split()
    ]
    assert cutest.score(outcomes, "regip") == ["3 (1)", "2+/1-", "1"] * 2


def test_in_other_units_the_derivatives_are_exact_and_the_answer_comes_back(script):
    problem = script("problems").oscillator(60)
    posed = script("variations").other_units(problem, np.random.default_rng(0), 0.5)
    assert_exact_derivatives(posed[0])
    assert posed[0].objective(posed[0].x0 + 1) != approx(problem.objective(problem.x0 + 1))
    plain, other = (script("common").solve("regip", problem, posed=each) for each in (None, posed))
    assert other.solved and other.objective == approx(plain.objective)


def test_a_moved_start_stays_within_a_tenth_and_leaves_the_problem_alone(script):
    problem = script("problems").oscillator(60)
    given = problem.x0.copy()
    shift = abs(script("variations").moved_start(problem, np.random.default_rng(0)).x0 - given)
    assert (problem.x0 == given).all() and shift.all() and (shift <= 0.1 * np.maximum(1, abs(given))).all()


@pytest.mark.parametrize("flags", [[], ["--move-start", "--decades", "1"]])
def test_the_runner_counts_a_folder_and_goes_on_past_a_broken_file(script, tmp_path, capsys, flags):
    pytest.importorskip("cyipopt")
    (tmp_path / "broken.nl").write_text("g3 1 1 0\n")
    (tmp_path / "tiny.nl").write_text(script("start_up").TINY_MODEL)
    script("nl_files").main([str(tmp_path), "--csv", str(tmp_path / "runs.csv"), *flags])
    with open(tmp_path / "runs.csv") as file:
        rows = list(csv.DictReader(file))
    assert [(row["problem"], row["solved"]) for row in rows] == [("broken", None)] * 2 + [("tiny", "True")] * 2
    assert "broken.nl" in rows[0]["failure"] and [float(row["objective"]) for row in rows[2:]] == approx([0.5] * 2)
    assert "0 won, 0 lost" in capsys.readouterr().out


def test_the_runner_shows_what_a_changed_constant_loses(script, tmp_path, capsys):
    (tmp_path / "tiny.nl").write_text(script("start_up").TINY_MODEL)
    common, runs = [str(tmp_path), "--solvers", "regip"], str(tmp_path / "runs.csv")
    script("nl_files").main([*common, "--csv", runs])
    script("nl_files").main([*common, "--against", runs, "--set", "method.verdicts.judge.FAR_OUT=-1"])
    assert "0 won, 1 lost tiny" in capsys.readouterr().out


def test_the_runner_names_a_path_with_no_model(script, tmp_path, capsys):
    with pytest.raises(SystemExit):
        script("nl_files").main([str(tmp_path)])
    assert f"no .nl file at {tmp_path}" in capsys.readouterr().err


def test_the_whole_wait_counts_only_the_models_that_both_sides_solve(script, tmp_path, capsys):
    (tmp_path / "broken.nl").write_text("g3 1 1 0\n")
    (tmp_path / "tiny.nl").write_text(script("start_up").TINY_MODEL)
    script("whole_wait").main([str(tmp_path), "--threads", "2", "--repeats", "1"])
    printed = capsys.readouterr().out
    assert "Both solve 1." in printed and printed.count("failed") == 2


def test_the_command_solves_a_tiny_model_without_loading_scipy(script, tmp_path):
    (tmp_path / "tiny.nl").write_text(script("start_up").TINY_MODEL)
    command = [sys.executable, "-X", "importtime", "-m", "regip_core", str(tmp_path / "tiny.nl")]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert "numpy" in loaded and not loaded & {"scipy", "tqdm", "pymetis", "qdldl", "loky"}


def test_the_fits_have_their_stated_answers_and_near_starts_reach_them(script):
    fits = script("fits")
    for case in fits.cases(0)[::5]:
        eye = np.eye(case.start.size)
        moved = [case.objective(case.answer * (1 + 1e-5 * way)) for way in np.r_[eye, -eye]]
        assert case.objective(case.answer) < min(moved), case.name
        assert fits.correct_digits(case, 1.001 * case.answer) == approx(3)
        assert "far" in case.kind or fits.solve("RegIP's minimize", case).right, case.name


@pytest.mark.parametrize("fault", ["duplicate", "conflict", "missing"])
def test_a_fault_is_named_only_once_it_is_planted(script, fault):
    diagnosis, matrix = script("diagnosis"), np.array([[2.0, 1, 0], [0, 3, 1], [1, 0, 4]])
    problem = Problem(
        np.ones(3),
        lambda x: 0.0,
        gradient=lambda x: np.zeros(3),
        constraints=lambda x: matrix @ x,
        constraint_lower=np.ones(3),
        constraint_upper=np.ones(3),
        jacobian=lambda x: matrix[matrix != 0],
        jacobian_structure=matrix.nonzero(),
        hessian=lambda x, y, sigma: np.zeros(1),
        hessian_structure=([0], [0]),
    )
    faulty = diagnosis.planted(problem, fault, 0, 1, np.ones(3))
    assert diagnosis.is_named(diagnosis.diagnosed(faulty, 10), problem, fault, 0)
    assert not diagnosis.is_named(diagnosis.diagnosed(problem, 10), problem, fault, 0)


def test_a_bundle_adjustment_ends_at_the_noise_in_few_steps(script):
    bundle = script("bundle")
    scene, start = bundle.made(12, 180, 900, 5, 0)
    result = bundle.least_squares(scene.residuals, start, jac_sparsity=scene.pattern())
    assert result.success and result.regip.iterations < 25
    assert 2 * result.cost / (1800 - start.size + 7) == approx(bundle.NOISE**2, rel=0.15)
