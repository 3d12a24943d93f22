from typing import Self, final

from .tape import Tape

@final
class Graph:
    def __new__(cls, variables: int) -> Self: ...

def simplify(graph: Graph, rows: int) -> Tape: ...
