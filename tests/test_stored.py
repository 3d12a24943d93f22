"""What each release stored opens whole. A sample has its version in its name."""

import dataclasses
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from regip_core import Iteration, Options, RegIP, Result, Status
from regip_core.cli import main
from tests.classics import HS71
from tests.support import assert_solved

FOLDER = Path(__file__).parent / "stored"
pytestmark = pytest.mark.parametrize("version", [1, 2])


def stored(name, version):
    return pickle.loads((FOLDER / f"{name}-{version}.pickle").read_bytes())


def test_a_stored_result_has_every_field_with_its_meaning(version):
    result = stored("result", version)  # of RegIP(HS71, tol=1e-9)
    assert all(hasattr(result, field.name) for field in dataclasses.fields(Result))
    assert_solved(HS71, result, tol=1e-9)
    assert (result.objective, result.tolerance) == (approx(17.0140173), 1e-9)
    assert result.message.startswith("The point meets") and repr(result).startswith("SOLVED")
    assert 0 < result.callback_seconds < result.seconds
    assert min(result.factorizations, result.evaluations.objective, result.evaluations.hessian) >= result.iterations

    assert all(type(record) is Iteration and len(record) == len(Iteration._fields) for record in result.history)
    assert [record.iteration for record in result.history] == list(range(result.iterations + 1))
    first, last = result.history[0], result.history[-1]
    assert (first.phase, last.objective, last.dual_error) == ("start", result.objective, result.dual_error)


def test_a_stored_result_starts_a_run_warm(version):
    start = stored("result", version)
    result = RegIP(HS71).run(warm_start=start)
    assert result.status is Status.SOLVED and result.iterations <= 1
    assert np.r_[result.x, result.y] == approx(np.r_[start.x, start.y], abs=1e-7)


def test_stored_options_keep_their_values_and_get_the_defaults_of_newer_ones(version):
    options = stored("options", version)  # of tol=1e-9, max_iter=50, preset="paper"
    assert type(options) is Options
    assert (options.tol, options.max_iter, options.preset) == (1e-9, 50, "paper")
    assert (options.rho0, options.kappa_rho, options.predictor_corrector) == (1e-6, 0.5, False)
    assert (options.violation_tol, options.bound_push, options.bound_frac) == (None, None, None)
    keywords = dataclasses.asdict(options)
    assert vars(options).keys() <= keywords.keys()
    assert RegIP(HS71, **keywords).options == options


def test_a_stored_problem_from_a_file_is_solved_with_its_names(version):
    problem = stored("problem", version)  # of disc.nl
    assert (list(problem.variable_names), list(problem.constraint_names)) == (["a", "b"], ["limit"])
    result = RegIP(problem).run()
    assert result.success and np.r_[result.x, result.objective] == approx([2, 0, 2], abs=1e-6)


def test_the_commands_json_still_has_every_stored_entry(version, capsys):
    def assert_holds(new, old):
        assert type(new) is type(old)
        for key in old if isinstance(old, dict) else ():
            assert_holds(new[key], old[key])

    main([str(FOLDER / "disc.nl"), "--json"])
    new, old = json.loads(capsys.readouterr().out), json.loads((FOLDER / f"command-{version}.json").read_text())
    assert_holds(new, old)
    assert (new["status"], new["objective"]) == (old["status"], approx(old["objective"]))
