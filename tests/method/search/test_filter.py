"""The filter of Wächter and Biegler, alone and in a run."""

import pytest

from regip_core import RegIP
from regip_core.method.search.filter import Filter, shortest
from tests.support import assert_solved, stated

LEVEL = {"slope": 0.0, "alpha": 1.0}  # a step that promises nothing in phi


def accepts(filter, here, trial, slope=0.0, alpha=1.0):
    return filter.accepts(*here, slope, alpha, *trial)


@pytest.mark.parametrize("trial, expected", [((0.5, 9), True), ((2, 4), True), ((2, 9), False), ((1, 5), False)])
def test_a_trial_must_improve_on_the_iterate_in_violation_or_objective(trial, expected):
    assert accepts(Filter(1.0, True), (1, 5), trial) is expected


def test_an_entry_bars_the_way_back_until_the_filter_is_emptied():
    filter, first, second, back = Filter(1.0, True), (1, 5), (0.5, 9), (1.1, 6)
    assert accepts(filter, second, back)
    filter.leave(*first, **LEVEL)
    assert not accepts(filter, second, back)
    assert accepts(filter, second, (1.1, 4)) and accepts(filter, second, (0.9, 6))
    filter.empty()
    assert accepts(filter, second, back)


def test_a_nearly_feasible_step_that_promises_descent_must_deliver_it_and_leaves_no_entry():
    filter, here = Filter(1.0, True), (1e-6, 5)
    assert not accepts(filter, here, (0, 5.1), slope=-1.0)
    assert accepts(filter, here, (1e-3, 4.9), slope=-1.0)
    filter.leave(*here, -1.0, 1.0)
    assert filter.entries == ()
    assert accepts(Filter(1.0, False), here, (0, 5.1), slope=-1.0)


def test_no_gain_in_the_objective_excuses_a_violation_beyond_the_ceiling():
    filter = Filter(3.0, True)
    assert accepts(filter, (1, 5), (2e4, -1e9)) and not accepts(filter, (1, 5), (4e4, -1e9))
    filter.confine(2.0)
    assert not accepts(filter, (1, 5), (3, -1e9))


def test_backtracking_stops_where_rounding_would_pass_for_progress():
    assert 1e3 * (1 + shortest(0.0, 1e3, -1.0) / 1e3) > 1e3
    assert shortest(0.0, 1e3, -1.0) < 1e-10


@pytest.mark.interpreted
def test_the_search_of_a_subproblem_never_returns_to_a_point_that_an_entry_bars(monkeypatch):
    entries, leave = [], Filter.leave

    def spy(filter, theta, phi, slope, alpha):
        entries.append(len(filter.entries))
        assert not any(theta > other_theta and phi > other_phi for other_theta, other_phi in filter.entries)
        leave(filter, theta, phi, slope, alpha)

    monkeypatch.setattr(Filter, "leave", spy)
    problem = stated([-1.2, 1], lambda a, b: (1 - a) ** 2, lambda a, b: [10 * (b - a**2)])
    assert_solved(problem, RegIP(problem, preset="paper").run())
    assert max(entries) >= 2
