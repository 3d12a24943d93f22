from typing import Self, final

import numpy as np
from numpy.typing import NDArray

from ._graph import Graph
from .header import Header

@final
class Segments:
    graph: Graph
    start: tuple[NDArray[np.int32], NDArray[np.float64]] | None
    duals: tuple[NDArray[np.int32], NDArray[np.float64]] | None
    bounds: NDArray[np.float64]
    row_bounds: NDArray[np.float64]
    suffixes: dict[tuple[str, str], tuple[NDArray[np.int32], NDArray[np.float64]]]
    complements: list[tuple[int, int, int]]
    calls: list[tuple[str, tuple[bytes | None, ...]]]
    maximize: bool
    def __new__(cls, data: bytes, header: Header) -> Self: ...
