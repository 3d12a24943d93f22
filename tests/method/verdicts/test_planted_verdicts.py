"""Verdicts on random programs that are built around their answers, and then restated as users state them."""

from typing import NamedTuple

import numpy as np
import pytest
from numpy import inf

from regip_core import Problem, RegIP, Status

SEEDS = range(12)


class Program(NamedTuple):
    """Minimize ½‖Fx‖² + cost·x with limits on x and on Ax. All data are small integers, so the answer is exact."""

    factor: np.ndarray
    cost: np.ndarray
    matrix: np.ndarray
    low: np.ndarray  # of x and then of Ax
    high: np.ndarray
    x: np.ndarray

    def objective(self, x):
        return (self.factor @ x) @ (self.factor @ x) / 2 + self.cost @ x


def solvable(rng, curved=True):
    """Each limit is active with a multiplier, active without one, slack or absent at a chosen point."""
    n, m = rng.integers(2, 7, 2)
    x, matrix = rng.integers(-4, 5, n) * 1.0, rng.integers(-3, 4, (m, n)) * 1.0
    factor = rng.integers(-2, 3, (rng.integers(n + 1) * curved, n)) * 1.0
    values, side = np.r_[x, matrix @ x], rng.integers(-1, 2, n + m)
    multipliers = side * rng.integers(4, size=n + m)
    low, high = (values + k * np.where(side == k, 0, rng.choice([2, 5, inf], n + m)) for k in (-1, 1))
    return Program(factor, -factor.T @ factor @ x - multipliers[:n] - multipliers[n:] @ matrix, matrix, low, high, x)


def infeasible(rng):
    """A last row asks for 1 more than a sum of the upper limits allows."""
    program = solvable(rng)
    weights, n = np.isfinite(program.high) * rng.integers(1, 3, program.high.size), program.x.size
    row, most = weights[:n] + weights[n:] @ program.matrix, weights @ np.where(weights, program.high, 0)
    return program._replace(
        matrix=np.vstack([program.matrix, row]), low=np.r_[program.low, most + 1], high=np.r_[program.high, inf]
    )


def unbounded(rng):
    """No limit is left in the way of a ray along which the cost falls."""
    program = solvable(rng, curved=False)
    ray = np.r_[1.0, rng.integers(-2, 3, program.x.size - 1)]
    slopes, cost = np.r_[ray, program.matrix @ ray], program.cost.copy()
    cost[0] -= cost @ ray + 2
    low, high = np.where(slopes < 0, -inf, program.low), np.where(slopes > 0, inf, program.high)
    return program._replace(cost=cost, low=low, high=high)


def restated(program, rng, form):
    """The problem in the variables `offset + unit · x`, and the way back."""
    n, m = program.x.size, len(program.matrix)
    unit, offset, rows, weight, x0 = np.ones(n), np.zeros(n), np.ones(m), 1.0, program.x + 3 * rng.normal(size=n)
    low, high, some = program.low.copy(), program.high.copy(), rng.random(n) < 0.5
    if form == "units":
        unit, rows, weight = (2.0 ** rng.integers(-20, 21, size) for size in (n, m, None))
    elif form == "kelvin":
        unit, offset = np.where(some, 2.0**-7, 1), 300.0 * some
    elif form == "epoch":
        offset = 1.7e9 * some
    elif form == "loose bounds":
        low[:n], high[:n] = np.maximum(low[:n], -1e12), np.minimum(high[:n], 1e12)
    x0 *= {"zero": 0, "far": 1e6}.get(form, 1)
    shift, hessian = program.matrix @ (offset / unit), program.factor.T @ program.factor

    def back(u):
        return (u - offset) / unit

    problem = Problem(
        offset + unit * x0,
        lambda u: weight * program.objective(back(u)) + 1e9 * (form == "constant"),
        gradient=lambda u: weight * (program.factor.T @ (program.factor @ back(u)) + program.cost) / unit,
        hessian=lambda u, y, sigma: sigma * weight * hessian / np.outer(unit, unit),
        lower=offset + unit * low[:n],
        upper=offset + unit * high[:n],
        constraints=lambda u: rows * (program.matrix @ back(u) + shift),
        jacobian=lambda u: rows[:, None] * program.matrix / unit,
        constraint_lower=rows * (low[n:] + shift),
        constraint_upper=rows * (high[n:] + shift),
    )
    return problem, back


def results(build, form):
    for seed in SEEDS:
        program = build(rng := np.random.default_rng(seed))
        problem, back = restated(program, rng, form)
        result = RegIP(problem, max_iter=300).run()
        yield program, result, back(result.x)


@pytest.mark.parametrize("form", ["plain", "zero", "far", "loose bounds", "constant", "units", "kelvin", "epoch"])
def test_a_program_with_a_solution_ends_at_it(form):
    for program, result, x in results(solvable, form):
        values, least = np.r_[x, program.matrix @ x], program.objective(program.x)
        assert result.success, result
        assert max(*(program.low - values), *(values - program.high)) <= 1e-3
        assert program.objective(x) - least <= 1e-3 * (1 + abs(least))


@pytest.mark.parametrize("form", ["plain", "zero", "far", "loose bounds", "units", "kelvin"])
def test_rows_that_contradict_each_other_are_infeasible(form):
    assert [result.status for _, result, _ in results(infeasible, form)] == [Status.INFEASIBLE] * len(SEEDS)


@pytest.mark.parametrize("form", ["plain", "zero", "units"])
def test_an_open_ray_is_unbounded_at_a_feasible_point(form):
    for _, result, _ in results(unbounded, form):
        assert result.status is Status.UNBOUNDED and result.primal_error <= 1e-6, result
