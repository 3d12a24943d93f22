from linalg.backend import Indices
from linalg.matrix import SymmetricMatrix

class Outline:
    taped: int
    updates: int
    def __init__(self, matrix: SymmetricMatrix, sequence: Indices, widths: Indices, longest: int) -> None: ...
