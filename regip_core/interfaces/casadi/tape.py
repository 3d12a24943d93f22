"""Quick evaluation of SX expressions, from the instructions that CasADi compiles them to.

CasADi's interpreter decodes one instruction at a time, and each of its functions starts from nothing. Here equal
subexpressions are merged, a stage keeps its intermediate values for the later ones, and operations of one kind that
do not depend on each other run in one loop. The arithmetic, and its order within each expression, stay CasADi's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ._sweep import Operation, Sweep, width

Indices = NDArray[np.int64]

_OPERATIONS = {getattr(ca, f"OP_{kind.name}"): int(kind) for kind in Operation if hasattr(ca, f"OP_{kind.name}")}
_COMMUTATIVE = (ca.OP_ADD, ca.OP_MUL)
_WIDTHS = np.array([width(kind) for kind in Operation])
_LEAF = -1


class Unsupported(Exception):
    """The function has an instruction that a tape lacks, such as a call."""


@dataclass
class Graph:
    """Nodes in an order of evaluation. The entries of the inputs come first."""

    operation: Indices
    operands: Indices  # four a node; those beyond an operation's width repeat earlier ones
    constants: dict[int, float]
    results: list[Indices]  # the nodes of each output


class Tape:
    """As `Buffers`, for a function with one output a stage. `run(k)` needs the earlier stages to be up to date."""

    def __init__(self, function: ca.Function) -> None:
        graph = _read(function)
        _fuse_products(graph)
        stage, level = _schedule(graph)
        order = np.lexsort((graph.operation, level, stage))  # the leaves keep their places at the front
        order = order[stage[order] < len(graph.results)]
        place = np.zeros(stage.size, np.int32)
        place[order] = np.arange(order.size)

        work = np.zeros(order.size)
        work[place[list(graph.constants)]] = list(graph.constants.values())
        self.inputs: list[NDArray[np.float64]] = np.split(work, np.cumsum(_input_sizes(function)))[:-1]
        self.outputs = [np.zeros(nodes.size) for nodes in graph.results]
        self._sweeps = []
        for k, output in enumerate(self.outputs):
            nodes = order[stage[order] == k]
            kinds = graph.operation[nodes]
            starts = np.flatnonzero(np.diff(kinds, prepend=_LEAF))
            self._sweeps.append(
                Sweep(
                    work,
                    int(np.count_nonzero(stage < k)),
                    kinds[starts].astype(np.int32),
                    np.diff(starts, append=nodes.size).astype(np.int32),
                    place[graph.operands[nodes][np.arange(4) < _WIDTHS[kinds, None]]],
                    place[graph.results[k]],
                    output,
                )
            )

    def run(self, stage: int) -> None:
        self._sweeps[stage]()


def staged_function(symbols: Sequence[Any], stages: Sequence[Sequence[Any]]) -> ca.Function:
    """The function that `Tape` takes. Without live variables, every value has a register of its own."""
    outputs = [ca.vertcat(*(ca.vec(part.nz[:]) for part in stage)) for stage in stages]
    return ca.Function("stages", symbols, outputs, {"live_variables": False})


def _input_sizes(function: ca.Function) -> list[int]:
    return [function.nnz_in(i) for i in range(function.n_in())]


def _read(function: ca.Function) -> Graph:
    """The instructions of `function`, with each distinct subexpression once."""
    offsets = np.cumsum([0, *_input_sizes(function)]).tolist()
    nodes = [(_LEAF, 0, 0)] * offsets[-1]
    results = [np.zeros(function.nnz_out(i), np.int64) for i in range(function.n_out())]
    constants: dict[int, float] = {}
    known: dict[Any, int] = {}
    registers: list[int] = []
    code_of, inputs_of = function.instruction_id, function.instruction_input
    for k in range(function.n_instructions()):
        code = code_of(k)
        if code in _OPERATIONS:
            operands = inputs_of(k)
            a, b = registers[operands[0]], registers[operands[-1]]
            entry = (_OPERATIONS[code], b, a) if a > b and code in _COMMUTATIVE else (_OPERATIONS[code], a, b)
            node = known.setdefault(entry, len(nodes))
        elif code == ca.OP_CONST:
            value, entry = function.instruction_constant(k), (_LEAF, 0, 0)
            node = known.setdefault(value.hex(), len(nodes))
            constants[node] = value
        elif code == ca.OP_INPUT:
            argument, index = inputs_of(k)
            node = offsets[argument] + index
        elif code == ca.OP_OUTPUT:
            output, index = function.instruction_output(k)
            results[output][index] = registers[inputs_of(k)[0]]
            continue
        else:
            raise Unsupported
        if node == len(nodes):
            nodes.append(entry)
        # Asking for every register's number would take half as long again; they are handed out in order.
        if k % 64 == 0 and function.instruction_output(k)[0] != len(registers):
            raise Unsupported
        registers.append(node)
    table = np.array(nodes, np.int64)
    return Graph(table[:, 0], table[:, [1, 2, 1, 2]], constants, results)


def _fuse_products(graph: Graph) -> None:
    """Move each product that only one sum or difference uses into it. Derivatives consist mostly of these."""
    operation, operands = graph.operation, graph.operands
    used = np.concatenate([operands[operation != _LEAF, :2].ravel(), *graph.results])
    movable = (operation == Operation.MUL) & (np.bincount(used, minlength=operation.size) == 1)
    a, b = operands[:, 0].copy(), operands[:, 1].copy()
    plus, minus, left, right = operation == Operation.ADD, operation == Operation.SUB, movable[a], movable[b]
    for fused, chosen, columns in (
        (Operation.PRODUCT_PLUS_PRODUCT, plus & left & right, (a[a], b[a], a[b], b[b])),
        (Operation.PRODUCT_MINUS_PRODUCT, minus & left & right, (a[a], b[a], a[b], b[b])),
        (Operation.PRODUCT_PLUS, plus & left & ~right, (a[a], b[a], b, b)),
        (Operation.PRODUCT_PLUS, plus & ~left & right, (a[b], b[b], a, a)),
        (Operation.PRODUCT_MINUS, minus & left & ~right, (a[a], b[a], b, b)),
        (Operation.MINUS_PRODUCT, minus & ~left & right, (a[b], b[b], a, a)),
    ):
        operation[chosen], operands[chosen] = fused, np.column_stack(columns)[chosen]


def _schedule(graph: Graph) -> tuple[Indices, Indices]:
    """For each node, the first stage that needs it (past the last if none does) and its depth. Leaves get -1 and 0."""
    inner = np.flatnonzero(graph.operation != _LEAF)
    rows = list(zip(inner.tolist(), graph.operands[inner].tolist(), strict=True))
    first = np.full(graph.operation.size, len(graph.results))
    for k, nodes in reversed(list(enumerate(graph.results))):
        first[nodes] = k
    stage = first.tolist()
    for node, operands in reversed(rows):
        for operand in operands:
            if stage[node] < stage[operand]:
                stage[operand] = stage[node]
    level = [0] * len(stage)
    for node, (a, b, c, d) in rows:
        level[node] = 1 + max(level[a], level[b], level[c], level[d])
    return np.where(graph.operation == _LEAF, -1, stage), np.array(level)
