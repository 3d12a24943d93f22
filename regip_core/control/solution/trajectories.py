"""The values of a program's entries, by name and through the phases."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..records import Case, Layout, Units
from ..statement import Quantity
from ..statement.phase import duration_name
from ..statement.quantity import PLACEHOLDER
from ..statement.values import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Values(Mapping[str, Any]):
    """`values[name]` has a row for each node, or for each interval, and `phases[name]` shows one phase alone.

    A scalar quantity has no second axis, and one with a single value for the horizon has no first axis. Through several
    phases, a junction is two nodes, and the interval between them keeps the last control.
    """

    _only: int | None = None  # the phase that is shown

    def __init__(self, layouts: list[Layout], case: Case, values: Array, cost: float) -> None:
        self._layouts, self._case, self._values, self.cost = layouts, case, values, cost

    @property
    def phases(self) -> dict[str, Self]:
        views = {k: copy.copy(self) for k in self._shown if self._layouts[k].name}
        for k, view in views.items():
            view._only = k
        return {self._layouts[k].name: view for k, view in views.items()}

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    @property
    def _shown(self) -> range:
        return range(len(self._layouts)) if self._only is None else range(self._only, self._only + 1)

    def _quantities(self) -> dict[str, Quantity]:
        return {name: q for k in self._shown for name, q in self._layouts[k].quantities.items()}

    def _rows(self, name: str, k: int) -> Array:
        """In phase `k`."""
        if name not in self._case.parameters:
            return self._values[self._layouts[k].places[name]]
        first = sum(layout.steps + 1 for layout in self._layouts[:k])
        return self._case.parameters[name][first : first + self._layouts[k].steps + 1].copy()

    def __getitem__(self, name: str) -> Any:
        owners = [k for k in self._shown if name in self._layouts[k].quantities]
        if not owners:
            raise KeyError(f"{name!r} is not one of: {', '.join(self)}")
        q = self._layouts[owners[0]].quantities[name]
        if q.is_trajectory and len(self._shown) > 1:
            rows = self._through_phases(name, owners, q.shape[1])
        else:
            rows = np.concatenate([self._rows(name, k) for k in owners[: 1 if q.kind == "variable" else None]])
        value = rows[:, 0] if q.shape[1] == 1 else rows
        return value if q.is_trajectory or q.at == "times" or len(value) > 1 else value[0]

    def _through_phases(self, name: str, owners: list[int], size: int) -> Array:
        """It is NaN in the phases that do not have it."""
        parts, per_node = [], False
        for k, layout in enumerate(self._layouts):
            rows = self._rows(name, k) if k in owners else np.full((1, size), np.nan)
            per_node |= len(rows) > layout.steps
            parts.append(rows[np.minimum(np.arange(layout.steps + 1), len(rows) - 1)])
        return np.concatenate(parts)[: None if per_node else -1]

    def __iter__(self) -> Iterator[str]:
        return iter(self._quantities())

    def __len__(self) -> int:
        return len(self._quantities())

    def __repr__(self) -> str:
        return "\n".join([type(self).__name__, *self._lines()])

    def _lines(self, **more: str) -> list[str]:
        lines = {"cost": f"{self.cost:.10g}", "names": ", ".join(self)} | more
        return [f"  {label:<11}{words}" for label, words in lines.items()]

    # A Mapping would compare arrays.
    __eq__, __hash__ = object.__eq__, object.__hash__


class Trajectories(Values):
    """Values on true time. `violations` has the largest excess over its limits of each quantity that has one."""

    _units: Units | None = None

    @property
    def duration(self) -> float:
        """The sum over the phases."""
        return sum(self._duration(k) for k in self._shown)

    @property
    def time(self) -> Array:
        return np.concatenate([self._time(k) for k in self._shown])

    def _duration(self, k: int) -> float:
        layout = self._layouts[k]
        return (
            self._rows(duration_name(layout.name), k)[0, 0] if layout.period is None else layout.period * layout.steps
        )

    def _time(self, k: int) -> Array:
        start = self._time(k - 1)[-1] if self._layouts[k].follows else self._case.time
        return start + self._duration(k) * self._layouts[k].grid

    @property
    def violations(self) -> dict[str, float]:
        excess = self._case.excess(self._values, self._units.values if self._units else 1.0)
        largest: dict[str, float] = {}
        for k in self._shown:
            for name, amount in self._layouts[k].violations(excess).items():
                largest[name] = max(amount, largest.get(name, amount))
        return largest

    def plot(self, *names: str) -> "Figure":
        """Draw the named trajectories with their limits, and the grid; by default all but the parameters."""
        from .plots import Piece, plot_trajectories

        drawable = {name: q for name, q in self._quantities().items() if q.is_trajectory or q.at == "times"}
        for name in names:
            if name not in drawable:
                raise ValueError(f"there is no trajectory {name!r}; the trajectories are: {', '.join(drawable)}")
        chosen = names or [name for name, q in drawable.items() if q.kind != "parameter"]
        panels: dict[str, list[Piece]] = {name: [] for name in chosen}
        experiments = [layout.name for layout in self._layouts if not layout.follows]
        for k in self._shown:
            run = sum(not layout.follows for layout in self._layouts[1 : k + 1])
            for name in panels.keys() & self._layouts[k].quantities.keys():
                label = experiments[run] if len(experiments) > 1 else ""
                panels[name].append(Piece(self._time(k), self._with_limits(name, k), self._rows(name, k), run, label))
        return plot_trajectories(panels)

    def _with_limits(self, name: str, k: int) -> Quantity:
        """The quantity, with this case's numbers for the limits that depend on parameters."""
        q = self._layouts[k].quantities[name]
        if q.kind == "parameter":
            return q
        lower, upper = (limit[self._layouts[k].places[name]] for limit in (self._case.lower, self._case.upper))
        for end in (0, -1) if q.kind == "state" else ():
            fixed = lower[end] == upper[end]
            lower[end, fixed] = upper[end, fixed] = np.nan
        lower, upper = (
            np.where(abs(own) == PLACEHOLDER, new, own) for own, new in ((q.lower, lower), (q.upper, upper))
        )
        return replace(q, lower=lower, upper=upper)

    def _lines(self, **more: str) -> list[str]:
        lines = {"duration": f"{self.duration:.6g}"}
        if self._layouts[0].name:
            spans = ((self._layouts[k].name, self._time(k)) for k in self._shown)
            lines["phases"] = ", ".join(f"{name} from {time[0]:.6g} to {time[-1]:.6g}" for name, time in spans)
        lines |= more
        if violations := self.violations:
            lines["violations"] = ", ".join(f"{name} by {excess:.3g}" for name, excess in violations.items())
        return super()._lines(**lines)
