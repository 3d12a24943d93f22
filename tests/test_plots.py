import dataclasses

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess

from regip_core import Problem, RegIP
from regip_core.interfaces.scipy import curve_fit
from regip_core.plots import plot_convergence, plot_fit

pytest.importorskip("matplotlib")
# Matplotlib 3.9 calls pyparsing by deprecated names, and that warning is a UserWarning too.
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::DeprecationWarning")


def solved(**options):
    problem = Problem([-1.2, 1], rosen, gradient=rosen_der, hessian=lambda x, y, sigma: sigma * rosen_hess(x))
    return RegIP(problem, **options).run()


def test_the_picture_shows_the_history_and_leaves_out_errors_that_are_always_zero(tmp_path):
    result = solved()
    errors, objective, _ = plot_convergence(result, tmp_path / "run.svg", title="cost in $_$").axes
    lines = {line.get_label(): line.get_ydata() for line in errors.lines}
    assert list(lines) == ["dual", "tolerance"]
    assert np.nan_to_num(lines["dual"]).tolist() == [record.dual_error for record in result.history]
    assert objective.lines[0].get_ydata().tolist() == [record.objective for record in result.history]
    assert errors.get_title("left") == f"cost in $_$: SOLVED after {result.iterations} iterations"
    assert "<svg" in (tmp_path / "run.svg").read_text()


def test_restoration_is_shaded():
    result = solved()
    history = [
        record._replace(phase="restoration") if 3 <= record.iteration <= 5 else record for record in result.history
    ]
    errors = plot_convergence(dataclasses.replace(result, history=history)).axes[0]
    assert [path.vertices[:, 0].max() for path in errors.collections[0].get_paths()] == [3, 4, 5]


def test_a_run_without_steps_can_be_drawn(tmp_path):
    undefined = RegIP(Problem([1.0], lambda x: np.nan, gradient=lambda x: x, hessian=lambda *_: [[1.0]])).run()
    for result in solved(max_iter=0), undefined:
        title = plot_convergence(result, tmp_path / "run.png").axes[0].get_title("left")
        assert title == f"{result.status.name} after 0 iterations"


def test_the_band_of_a_fitted_line_is_the_textbook_one(tmp_path):
    def line(x, slope, offset):
        return slope * x + offset

    x = np.arange(12.0)
    y = 2 * x + np.sin(7 * x)
    fit = curve_fit(line, x, y)
    top, bottom = plot_fit(line, x, y, fit, tmp_path / "fit.png", sigma=0.5).axes
    residuals = y - line(x, *fit[0])
    at_the_ends = 2.228139 * np.sqrt(residuals @ residuals / 10 * (1 / 12 + 5.5**2 / 143))
    assert bottom.collections[-1].get_paths()[0].vertices[:, 1].max() == pytest.approx(at_the_ends)
    assert bottom.lines[0].get_ydata() == pytest.approx(residuals) and (tmp_path / "fit.png").stat().st_size
    assert len(top.get_legend().get_texts()) == 3
