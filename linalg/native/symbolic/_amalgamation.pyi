from linalg.backend import Indices, Vector
from linalg.native.symbolic._elimination_tree import EliminationTree

def amalgamate(tree: EliminationTree) -> tuple[Indices, Indices, Indices, Vector, Vector]: ...
