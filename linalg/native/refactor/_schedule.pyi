from collections.abc import Callable

from linalg._matrix import SymmetricMatrix
from linalg.backend import Indices
from linalg.native.refactor._pattern import FactorPattern

class Schedule:
    matrix: SymmetricMatrix
    schur: SymmetricMatrix
    primal: int
    schur_primal: int
    scheduled: int
    cells: int
    updates: int
    unknowns: Indices
    schur_order: Indices
    lots: int
    def __init__(
        self,
        pattern: FactorPattern,
        primal: int,
        poll: Callable[[], None],
        owners: Indices | None = None,
        lots: int = 0,
    ) -> None: ...
