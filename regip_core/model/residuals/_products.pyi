from ..arrays import Indices, Vector

def product(
    rows: Indices, cols: Indices, values: Vector, vector: Vector, shape: tuple[int, int], power: int = 0
) -> Vector: ...
def scaled(
    rows: Indices, cols: Indices, values: Vector, left: Vector, right: Vector, shape: tuple[int, int]
) -> Vector: ...
