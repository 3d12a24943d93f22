"""One phase's part of the program: where its entries lie, and their limits."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np

from ..records import Case, Layout
from ..statement import UNKNOWNS, Kind, Phase, Quantity, grids, rate_name
from ..statement.phase import duration_name
from ..statement.values import Array
from . import schemes


class Segment:
    """Each block of the program's vectors is an array of places with one row a node or interval.

    `places` has the blocks that a user can name. `labels` is the program's list, which grows as blocks are claimed:
    first the unknowns of all segments, then their rows, and last the outputs that are measured. The `links` of a
    problem belong to its last segment.
    """

    def __init__(self, phase: Phase, labels: list[str], before: "Segment | None", links: tuple[Quantity, ...]) -> None:
        self.phase, self.links, self._labels, self.interval = phase, links, labels, schemes.interval(phase)
        self.before = before if phase.follows else None
        first = before.nodes.stop if before else 0
        self.nodes: slice = slice(first, first + phase.grid.size)  # among those of all phases
        self.blocks: list[np.ndarray] = []
        self.places: dict[str, np.ndarray] = {}
        for q in phase.of(*UNKNOWNS):
            if q.kind == "variable" and before:
                self.places[q.name] = before.places[q.name]
            elif q.blocks is None:
                self.places[q.name] = self._claim(q.name, *q.shape, shared=q.kind == "variable")
            else:
                own = self._claim(q.name, len(q.blocks), q.shape[1], unit="in block")
                self.places[q.name] = self.blocks[-1] = own[grids.owners(phase.knots(q), phase.grid[:-1])]
        self.inner = self._claim("inner states", phase.steps, self.interval.numel_in(6))
        self.inner_algebraic = self._claim("inner algebraic states", phase.steps, self.interval.numel_in(7))

    def claim_rows(self) -> None:
        phase, steps = self.phase, self.phase.steps
        self.dynamics = self._claim("dynamics", steps, self.interval.numel_out(0))
        self.inner_equations = self._claim("inner equations", steps, self.interval.numel_out(1))
        self.equations = self._claim("equations", steps + 1, phase.equations.numel())
        self.places |= {q.name: self._claim(q.name, *q.shape) for q in phase.of("constraint")}
        self.places |= {q.name: self._claim(q.name, *q.shape, shared=True) for q in self.links}
        self.rated = [q for q in phase.of("control") if q.rate is not None]
        for q in self.rated:
            self.places[rate_name(q.name)] = self._claim(rate_name(q.name), phase.gaps(q).size, q.shape[1])
        carried = [q for q in phase.of("state") if phase.jumps.get(q.name, q) is not None]
        self.joined = carried + self.rated if self.before else []
        self.junction = {q.name: self._claim(f"junction of {q.name}", 1, q.shape[1]) for q in self.joined}

    def claim_outputs(self) -> None:
        for q in self.phase.of("measurement"):
            self.places[q.name] = self._claim(q.name, *q.shape, unit="at node" if q.times is None else "at datum")

    def _claim(self, label: str, nodes: int, size: int, unit: str = "at node", shared: bool = False) -> np.ndarray:
        places = len(self._labels) + np.arange(nodes * size).reshape(nodes, size)
        entries = [f"{label}[{i}]" for i in range(size)] if size != 1 else [label]
        where = f" in {self.phase.name}" * (bool(self.phase.name) and not shared)
        self._labels += [entry + f" {unit} {k}" * (nodes > 1) + where for k in range(nodes) for entry in entries]
        self.blocks.append(places)
        return places

    def layout(self) -> Layout:
        phase = self.phase
        plain = {q.name: replace(q, expression=None, symbolic=None) for q in (*phase.quantities.values(), *self.links)}
        period = None if phase.span is None else phase.span / phase.steps
        return Layout(phase.steps, period, plain, self.places, self._labels, phase.grid, phase.name, phase.follows)

    def of(self, *kinds: Kind) -> np.ndarray:
        return self.at_nodes(self.phase.of(*kinds))

    def at_nodes(self, unknowns: list[Quantity]) -> np.ndarray:
        """Their places side by side, with a row for each node. The last node keeps the last control."""
        nodes = np.arange(self.phase.grid.size)
        blocks = (self.places[q.name][np.minimum(nodes, q.shape[0] - 1)] for q in unknowns)
        return np.hstack([np.zeros((nodes.size, 0), int), *blocks])

    def data(self, parameters: Mapping[str, np.ndarray], chosen: list[Quantity] | None = None) -> np.ndarray:
        """The parameters, or their places, side by side with a row for each node of this phase."""
        nodes, chosen = self.phase.grid.size, self.phase.of("parameter") if chosen is None else chosen
        own = (parameters[q.name][self.nodes] if q.is_trajectory else parameters[q.name][[0] * nodes] for q in chosen)
        return np.hstack([np.zeros((nodes, 0), int), *own])

    def earlier(self) -> Iterator["Segment"]:
        """The phases before this one in its experiment."""
        segment = self.before
        while segment is not None:
            yield segment
            segment = segment.before

    def duration(self, x: Array) -> float:
        return self.phase.span or x[self.places[duration_name(self.phase.name)]].item()

    def times(self, case: Case, x: Array) -> Array:
        return case.time + sum(other.duration(x) for other in self.earlier()) + self.duration(x) * self.phase.grid

    def node_values(self, case: Case, x: Array) -> list[Array]:
        """Those of the phase's node symbols at this point, one column a node."""
        phase = self.phase
        span = np.full((phase.grid.size, int(phase.span is not None)), self.duration(x))
        data = np.hstack([x[self.of("variable")], self.data(case.parameters), span, self.times(case, x)[:, None]])
        return [rows.T for rows in (x[self.of("state")], x[self.of("algebraic")], x[self.of("control")], data)]

    def inputs(self, case: Case, x: Array) -> schemes.Inputs:
        """Those of `interval` at this point, one column an interval."""
        phase, shares, (states, z, u, data) = self.phase, np.diff(self.phase.grid), self.node_values(case, x)
        signals = x[self.at_nodes(phase.linear("control"))], self.data(case.parameters, phase.linear("parameter"))
        slopes = np.diff(np.hstack(signals).T) / shares
        later = x[self.inner].T, x[self.inner_algebraic].T, states[:, 1:]
        return schemes.Inputs(states[:, :-1], z[:, :-1], u[:, :-1], data[:, :-1], shares[None], slopes, *later)

    def integrals(self, case: Case, x: Array) -> Array:
        """Each interval's part of the integral in the cost."""
        return self.interval.map(self.phase.steps)(*self.inputs(case, x))[-1].full().ravel()

    def fill(self, x: Array) -> None:
        """Put the inner unknowns on the lines between the nodes."""
        for inner, fractions, places in (
            (self.inner, schemes.inner_points(self.phase), self.of("state")[:, self.phase.flows()]),
            (self.inner_algebraic, schemes.stages(self.phase), self.of("algebraic")),
        ):
            if inner.size:
                nodes = x[places]
                x[inner] = np.hstack([nodes[:-1] + fraction * np.diff(nodes, axis=0) for fraction in fractions])

    @cached_property
    def limited(self) -> list[Quantity]:
        """The quantities whose limits this segment sets."""
        variables = [] if self.nodes.start else self.phase.of("variable")
        return [*self.phase.of("state", "control", "algebraic", "constraint"), *variables, *self.links]

    def set_limits(self, lower: Array, upper: Array, weights: Array) -> None:
        """The limits that hold in every case, and the `weights` of those that a controller may give up."""
        phase = self.phase
        for places in (self.dynamics, self.inner_equations, self.equations, *self.junction.values()):
            lower[places] = upper[places] = 0.0
        self._state_rows: list[tuple[np.ndarray, np.ndarray]] = []
        self._unset: dict[str, np.ndarray] = {}
        for q in self.limited:
            places, states = self.places[q.name], phase.depends(q.expression, "state")
            weights[places] = states.any(axis=1) * (not q.hard) * (1.0 if q.weight is None else q.weight)
            if q.kind == "constraint" and q.at == "path":
                if len(places) > phase.steps:
                    self._unset[q.name] = places[-1, phase.needs_an_interval(q.expression)]
                settled = ~phase.depends(q.expression, "control", "variable").any(axis=1)
                self._state_rows.append((places[0, settled], states[settled]))
            self.write_limits(q, lower, upper)
        for q in self.rated:
            assert q.rate is not None
            lower[self.places[rate_name(q.name)]], upper[self.places[rate_name(q.name)]] = -q.rate, q.rate
            if self.before:  # a linear control has no time for a change
                most = np.where(np.isfinite(q.rate), 0.0, np.inf) if q.linear else q.rate
                lower[self.junction[q.name]], upper[self.junction[q.name]] = -most, most
        self._first_state = self.of("state")[0]
        weights[self._first_state] = 0.0

    def write_limits(self, q: Quantity, lower: Array, upper: Array) -> None:
        places = self.places[q.name]
        lower[places], upper[places] = q.lower, q.upper
        if q.blocks is not None:
            np.maximum.at(lower, places, q.lower)
            np.minimum.at(upper, places, q.upper)
        if q.final is not None:
            given = ~np.isnan(q.final)
            lower[places[-1, given]] = upper[places[-1, given]] = q.final[given]
        if q.name in self._unset:
            lower[self._unset[q.name]], upper[self._unset[q.name]] = -np.inf, np.inf
        if q.kind == "algebraic":
            # Its bounds choose among the solutions of its equations, so they hold at every stage.
            z, stages = self.of("algebraic"), len(schemes.stages(self.phase))
            lower[self.inner_algebraic] = np.tile(np.minimum(lower[z[:-1]], lower[z[1:]]), stages)
            upper[self.inner_algebraic] = np.tile(np.maximum(upper[z[:-1]], upper[z[1:]]), stages)

    def fix_start(self, initial: Array, lower: Array, upper: Array) -> None:
        free = np.isnan(initial)
        if free.all() and not self._state_rows:
            return
        lower[self._first_state[~free]] = upper[self._first_state[~free]] = initial[~free]
        # No choice can mend a path constraint at a given initial state.
        for places, states in self._state_rows:
            settled = places[~(states @ free)]
            lower[settled], upper[settled] = -np.inf, np.inf

    def resolved(self, parameters: Mapping[str, Array], change: Mapping[str, Array] | None = None) -> list[Quantity]:
        """The quantities with limits that depend on parameters, with numbers for those; or with their `change`."""
        if not self._symbolic:
            return []
        at = self.data(parameters).T
        outputs = iter(self._limit_values.call([at, at if change is None else self.data(change).T]))
        found = []
        for q in self._symbolic:
            fields = {} if change is None else {"lower": np.zeros(q.shape), "upper": np.zeros(q.shape)}
            if change is not None and q.final is not None:
                fields["final"] = 0 * q.final
            for side in q.symbolic or ():
                value, slope = next(outputs), next(outputs)
                rows = (
                    value.full().T if change is None else slope.full().T + np.where(np.isnan(value.full().T), np.nan, 0)
                )
                fields[side] = rows[-1] if side == "final" else rows[self.phase.nodes(q)]
            q = replace(q, symbolic=None, **fields)  # type: ignore[arg-type]
            found.append(q.checked(self.phase.where) if change is None else q)
        return found

    @cached_property
    def _symbolic(self) -> list[Quantity]:
        return [q for q in self.limited if q.symbolic]

    @cached_property
    def _limit_values(self) -> ca.Function:
        p = self.phase.symbols("parameter")
        change, limits = (
            ca.SX.sym("change", p.numel()),
            [e for q in self._symbolic for e in (q.symbolic or {}).values()],
        )
        outputs = [ca.densify(part) for limit in limits for part in (limit, ca.jtimes(limit, p, change))]
        return ca.Function("limits", [p, change], outputs).map(self.phase.grid.size)
