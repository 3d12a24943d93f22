"""The first derivatives of a solver as CasADi expressions, which CasADi can differentiate again.

While the active set stays the same, w = (x, z, y) solves R(w, θ) = 0, where θ is `p` and the four limits. R stacks
∇f + Jᵀy + z and, for each variable and row, its distance from the active limit, or its multiplier if it has none. So
dw = -R_w⁻¹ R_θ dθ, as in Fiacco's theorem.
"""

from typing import Any

import casadi as ca

# Each active limit gives way by this much per unit of its multiplier, so that dependent ones leave R_w regular.
DUAL_REGULARIZATION = 1e-10


def first_derivatives(model: ca.Function, sense: float, like: ca.Function, forward: bool) -> ca.Function:
    """A function with the inputs and outputs of the `Derivative` `like`. `sense` is -1 if the model is maximized."""
    symbols = [ca.MX.sym(f"i{i}", like.sparsity_in(i)) for i in range(like.n_in())]
    x0, p, lbx, ubx, lbg, ubg, z0, y0, x, _, _, z, y, _ = symbols[:14]
    f, g = model(x, p)
    f, g = ca.sum1(ca.vec(ca.densify(f))), ca.vec(ca.densify(g))
    lagrangian = f + ca.dot(y, g)
    lam_p = -ca.project(ca.gradient(lagrangian, p), p.sparsity())
    residual = ca.vertcat(
        ca.vec(ca.gradient(lagrangian, x) + z),
        _complementarity(x, lbx, ubx, sense * z),
        _complementarity(g, lbg, ubg, sense * y),
    )
    w, inputs, outputs = [x, z, y], [x0, p, lbx, ubx, lbg, ubg, z0, y0], [x, f, g, z, y, lam_p]
    matrix, ends = ca.jacobian(residual, ca.veccat(*w)), [0, x.numel(), 2 * x.numel(), residual.numel()]

    def solved(matrix: ca.MX, side: ca.MX) -> Any:
        return ca.solve(matrix, -side, "qr", {"eps": 0.0})

    def push(seeds: list[ca.MX]) -> list[ca.MX]:
        step = ca.vertsplit(solved(matrix, ca.forward([residual], inputs, [seeds])[0][0]), ends)
        steps = [ca.reshape(part, symbol.shape) for part, symbol in zip(step, w, strict=True)]
        return ca.forward(outputs, inputs + w, [seeds + steps])[0]

    def pull(seeds: list[ca.MX]) -> list[ca.MX]:
        weights = solved(matrix.T, ca.veccat(*ca.reverse(outputs, w, [seeds])[0]))
        return ca.reverse([*outputs, residual], inputs, [[*seeds, weights]])[0]

    count = symbols[14].size2() // x.size2()
    sides = [ca.horzsplit_n(seed, count) for seed in symbols[14:]]
    columns = [(push if forward else pull)(list(seeds)) for seeds in zip(*sides, strict=True)]
    parts = enumerate(zip(*columns, strict=True))
    return ca.Function("symbolic", symbols, [ca.project(ca.horzcat(*part), like.sparsity_out(i)) for i, part in parts])


def _complementarity(values: ca.MX, lower: ca.MX, upper: ca.MX, multipliers: ca.MX) -> ca.MX:
    """A limit is active where its multiplier exceeds the distance from it."""
    values, lower, upper, multipliers = map(ca.vec, (values, lower, upper, multipliers))
    distance = values - ca.if_else(multipliers > 0, upper, lower)
    active = ca.logic_or(lower == upper, ca.fabs(multipliers) > ca.fabs(distance))
    return ca.if_else(active, distance - DUAL_REGULARIZATION * multipliers, multipliers)
