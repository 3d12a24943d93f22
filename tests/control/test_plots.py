import numpy as np
import pytest

pytest.importorskip("casadi")
pytest.importorskip("matplotlib").use("Agg")

import matplotlib.pyplot as plt  # noqa: E402

from regip_core.control import OptimalControl  # noqa: E402


@pytest.fixture(scope="module")
def solution():
    problem = OptimalControl(steps=4, duration=2)
    x = problem.state("x", 2, lower=-1000, upper=[1, 2], initial=0)
    u = problem.control("u", lower=-1, upper=1)
    problem.dynamics(x=[u, problem.parameter("drift", value=0.5)])
    problem.constraint("sum", x[0] + x[1], upper=1.5)
    problem.constraint("end", x[0], lower=0, at="end")
    problem.minimize(stage=-x[0], terminal=-x[0])
    yield problem.solve()
    plt.close("all")


def test_each_trajectory_is_drawn_with_the_limits_near_it(solution):
    panels = {axes.get_ylabel(): axes for axes in solution.plot().axes}
    assert list(panels) == ["x", "u", "sum"]
    np.testing.assert_array_equal(panels["x"].lines[1].get_xydata(), np.c_[solution.time, solution["x"][:, 1]])
    assert {line.get_ydata()[0] for line in panels["x"].lines[2:]} == {-1000, 1, 2}
    bottom, top = panels["x"].get_ylim()
    assert -1 < bottom < 0 and 2 < top < 3
    assert panels["u"].lines[0].get_drawstyle() == "steps-post"


def test_the_nodes_are_marked(solution):
    (ticks,) = (marks for marks in solution.plot("u").axes[0].collections if marks.get_label() == "_nodes")
    np.testing.assert_array_equal([segment[0, 0] for segment in ticks.get_segments()], solution.time)


def test_trajectories_can_be_chosen_by_name(solution):
    assert [axes.get_ylabel() for axes in solution.plot("drift", "u").axes] == ["drift", "u"]
    with pytest.raises(ValueError, match="no trajectory 'end'"):
        solution.plot("end")


def test_phases_share_their_panels_on_true_time_with_their_own_limits():
    problem = OptimalControl()
    x, most = problem.state("x", initial=0), problem.parameter("most", value=3)
    problem.dynamics(x=problem.control("u", upper=1))
    problem.phase("slow", steps=2, duration=1)
    problem.phase("fast", steps=2, duration=2).limits("u", upper=most)
    problem.minimize(terminal=-x)
    states, controls = problem.solve().plot().axes
    np.testing.assert_allclose(states.lines[1].get_xydata(), [[1, 1], [2, 4], [3, 7]], atol=1e-6)
    assert states.lines[0].get_color() == states.lines[1].get_color() and states.get_xlim() == (0, 3)
    assert [line.get_ydata()[0] for line in controls.lines if line.get_linestyle() == "--"] == [1, 3]


def test_each_experiment_is_drawn_with_its_data():
    problem = OptimalControl()
    x = problem.state("x")
    problem.dynamics(x=problem.variable("slope"))
    for name, data in (("low", [1, 0]), ("high", [7, 5])):
        problem.experiment(name, steps=1, duration=2).measure("y", x, times=[2, 1], data=data, sigma=0.5)
    (axes,) = problem.solve().plot("y").axes
    assert [text.get_text() for text in axes.get_legend().texts] == ["low", "high"]
    np.testing.assert_array_equal(axes.containers[1].lines[0].get_xydata(), [[1, 5], [2, 7]])
