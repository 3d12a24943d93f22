"""Anything in a problem that has a name, and the reading of its limits."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import casadi as ca
import numpy as np

from . import grids, values
from .values import Array

Kind = Literal["state", "algebraic", "control", "variable", "parameter", "constraint", "measurement"]
UNKNOWNS: tuple[Kind, ...] = ("state", "control", "variable", "algebraic")

# It holds the place of a limit that depends on parameters, which is finite, but has no value until there is a case.
PLACEHOLDER = 1e300
# For each limit, what stands for None, and for an expression.
_SIDES = {"lower": (-np.inf, -PLACEHOLDER), "upper": (np.inf, PLACEHOLDER), "final": (np.nan, 0.0)}


@dataclass(frozen=True, eq=False)
class Quantity:
    """Its limits have a row for each node at which it has a value.

    Stored solutions hold these records, so a new field needs a default.
    """

    name: str
    kind: Kind
    expression: Any
    lower: Array
    upper: Array
    hard: bool = True
    value: Array | None = None  # a parameter's default, an unknown's guess, or a measurement's data
    initial: Any = None  # of a state; NaN where it is free
    final: Array | None = None
    at: str = "path"  # or "start", "end", or the "times" of a measurement
    weight: Array | None = None  # of each violation, in the shape of the limits
    rate: Array | None = None  # the limit on the change of each entry of a control, in a unit of time
    linear: bool = False  # between the nodes, and not held
    symbolic: Mapping[str, Any] | None = None  # those of `lower`, `upper` and `final` that depend on parameters
    blocks: tuple[int, ...] | None = None  # the numbers of declared intervals through which a control is held
    move_cost: Array | None = None
    times: Array | None = None
    sigma: Array | None = None

    @classmethod
    def free(cls, name: str, kind: Kind, expression: ca.SX, rows: int, **fields: Any) -> "Quantity":
        unlimited = np.broadcast_to(np.inf, (rows, expression.numel()))
        return cls(name, kind, expression, -unlimited, unlimited, **fields)

    @property
    def shape(self) -> tuple[int, int]:
        return self.lower.shape[0], self.lower.shape[1]

    @property
    def is_trajectory(self) -> bool:
        return self.kind != "variable" and self.at == "path"

    def read(self, value: Any) -> Array:
        """A given value at one node."""
        label = f"the {self.kind} {self.name!r}"
        return values.rows(values.numbers(value, label), label, (1, self.shape[1]))[0]

    def limited(self, parameters: ca.SX, where: str, **given: Any) -> "Quantity":
        """With the given `lower`, `upper`, `initial` and `final`. All but `initial` may depend on `parameters`."""
        fields, symbolic, size = {}, dict(self.symbolic or {}), self.shape[1]
        for side, value in given.items():
            if value is None:
                continue
            label, (none, mark) = f"{side} of {self.name!r}{where}", _SIDES.get(side, (np.nan, 0.0))
            symbolic.pop(side, None)
            if side in _SIDES and values.is_symbolic(value):
                symbolic[side] = values.of_parameters(value, label, size, parameters, none)
                value = [float(e) if e.is_constant() else mark for e in ca.vertsplit(symbolic[side])]
                value = [None if np.isnan(entry) else entry for entry in value]
            if side in ("lower", "upper"):
                fields[side] = values.rows(values.numbers(value, label, none=none, finite=False), label, self.shape)
            else:
                fields[side] = values.rows(values.numbers(value, label, none=none), label, (1, size))[0]
        return replace(self, symbolic=symbolic or None, **fields).checked(where)  # type: ignore[arg-type]

    def checked(self, where: str) -> "Quantity":
        low, high, name = self.lower, self.upper, f"{self.name!r}{where}"
        if (empty := ~(low <= high) | (low == np.inf) | (high == -np.inf)).any():
            raise ValueError(f"no value of {name} lies between the limits {low[empty][0]} and {high[empty][0]}")
        if self.final is not None and "final" not in (self.symbolic or ()):
            if (outside := (self.final < low[-1]) | (self.final > high[-1])).any():
                raise ValueError(f"final of {name} is {self.final[outside][0]:g}, which is outside its limits")
        return self

    def repeated(self, rows: int) -> "Quantity":
        """From limits that are the same at every node."""
        shape = rows, self.shape[1]
        parts = {name: getattr(self, name) for name in ("lower", "upper", "weight", "sigma")}
        fields: dict[str, Any] = {name: np.broadcast_to(a, shape) for name, a in parts.items() if a is not None}
        return replace(self, **fields)

    def moved(self, rows: Array, grid: Array, finer: Array) -> Array:
        """Its values on a finer grid."""
        held = self.kind == "parameter" and not self.linear
        return grids.held(rows, grid, finer) if held else grids.moved(rows, grid, finer)

    def on(self, grid: Array, finer: Array) -> "Quantity":
        if not self.is_trajectory:
            return self
        if self.shape[0] == grid.size:
            lower, upper = grids.looser(self.lower, self.upper, grid, finer)
        else:
            lower, upper = grids.held(self.lower, grid, finer), grids.held(self.upper, grid, finer)
        value = None if self.value is None else self.moved(self.value, grid, finer)
        weight, sigma = (None if rows is None else grids.held(rows, grid, finer) for rows in (self.weight, self.sigma))
        return replace(self, lower=lower, upper=upper, value=value, weight=weight, sigma=sigma)


def rate_name(control: str) -> str:
    return f"rate of {control}"
