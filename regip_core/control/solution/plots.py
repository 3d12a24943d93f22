"""Trajectories with their limits and their grid."""

from collections.abc import Mapping, Sequence
from math import ceil
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...optional import require
from ..statement import Quantity
from ..statement.values import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 5
# A limit is left out of view if showing it would shrink the trajectory to less than this share of the panel.
_LEAST_SHARE = 0.15
_TICK = 0.05
_LIMIT_COLOUR = "#b2402f"


class Piece(NamedTuple):
    """A quantity in one phase, of the experiment with this number and `label`."""

    time: Array
    quantity: Quantity
    values: Array
    experiment: int
    label: str


def plot_trajectories(panels: Mapping[str, Sequence[Piece]]) -> "Figure":
    """A panel for each quantity."""
    pyplot = require("matplotlib.pyplot", extra="plot")
    count = len(panels)
    columns = ceil(count / _MOST_ROWS)
    rows = ceil(count / columns)
    figure = pyplot.figure(figsize=(1.5 + 5 * columns, 0.6 + 1.5 * rows), layout="constrained")
    ends = np.array([piece.time[[0, -1]] for pieces in panels.values() for piece in pieces])
    for k, (name, pieces) in enumerate(panels.items()):
        column, row = divmod(k, rows)
        axes = figure.add_subplot(rows, columns, row * columns + column + 1, sharex=figure.axes[0] if k else None)
        _panel(axes, pieces)
        for junction in np.setdiff1d(ends[:, 0], ends.min()):
            axes.axvline(junction, color="0.5", linewidth=0.8, linestyle=":", label="_junction")
        axes.set(xlim=(ends.min(), ends.max()), ylabel=name)
        if row == rows - 1 or k == count - 1:
            axes.set_xlabel("time")
        else:
            axes.tick_params(labelbottom=False)
    figure.align_ylabels()
    return figure


def _panel(axes: Any, pieces: Sequence[Piece]) -> None:
    quantities = [piece.quantity for piece in pieces]
    data = [q.value for q in quantities if q.at == "times" and q.value is not None]
    limits = np.concatenate([limit for q in quantities for limit in (q.lower, q.upper)])
    view = _view(np.concatenate([piece.values for piece in pieces] + data), limits)
    for piece in pieces:
        lines = _fit(axes, piece) if piece.quantity.at == "times" else _trajectory(axes, piece, view)
        # A tick for each node, so that a refined grid shows where it is dense.
        ticks = {"transform": axes.get_xaxis_transform(), "color": "0.35", "linewidth": 0.5, "label": "_nodes"}
        axes.vlines(piece.time, 0, _TICK, **ticks)
        for i, line in enumerate(lines):
            entry = f"{piece.quantity.name}[{i}]" if len(lines) > 1 else piece.quantity.name * (not piece.label)
            if (label := f"{entry} {piece.label}".strip()) not in axes.get_legend_handles_labels()[1]:
                line.set_label(label)
    axes.set(ylim=view)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    if (count := len(axes.get_legend_handles_labels()[1])) > 1:
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small", frameon=False, ncols=ceil(count / 6))


def _lines(axes: Any, piece: Piece, time: Array, values: Array, **style: Any) -> list[Any]:
    """An entry keeps its colour through the phases of an experiment."""
    first = piece.experiment * values.shape[1]
    return [axes.plot(time, column, color=f"C{first + i}", zorder=3, **style)[0] for i, column in enumerate(values.T)]


def _fit(axes: Any, piece: Piece) -> list[Any]:
    """The data as dots, and the model's values at their times."""
    q = piece.quantity
    assert q.times is not None and q.value is not None
    order = np.argsort(q.times)
    time = piece.time[0] + q.times[order]
    lines = _lines(axes, piece, time, piece.values[order], linewidth=1.2)
    for i, line in enumerate(lines):
        bars = None if q.sigma is None else q.sigma[order, i]
        axes.errorbar(time, q.value[order, i], bars, fmt=".", color=line.get_color(), elinewidth=0.6, alpha=0.7)
    return lines


def _trajectory(axes: Any, piece: Piece, view: tuple[float, float]) -> list[Any]:
    time, quantity = piece.time, piece.quantity
    held = len(piece.values) < len(time)  # one value an interval

    def extended(rows: Array) -> Array:
        return np.concatenate([rows, rows[-1:]]) if held else rows

    steps = held or (quantity.kind == "parameter" and not quantity.linear)
    style = {"drawstyle": "steps-post" if steps else "default"}
    lines = _lines(axes, piece, time, extended(piece.values), linewidth=1.8, **style)
    for limits, edge in zip((extended(quantity.lower), extended(quantity.upper)), view, strict=True):
        shared = np.array_equal(limits, limits[:, [0] * len(lines)], equal_nan=True)
        for line, limit in zip(lines[:1] if shared else lines, limits.T, strict=False):
            if np.isfinite(limit).any():
                colour = _LIMIT_COLOUR if shared else line.get_color()
                axes.plot(time, limit, color=colour, linestyle="--", linewidth=1, **style)
                if shared:
                    step = "post" if held else None
                    axes.fill_between(time, limit, edge, color=colour, alpha=0.08, linewidth=0, step=step)
    return lines


def _view(values: Array, limits: Array) -> tuple[float, float]:
    shown = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    low, high = shown.min(), shown.max()
    flat = high - low <= 1e-6 * max(abs(low), abs(high), 1e-3)
    reach = max(abs(low), 1.0) if flat else (high - low) * (1 / _LEAST_SHARE - 1) / 2
    near = limits[(limits >= low - reach) & (limits <= high + reach)]
    low, high = near.min(initial=low), near.max(initial=high)
    margin = 0.1 * (max(high - low, reach) if flat else high - low)
    return low - margin, high + margin
