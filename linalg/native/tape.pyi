from collections.abc import Callable

from linalg.backend import Indices
from linalg.matrix import SymmetricMatrix
from linalg.native.outline import Outline

class Tape:
    matrix: SymmetricMatrix
    core: SymmetricMatrix
    primal: int
    core_primal: int
    taped: int
    cells: int
    updates: int
    unknowns: Indices
    core_order: Indices
    def __init__(self, outline: Outline, primal: int, poll: Callable[[], None]) -> None: ...
