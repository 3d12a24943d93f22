"""The errors of a point, and what is forgiven of them, against NumPy."""

import numpy as np
import pytest
from numpy import inf, nan
from pytest import approx

from regip_core.model._errors import beyond, measure, rounding
from tests.model.scene import M, N, Scene

seeds = pytest.mark.parametrize("seed", range(6))


@pytest.mark.parametrize("seed", range(20))
def test_the_errors_follow_their_definitions(seed):
    scene = Scene(seed)
    point, free = scene.point, scene.moving[:N]
    point.objective *= 100 * (seed % 2)  # so that each part of the complementarity is at times the largest
    measure(point)
    (y, z), g = point.user_multipliers(), point.gradient
    values, multipliers = np.r_[point.w[:N], point.c], np.r_[z * free, y]
    nearest, steepest = np.clip(values, scene.lower, scene.upper), max(1, abs(g[free]).max())
    terms = np.maximum(abs(g), abs(z))
    np.maximum.at(terms, scene.form.cols, abs(point.jacobian * y[scene.form.rows]))
    limit = np.where(multipliers > 0, scene.upper, np.where(multipliers < 0, scene.lower, nearest))
    relative = abs(multipliers) * np.minimum(abs(nearest - limit) / np.maximum(1, abs(nearest)), 1) / steepest
    products = abs(multipliers * (values - limit)) / max(1, abs(point.objective))
    assert point.primal_error == approx((abs(values - nearest) / np.maximum(1, abs(nearest))).max())
    assert point.dual_error == approx((abs(g + scene.J.T @ y + z) / np.clip(terms, 1, steepest))[free].max())
    assert point.complementarity_error == approx(max(relative.max(), products.max(), products.sum() / 100))


@pytest.mark.parametrize("part", ["c", "gradient", "y", "z"])
def test_nan_is_never_a_small_error(part):
    point = Scene(0).point
    getattr(point, part)[:] = nan
    assert measure(point) == inf


@seeds
def test_the_solvers_own_error_has_no_floor_but_its_units(seed):
    scene = Scene(seed).rescaled()
    point, form, free = scene.point, scene.form, scene.moving[:N]
    y, z = point.user_multipliers()
    multipliers = np.r_[z * free, y] * form.objective_scale / form.scale
    values, jacobian = np.r_[point.w[:N], point.c], form.scale[N:, None] * scene.J / form.scale[:N]
    nearest = np.clip(values, form.lower, form.upper)
    limit = np.where(multipliers > 0, form.upper, np.where(multipliers < 0, form.lower, values))
    stationarity = abs(point.gradient + jacobian.T @ multipliers[N:] + multipliers[:N])[free].max()
    products = abs(multipliers * (values - limit)).max()
    assert point.violation == approx(abs(values - nearest).max())
    assert point.error == approx(max(point.violation, max(stationarity, products) / max(1, point.gradient_norm)))
    assert (point.gradient_norm, point.magnitude) == (abs(point.gradient[free]).max(), abs(point.w[:N][free]).max())
    assert point.squared_violation == approx(((values - nearest) * form.unit) @ ((values - nearest) * form.unit))
    form.origin[:] = scene.rng.normal(size=N)
    measure(point)
    assert point.distance == approx((abs(point.user_x() - form.origin) * form.scale[:N])[free].max())


@seeds
def test_what_is_forgiven_comes_off_each_violation_in_the_users_units(seed):
    user, scene = Scene(seed).point, Scene(seed).rescaled()
    point, allowed = scene.point, scene.rng.random(N + M)
    nearest = np.clip(user.c, scene.lower[N:], scene.upper[N:])
    left = np.maximum(abs(user.c - nearest) - allowed[N:], 0)
    own, _, distance, _ = beyond(point, np.zeros(N), allowed * scene.form.scale)
    assert (own, distance) == approx(((left * scene.form.scale[N:]).max(), left.max()))
    assert beyond(point, np.zeros(N), np.zeros(N + M))[1::2] == (point.user_error, point.error)
    assert beyond(point, np.full(N, 1e9), np.full(N + M, 1e9))[0] == 0


@seeds
def test_rounding_is_what_a_relative_change_does_to_each_term(seed):
    scene = Scene(seed).rescaled()
    point, form, change = scene.point, scene.form, 1e-3
    rows, cols = scene.rng.integers(N, size=(2, 20), dtype=np.int32)
    entries, half, jacobian = scene.rng.normal(size=20), np.zeros((N, N)), np.zeros((M, N))
    np.add.at(half, (rows, cols), abs(entries) * np.where(rows == cols, 0.5, 1))
    np.add.at(jacobian, (form.rows, form.cols), abs(point.jacobian))
    hessian, x = (half + half.T) * np.outer(form.unit[:N], form.unit[:N]), abs(point.w[:N])
    of_gradient, of_value = rounding(point, change, rows, cols, entries)
    assert of_gradient == approx(change * (abs(point.gradient) + jacobian.T @ abs(point.y) + hessian @ x))
    assert of_value == approx(change * np.r_[x, jacobian @ x])
