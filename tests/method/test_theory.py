"""The convergence results of De Marchi (2022), on the outer iterates of Algorithm 3.1 for random convex problems.

A run is followed only up to its first step outside that algorithm. So restoration cannot make
up for a broken rule.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx

from regip_core import RegIP
from regip_core.method.phases.newton import NewtonSteps
from regip_core.method.progress import Progress
from regip_core.method.schedule import outer
from tests.planted import inconsistent, plant, seeded, seeds
from tests.support import evaluate, fenced

TOL, EPS0, KAPPA_EPS, THETA_RHO = 1e-8, 0.1, 0.5, 0.5
sizes = st.integers(2, 8)
few = settings(seeded, max_examples=12)


class Outer(NamedTuple):
    """The end of a subproblem, measured afresh from the user's functions."""

    x: np.ndarray
    y: np.ndarray
    estimate: np.ndarray
    rho: float
    mu: float
    least_gap: float
    least_z: float
    stationarity: float  # the left side of (11a), relative to large multipliers
    residual: float  # the left side of (11b)
    violation: float  # C
    complementarity: float  # V
    is_at_rounding: bool  # x has nowhere left to go


def measured(problem, work, subproblem):
    point, form = work.point, work.point.form
    x, s, y = point.w[: form.n].copy(), point.w[form.n :], point.y.copy()
    _, gradient, c, jacobian = evaluate(problem, x)
    # Unlike the paper's, our barrier has a linear term on one-sided bounds.
    linear_term = subproblem.mu * subproblem.damping * np.isinf(form.upper - form.lower)[form.index]
    z = -np.bincount(form.index, form.sign * (point.z - linear_term), form.size)
    counted = (np.isfinite(form.lower) | np.isfinite(form.upper))[form.n :]
    dual = (np.r_[gradient + jacobian.T @ y, -y] + z)[form.lower < form.upper]
    size = max(1, abs(np.r_[y, point.z]).mean() / outer.LARGE_MULTIPLIERS)
    gaps = form.sign * (point.w[form.index] - np.where(form.sign > 0, form.lower[form.index], form.upper[form.index]))
    # And it widens some rows with one limit by a share of mu.
    sides = (np.isfinite(form.upper) * 1.0 - np.isfinite(form.lower))[form.n :]
    rows = c - s - abs(subproblem.relaxation) * subproblem.mu * sides
    return Outer(
        x=x,
        y=y,
        estimate=subproblem.estimate.copy(),
        rho=subproblem.rho,
        mu=subproblem.mu,
        least_gap=point.gap.min(initial=1) if gaps.min(initial=0) >= 0 else gaps.min(),
        least_z=point.z.min(initial=1),
        stationarity=abs(dual).max(initial=0) / size,
        residual=abs(rows + subproblem.rho * (subproblem.estimate - y))[counted].max(initial=0),
        violation=abs(rows)[counted].max(initial=0),
        complementarity=np.minimum(gaps, point.z).max(initial=0),
        is_at_rounding=work.direction.relative_norm < outer.TINY_STEP,
    )


def outer_iterates(problem, **options):
    iterates, advance = [], NewtonSteps.advance

    def spy(steps, *lengths):
        before = steps.schedule.subproblem.clone()
        if solved := advance(steps, *lengths):
            iterates.append(measured(problem, steps.work, before))
        return solved

    def leaves_the_algorithm(record):
        return record.phase not in ("start", "barrier", "watchdog")

    options = {"tol": TOL, "eps0": EPS0, "kappa_eps": KAPPA_EPS, "theta_rho": THETA_RHO, "max_iter": 300} | options
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(NewtonSteps, "advance", spy)
        patch.setattr(Progress, "is_crawling", lambda *_: False)  # which would hand over to restoration
        RegIP(fenced(problem), preset="paper", scaling=False, callback=leaves_the_algorithm, **options).run()
    assume(iterates)
    return iterates


def in_a_box(seed, n, m, dependent=False):
    """Without bounds, a problem may be solved inside its first subproblem."""
    planted = plant(np.random.default_rng(seed), n, m, dependent)
    return replace(planted, lower=np.maximum(planted.lower, -10), upper=np.minimum(planted.upper, 10))


def any_problem(seed, n, m, feasible):
    return in_a_box(seed, n, m).problem() if feasible else inconsistent(np.random.default_rng(seed), n, m)[0]


@pytest.mark.interpreted
@pytest.mark.parametrize("barrier", ["log", "inverse"])
@few
@given(seed=seeds, n=sizes, m=sizes, feasible=st.booleans())
def test_lemma_4_1_each_outer_iterate_is_interior_and_solves_its_subproblem(barrier, seed, n, m, feasible):
    for k, each in enumerate(outer_iterates(any_problem(seed, n, m, feasible), barrier=barrier, y_max=1e3)):
        epsilon = max(TOL, EPS0 * KAPPA_EPS**k)
        assert each.least_gap > 0 and each.least_z > 0
        assert each.is_at_rounding or (each.stationarity <= epsilon and each.residual <= 2 * epsilon)


@pytest.mark.interpreted
@few
@given(seed=seeds, n=sizes, m=sizes, feasible=st.booleans())
def test_lemma_4_2_complementarity_vanishes_even_if_the_problem_is_infeasible(seed, n, m, feasible):
    assert outer_iterates(any_problem(seed, n, m, feasible))[-1].complementarity <= 1e-3


@pytest.mark.interpreted
@few
@given(seed=seeds, n=sizes, m=sizes)
def test_proposition_4_3_i_rho_stays_only_while_the_violation_falls_and_the_estimate_makes_it_fall(seed, n, m):
    iterates = outer_iterates(in_a_box(seed, n, m).problem(), rho0=1.0)
    for (before, now), after in zip(pairwise(iterates), iterates[2:], strict=False):
        assert after.rho < now.rho or now.violation <= max(TOL, THETA_RHO * before.violation)
    # By a penalty alone, the violation would be rho y.
    assert iterates[-1].violation <= 1e-4 and iterates[-1].rho >= 1e-4 * iterates[0].rho


@pytest.mark.interpreted
@few
@given(seed=seeds, n=sizes, m=sizes)
def test_proposition_4_3_ii_a_falling_rho_gives_feasibility_where_the_estimate_cannot(seed, n, m):
    problem = in_a_box(seed, n, m).problem()  # whose objective is bounded below, as condition (ii) asks
    assert outer_iterates(problem, rho0=1e-2, y_max=1e-3)[-1].violation <= 1e-4


@pytest.mark.interpreted
@few
@given(seed=seeds, n=sizes, m=st.integers(2, 12))
def test_proposition_4_4_inconsistent_rows_tend_to_their_least_squares_point(seed, n, m):
    problem, residual = inconsistent(np.random.default_rng(seed), n, m)
    iterates = outer_iterates(problem, rho0=1.0, kappa_rho=0.1, y_max=10.0)
    last = next((each for each in iterates if each.rho < 2e-8), iterates[-1])  # below that, rounding spoils y
    # The proof needs rho ŷ → 0, which the clip ensures. Then rho y is the residual.
    assert last.rho * abs(last.estimate).max() <= 1e-6
    assert problem.constraints(last.x) - problem.constraint_lower == approx(residual, abs=1e-5)
    assert last.rho * last.y == approx(residual, abs=1e-5)


@pytest.mark.interpreted
@few
@given(seed=seeds, n=sizes, m=sizes, dependent=st.booleans())
def test_theorem_4_5_a_feasible_limit_is_the_planted_kkt_point(seed, n, m, dependent):
    planted = in_a_box(seed, n, m, dependent)
    last = outer_iterates(planted.problem())[-1]
    assert max(last.stationarity, last.violation) <= 1e-5 and last.complementarity <= 1e-3
    assert last.x == approx(planted.solution, abs=1e-3)
