"""The problem that an estimator solves, made from the model of a plant.

    minimize    ½ |e|² + ½ Σ |w_k|² + ½ Σ |(h(x_k) - y_k) / σ|²
    subject to  x_0 = x̄ + S e,   x_k+1 = F(x_k, u_k) + G w_k,   and the model's limits,

where S Sᵀ is the covariance of the prior x̄, and G Gᵀ that of the process noise. Neither needs an inverse. The model's
variables become states that only noise moves, and its controls become data.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from ..statement import Phase, Quantity
from ..statement.values import Array

# The names of what a window adds. The first three are parameters.
PRIOR = "(prior)"  # x̄, and then S by columns
REACHED = "(reached)"  # 0 on the intervals that lie ahead while the window fills, which then change nothing
BEFORE = "(control before)"  # a measurement is taken before the control of its node is known
NOISE, ARRIVAL = "(process noise)", "(arrival)"


def window(model: Phase, noise_root: Array) -> Phase:
    nodes, quantities = model.grid.size, _estimated(model)
    model = _with_controls_before(model, quantities)
    x, reached = model.symbols("state", "variable"), ca.SX.sym("reached")
    n, w = x.numel(), ca.SX.sym("w", noise_root.shape[1])
    prior, e = ca.SX.sym("prior", n + n * n), ca.SX.sym("e", n)
    added = [
        Quantity.free(REACHED, "parameter", reached, nodes),
        Quantity.free(PRIOR, "parameter", prior, 1, at="start"),
        Quantity.free(ARRIVAL, "variable", e, 1),
        _standard_normal(ARRIVAL, e, 1, "start"),
    ]
    # The root is lower triangular.
    start = x - prior[:n] - ca.tril(ca.reshape(prior[n:], n, n)) @ e
    added.append(Quantity("(arrival state)", "constraint", start, np.zeros((1, n)), np.zeros((1, n)), at="start"))
    if w.numel():
        added += [Quantity.free(NOISE, "control", w, nodes - 1), _standard_normal(NOISE, w, nodes - 1, "path")]
    still = {q.name: q.expression for q in model.of("variable")}
    for name, following in model.transitions.items():
        still[name] = reached * following + (1 - reached) * quantities[name].expression
    return replace(
        model,
        quantities=quantities | {q.name: q for q in added},
        rates={name: reached * rate for name, rate in model.rates.items()},
        transitions=still,
        noise=reached * (ca.sparsify(ca.DM(noise_root)) @ w) if w.numel() else ca.SX(n, 1),
    )


def check(model: Phase) -> None:
    """A controller's problem is no model of what the plant may do, so what belongs to one is refused."""
    if not model.of("measurement"):
        raise ValueError("the problem has no measurement; declare one with measure")
    if not all(cost.is_zero() for cost in model.costs.values()):
        raise ValueError("an estimator makes its own cost, so its problem must have none")
    if np.ptp(np.diff(model.grid)) > 1e-9:
        raise ValueError("an estimator needs equal intervals, one for each call")
    for q in model.quantities.values():
        if q.at != "path" or (q.final is not None and not np.isnan(q.final).all()):
            raise ValueError(f"{q.name!r} has a condition at an end of the horizon, but an estimator's window moves on")
        if q.kind == "measurement" and q.sigma is None:
            raise ValueError(f"the measurement {q.name!r} has no sigma, which an estimator needs to weigh it")
        if q.sigma is not None and (q.sigma != q.sigma[0]).any():
            raise ValueError(f"sigma of {q.name!r} varies along the horizon, but an estimator's window moves on")


def _estimated(model: Phase) -> dict[str, Quantity]:
    """The model's quantities in their new roles. Limits on the controls alone say nothing of the state."""
    nodes, changed = model.grid.size, model.of("state", "algebraic", "parameter")
    changed += [replace(q, value=np.zeros(q.shape)) for q in model.of("measurement")]  # each call brings the data
    for q in model.of("variable"):
        free = np.full(q.shape[1], np.nan)
        changed.append(replace(q.repeated(nodes), kind="state", value=None, initial=free, final=free))
    changed += [Quantity.free(q.name, "parameter", q.expression, nodes) for q in model.of("control")]
    changed += [q for q in model.of("constraint") if model.uses(q.expression, "state", "algebraic", "variable").any()]
    return {q.name: q for q in changed}


def _with_controls_before(model: Phase, quantities: dict[str, Quantity]) -> Phase:
    """Make the measurements in `quantities` see the control that ends at their node, and its algebraic states."""
    measured = [q for q in model.of("measurement") if model.depends(q.expression, "control").any()]
    if not measured:
        return model
    old = model.symbols("control")
    new = ca.SX.sym("before", old.numel())
    quantities[BEFORE] = Quantity.free(BEFORE, "parameter", new, model.grid.size)
    if any(model.uses(q.expression, "algebraic").any() for q in measured):
        for q in model.of("algebraic"):
            twin = replace(q, name=f"({q.name} before)", expression=ca.SX.sym("before", q.shape[1]))
            quantities[twin.name], old, new = twin, ca.vertcat(old, q.expression), ca.vertcat(new, twin.expression)
        model = replace(model, equations=ca.vertcat(model.equations, ca.substitute(model.equations, old, new)))
    for q in measured:
        quantities[q.name] = replace(quantities[q.name], expression=ca.substitute(q.expression, old, new))
    return model


def _standard_normal(name: str, symbol: ca.SX, rows: int, at: str) -> Quantity:
    zeros = np.zeros((rows, symbol.numel()))
    return Quantity.free(f"(cost of {name[1:]}", "measurement", symbol, rows, at=at, value=zeros, sigma=zeros + 1)
