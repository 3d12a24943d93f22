"""Pictures of a run and of a fit. They need Matplotlib, which the `plot` extra installs."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from regip_core import Result

from .model import arrays
from .optional import require
from .sensitivity.covariance import Covariance, quantile

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["plot_convergence", "plot_fit"]

# Field of `Iteration`, label, and a colour from Okabe and Ito's palette, which colour-blind readers can tell apart.
_ERRORS = [
    ("primal_error", "primal", "#0072B2"),
    ("dual_error", "dual", "#D55E00"),
    ("complementarity_error", "complementarity", "#009E73"),
]
_PARAMETERS = [("mu", "μ (barrier)", "#CC79A7"), ("rho", "ρ (penalty)", "#E69F00"), ("delta", "δ (shift)", "#56B4E9")]
_MOST_MARKERS = 60
# The objective's axis turns logarithmic if it falls by this factor, or its first steps would flatten the rest.
_WIDE_RANGE = 1e3
_CURVE_POINTS = 400
# The band comes from moves of the parameters by this share of their standard errors.
_BAND_STEP = 1e-3


def plot_convergence(
    result: Result,
    path: str | os.PathLike[str] | None = None,
    *,
    title: str | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw the errors, the objective and the method's parameters against the iteration, and return the figure.

    With `path`, the picture is saved in the format of its ending. For a window, pass `figure=pyplot.figure()`.
    """
    if figure is None:
        figure = require("matplotlib.figure", extra="plot").Figure(figsize=(8, 7.5))
    assert figure is not None
    figure.set_layout_engine("constrained")
    errors, objective, parameters = panels = figure.subplots(3, sharex=True, height_ratios=[3, 2, 2])

    _draw_magnitudes(errors, result, _ERRORS)
    errors.axhline(result.tolerance, color="0.4", linestyle="--", linewidth=1, label="tolerance")
    _draw_magnitudes(parameters, result, _PARAMETERS)
    values = np.array([record.objective for record in result.history])
    _draw(objective, result, values, color="0.15")
    if values.size and values.min() > 0 and values.max() > _WIDE_RANGE * values.min():
        objective.set_yscale("log")

    restoring = [record.iteration for record in result.history if record.phase == "restoration"]
    for axes, label in zip(panels, ("error", "objective", "parameter"), strict=True):
        if restoring:
            spans = [(iteration - 1, 1) for iteration in restoring]
            name = "restoration" if axes is errors else None
            axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), facecolor="0.92", label=name)
        _decorate(axes, label)
    parameters.set_xlabel("iteration")
    parameters.locator_params(axis="x", integer=True, min_n_ticks=1)
    figure.align_ylabels()

    outcome = f"{result.status.name} after {result.iterations} iteration{'s' * (result.iterations != 1)}"
    errors.set_title(f"{title}: {outcome}" if title else outcome, loc="left", parse_math=False)
    if path is not None:
        figure.savefig(path, dpi=130)
    return figure


def plot_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    fit: Covariance | tuple[Any, ...],
    path: str | os.PathLike[str] | None = None,
    *,
    sigma: Any = None,
    level: float = 0.95,
    figure: Figure | None = None,
) -> Figure:
    """Draw the data, the curve `f(x, *p)` with its confidence band, and the residuals, and return the figure.

    `fit` is from `RegIP.covariance` or `curve_fit`. `sigma` gives error bars. A fit with unknown errors has no band.
    """
    x = arrays.vector(xdata, None, "xdata")
    y = arrays.vector(ydata, x.size, "ydata")
    if sigma is not None:
        sigma = np.sqrt(np.diagonal(sigma)) if np.ndim(sigma) == 2 else arrays.scale_factors(sigma, x.size, "sigma")
    if isinstance(fit, Covariance):
        p, matrix, left = fit.estimates, fit.matrix, fit.degrees_of_freedom
    else:
        p, matrix, left = np.asarray(fit[0], float), np.asarray(fit[1], float), x.size - np.size(fit[0])
    width, grid = quantile(level, left), np.linspace(np.nanmin(x), np.nanmax(x), _CURVE_POINTS)
    grid = np.union1d(grid, x[np.isfinite(x)]) if x.size < _CURVE_POINTS else grid
    curve = f(grid, *p) + np.zeros(grid.size)

    figure = figure or require("matplotlib.figure", extra="plot").Figure(figsize=(8, 6))
    figure.set_layout_engine("constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    dots: dict[str, Any] = {"fmt": "o", "markersize": 3.5, "color": "0.15", "elinewidth": 0.7}
    top.errorbar(x, y, sigma, label="data", **dots)
    top.plot(grid, curve, color="#0072B2", label="fit")
    bottom.errorbar(x, y - f(x, *p), sigma, **dots)
    bottom.axhline(0, color="#0072B2", linewidth=1)
    if np.isfinite(matrix).all() and width > 0:
        half = width * _errors_of(lambda q: f(grid, *q) - curve, p, matrix)
        band: dict[str, Any] = {"color": "#0072B2", "alpha": 0.25, "linewidth": 0}
        top.fill_between(grid, curve - half, curve + half, label=f"{100 * level:g}% confidence band", **band)
        bottom.fill_between(grid, -half, half, **band)
    for axes, label in (top, "y"), (bottom, "residual"):
        _decorate(axes, label)
    bottom.set_xlabel("x")
    if path is not None:
        figure.savefig(path, dpi=130)
    return figure


def _errors_of(change: Callable[[np.ndarray], Any], p: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """The standard errors of a function of p, to first order."""
    errors = np.sqrt(matrix.diagonal())
    slopes = np.array([change(p + move) / _BAND_STEP for move in np.diag(_BAND_STEP * errors)])
    errors[errors == 0] = 1.0
    return np.sqrt(abs((matrix / errors / errors[:, None] @ slopes * slopes).sum(axis=0)))


def _decorate(axes: Axes, label: str) -> None:
    axes.set_ylabel(label)
    axes.grid(color="0.88", linewidth=0.6)
    axes.spines[["top", "right"]].set_visible(False)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _draw_magnitudes(axes: Axes, result: Result, series: list[tuple[str, str, str]]) -> None:
    """Zeros have no place on a logarithmic axis: they leave a gap, and a series of nothing else is left out."""
    for field, label, color in series:
        values = np.array([getattr(record, field) for record in result.history])
        if (shown := np.isfinite(values) & (values > 0)).any():
            _draw(axes, result, np.where(shown, values, np.nan), color=color, label=label)
            axes.set_yscale("log")


def _draw(axes: Axes, result: Result, values: np.ndarray, color: str, label: str | None = None) -> None:
    iterations = [record.iteration for record in result.history]
    size = 3.5 if len(iterations) <= _MOST_MARKERS else 1.5  # never none: a value between two gaps has no line
    axes.plot(iterations, values, color=color, label=label, linewidth=1.4, marker="o", markersize=size)
