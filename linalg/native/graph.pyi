from linalg.backend import Indices
from linalg.matrix import SymmetricMatrix

class Graph:
    size: int
    starts: Indices
    neighbours: Indices
    weights: Indices
    def __init__(self, matrix: SymmetricMatrix, node_of: Indices, size: int) -> None: ...
