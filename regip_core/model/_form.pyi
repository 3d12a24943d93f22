from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from .arrays import Indices, Vector

class Form:
    n: int
    m: int
    size: int
    bounds: int
    objective_scale: float
    variables_scaled: bool
    lower: Vector
    upper: Vector
    scale: Vector
    kind: NDArray[np.int8]
    index: Indices
    sign: Vector
    rows: Indices
    cols: Indices
    def __init__(self, n: int, lower: Vector, upper: Vector) -> None: ...
    def set_pattern(self, rows: Indices, cols: Indices) -> None: ...
    def move_limits(self, lower: Vector, upper: Vector) -> bool: ...
    def rescale(self, objective_scale: float, scale: Vector, points: Iterable[Point]) -> None: ...

class Point:
    form: Form
    w: Vector
    y: Vector
    c: Vector
    gradient: Vector
    jty: Vector
    gap: Vector
    z: Vector
    jacobian: Vector
    objective: float
    barrier: float
    primal_error: float
    dual_error: float
    complementarity_error: float
    error: float
    gradient_norm: float
    x_norm: float
    def __init__(self, form: Form) -> None: ...
    def clear(self) -> None: ...
    def copy(self, other: Point) -> None: ...
    def swap(self, other: Point) -> None: ...
    def store_values(self, objective: float, constraints: Vector) -> bool: ...
    def store_gradient(self, gradient: Vector) -> bool: ...
    def store_jacobian(self, values: Vector) -> bool: ...
    def row_norms(self) -> Vector: ...
    def user_x(self) -> Vector: ...
    def row_weights(self) -> Vector: ...
    def user_multipliers(self) -> tuple[Vector, Vector]: ...
    def measure(self, strict: bool = False) -> float: ...
