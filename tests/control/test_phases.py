import copy
import pickle

import numpy as np
import pytest
from pytest import approx

ca = pytest.importorskip("casadi")

from regip_core.control import Controller, OptimalControl  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::regip_core.control.ControlWarning")


def rocket(method="shooting"):
    """It burns at 2 for 1 s, drops to half its mass, burns at 4 for 1 s, and coasts to its top: 1/2 + 5/2 + 8 high."""
    problem = OptimalControl(method=method)
    h, v, mass = problem.state("h", initial=0), problem.state("v", initial=0), problem.state("mass", initial=1)
    thrust = problem.control("thrust", lower=0, upper=2)
    problem.dynamics(h=v, v=thrust / mass - 1, mass=0)
    problem.phase("first", steps=2, duration=1)
    problem.phase("second", grid=[0, 0.3, 1]).jump(mass=mass / 2)
    problem.phase("coast", steps=3, duration=(0.1, 10)).limits("thrust", upper=0)
    problem.minimize(terminal=-h)
    return problem, h, v, thrust


def regulator(spans, steps=3, **last):
    """The cost is tanh(T) over a whole time T, however that is divided."""
    problem = OptimalControl()
    x, u = problem.state("x", initial=1), problem.control("u")
    problem.dynamics(x=u)
    problem.minimize(integral=x**2 + u**2)
    for k, span in enumerate(spans):
        problem.phase(f"part {k}", steps=steps, duration=span, **(last if k == len(spans) - 1 else {}))
    return problem


@pytest.mark.parametrize("method", ["shooting", "collocation"])
def test_states_carry_over_or_jump_and_time_runs_on(method):
    solution = rocket(method)[0].solve()
    assert solution.success and solution.violations == {} and solution.cost == approx(-11)
    assert solution.time == approx([0, 0.5, 1, 1, 1.3, 2, 2, 10 / 3, 14 / 3, 6], abs=1e-6)
    assert solution["mass"] == approx([1] * 3 + [0.5] * 7)
    assert solution["thrust"] == approx([2] * 6 + [0] * 3, abs=1e-6)
    assert (solution.duration, solution["duration of coast"]) == approx((6, 4))
    coast = solution.phases["coast"]
    assert (coast.duration, coast.time[0], coast["v"][0], len(coast["thrust"])) == approx((4, 2, 4, 3))
    assert list(solution.phases) == ["first", "second", "coast"] and "coast from 2 to 6" in repr(solution)


def test_phases_that_only_divide_the_time_give_the_solution_of_one():
    problem = OptimalControl(steps=6, duration=2)
    divided = OptimalControl()
    for each in (problem, divided):
        x = each.state("x", initial=1, final=0.5)
        u = each.control("u", rate=0.3, move_cost=0.3)
        each.dynamics(x=u + ca.sin(each.time))
        each.minimize(integral=x**2 + u**2 / each.duration)
    divided.phase("a", steps=2, duration=2 / 3)
    divided.phase("b", steps=4, duration=4 / 3)
    one, two = problem.solve(), divided.solve()
    assert abs(np.diff(one["u"])[1]) == approx(0.1)  # the rate binds at the junction
    assert two.cost == approx(one.cost) and np.delete(two["u"], 2) == approx(one["u"], abs=1e-6)


def test_each_phase_has_its_own_dynamics_costs_and_constraints():
    problem = OptimalControl()
    problem.state("x", initial=0, final=10)
    u = problem.control("u", lower=0, upper=1)
    problem.dynamics(x=u)
    walk, ride = problem.phase("walk", steps=2, duration=(0, None)), problem.phase("ride", steps=2, duration=(0, None))
    walk.limits("x", final=4)
    walk.constraint("pace", 2 * u, upper=1)
    ride.dynamics(x=3 * u)
    ride.minimize(integral=10, terminal=problem.time)
    solution = problem.solve()
    assert solution.time[[2, -1]] == approx([8, 10]) and solution.cost == approx(30)
    assert solution["pace"] == approx([1, 1, 1, np.nan, np.nan], nan_ok=True)


def test_a_constraint_and_a_cost_may_link_the_ends_of_any_phases():
    problem = OptimalControl()
    x, u = problem.state("x"), problem.control("u")
    problem.dynamics(x=u)
    a, b, c = (problem.phase(name, steps=1, duration=span) for name, span in zip("abc", (1, (1, 9), 1), strict=True))
    a.limits("x", initial=1)
    b.jump(x=None)
    problem.constraint("gap", b.at_start(x) - a.at_end(x), lower=2)
    problem.constraint("period", c.at_end(x) - a.at_start(x))
    problem.constraint("deadline", c.at_start(problem.time), upper=3)
    problem.minimize(integral=u**2, terminal=(b.at_start(x) - 2.5) ** 2 + x)
    solution = problem.solve()
    # By hand: it falls by 2 at an even pace, in all the time that there is.
    assert solution["x"] == approx([1, 0.5, 2.5, 1.5, 1.5, 1], abs=1e-6) and solution.cost == approx(2)
    assert (solution["gap"], solution["period"], solution["deadline"]) == approx((2, 0, 3), abs=1e-6)


def test_a_jump_may_be_an_unknown_impulse():
    problem = OptimalControl()
    problem.state("x", initial=0, final=6)
    v, kick = problem.state("v", initial=1), problem.variable("kick")
    problem.dynamics(x=v, v=0)
    problem.phase("before", steps=1, duration=2)
    problem.phase("after", steps=1, duration=1).jump(v=v + kick)
    assert problem.solve()["kick"] == approx(3)


def test_the_error_and_the_refinement_cover_all_phases():
    problem = regulator([0.5, 20], method="collocation")
    coarse, solution = regulator([0.5, 1.5]).solve(), problem.solve(accuracy=1e-3)
    assert coarse.error == approx(abs(coarse.cost / np.tanh(2) - 1), rel=0.3)
    assert solution.success and solution.cost == approx(1, rel=2e-3)
    assert solution["x"] == approx(np.exp(-solution.time), abs=2e-3)
    again = problem.solve(initial={"x": 2}, warm_start=pickle.loads(pickle.dumps(solution)))
    assert again.time == approx(solution.time) and again["x"] == approx(2 * solution["x"], abs=1e-6)


def test_a_phase_whose_nodes_are_part_of_the_problem_keeps_them_while_the_others_are_refined():
    problem = regulator([1, 1])
    problem.phases["part 1"].minimize(stage=1)
    phases = problem.solve(accuracy=1e-3).phases
    assert len(phases["part 0"].time) > 4 and len(phases["part 1"].time) == 4


def test_guesses_and_parameters_go_by_phase_or_over_the_whole_time():
    problem = OptimalControl()
    problem.state("x", initial=0, final=8)
    problem.state("y", guess=[0, 4])
    drift = problem.parameter("drift", value=1)
    problem.dynamics(x=problem.control("u"), y=drift)
    problem.phase("a", steps=1, duration=1).parameters(drift=2)
    last = problem.phase("b", steps=3, duration=(1, 9))
    last.guess(duration=3, u=[1, 3])
    start = problem.solve(max_iter=0)
    assert start["x"] == approx(2 * start.time) and start["y"] == approx(start.time) and start.duration == approx(4)
    assert start["u"] == approx([0, 0, 1, 2, 3]) and start["drift"] == approx([2, 2, 1, 1, 1, 1])
    start = problem.solve({"drift": {"b": [5, 6, 7]}}, guess={"y": {"a": 9}}, max_iter=0)
    assert start["drift"] == approx([2, 2, 5, 6, 7, 7]) and start["y"] == approx([9, 9, 1, 2, 3, 4])


def test_the_arrays_of_a_solution_may_be_given_back_as_a_guess_a_parameter_or_a_plan():
    problem = regulator([0.2, 3])
    x, pull = problem.state("y", 2, initial=0), problem.parameter("pull")
    problem.dynamics(y=pull - x)
    solution = problem.solve({"pull": np.arange(8)})
    assert solution.phases["part 1"]["pull"] == approx([4, 5, 6, 7])
    start = problem.solve({"pull": 0}, guess=dict(solution), max_iter=0)
    assert all(start[name] == approx(solution[name]) for name in "xyu")
    assert problem.simulate({"u": solution["u"]}, {"pull": solution["pull"]})["x"] == approx(solution["x"])


def test_a_solution_is_a_guess_for_the_same_phases_and_for_others():
    solution = regulator([1, 1], steps=4).solve()
    for spans in ([1, 1], [0.5, 0.5, 1], [2]):
        start = regulator(spans, steps=2).solve(guess=solution, max_iter=0)
        assert start["x"] == approx(np.interp(start.time, solution.time, solution["x"]), abs=0.01)


def test_a_copy_takes_the_same_symbols_and_a_pickle_solves_alike():
    problem, _, v, _ = rocket()
    cost = problem.solve().cost
    variant = copy.deepcopy(problem)
    variant.phases["second"].constraint("speed", v, upper=3)
    assert variant.solve()["v"].max() == approx(3)
    assert problem.solve().cost == approx(cost) == pickle.loads(pickle.dumps(problem)).solve().cost


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda p, b, h, u: OptimalControl().solve(), "no grid"),
        (lambda p, b, h, u: OptimalControl(steps=1, duration=1).phase("a", steps=1, duration=1), "grid of its own"),
        (lambda p, b, h, u: p.phase("coast", steps=1, duration=1), "already a phase 'coast'"),
        (lambda p, b, h, u: p.phase("fall", steps=1), "duration in 'fall' must be positive"),
        (lambda p, b, h, u: p.phase("fall", duration=1), "either steps or grid in 'fall'"),
        (lambda p, b, h, u: p.state("w", lower=[1, 2, 3]), "lower of 'w' must be a scalar"),
        (lambda p, b, h, u: p.phases["first"].jump(h=0), "no phase comes before 'first'"),
        (lambda p, b, h, u: b.jump(mass=1), "'mass' already has a jump in 'second'"),
        (lambda p, b, h, u: b.jump(h=u), "jump of 'h' in 'second' depends on a control"),
        (lambda p, b, h, u: b.jump(w=None), "jump in 'second' has an entry 'w'"),
        (lambda p, b, h, u: b.dynamics(h=[1, 2]), "dynamics of 'h' in 'second' must be a scalar"),
        (lambda p, b, h, u: b.dynamics(h=b.at_end(h)), "dynamics of 'h' in 'second' holds an at_start or an at_end"),
        (lambda p, b, h, u: b.limits("thrust", lower=3), "'thrust' in 'second' lies between the limits 3.0 and 2.0"),
        (lambda p, b, h, u: b.limits("thrust", final=3), "'thrust' in 'second' is none"),
        (lambda p, b, h, u: b.limits(h, upper=3), "takes the name"),
        (lambda p, b, h, u: b.limits("h", upper=[1, 2]), r"upper of 'h' in 'second' must be .* \(3, 1\)"),
        (lambda p, b, h, u: b.guess(duration=2), "duration in 'second' is fixed"),
        (lambda p, b, h, u: b.constraint("h", h), "'h' is taken in 'second'"),
        (lambda p, b, h, u: p.constraint("c", b.at_end(h) - h), "'c' links the ends"),
        (lambda p, b, h, u: p.solve(guess={"h": {"fall": 1}}), "has an entry 'fall'"),
        (lambda p, b, h, u: Controller(p), "takes no phases"),
    ],
)
def test_a_mistake_names_the_quantity_and_the_phase_and_does_no_harm(mistake, words):
    problem, h, _, thrust = rocket()
    with pytest.raises((ValueError, TypeError), match=words):
        mistake(problem, problem.phases["second"], h, thrust)
    assert problem.solve().cost == approx(-11)


def test_a_phase_sends_new_quantities_to_the_problem():
    with pytest.raises(AttributeError, match="'coast' shares the problem's quantities; use problem.state"):
        rocket()[0].phases["coast"].state("heat")


def test_what_a_phase_lacks_is_named_when_the_problem_is_solved():
    problem = rocket()[0]
    problem.state("heat", final=1)
    problem.phases["first"].dynamics(heat=problem.parameter("flux"))
    with pytest.raises(ValueError, match="'heat' has no equation in 'second'"):
        problem.solve()
    problem.dynamics(heat=0)
    with pytest.raises(ValueError, match="'flux' has no value in 'second'"):
        problem.solve({"flux": {"first": 1}})
    problem.phases["coast"].limits("heat", upper=0)
    with pytest.raises(ValueError, match="final of 'heat' in 'coast' is 1, which is outside"):
        problem.solve({"flux": 1})
