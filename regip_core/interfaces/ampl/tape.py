"""The flat form in which a model's functions are kept."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Tape(NamedTuple):
    """All functions of a model as one graph, in which a node comes after its operands.

    The first `variables` nodes are the variables, and the next is the number 1. Node k applies `ops[k]` to
    `operands[starts[k]:starts[k + 1]]`; a sum multiplies them by their `weights`, so a constant is a sum of one term.
    The last `rows + 1` nodes are sums: the rows, and then the objective.
    """

    variables: int
    rows: int
    ops: NDArray[np.int32]
    starts: NDArray[np.int32]
    operands: NDArray[np.int32]
    weights: NDArray[np.float64]
