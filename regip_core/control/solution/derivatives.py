"""Costates, and the derivatives of a solution by its data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from regip_core import RegIP

from ..records import Case, Outcome, Start
from ..statement.values import Array
from ..transcription import Segment, Transcription, schemes
from .trajectories import Values


def costates(segment: Segment, case: Case, point: Start) -> Array:
    """The derivatives of each interval's Lagrangian by the states at its ends, with a row for each node.

    At a solution, what an interval pays for its last state is what all that follows gains by it.
    """
    phase, given = segment.phase, schemes.symbols(segment.phase)
    *residuals, integral = segment.interval(*given)
    rows = ca.vertcat(*residuals, phase.equations)
    y = ca.SX.sym("y", rows.numel())
    lagrangian = integral + phase.costs["stage"] + ca.dot(y, rows)
    slopes = ca.Function("slopes", [*given, y], [ca.gradient(lagrangian, x) for x in (given.x, given.following)])
    assert point.multipliers is not None
    multipliers = point.multipliers[np.hstack([segment.dynamics, segment.inner_equations, segment.equations[:-1]])]
    first, last = (part.full().T for part in slopes.map(phase.steps)(*segment.inputs(case, point.x), multipliers.T))
    return np.vstack([first[:1], -last])


def tangent(
    transcription: Transcription,
    case: Case,
    solved: tuple[RegIP, Outcome],
    parameters: dict[str, Array],
    initial: Array,
) -> Values:
    """The derivative of a solution along these changes of the `parameters` and of the `initial` states."""
    (solver, outcome), n, end, segments = solved, transcription.n, transcription.outputs, transcription.segments
    lower, upper = np.zeros((2, transcription.size))
    for segment, first in zip(segments, initial.reshape(len(segments), -1), strict=True):
        for q in segment.resolved(case.parameters, parameters):
            segment.write_limits(q, lower, upper)
        segment.fix_start(first, lower, upper)
    lower, upper = (np.where(np.isfinite(limit), limit, 0.0) for limit in (lower, upper))

    change = replace(case, parameters=parameters)
    still = replace(case, parameters={name: 0 * rows for name, rows in parameters.items()})
    direction, at = transcription.load(change) - transcription.load(still), transcription.load(case)
    w, p = ca.MX.sym("w", n), ca.MX.sym("p", at.size)
    cost, rows = transcription.functions.model(w, p)
    data, weights = case.observations or transcription.observations
    if (observed := np.flatnonzero(weights)).size:
        cost += ca.sumsqr(weights[observed] * (rows[(end - n + observed).tolist()] - data[observed])) / 2
    gradient = ca.gradient(cost + ca.dot(ca.DM(outcome.result.y), rows[: end - n, 0]), w)

    def along(expressions: list[Any], x: Array) -> list[Array]:
        slopes = ca.forward(expressions, [w, p], [[ca.MX(ca.DM(x)), ca.MX(ca.DM(direction))]])[0]
        return [part.full() for part in ca.Function("along", [w, p], slopes).call([outcome.point.x, at])]

    by_cost, by_gradient, by_rows = along([cost, gradient, rows], np.zeros(n))
    found = solver.sensitivity(lambda *_: (by_cost.ravel(), by_gradient, by_rows[: end - n])).forward(
        parameters=[1], lower=lower[:n], upper=upper[:n], constraint_lower=lower[n:end], constraint_upper=upper[n:end]
    )
    slopes = np.concatenate([found.x, along([rows], found.x)[0].ravel()])
    return Values(transcription.layouts, change, slopes, found.objective)


def estimated(transcription: Transcription, names: Sequence[str], only: int | None) -> list[int]:
    """The places of these variables, and of these states at the start of each experiment, or of `only` one phase."""
    segments = transcription.segments
    firsts = [segment for segment in segments if not segment.before] if only is None else [segments[only]]
    return list(dict.fromkeys(int(k) for name in names for segment in firsts for k in segment.places[name][0]))
