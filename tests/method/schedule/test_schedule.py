"""The rules for rho and mu, and the guard of adaptive steps."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from regip_core import Options, RegIP
from regip_core.method.schedule.adaptive import GUARD_MEMORY, Guard
from regip_core.method.schedule.outer import Schedule
from tests.model.scene import Scene
from tests.support import assert_solved, stated


@pytest.fixture
def scene():
    scene = Scene(0)
    scene.schedule = Schedule(scene.subproblem, scene.point, Options(), False)
    scene.guard = Guard(scene.residuals(), True, False)
    scene.guard.resume_if_better(scene.schedule, scene.point, scene.residuals())
    return scene


@pytest.mark.interpreted
@pytest.mark.parametrize("lag, factor", [(5e-7, 1), (2e-6, 0.1), (4e-5, 0.025), (1e6, 0.01)])
def test_rho_is_cut_by_as_much_as_it_holds_the_rows_back(scene, lag, factor):
    before = scene.subproblem.rho
    assert scene.schedule.cut_rho_if_lagging(scene.point, SimpleNamespace(lag=lag, violation=1.0)) is (factor < 1)
    assert scene.subproblem.rho == approx(factor * before)


@pytest.mark.parametrize("predictor_corrector", [True, False], ids=["adaptive", "barrier"])
def test_a_rho_that_holds_the_rows_back_is_cut_at_once_in_either_phase(predictor_corrector):
    problem = stated([3, 3], lambda a, b: (a - 4) ** 4 + (b - 4) ** 2, lambda a, b: [a * a + b * b - 1], lower=-5)
    result = RegIP(problem, rho0=1e3, eps0=1e-9, predictor_corrector=predictor_corrector).run()
    assert_solved(problem, result)
    first, second = result.history[1:3]
    assert second.phase == ("adaptive" if predictor_corrector else "barrier") and second.rho <= 0.1 * first.rho


def test_the_published_schedule_moves_rho_only_between_subproblems():
    problem = stated([3, 3], lambda a, b: (a - 4) ** 4 + (b - 4) ** 2, lambda a, b: [a * a + b * b - 1], lower=-5)
    history = RegIP(problem, preset="paper", rho0=1e3, eps0=1e-9, max_iter=4).run().history
    assert {record.rho for record in history} == {1e3}


def test_the_guard_hands_over_once_the_error_has_stopped_falling(scene):
    allowed = []
    for _ in range(GUARD_MEMORY):
        scene.guard.review(scene.schedule, scene.point, 1.0, 1.0)
        allowed.append(scene.guard.allows)
    assert allowed == [True] * (GUARD_MEMORY - 1) + [False]


@pytest.mark.interpreted
def test_adaptive_steps_resume_only_at_half_the_error_of_the_hand_over(scene):
    scene.guard.hand_over(scene.schedule, scene.point)
    at = scene.residuals()
    for share, expected in (0.6, False), (0.3, True):
        fields = {name: share * getattr(at, name) for name in ("violation", "dual", "mean_mu")}
        scene.guard.resume_if_better(scene.schedule, scene.point, SimpleNamespace(**fields))
        assert scene.guard.allows is expected


def test_no_hand_over_is_at_a_larger_mu_than_the_one_before(scene):
    scene.point.z[:] *= 1e-3
    scene.guard.hand_over(scene.schedule, scene.point)
    first = scene.subproblem.mu
    scene.point.z[:] *= 1e3
    scene.guard.hand_over(scene.schedule, scene.point)
    assert scene.subproblem.mu <= first


def test_mu_falls_no_faster_than_tenfold_while_the_linearization_misses_much():
    problem = stated([40.0, 1], lambda a, b: np.exp(a) - a + b, lower=[-50, 0])
    history = RegIP(problem, scaling=False, max_iter=3).run().history
    assert all(later.mu >= 0.099 * earlier.mu for earlier, later in pairwise(history[1:]))
