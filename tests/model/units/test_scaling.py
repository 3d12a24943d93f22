"""The kernels that units are chosen with, against NumPy. They are given a scene in other units than the user's."""

import numpy as np
import pytest
from numpy import inf, nan
from pytest import approx

from regip_core.model._errors import measure
from regip_core.model.units._fit import Logarithms, without_offsets
from regip_core.model.units._scaling import Sizes, extrapolate, powers_of_two
from tests.model.scene import M, N, Scene

seeds = pytest.mark.parametrize("seed", range(4))


def largest(indices, values, size):
    result = np.zeros(size)
    np.maximum.at(result, indices, values)
    return result


def to_limits(scene, c):
    return np.where(scene.counted, np.minimum(abs(c - scene.lower[N:]), abs(c - scene.upper[N:])), 0)


def test_a_unit_is_a_near_power_of_two_within_range():
    values = np.array([1, 1.4, 1.5, 0.1, 3e9, nan])
    np.testing.assert_array_equal(powers_of_two(values), [1, 1, 2, 0.125, 2.0**31, nan])
    least, most = powers_of_two(np.array([0, inf]))
    assert 0 < least**4 and most**4 < inf


@seeds
def test_sizes_are_the_largest_changes_that_a_unit_of_a_variable_makes(seed):
    user, scene = Scene(seed).point, Scene(seed).rescaled()
    form, free, units = scene.form, scene.moving[:N], scene.rng.uniform(0.1, 10, N)
    rows, cols = scene.rng.integers(N, size=(2, 20), dtype=np.int32)
    hessian, diagonal = scene.rng.normal(size=20), scene.rng.normal(size=N)
    sizes, changes = Sizes(scene.point, units, rows, cols, hessian), abs(user.jacobian) * (units * free)[form.cols]
    assert sizes.gradient == approx(abs(user.gradient * units)[free].max())
    assert sizes.curvature == approx(abs(hessian * (units * free)[rows] * (units * free)[cols]).max())
    assert sizes.rows == approx(largest(form.rows, changes, M))
    assert sizes.distances == approx(to_limits(scene, user.c))

    size = max(sizes.gradient, sizes.curvature)
    of_objective = np.maximum(abs(user.gradient) / size, np.sqrt(abs(diagonal) / size)) * units * free
    of_rows = largest(form.cols, changes * scene.counted[form.rows] / sizes.rows[form.rows], N)
    assert sizes.influence(scene.point, units, diagonal) == approx(np.maximum(of_objective, of_rows))


@seeds
def test_rows_are_extrapolated_by_their_linearization(seed):
    user, scene = Scene(seed).point, Scene(seed).rescaled()
    move = scene.rng.normal(size=N) * scene.moving[:N]
    c = user.c + scene.J @ move
    distances, violations = extrapolate(scene.point, user.user_x() + move, 0.0, 0.0)
    assert distances == approx(to_limits(scene, c))
    assert violations == approx(abs(c - np.clip(c, scene.lower[N:], scene.upper[N:])))
    assert not np.any(extrapolate(scene.point, user.user_x() + move, 1e9, 0.0))
    assert not np.any(extrapolate(scene.point, user.user_x() + move, 0.0, 1e12))


@seeds
def test_the_fit_of_logarithms_is_the_weighted_least_squares_one(seed):
    scene = Scene(seed)
    point, form, rng = scene.point, scene.form, scene.rng

    def powers(size):  # for which the kernel's logarithm is exact
        return 2.0 ** rng.integers(-9, 10, size)

    objective, gradient, jacobian = 8.0, -powers(N), powers(form.rows.size)
    room = powers(N)
    sizes, distances, diagonal = powers(N), powers(M), powers(N) * (np.arange(N) % 2)
    point.store_values(objective, np.zeros(M))
    point.store_gradient(gradient)
    point.store_jacobian(jacobian)
    measure(point)

    of = np.eye(N + M + 1)  # the logarithm of each unit, with the objective's last
    equations = [(of[N + M], objective, 1), *((of[N + i], distances[i], 1) for i in range(M))]
    for j in np.flatnonzero(scene.moving[:N]):
        equations += [(of[j], sizes[j], 2), (of[j], room[j], 1), (of[N + M] - of[j], gradient[j], 1)]
        equations += [(of[N + M] - 2 * of[j], diagonal[j], 1)] * bool(diagonal[j])
    for i, j, entry in zip(form.rows, form.cols, jacobian, strict=True):
        equations += [(of[N + i] - of[j], entry, 1)] * bool(scene.counted[i] and scene.moving[j])
    matrix, values, weights = map(np.array, zip(*equations, strict=True))
    expected = np.linalg.lstsq(matrix * np.sqrt(weights)[:, None], np.log2(abs(values)) * np.sqrt(weights))[0]

    fit = Logarithms(scene.rescaled().point, sizes, 2.0, room, 1.0, distances, diagonal)
    logarithms = fit.guess(8)
    assert np.array_equal(logarithms[:N], np.log2(sizes) * scene.moving[:N])
    fit.improve(logarithms, inf, 100, 0.0)
    assert logarithms == approx(np.r_[expected, 0], abs=1e-6)

    # With no weight while it is slack, a ceiling far above changes nothing.
    fits = [Logarithms(point, sizes, 2.0, np.full(N, top), 0.0, distances, diagonal) for top in (2.0**60, inf)]
    far, absent = (each.guess(8) for each in fits)
    for each, values in zip(fits, (far, absent), strict=True):
        each.improve(values, inf, 100, 0.0)
    assert far == approx(absent, abs=1e-6)


@seeds
def test_a_start_is_cut_to_a_multiple_of_the_longest_move_that_matters(seed):
    user, scene = Scene(seed).point, Scene(seed).rescaled()
    form, rng = scene.form, scene.rng
    start, distances, diagonal = 10 ** rng.uniform(-1, 6, N), rng.uniform(0.5, 2, M), rng.normal(size=N)
    moves = distances[form.rows] * scene.counted[form.rows] / abs(user.jacobian)
    lengths = np.maximum(largest(form.cols, moves, N), abs(user.gradient / diagonal))
    expected = np.clip(3 * lengths, 1e-3 * start, start)
    assert without_offsets(scene.point, -start, distances, diagonal, 3, 1e-3) == approx(expected)
    assert without_offsets(scene.point, start, 0 * distances, diagonal, 3, 1e-3) == approx(start)
