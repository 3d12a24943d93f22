"""One phase: a grid, and the equations, limits and costs that hold on it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import casadi as ca
import numpy as np

from . import grids
from .quantity import Kind, Quantity
from .values import Array


@dataclass(kw_only=True)
class Phase:
    """All phases of a problem have the same unknowns and parameters. Stored solutions hold these records."""

    grid: Array
    span: float | None  # None if the duration is free, and so one of the variables
    method: str
    substeps: int
    degree: int
    name: str = ""
    follows: bool = False  # the phase before it; else it starts at time 0, from a state of its own
    coarse: Array | None = None  # the grid that was declared, once this one has more nodes
    receding: bool = False  # in a loop that moves on by the first interval
    time: ca.SX = field(default_factory=lambda: ca.SX.sym("time"))
    duration: ca.SX = field(default_factory=lambda: ca.SX.sym("duration"))
    quantities: dict[str, Quantity] = field(default_factory=dict)
    rates: dict[str, ca.SX] = field(default_factory=dict)
    transitions: dict[str, ca.SX] = field(default_factory=dict)
    jumps: dict[str, ca.SX | None] = field(default_factory=dict)  # into this phase; None leaves the state free
    noise: ca.SX | None = None  # added to the states at the end of each interval
    equations: ca.SX = field(default_factory=lambda: ca.SX(0, 1))
    costs: dict[str, ca.SX] = field(default_factory=lambda: dict.fromkeys(("integral", "stage", "terminal"), ca.SX(0)))

    @property
    def steps(self) -> int:
        return self.grid.size - 1

    @property
    def declared(self) -> Array:
        return self.grid if self.coarse is None else self.coarse

    @property
    def where(self) -> str:
        """For the end of a message."""
        return f" in {self.name!r}" if self.name else ""

    @property
    def is_sampled(self) -> bool:
        """Whether the nodes are part of the problem, so that another grid would state another problem."""
        priced = any(q.move_cost is not None for q in self.of("control"))
        return bool(self.transitions) or priced or self.noise is not None or not self.costs["stage"].is_zero()

    def of(self, *kinds: Kind) -> list[Quantity]:
        return [quantity for kind in kinds for quantity in self.quantities.values() if quantity.kind == kind]

    def symbols(self, *kinds: Kind) -> ca.SX:
        return stacked(self.of(*kinds))

    def linear(self, *kinds: Kind) -> list[Quantity]:
        return [q for q in self.of(*kinds) if q.linear]

    def node_symbols(self) -> list[ca.SX]:
        """All that an expression may use: states, algebraic states, controls, and the data."""
        fixed_duration = [] if self.span is None else [self.duration]
        data = ca.vertcat(self.symbols("variable", "parameter"), *fixed_duration, self.time)
        return [self.symbols("state"), self.symbols("algebraic"), self.symbols("control"), data]

    def flows(self) -> np.ndarray:
        """Which entries of the states have rates. The others have transitions."""
        states = self.of("state")
        return np.repeat([q.name in self.rates for q in states], [q.shape[1] for q in states])

    def ordered(self, equations: Mapping[str, ca.SX]) -> ca.SX:
        """The rates or the transitions, in the order of the states."""
        return ca.vertcat(ca.SX(0, 1), *(equations[q.name] for q in self.of("state") if q.name in equations))

    def needs_an_interval(self, expression: ca.SX) -> np.ndarray:
        """Which entries hold a control that is constant on each interval, and so have no value at the last node."""
        controls = self.of("control")
        held = np.repeat([not q.linear for q in controls], [q.shape[1] for q in controls]).astype(bool)
        return self.uses(expression, "control") @ held

    def rows(self, kind: Kind, expression: ca.SX) -> int:
        """Of a trajectory: one a node, or one an interval."""
        return self.steps + (kind not in ("control", "constraint") or not self.needs_an_interval(expression).all())

    def knots(self, control: Quantity) -> Array:
        """The grid on which a control may change."""
        if control.blocks is None:
            return self.grid
        return self.declared[np.r_[0, np.cumsum(control.blocks[:-1], dtype=int), -1]]

    def gaps(self, control: Quantity) -> Array:
        """The share of the duration that each move of a control has, for its `rate`.

        A constant control stands for the middle of its interval. A loop, however, must make each move in one step.
        """
        if control.linear:
            return np.diff(self.grid)
        gaps = np.diff(grids.middles(self.knots(control)))
        return np.minimum(gaps, self.grid[1]) if self.receding else gaps

    def nodes(self, q: Quantity) -> np.ndarray:
        """Those at which a quantity has its rows."""
        if q.times is not None and self.span is not None:
            return np.searchsorted(grids.middles(self.grid), q.times / self.span)
        return np.array([self.steps]) if q.at == "end" else np.arange(q.shape[0])

    def uses(self, expression: ca.SX, *kinds: Kind) -> np.ndarray:
        """Whether each entry of `expression` (a row) holds each symbol of these kinds (a column)."""
        symbols = self.symbols(*kinds)
        pattern = np.zeros((expression.numel(), symbols.numel()), bool)
        if symbols.numel() and expression.numel():
            pattern[tuple(ca.jacobian_sparsity(expression, symbols).get_triplet())] = True
        return pattern

    def depends(self, expression: ca.SX, *kinds: Kind) -> np.ndarray:
        """As `uses`, but also by way of the algebraic states."""
        direct, reached = self.uses(expression, *kinds), self.uses(expression, "algebraic")
        if not reached.any():
            return direct
        order = self.defining_equations()
        needs = self.uses(self.equations, "algebraic")[order]
        while ((wider := reached @ needs) != reached).any():
            reached = wider
        return direct | reached @ self.uses(self.equations, *kinds)[order]

    def defining_equations(self) -> np.ndarray:
        """For each algebraic state an equation of its own that holds it, or -1 if none is left."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import maximum_bipartite_matching

        return maximum_bipartite_matching(csr_array(self.uses(self.equations, "algebraic")), "row")

    def check_complete(self) -> None:
        states, where = self.of("state"), self.where
        if not states:
            raise ValueError("the problem has no state")
        for q in states:
            if q.name not in self.rates and q.name not in self.transitions:
                raise ValueError(f"the state {q.name!r} has no equation{where}; give one to dynamics or to transition")
        names = [q.name for q in self.of("algebraic") for _ in range(q.shape[1])]
        if len(names) != self.equations.numel():
            raise ValueError(
                f"each algebraic state needs one equation, but there are {len(names)} of them "
                f"and {self.equations.numel()} given to equations{where}"
            )
        if names and (order := self.defining_equations()).min() < 0:
            raise ValueError(
                f"the equations{where} do not determine the algebraic state {names[order.argmin()]!r}, so their index "
                "is above one; differentiate them by time until they do"
            )

    def on(self, finer: Array) -> "Phase":
        """The same phase on a grid that has the nodes of this one among its own."""
        quantities = {name: q.on(self.grid, finer) for name, q in self.quantities.items()}
        return replace(self, grid=finer, coarse=self.declared, quantities=quantities)

    def mapped(self, change: Callable[[Any], Any]) -> "Phase":
        """A copy, with `change` applied to each expression."""

        def each(expressions: Mapping[str, Any]) -> dict[str, Any]:
            return {name: None if e is None else change(e) for name, e in expressions.items()}

        parts = each({name: getattr(self, name) for name in ("time", "duration", "equations", "noise")})
        parts |= {name: each(getattr(self, name)) for name in ("rates", "transitions", "jumps", "costs")}
        quantities = {
            name: replace(q, expression=change(q.expression), symbolic=q.symbolic and each(q.symbolic))
            for name, q in self.quantities.items()
        }
        return replace(self, quantities=quantities, **parts)


def stacked(quantities: list[Quantity]) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *(q.expression for q in quantities))


def duration_name(phase: str) -> str:
    return f"duration of {phase}" if phase else "duration"
