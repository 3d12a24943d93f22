"""From the declarations of a problem and of its phases to a statement in which each phase is complete."""

from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from . import grids
from .declarations import Draft, localized
from .phase import Phase
from .quantity import UNKNOWNS, Quantity
from .whole import Statement


def merged(draft: Draft) -> Statement:
    """It is safe from later declarations."""
    statement = _with_phases(draft) if draft.phased else Statement((draft.common.mapped(ca.SX),))
    for phase in statement.phases:
        phase.check_complete()
        for q in phase.of("control"):
            if sum(q.blocks or ()) > phase.steps:
                words = f"the blocks of {q.name!r} add up to {sum(q.blocks or ())} intervals"
                raise ValueError(f"{words}, but there are {phase.steps}{phase.where}")
    shared = [q for q in draft.common.of("measurement") if q.times is not None and draft.phased]
    if shared and len(statement.experiments()) > 1:
        raise ValueError(f"the data of {shared[0].name!r} must belong to one experiment; call its own measure")
    phases = []
    for run in statement.experiments():
        phases += _with_times([statement.phases[k] for k in run], shared)
    return statement.with_phases(phases)


def _with_phases(draft: Draft) -> Statement:
    if not draft.phases:
        raise ValueError("the problem has no grid; give it steps or grid, or add a phase")
    common, phases, ends, cost = draft.common, [], list(draft.ends), ca.SX(0)
    for run in Statement(tuple(draft.phases)).experiments():
        total = sum(draft.phases[k].span or draft.phases[k].duration for k in run)

        def timed(expression: ca.SX, total: Any = total) -> ca.SX:
            return ca.substitute(expression, common.duration, ca.SX(total))

        for k in run:
            own, first, last = draft.phases[k], k == run[0], k == run[-1]
            if draft.holds_ends(own.costs["terminal"]):
                raise ValueError(f"the terminal cost{own.where} holds an at_start or an at_end; give it to the problem")
            phases.append(
                _phase(common, own, first, last, not draft.holds_ends(common.costs["terminal"])).mapped(timed)
            )
        ends = [end._replace(expression=timed(end.expression)) if end.phase in run else end for end in ends]
    if draft.holds_ends(common.costs["terminal"]):
        cost = timed(common.costs["terminal"])
    links = tuple(replace(q, expression=timed(q.expression)) for q in draft.links.values())
    statement = Statement(tuple(phases), tuple(ends), links, None if cost.is_zero() else cost)
    for q in common.of(*UNKNOWNS, "parameter"):
        if q.is_trajectory and q.value is not None:
            for phase, rows in zip(phases, statement.guessed(q.name, q.value, q.name), strict=True):
                if (local := phase.quantities[q.name]).value is None:
                    phase.quantities[q.name] = replace(local, value=rows)
    return statement


def _phase(common: Phase, own: Phase, first: bool, last: bool, with_terminal: bool) -> Phase:
    """`first` and `last` say whether it has the ends of its experiment."""
    quantities = {}
    for name, q in common.quantities.items():
        if {"start": first, "end": last, "path": True, "times": False}[q.at]:
            local = own.quantities.get(name) or localized(common, q, own)
            quantities[name] = _with_ends(local, q, first, last).checked(own.where) if q.kind == "state" else local
    replaced = own.rates.keys() | own.transitions.keys()
    costs = {part: cost + common.costs[part] for part, cost in own.costs.items()}
    return replace(
        own,
        time=common.time,
        quantities=quantities | {name: q for name, q in own.quantities.items() if name not in quantities},
        rates={name: rate for name, rate in common.rates.items() if name not in replaced} | own.rates,
        transitions={name: e for name, e in common.transitions.items() if name not in replaced} | own.transitions,
        equations=ca.vertcat(common.equations, own.equations),
        costs=costs if last and with_terminal else costs | {"terminal": own.costs["terminal"]},
    )


def _with_ends(local: Quantity, common: Quantity, first: bool, last: bool) -> Quantity:
    """The problem's `initial` and `final`, for the entries that the phase leaves free."""
    assert local.final is not None and common.final is not None
    if first:
        local = replace(local, initial=np.where(np.isnan(local.initial), common.initial, local.initial))
    if not last:
        return local
    assert local.final is not None
    free, symbolic = np.isnan(local.final), dict(local.symbolic or {})
    if "final" in symbolic or "final" in (common.symbolic or ()):
        own, shared = (ca.SX((q.symbolic or {}).get("final", q.final)) for q in (local, common))
        symbolic["final"] = ca.vertcat(*((shared if unset else own)[i] for i, unset in enumerate(free)))
    return replace(local, final=np.where(free, common.final, local.final), symbolic=symbolic or None)


def _with_times(phases: list[Phase], shared: list[Quantity]) -> list[Phase]:
    """The phases of one experiment, with nodes at the times of their data, which then count from each phase's start.

    The `shared` data go to the phases that they fall in, and at a junction to the later one.
    """
    spans = np.array([phase.span or np.nan for phase in phases])
    starts, done = np.concatenate([[0], np.cumsum(spans)]), []
    for k, phase in enumerate(phases):
        measured = [q for q in phase.of("measurement") if q.at == "times"]
        for q in shared:
            assert q.times is not None and q.value is not None
            owners = np.searchsorted(starts[1:-1], q.times + grids.SAME * spans[k], side="right")
            if (mine := (owners == k) | np.isnan(spans[k])).any():
                parts = {name: getattr(q, name) for name in ("lower", "upper", "value", "times", "sigma")}
                measured.append(replace(q, **{name: rows[mine] for name, rows in parts.items() if rows is not None}))
        for q in measured:
            label, (start, end) = f"{q.name!r}{phase.where}", starts[k : k + 2]
            if np.isnan(end):
                raise ValueError(f"the measurement {label} needs fixed durations, to place its times")
            times = phase.declared * spans[k] if q.times is None else q.times - start
            if (outside := abs(times / spans[k] - 0.5) > 0.5 + grids.SAME).any():
                raise ValueError(f"times of {label} holds {start + times[outside][0]:g}, outside {start:g} to {end:g}")
            if (finer := grids.including(phase.grid, times / spans[k])).size > phase.grid.size:
                if phase.is_sampled:
                    time = start + spans[k] * np.setdiff1d(finer, phase.grid)[0]
                    raise ValueError(
                        f"times of {label} holds {time:g}, which is no node; a transition, a stage cost or a "
                        "move_cost makes the nodes part of the problem, so none can be added"
                    )
                phase = phase.on(finer)
            phase.quantities[q.name] = replace(q, times=times)
        done.append(phase)
    return done
