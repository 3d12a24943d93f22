"""Whether an MX model is better evaluated as scalar operations (SX)."""

from math import inf

import casadi as ca

# Scalar operations in the model, and in the model times the sweeps of its Hessian. Beyond these, building the scalar
# graphs takes more time and memory than their faster evaluation is likely to repay.
MODEL_LIMIT = 400_000
HESSIAN_LIMIT = 4_000_000
# Checks and printing would be lost, and a scalar linear solve does not pivot.
_KEPT_WHOLE = {
    getattr(ca, name, None)
    for name in ("OP_ASSERTION", "OP_MONITOR", "OP_DUMP", "OP_SOLVE", "OP_INVERSE", "OP_DETERMINANT", "OP_EINSTEIN")
}


def expanded(model: ca.Function) -> ca.Function:
    """`model`, of (x, p) to (f, g), as an SX function if that means the same and stays small; otherwise unchanged."""
    if _operations(model, {}) > MODEL_LIMIT:
        return model
    try:
        scalar = model.expand()
    except RuntimeError:
        return model
    x, p = scalar.sx_in()
    rows = ca.vertcat(*scalar(x, p))
    gradient = ca.gradient(ca.dot(ca.SX.sym("weights", rows.numel()), rows), x)
    pattern = ca.jacobian_sparsity(gradient, x)
    if pattern.nnz() > HESSIAN_LIMIT:
        return model
    sweeps = (pattern + pattern.T).star_coloring().size2()
    return scalar if scalar.n_instructions() * sweeps <= HESSIAN_LIMIT else model


def _operations(function: ca.Function, known: dict[int, float]) -> float:
    """An estimate of the scalar operations in `function`. Infinite if it holds anything but plain arithmetic."""
    key = hash(function)
    if key not in known:
        if function.is_a("SXFunction"):
            known[key] = function.n_instructions()
        elif function.is_a("MXFunction"):
            known[key] = sum(_node_operations(function, k, known) for k in range(function.n_instructions()))
        elif function.class_name() == "Map":
            known[key] = function.info()["n"] * _operations(function.info()["f"], known)
        else:
            known[key] = inf
    return known[key]


def _node_operations(function: ca.Function, k: int, known: dict[int, float]) -> float:
    operation = function.instruction_id(k)
    if operation in _KEPT_WHOLE:
        return inf
    node = function.instruction_MX(k)
    if operation == ca.OP_CALL:
        return _operations(node.which_function(), known)
    if operation == ca.OP_MTIMES:
        left, right = node.dep(1), node.dep(2)
        return 2 * left.nnz() * right.nnz() / max(1, left.size2())
    return node.nnz() if node.is_unary() or node.is_binary() else 1
