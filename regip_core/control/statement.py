"""An optimal control problem as it was declared, before any discretization."""

from dataclasses import dataclass, field
from typing import Any, Literal

import casadi as ca
import numpy as np

from .values import Array, numbers, rows

Kind = Literal["state", "control", "variable", "parameter", "constraint"]


@dataclass(frozen=True, eq=False)
class Quantity:
    """Anything that has a name. Its limits have a row for each node at which it has a value."""

    name: str
    kind: Kind
    expression: Any
    lower: Array
    upper: Array
    hard: bool = True
    value: Array | None = None  # a parameter's default, or an unknown's guess
    initial: Any = None  # of a state; NaN where it is free
    final: Array | None = None
    at: str = "path"

    @property
    def shape(self) -> tuple[int, int]:
        return self.lower.shape[0], self.lower.shape[1]

    def read(self, value: Any) -> Array:
        """A given value of this state at one node."""
        label = f"the state {self.name!r}"
        return rows(numbers(value, label), label, (1, self.shape[1]))[0]


@dataclass(kw_only=True)
class Statement:
    steps: int
    period: float | None  # None if the duration is free, and so one of the variables
    method: str
    substeps: int
    degree: int
    time: ca.SX = field(default_factory=lambda: ca.SX.sym("time"))
    duration: ca.SX = field(default_factory=lambda: ca.SX.sym("duration"))
    quantities: dict[str, Quantity] = field(default_factory=dict)
    rates: dict[str, ca.SX] = field(default_factory=dict)
    transitions: dict[str, ca.SX] = field(default_factory=dict)
    costs: dict[str, ca.SX] = field(default_factory=lambda: dict.fromkeys(("integral", "stage", "terminal"), ca.SX(0)))

    def of(self, *kinds: Kind) -> list[Quantity]:
        return [quantity for kind in kinds for quantity in self.quantities.values() if quantity.kind == kind]

    def symbols(self, *kinds: Kind) -> ca.SX:
        return ca.vertcat(ca.SX(0, 1), *(quantity.expression for quantity in self.of(*kinds)))

    def node_symbols(self) -> list[ca.SX]:
        """All that an expression may use: states, controls, and the data (variables, parameters and time)."""
        fixed_duration = [] if self.period is None else [self.duration]
        data = ca.vertcat(self.symbols("variable", "parameter"), *fixed_duration, self.time)
        return [self.symbols("state"), self.symbols("control"), data]

    def uses(self, expression: ca.SX, *kinds: Kind) -> np.ndarray:
        """Whether each entry of `expression` (a row) depends on each symbol of these kinds (a column)."""
        symbols = self.symbols(*kinds)
        pattern = np.zeros((expression.numel(), symbols.numel()), bool)
        if symbols.numel():
            pattern[tuple(ca.jacobian_sparsity(expression, symbols).get_triplet())] = True
        return pattern
