"""The subproblem's measures, the barriers and the points along a step, against NumPy."""

import numpy as np
import pytest
from pytest import approx

from regip_core.method.kkt._step import Step, largest_move
from regip_core.method.subproblem._barrier import BARRIERS
from regip_core.method.subproblem._subproblem import Subproblem
from regip_core.model._form import Form, Point
from tests.model.scene import N, Scene


@pytest.fixture(params=[(seed, barrier) for seed in range(3) for barrier in BARRIERS], ids=str)
def scene(request):
    return Scene(*request.param)


def test_the_merits_are_the_violation_and_the_objective_of_the_subproblem(scene):
    sub, point = scene.subproblem, scene.point
    sub.set_barrier(point)
    barrier = scene.b(point.gap).sum() + scene.linear_term @ point.gap
    objective = sub.weight * point.objective + sub.rho / 2 * point.y @ point.y + sub.mu * barrier
    assert sub.merits(point) == approx((abs(scene.residual(point)).sum(), objective))


def test_the_residuals_are_those_of_the_optimality_conditions(scene):
    sub, point = scene.subproblem, scene.point
    gap, z = point.gap, point.z
    dual = abs(scene.stationarity(z - sub.mu * scene.linear_term))[scene.moving].max()
    centrality = (gap * abs(z - sub.mu * scene.force(gap))).max()
    mean = abs(np.r_[point.y, z]).mean()
    found, violation = sub.residuals(point), abs(point.c - point.w[N:])[scene.counted]
    assert (found.dual, found.primal) == approx((dual, abs(scene.residual(point)).max()))
    assert (found.centrality, found.multipliers) == approx((centrality, mean))
    assert (found.mean_mu, found.complementarity) == approx(((z / scene.force(gap)).mean(), np.minimum(gap, z).max()))
    assert (found.violation, found.total_violation) == approx((violation.max(), violation.sum()))
    assert sub.infeasibility(point) == approx((violation.max(), violation.sum(), violation @ violation))


def test_multipliers_are_clipped_fitted_and_centred(scene):
    sub, point = scene.subproblem, scene.point
    sub.safeguard(point, 0.5)
    assert np.array_equal(sub.estimate, np.clip(point.y, -0.5, 0.5))
    sub.fit_y(point)
    assert scene.residual(point) == approx(0, abs=1e-13)
    central = sub.mu * scene.force(point.gap)
    expected = np.clip(point.z, central / 3, central * 3)
    sub.centre(point, 3)
    assert point.z == approx(expected)


@pytest.mark.parametrize("seed", range(12))
def test_a_slack_takes_up_its_residual_unless_its_smaller_gap_would_shrink(seed):
    scene = Scene(seed)
    point = scene.point
    point.c[:] = point.w[N:] + scene.rng.normal(size=point.c.size)

    def room(w):
        return np.minimum(w - scene.lower, scene.upper - w)

    moved = point.w + np.r_[np.zeros(N), scene.residual(point)] * scene.moving
    expected = np.where(room(moved) >= room(point.w), moved, point.w)
    scene.subproblem.settle_slacks(point)
    assert point.w == approx(expected)
    assert point.gap == approx(scene.gaps(expected))


@pytest.mark.parametrize("gaps", [[1e-90] * 9, [1e90] * 9, [1e-99, 1e-99, 1e-300, 1e300, 3]])
def test_the_logarithm_survives_gaps_whose_product_is_out_of_range(gaps):
    form = Form(len(gaps), np.zeros(len(gaps)), np.full(len(gaps), np.inf))
    point = Point(form)
    point.gap[:] = gaps
    Subproblem(form, BARRIERS["log"], 1, 1, 1, 0).set_barrier(point)
    assert point.barrier == approx(-np.log(gaps).sum())


def test_mu_for_centres_the_given_product_and_multiplier(scene):
    gap, z = 0.01, 7.0
    assert scene.subproblem.barrier.mu_for(gap * z, z) * scene.force(gap) == approx(z)


@pytest.mark.parametrize("primal", [0.01, 0.3])
def test_a_trial_point_lies_along_the_step_and_keeps_a_share_of_each_gap_and_multiplier(scene, primal):
    point, step, trial, keep = scene.point, scene.step(), scene.copy(), 0.9
    step.w[:] *= 3
    step.take(point, trial, primal, 0.5, 0.25, keep)
    low, high = np.full((2, point.w.size), [[-np.inf], [np.inf]])
    for j, sign, limit, gap in zip(scene.form.index, scene.form.sign, scene.limit, point.gap, strict=True):
        (low if sign > 0 else high)[j] = limit + sign * keep * gap
    assert trial.w == approx(np.clip(point.w + primal * step.w, low, high))
    assert trial.gap == approx(scene.gaps(trial.w))
    assert trial.y == approx(point.y + 0.5 * step.y)
    assert trial.z == approx(np.maximum(point.z + 0.25 * step.z, keep * point.z))


def test_a_gap_too_small_for_its_limit_to_resolve_is_still_tracked():
    form = Form(1, np.array([1e9]), np.array([np.inf]))
    point, trial, step = Point(form), Point(form), Step(form)
    point.w[:], point.gap[:], step.w[:] = 1e9, 1e-12, -0.75e-12
    step.take(point, trial, 1, 1, 1, 0.01)
    assert (trial.w[0], trial.gap[0] * 1e12) == (1e9, approx(0.25))


def test_the_mean_mu_after_a_step_counts_crossed_bounds_as_zero(scene):
    point, step = scene.point, scene.step()
    gap, z = point.gap + 0.8 * scene.E @ step.w, np.maximum(point.z + 0.6 * step.z, 0)
    assert step.mean_mu(scene.subproblem, point, 0.8, 0.6) == approx(np.where(gap > 0, z / scene.force(gap), 0).mean())


def test_a_point_of_another_form_is_refused():
    scene, foreign = Scene(0), Scene(0).point
    with pytest.raises(ValueError, match="another form"):
        scene.subproblem.residuals(foreign)
    with pytest.raises(ValueError, match="another form"):
        scene.step().take(scene.point, foreign, 1, 1, 1, 0.1)


@pytest.mark.parametrize("costly", [False, True])
def test_a_move_is_measured_against_its_variable_but_never_against_more_than_a_unit(scene, costly):
    point, move = scene.point, scene.rng.normal(size=N)
    point.gradient[::2] = 0
    counted, x = scene.moving[:N] & ((point.gradient != 0) | (not costly)), abs(point.w[:N])
    expected = ((abs(move) - 0.01 * x) / np.clip(x, 0.7, 1))[counted].max(initial=0)
    assert largest_move(point, move, 0.7, 0.01, costly) == approx(expected)
