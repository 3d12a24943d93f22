"""The equations that join a node to the next one, and the integral of the cost between them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..statement.declarations import MOST_DEGREE
from ..statement.phase import Phase, stacked

MOST_SUBSTEPS = 256  # that a search for accuracy tries
NEWTON_STEPS = 8

Slope = Callable[[ca.SX, int], ca.SX]


def stages(phase: Phase) -> list[float]:
    """The fractions of an interval, after its start, at which the scheme evaluates the rates."""
    if not phase.rates:
        return []
    if phase.method == "collocation":
        return list(ca.collocation_points(phase.degree, "radau"))
    return [(k + c) / phase.substeps for k in range(phase.substeps) for c in (0, 0.5, 0.5, 1)][1:]


def inner_points(phase: Phase) -> list[float]:
    """The fractions of an interval at which collocation has further unknown states."""
    return stages(phase)[:-1] if phase.method == "collocation" else []


def sharper(phase: Phase) -> Phase:
    """The same nodes, with a more accurate integration between them. At the highest degree, that is a less one."""
    if phase.method == "shooting":
        return replace(phase, substeps=2 * phase.substeps)
    return replace(phase, degree=phase.degree + (1 if phase.degree < MOST_DEGREE else -1))


class Inputs(NamedTuple):
    """Those of one interval. `share` is its part of the phase, and the `slopes` of the linear signals are by that."""

    x: Any
    z: Any
    u: Any
    data: Any
    share: Any
    slopes: Any
    inner: Any
    inner_z: Any
    following: Any


def symbols(phase: Phase) -> Inputs:
    x, z, u, data = phase.node_symbols()
    sizes = {
        "share": 1,
        "slopes": stacked(phase.linear("control", "parameter")).numel(),
        "inner": int(phase.flows().sum()) * len(inner_points(phase)),
        "inner_z": z.numel() * len(stages(phase)),
        "following": x.numel(),
    }
    return Inputs(x, z, u, data, **{name: ca.SX.sym(name, size) for name, size in sizes.items()})


def later(phase: Phase, given: Inputs, fraction: Any) -> tuple[ca.SX, ca.SX]:
    """The symbols of the time and of the linear signals, and their values after this fraction of an interval."""
    old = ca.vertcat(phase.time, stacked(phase.linear("control", "parameter")))
    return old, old + fraction * (ca.vertcat(phase.duration, given.slopes) * given.share)


def interval(phase: Phase) -> ca.Function:
    """Maps `Inputs` to (residuals, algebraic residuals, integral).

    Each stage has algebraic states z of its own, which keeps the order of the scheme. A state that has a transition is
    held through the interval.
    """
    given, flows, fractions = symbols(phase), phase.flows(), [0.0, *stages(phase)]
    moving, held = np.flatnonzero(flows).tolist(), np.flatnonzero(~flows).tolist()
    following = given.following if phase.noise is None else given.following - phase.noise
    inner = ca.reshape(given.inner, len(moving), len(inner_points(phase)))
    inner_z = ca.reshape(given.inner_z, given.z.numel(), len(fractions) - 1)
    start, end, equations = given.x[moving, 0], following[moving, 0], [ca.SX(0, 1)]
    period, changes = phase.duration * given.share, ca.vertcat(phase.ordered(phase.rates), phase.costs["integral"])

    def slope(point: ca.SX, stage: int) -> ca.SX:
        """The change of the moving states and, last, of the integral. Stage 0 is the node."""
        signals, now = later(phase, given, fractions[stage])
        old = ca.vertcat(start, given.z, signals)
        new = ca.vertcat(point, inner_z[:, stage - 1] if stage else given.z, now)
        if stage:
            equations.append(ca.substitute(phase.equations, old, new))
        return period * ca.substitute(changes, old, new)

    if not moving:
        residuals, integral = ca.SX(0, 1), period * phase.costs["integral"]
    elif phase.method == "collocation":
        residuals, integral = _radau(slope, ca.horzcat(start, inner, end))
    else:
        reached = _runge_kutta(slope, start, phase.substeps)
        residuals, integral = end - reached[:-1], reached[-1]
    jumps = following[held, 0] - phase.ordered(phase.transitions)
    outputs = [ca.vertcat(residuals, jumps), ca.vertcat(*equations), integral]
    return ca.Function("interval", list(given), [ca.densify(output) for output in outputs])


def integrator(phase: Phase) -> ca.Function:
    """Solves the equations of one interval for (z, inner, inner z, following). It takes `Inputs`, with guesses."""
    given = symbols(phase)
    unknown = [given.z, given.inner, given.inner_z, given.following]
    return _solver(list(given), unknown, ca.vertcat(phase.equations, *interval(phase)(*given)[:2]))


def algebraic_solver(phase: Phase) -> ca.Function:
    """Maps the symbols of a node, with a guess for the algebraic states, to their values."""
    given = phase.node_symbols()
    return _solver(given, given[1:2], phase.equations) if given[1].numel() else ca.Function("none", given, given[1:2])


def _solver(inputs: list[ca.SX], unknown: list[ca.SX], residuals: ca.SX) -> ca.Function:
    sides = [ca.vertcat(*unknown), ca.vertcat(*(part for part in inputs if not any(part is u for u in unknown)))]
    settings = {"max_iter": NEWTON_STEPS, "error_on_fail": False, "show_eval_warnings": False, "line_search": False}
    split = ca.Function("sides", inputs, sides)
    given = split.mx_in()
    root = ca.rootfinder("root", "newton", ca.Function("residual", sides, [residuals]), settings)(*split(*given))
    return ca.Function("solver", given, ca.vertsplit(root, np.cumsum([0, *(part.numel() for part in unknown)])))


def _runge_kutta(slope: Slope, start: ca.SX, substeps: int) -> ca.SX:
    """The classical method of order four, on the states with the integral below them."""
    point, h = ca.vertcat(start, 0), 1 / substeps
    for first in range(0, 4 * substeps, 4):
        k1 = slope(point[:-1], first)
        k2 = slope((point + h / 2 * k1)[:-1], first + 1)
        k3 = slope((point + h / 2 * k2)[:-1], first + 2)
        k4 = slope((point + h * k3)[:-1], first + 3)
        point = point + h / 6 * (k1 + k4 + 2 * (k2 + k3))
    return point


def _radau(slope: Slope, points: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The polynomial through `points` must have the right slope at all but the first. The last is the next node."""
    fractions = ca.collocation_points(points.size2() - 1, "radau")
    derivative = ca.collocation_coeff(fractions)[0]
    # CasADi's own weights do not sum to 1 for a single point.
    weights = np.linalg.solve(np.vander(fractions, increasing=True).T, 1 / np.arange(1, len(fractions) + 1))
    slopes = ca.horzcat(*(slope(points[:, j], j) for j in range(1, points.size2())))
    return ca.vec(points @ derivative - slopes[:-1, :]), slopes[-1, :] @ weights
