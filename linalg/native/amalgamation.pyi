from linalg.backend import Indices, Vector
from linalg.native.elimination import EliminationTree

def amalgamate(tree: EliminationTree) -> tuple[Indices, Indices, Indices, Vector]: ...
