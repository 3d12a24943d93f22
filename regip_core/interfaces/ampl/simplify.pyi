from .graph import Graph
from .tape import Tape

def simplify(graph: Graph, rows: int) -> Tape: ...
