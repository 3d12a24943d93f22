"""`Solution`: trajectories by name."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from regip_core import Status

from .records import Case, Layout, Outcome
from .values import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Solution(Mapping[str, Any]):
    """`solution[name]` is a state, control, variable, parameter or constraint, with one row a node.

    A scalar quantity has no second axis, and one with a single value for the horizon has no first axis. `time` holds
    the nodes. `violations` has the largest excess over its limits of each quantity that has one, and `result` is the
    solver's last `Result`.
    """

    def __init__(self, layout: Layout, case: Case, outcome: Outcome, cost: float, values: Array) -> None:
        self._layout, self._case, self.cost, self._values = layout, case, cost, values
        self._point, self.status, self.message, self.result = outcome

    @property
    def success(self) -> bool:
        return self.status in (Status.SOLVED, Status.ACCEPTABLE)

    @property
    def duration(self) -> float:
        layout = self._layout
        return self["duration"] if layout.period is None else layout.period * layout.steps

    @property
    def time(self) -> Array:
        return self._case.time + np.linspace(0, self.duration, self._layout.steps + 1)

    @property
    def violations(self) -> dict[str, float]:
        return self._layout.violations(self._case.excess(self._values))

    def plot(self, *names: str) -> "Figure":
        """Draw the named trajectories with their limits; by default the states, controls and path constraints."""
        from .plots import plot_trajectories

        quantities = self._layout.quantities
        drawable = [name for name, q in quantities.items() if q.kind != "variable" and q.at == "path"]
        for name in names:
            if name not in drawable:
                raise ValueError(f"there is no trajectory {name!r}; the trajectories are: {', '.join(drawable)}")
        chosen = names or [name for name in drawable if quantities[name].kind != "parameter"]
        return plot_trajectories(self.time, [(quantities[name], self._rows(name)) for name in chosen])

    def _rows(self, name: str) -> Array:
        if name in self._case.parameters:
            return self._case.parameters[name].copy()
        return self._values[self._layout.places[name]]

    def __getitem__(self, name: str) -> Any:
        quantities = self._layout.quantities
        if name not in quantities:
            raise KeyError(f"{name!r} is not one of: {', '.join(quantities)}")
        rows, q = self._rows(name), quantities[name]
        value = rows[:, 0] if q.shape[1] == 1 else rows
        return value[0] if q.kind == "variable" or q.at != "path" else value

    def __iter__(self) -> Iterator[str]:
        return iter(self._layout.quantities)

    def __len__(self) -> int:
        return len(self._layout.quantities)

    # A Mapping would compare arrays.
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __repr__(self) -> str:
        lines = {"cost": f"{self.cost:.10g}", "duration": f"{self.duration:.6g}", "names": ", ".join(self)}
        if violations := self.violations:
            lines["violations"] = ", ".join(f"{name} by {excess:.3g}" for name, excess in violations.items())
        return "\n".join([f"{self.status.name}: {self.message}", *(f"  {k:<11}{v}" for k, v in lines.items())])
