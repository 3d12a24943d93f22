from .graph import Graph
from .scanner import Scanner

class ExpressionReader:
    def __init__(self, scanner: Scanner, graph: Graph, defined_variables: int) -> None: ...
