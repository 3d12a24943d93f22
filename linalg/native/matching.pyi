from linalg.backend import Indices, Mask
from linalg.matrix import SymmetricMatrix

def pair_up(matrix: SymmetricMatrix, primal: int, wanted: Mask, share: float) -> tuple[Indices, int, int, int]: ...
