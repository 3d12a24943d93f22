"""Whether an MX model is better evaluated as scalar operations (SX)."""

import re
from math import inf
from typing import NamedTuple

import casadi as ca

from .graph import OPERATIONS

# Scalar operations in the model, and in the model times the sweeps of its Hessian. Beyond these, building the scalar
# graphs takes more time and memory than their faster evaluation is likely to repay.
MODEL_LIMIT = 400_000
HESSIAN_LIMIT = 4_000_000
# What an MX node costs, in units of expanding and differentiating one scalar operation (about 6 µs): to differentiate
# it, and to evaluate it and its derivatives in the ten iterations that hardly any solve stays under.
NODE_DIFFERENTIATION = 16.0
NODE_EVALUATION = 2.5
# Many solves are taken to have this many times those ten iterations.
REPEATS = 100.0
# Checks and printing would be lost, and a scalar linear solve does not pivot.
_KEPT_WHOLE = {
    getattr(ca, name, None)
    for name in ("OP_ASSERTION", "OP_MONITOR", "OP_DUMP", "OP_SOLVE", "OP_INVERSE", "OP_DETERMINANT", "OP_EINSTEIN")
}


class _Size(NamedTuple):
    """The work of one evaluation. It is infinite for a function that must not be expanded."""

    operations: float
    nodes: float
    products: float = 0.0  # the operations in products of matrices


def expanded(model: ca.Function, repeated: bool = True) -> ca.Function:
    """`model`, of (x, p) to (f, g), as an SX function if that means the same and pays; otherwise unchanged.

    For a single solve it pays only if the nodes hold so few numbers each that handling them outweighs their arithmetic.
    """
    size = _body_size(model, {})
    saving = NODE_DIFFERENTIATION * model.n_instructions() + NODE_EVALUATION * size.nodes
    if size.operations > (MODEL_LIMIT if repeated else min(MODEL_LIMIT, saving)):
        return model
    try:
        scalar = model.expand()
    except RuntimeError:
        return model
    # CasADi multiplies matrices as fast as a tape does, so only the nodes can repay a scalar copy for each sweep.
    most_sweeps = min(HESSIAN_LIMIT / max(scalar.n_instructions(), 1), REPEATS * saving / max(size.products, 1))
    if scalar.numel_in(0) <= most_sweeps:
        return scalar
    x, p = scalar.sx_in()
    rows = ca.vertcat(*map(ca.vec, scalar(x, p)))
    gradient = ca.gradient(ca.dot(ca.SX.sym("weights", rows.numel()), rows), x)
    pattern = ca.jacobian_sparsity(gradient, x)
    if pattern.nnz() > HESSIAN_LIMIT:
        return model
    sweeps = (pattern + pattern.T).star_coloring().size2()
    return scalar if sweeps <= most_sweeps else model


def _call_size(function: ca.Function, known: dict[int, _Size]) -> _Size:
    if (key := hash(function)) not in known:
        if function.class_name() == "Map":
            info = function.info()
            known[key] = _Size._make(info["n"] * part for part in _call_size(info["f"], known))
        elif function.class_name().endswith("Interpolant"):  # it stays a call
            known[key] = _Size(1, 0)
        else:
            size = _body_size(function, known)
            known[key] = _Size(inf, 0) if size.operations > MODEL_LIMIT or _has_own_derivatives(function) else size
    return known[key]


def _body_size(function: ca.Function, known: dict[int, _Size]) -> _Size:
    if function.is_a("SXFunction"):
        return _Size(function.n_instructions(), 0)
    if not function.is_a("MXFunction"):
        return _Size(inf, 0)
    operations: float = function.n_instructions()
    nodes, products = operations, 0.0
    for k, code in enumerate(map(function.instruction_id, range(function.n_instructions()))):
        if code in OPERATIONS:
            operations += function.instruction_MX(k).nnz() - 1
        elif code == ca.OP_CALL:
            size = _call_size(function.instruction_MX(k).which_function(), known)
            operations, nodes, products = operations + size.operations, nodes + size.nodes, products + size.products
        elif code == ca.OP_MTIMES:
            node = function.instruction_MX(k)
            left, right = node.dep(1), node.dep(2)
            count = 2 * left.nnz() * right.nnz() / max(1, left.size2())
            operations, products = operations + count, products + count
        elif code in _KEPT_WHOLE:
            operations = inf
        if operations > MODEL_LIMIT:
            return _Size(inf, 0)
    return _Size(operations, nodes, products)


def _has_own_derivatives(function: ca.Function) -> bool:
    """Whether its author said how to differentiate it. Expanding would use the arithmetic's derivatives."""
    try:
        if not all([*function.is_diff_in(), *function.is_diff_out()]) or _has_given_derivatives(function):
            return True
        return function.forward(1).class_name() != function.class_name()  # differences, by enable_fd
    except RuntimeError:
        return True


def _has_given_derivatives(function: ca.Function) -> bool:
    """The cache holds those of `custom_jacobian` and `cache`, but also any that CasADi has made for another solver."""
    pattern = re.compile(rf"(jac|fwd|adj)(\d*)_{function.name()}")
    cached = [(match, entry) for name, entry in function.cache().items() if (match := pattern.fullmatch(name))]
    if not cached:
        return False
    clone = ca.Function.deserialize(function.serialize())
    if clone.cache():  # only a custom_jacobian is copied
        return True
    for match, entry in cached:
        made = (
            clone.jacobian()
            if match[1] == "jac"
            else (clone.forward if match[1] == "fwd" else clone.reverse)(int(match[2]))
        )
        if made.str(True) != entry.str(True):
            return True
    return False
