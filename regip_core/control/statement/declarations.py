"""What can be declared for a whole problem and for one of its phases alike. Each piece is checked as it comes."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from . import grids, values
from .phase import Phase, duration_name
from .quantity import UNKNOWNS, Quantity, rate_name
from .whole import End, guess_rows, parameter_rows

MOST_DEGREE = 9  # of the points that CasADi tabulates

_METHODS = ("shooting", "collocation")
_PLACES = ("path", "start", "end")
_COMPARISONS = (ca.OP_LE, ca.OP_LT, ca.OP_EQ, ca.OP_NE, ca.OP_AND, ca.OP_OR)


@dataclass
class Draft:
    """All declarations so far. `common` holds those of the whole problem, and `phases` what each adds or replaces.

    In a problem with phases, `common` has no grid of its own, and its limits have one row.
    """

    common: Phase
    phased: bool
    phases: list[Phase] = field(default_factory=list)
    ends: list[End] = field(default_factory=list)
    links: dict[str, Quantity] = field(default_factory=dict)
    costed: set[str] = field(default_factory=set)
    version: int = 0

    def holds_ends(self, expression: ca.SX) -> bool:
        return any(ca.depends_on(expression, end.symbol) for end in self.ends)


def read_scheme(method: str, substeps: Any, degree: Any, defaults: tuple[int, int], where: str) -> dict[str, Any]:
    if method not in _METHODS:
        raise ValueError(f"method{where} must be 'shooting' or 'collocation', not {method!r}")
    scheme = {
        "method": method,
        "substeps": defaults[0] if substeps is None else values.count(substeps, f"substeps{where}"),
        "degree": defaults[1] if degree is None else values.count(degree, f"degree{where}", MOST_DEGREE),
    }
    for name, value, owner in (("substeps", substeps, "shooting"), ("degree", degree, "collocation")):
        if value is not None and method != owner:
            warnings.warn(f"{name}={value} has no effect{where}, since it is for method={owner!r}.", stacklevel=3)
    return scheme


def read_horizon(name: str, steps: Any, duration: Any, grid: Any, **fields: Any) -> tuple[Phase, Quantity | None]:
    """An empty phase, and the variable for its duration if that is free."""
    where = f" in {name!r}" if name else ""
    if (steps is None) == (grid is None):
        raise TypeError(f"give either steps or grid{where}")
    if grid is None:
        nodes = np.linspace(0, 1, values.count(steps, f"steps{where}") + 1)
    else:
        nodes, end = grids.read(grid, f"grid{where}")
        duration = end if duration is None else duration
    span = values.numbers(duration, f"duration{where}", none=np.inf, finite=False)
    fixed = span.shape == () and 0 < span < np.inf
    if not fixed and not (span.shape == (2,) and 0 <= span[0] < span[1]):
        raise ValueError(f"duration{where} must be positive, or a pair with 0 <= least < most, not {duration!r}")
    symbol = ca.SX.sym(duration_name(name))
    phase = Phase(name=name, grid=nodes, span=float(span) if fixed else None, duration=symbol, **fields)
    if fixed:
        return phase, None
    least, most = span.reshape(2, 1, 1)
    guess = (least + most) / 2 if most < np.inf else np.maximum(1.0, 2 * least)
    return phase, Quantity(duration_name(name), "variable", symbol, least, most, value=guess)


class Declarations:
    def __init__(self, draft: Draft, own: Phase) -> None:
        self._draft, self._own = draft, own

    def dynamics(self, /, **rates: Any) -> None:
        """Give states their derivatives by time: `dynamics(position=speed, speed=force / mass)`."""
        self._define(self._own.rates, rates, "dynamics")

    def transition(self, /, **following: Any) -> None:
        """Give states their values at the next node: `transition(stock=stock + order - demand)`."""
        self._define(self._own.transitions, following, "transition")

    def equations(self, expression: Any) -> None:
        """Add expressions that are 0 at each instant, one for each entry of the algebraic states."""
        vector = self._value(expression, "an equation", "write it as an expression that must be 0")
        self._own.equations = ca.vertcat(self._own.equations, vector)
        self._draft.version += 1

    def minimize(self, *, integral: Any = 0, stage: Any = 0, terminal: Any = 0) -> None:
        """Set the cost: `integral` over time, plus `stage` at each node but the last, plus `terminal` at the last."""
        given, where = {"integral": integral, "stage": stage, "terminal": terminal}, self._own.where
        costs = {
            part: self._expression(cost, f"the {part} cost", 1, ends=part == "terminal") for part, cost in given.items()
        }
        self._check_at_end(costs["terminal"], "the terminal cost")
        if self._own.name in self._draft.costed:
            words = f"This cost replaces the earlier one{where}. To add terms, give them all in one call."
            warnings.warn(words, stacklevel=2)
        self._own.costs = costs
        self._draft.costed.add(self._own.name)
        self._draft.version += 1

    def constraint(
        self,
        name: str,
        expression: Any,
        *,
        lower: Any = None,
        upper: Any = None,
        at: str = "path",
        hard: bool = False,
        weight: Any = None,
    ) -> None:
        """Keep `expression` within limits at every node, or at the "start" or "end". With no limit it must be 0.

        One in the values that `at_start` and `at_end` of phases give holds once. A `Controller` may relax an entry
        that depends on a state, unless it is `hard`. It counts a violation `weight` times.
        """
        if at not in _PLACES:
            raise ValueError(f"at must be 'path', 'start' or 'end', not {at!r}")
        self._check_name(name)
        common, label, where = self._draft.common, f"the constraint {name!r}", self._own.where
        vector = self._value(expression, label, "give an expression, with lower= or upper=", ends=True)
        linking = self._draft.holds_ends(vector)
        if linking and common.uses(vector, "state", "algebraic", "control").any():
            raise ValueError(f"{label} links the ends of phases, so each state in it needs an at_start or an at_end")
        if at == "end":
            self._check_at_end(vector, label)
        if lower is None and upper is None:
            lower = upper = 0.0
        at = "end" if linking else at
        q = Quantity.free(name, "constraint", vector, self._rows("constraint", vector) if at == "path" else 1, at=at)
        stateless = not common.uses(vector, "state", "algebraic").any()
        q = replace(self._limited(q, lower=lower, upper=upper), hard=hard)
        q = replace(q, weight=read_weights(weight, hard or stateless, f"{name!r}{where}", q.shape))
        self._add(q, self._draft.links if linking else None)

    def measure(self, name: str, expression: Any, *, times: Any = None, data: Any = None, sigma: Any = None) -> None:
        """Fit `expression` to `data`, which have a row for each of `times`, and NaN in their gaps.

        `sigma` holds their standard deviations. Half the sum of the squared misfits over `sigma` joins the cost.
        The times become nodes; by default they are the declared ones. An `Estimator` brings the data with each call.
        """
        self._check_name(name)
        where, vector = self._own.where, self._value(expression, f"the measurement {name!r}", "give an expression")
        fields: dict[str, Any] = {}
        rows, size = self._rows("measurement", vector), vector.numel()
        if data is None and times is not None:
            raise TypeError(f"the measurement {name!r}{where} has times, but no data")
        if data is not None:
            if times is not None:
                fields["times"] = values.numbers(times, f"times of {name!r}{where}").ravel()
                rows = fields["times"].size
                if self._is_open and (np.diff(fields["times"]) < 0).any():
                    raise ValueError(f"times of {name!r} must not decrease, since they are divided among the phases")
            elif self._is_open:
                raise TypeError(f"the measurement {name!r} needs times, since the problem has phases")
            if not rows:
                raise ValueError(f"times of {name!r}{where} is empty")
            array = np.atleast_1d(values.with_gaps(data, f"data of {name!r}{where}"))
            if array.shape not in ((rows, size), (rows,) if size == 1 else (size,) if rows == 1 else None):
                raise ValueError(f"data of {name!r}{where} must have shape {(rows, size)}, but has {array.shape}")
            fields |= {"value": array.reshape(rows, size), "at": "times"}
            if times is None and self._own.span is None:
                raise ValueError(f"the measurement {name!r}{where} needs a fixed duration")
        if sigma is not None:
            label = f"sigma of {name!r}{where}"
            deviations = values.rows(values.with_gaps(sigma, label), label, (rows, size))
            needed = np.full((rows, size), True) if data is None else ~np.isnan(fields["value"])
            values.positive(deviations[needed], label, (1, needed.sum()), none=1.0)
            fields["sigma"] = deviations
        self._add(Quantity.free(name, "measurement", vector, rows, **fields))

    @property
    def _is_open(self) -> bool:
        """Whether what is declared here is for phases of any grid."""
        return self._draft.phased and self._own is self._draft.common

    def _rows(self, kind: Any, expression: ca.SX) -> int:
        return 1 if self._is_open else replace(self._draft.common, grid=self._own.grid).rows(kind, expression)

    def _limited(self, q: Quantity, **limits: Any) -> Quantity:
        return q.limited(self._draft.common.symbols("parameter"), self._own.where, **limits)

    def _check_name(self, name: str) -> None:
        if not isinstance(name, str) or not name:
            raise TypeError(f"name must be a string that is not empty, not {name!r:.60}")
        draft = self._draft
        rates = [rate_name(q.name) for q in draft.common.of("control") if q.rate is not None]
        scopes = [draft.common, *(draft.phases if self._own is draft.common else [self._own])]
        if name in ("time", "duration", *rates, *draft.links) or any(name in scope.quantities for scope in scopes):
            raise ValueError(f"the name {name!r} is taken{self._own.where}")

    def _add(self, q: Quantity, into: dict[str, Quantity] | None = None) -> ca.SX:
        """Phases may share a name for what a solution can join into one array."""
        for phase in self._draft.phases:
            if (other := phase.quantities.get(q.name)) is not None:
                if into is not None or (other.kind, other.at, other.shape[1]) != (q.kind, q.at, q.shape[1]):
                    raise ValueError(f"the name {q.name!r} is taken{phase.where}, by another kind or size of quantity")
        (self._own.quantities if into is None else into)[q.name] = q
        self._draft.version += 1
        return ca.SX(q.expression)  # a copy, since an SX can be assigned into

    def _expression(self, expression: Any, label: str, size: int | None = None, ends: bool = False) -> ca.SX:
        draft, label = self._draft, label + self._own.where
        vector = values.column(expression, label, size)
        if others := values.strays(vector, draft.common.node_symbols() + [end.symbol for end in draft.ends]):
            raise ValueError(f"{label} has symbols that this problem did not make: {others}")
        if not ends and draft.holds_ends(vector):
            raise ValueError(f"{label} holds an at_start or an at_end, as only a constraint or a terminal cost may")
        return vector

    def _value(self, expression: Any, label: str, advice: str, ends: bool = False) -> ca.SX:
        vector = self._expression(expression, label, ends=ends)
        if any(entry.op() in _COMPARISONS for entry in ca.vertsplit(vector)):
            raise ValueError(f"{label}{self._own.where} is a comparison; {advice}")
        return vector

    def _check_at_end(self, expression: ca.SX, label: str) -> None:
        if self._draft.common.needs_an_interval(expression).any():
            raise ValueError(f"{label}{self._own.where} depends on a control, but the last node has none")

    def _of_states(self, given: Mapping[str, Any], label: str) -> dict[str, Any]:
        sizes = {q.name: q.shape[1] for q in self._draft.common.of("state")}
        return {
            name: self._expression(value, f"{label} of {name!r}", sizes[name])
            for name, value in values.named(given, label + self._own.where, sizes).items()
        }

    def _define(self, equations: dict[str, ca.SX], given: Mapping[str, Any], label: str) -> None:
        checked = self._of_states(given, label)
        for name in checked:
            if name in self._own.rates or name in self._own.transitions:
                raise ValueError(f"the state {name!r} already has an equation{self._own.where}")
        equations.update(checked)
        self._draft.version += 1


class PhaseDeclarations(Declarations):
    """One phase of a problem. Its dynamics and limits replace the problem's; its costs and constraints add to them."""

    @property
    def duration(self) -> ca.SX:
        """The length of this phase."""
        return ca.SX(self._own.span or self._own.duration)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in (*UNKNOWNS, "parameter"):
                raise AttributeError(
                    f"the phase {self._own.name!r} shares the problem's quantities; use problem.{name}"
                )
            return object.__getattribute__(self, name)

    def limits(
        self, name: str, *, lower: Any = None, upper: Any = None, initial: Any = None, final: Any = None
    ) -> None:
        """Replace the given limits of a state or a control. `initial` and `final` fix a state at this phase's ends."""
        q = self._local(name, "limits", "state", "algebraic", "control")
        if q.kind != "state" and (initial is not None or final is not None):
            raise ValueError(f"only a state has an initial and a final value, and {name!r}{self._own.where} is none")
        self._replace([self._limited(q, lower=lower, upper=upper, initial=initial, final=final)])

    def guess(self, /, duration: Any = None, **rows: Any) -> None:
        """Guess a free `duration`, and trajectories in this phase, each as any number of rows."""
        own, changed = self._own, []
        for name, value in rows.items():
            q = self._local(name, "guess", "state", "algebraic", "control")
            changed.append(replace(q, value=guess_rows(own, q, value, f"guess of {name!r}{own.where}")))
        if duration is not None:
            if own.span is not None:
                raise ValueError(f"the duration{own.where} is fixed, so it takes no guess")
            quantities, name = self._draft.common.quantities, duration_name(own.name)
            value = values.positive(duration, f"guess of the duration{own.where}", (1, 1), none=1.0)
            quantities[name] = replace(quantities[name], value=value)
        self._replace(changed)

    def parameters(self, /, **given: Any) -> None:
        """Give parameters their default values in this phase."""
        own, declared = self._own, [self._local(name, "parameters", "parameter") for name in given]
        rows = [parameter_rows(own, q, given[q.name], f"the parameter {q.name!r}{own.where}") for q in declared]
        self._replace([replace(q, value=value) for q, value in zip(declared, rows, strict=True)])

    def jump(self, /, **following: Any) -> None:
        """Give states their values at the start of this phase, from those at the end of the one before.

        `jump(mass=mass - 500)` drops a stage, and `jump(mass=None)` leaves the mass free. The others carry over.
        """
        own = self._own
        if not own.follows:
            raise ValueError(f"no phase comes before {own.name!r}, so its states cannot jump")
        values.named(following, f"jump{own.where}", [q.name for q in self._draft.common.of("state")])
        checked = self._of_states({name: value for name, value in following.items() if value is not None}, "jump")
        for name in following:
            if name in own.jumps:
                raise ValueError(f"the state {name!r} already has a jump{own.where}")
            if name in checked:
                self._check_at_end(checked[name], f"jump of {name!r}")
        own.jumps |= {name: checked.get(name) for name in following}
        self._draft.version += 1

    def at_start(self, expression: Any) -> ca.SX:
        """The value of `expression` at the start of this phase, for a constraint or the terminal cost."""
        return self._end(0, self._expression(expression, "the argument of at_start"))

    def at_end(self, expression: Any) -> ca.SX:
        """The value of `expression` at the end of this phase, for a constraint or the terminal cost."""
        vector = self._expression(expression, "the argument of at_end")
        self._check_at_end(vector, "the argument of at_end")
        return self._end(-1, vector)

    def _end(self, node: int, vector: ca.SX) -> ca.SX:
        symbol = ca.SX.sym(f"{'end' if node else 'start'} of {self._own.name}", vector.numel())
        index = [phase.name for phase in self._draft.phases].index(self._own.name)
        self._draft.ends.append(End(index, node, vector, symbol))
        return ca.SX(symbol)

    def _local(self, name: str, label: str, *kinds: Any) -> Quantity:
        common = self._draft.common
        if not isinstance(name, str):
            raise TypeError(f"{label} takes the name of a quantity, not {name!r:.60}")
        values.named({name: None}, label + self._own.where, [q.name for q in common.of(*kinds)])
        return self._own.quantities.get(name) or localized(common, common.quantities[name], self._own)

    def _replace(self, quantities: list[Quantity]) -> None:
        self._own.quantities |= {q.name: q for q in quantities}
        self._draft.version += 1


def localized(common: Phase, q: Quantity, phase: Phase) -> Quantity:
    """A quantity of the whole problem on the grid of a phase, with no value yet, and free at its ends."""
    if not q.is_trajectory:
        return q
    q = q.repeated(replace(common, grid=phase.grid).rows(q.kind, q.expression))
    if q.kind == "state":
        free, symbolic = np.full(q.shape[1], np.nan), {k: e for k, e in (q.symbolic or {}).items() if k != "final"}
        q = replace(q, initial=free, final=free, symbolic=symbolic or None)
    return replace(q, value=None) if q.kind in (*UNKNOWNS, "parameter") else q


def read_weights(weight: Any, hard: bool, name: str, shape: tuple[int, int]) -> values.Array | None:
    if weight is not None and hard:
        raise ValueError(f"{name} is hard, so it is never violated and takes no weight")
    return None if weight is None else values.positive(weight, f"weight of {name}", shape, none=1.0)
