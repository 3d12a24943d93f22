"""The equations that join a node to the next one, and the integral of the cost between them."""

from typing import Any

import casadi as ca
import numpy as np

from .statement import Statement


def interval(statement: Statement) -> ca.Function:
    """Maps (states, controls, data, inner states, next states) to (residuals, integral).

    The inner states, one column a point, are the further unknowns of collocation. A state that has a transition is
    held through the interval.
    """
    x, u, data = statement.node_symbols()
    states = statement.of("state")
    following = ca.SX.sym("following", x.numel())
    flows = np.repeat([state.name in statement.rates for state in states], [state.shape[1] for state in states])
    moving, held = np.flatnonzero(flows).tolist(), np.flatnonzero(~flows).tolist()
    rate = ca.vertcat(ca.SX(0, 1), *(statement.rates[s.name] for s in states if s.name in statement.rates))
    jump = ca.vertcat(ca.SX(0, 1), *(statement.transitions[s.name] for s in states if s.name not in statement.rates))
    period = statement.duration / statement.steps

    def slope(point: Any, fraction: float) -> ca.SX:
        """The change of the moving states and, last, of the integral, at that fraction of the interval."""
        change = period * ca.vertcat(rate, statement.costs["integral"])
        old, new = ca.vertcat(x[moving, 0], statement.time), ca.vertcat(point, statement.time + fraction * period)
        return ca.substitute(change, old, new)

    start, end = x[moving, 0], following[moving, 0]
    inner = ca.SX.sym("inner", len(moving), statement.degree - 1 if statement.method == "collocation" else 0)
    if not moving:
        residuals, integral = ca.SX(0, 1), period * statement.costs["integral"]
    elif statement.method == "collocation":
        residuals, integral = _radau(slope, ca.horzcat(start, inner, end))
    else:
        reached = _runge_kutta(slope, start, statement.substeps)
        residuals, integral = end - reached[:-1], reached[-1]
    residuals = ca.vertcat(residuals, following[held, 0] - jump)
    return ca.Function("interval", [x, u, data, ca.vec(inner), following], [ca.densify(residuals), integral])


def inner_guess(statement: Statement, nodes: dict[str, np.ndarray]) -> np.ndarray:
    """Inner states on the lines between the nodes, one row an interval."""
    moving = np.hstack([nodes[state.name] for state in statement.of("state") if state.name in statement.rates])
    fractions = ca.collocation_points(statement.degree, "radau")[:-1]
    return np.hstack([moving[:-1] + fraction * np.diff(moving, axis=0) for fraction in fractions])


def _runge_kutta(slope: Any, start: ca.SX, substeps: int) -> ca.SX:
    """The classical method of order four, on the states with the integral below them."""
    point, h = ca.vertcat(start, 0), 1 / substeps
    for k in range(substeps):
        k1 = slope(point[:-1], k * h)
        k2 = slope((point + h / 2 * k1)[:-1], (k + 0.5) * h)
        k3 = slope((point + h / 2 * k2)[:-1], (k + 0.5) * h)
        k4 = slope((point + h * k3)[:-1], (k + 1) * h)
        point = point + h / 6 * (k1 + k4 + 2 * (k2 + k3))
    return point


def _radau(slope: Any, points: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The polynomial through `points` must have the right slope at all but the first. The last is the next node."""
    fractions = ca.collocation_points(points.size2() - 1, "radau")
    derivative = ca.collocation_coeff(fractions)[0]
    # CasADi's own weights do not sum to 1 for a single point.
    weights = np.linalg.solve(np.vander(fractions, increasing=True).T, 1 / np.arange(1, len(fractions) + 1))
    slopes = ca.horzcat(*(slope(points[:, j + 1], fraction) for j, fraction in enumerate(fractions)))
    return ca.vec(points @ derivative - slopes[:-1, :]), slopes[-1, :] @ weights
