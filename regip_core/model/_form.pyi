from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arrays import Indices, Vector

NOTHING: float

class Scaling:
    objective: float
    factors: Vector
    def __init__(self, objective: float, factors: Vector) -> None: ...

class Form:
    n: int
    m: int
    size: int
    bounds: int
    fixed: int
    objective_scale: float
    scaling: Scaling
    lower: Vector
    upper: Vector
    scale: Vector
    unit: Vector
    origin: Vector
    kind: NDArray[np.int8]
    index: Indices
    sign: Vector
    rows: Indices
    cols: Indices
    def __init__(self, n: int, lower: Vector, upper: Vector) -> None: ...
    def set_pattern(self, rows: Indices, cols: Indices) -> None: ...
    def move_limits(self, lower: Vector, upper: Vector) -> bool: ...
    def set_scaling(self, scaling: Scaling) -> None: ...

class Point:
    form: Form
    scaling: Scaling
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
    parts: Any
    primal_error: float
    dual_error: float
    complementarity_error: float
    user_error: float
    violation: float
    error: float
    gradient_norm: float
    magnitude: float
    distance: float
    squared_violation: float
    def __init__(self, form: Form) -> None: ...
    def clear(self) -> None: ...
    def copy(self, other: Point) -> None: ...
    def clone(self) -> Point: ...
    def swap(self, other: Point) -> None: ...
    def store_values(self, objective: float, constraints: Vector) -> bool: ...
    def store_gradient(self, gradient: Vector) -> bool: ...
    def store_jacobian(self, values: Vector) -> bool: ...
    def user_x(self) -> Vector: ...
    def set_user_x(self, values: Vector) -> None: ...
    def user_gradient(self) -> Vector: ...
    def user_jacobian(self) -> Vector: ...
    def row_weights(self) -> Vector: ...
    def user_multipliers(self) -> tuple[Vector, Vector]: ...
