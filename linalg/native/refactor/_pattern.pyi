from linalg._matrix import SymmetricMatrix
from linalg.backend import Indices, Vector

class FactorPattern:
    scheduled: int
    updates: int
    def __init__(self, matrix: SymmetricMatrix, sequence: Indices, widths: Indices, longest: int) -> None: ...
    def forest(self) -> tuple[Indices, Vector]: ...
