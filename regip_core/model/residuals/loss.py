"""The losses of SciPy's `least_squares`. With the scale C, a residual r costs `C² loss(z) / 2` for `z = (r / C)²`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import arrays
from ..arrays import Vector


def _huber(z: Vector) -> Any:
    outside = np.maximum(z, 1.0)
    return np.where(z <= 1, z, 2 * np.sqrt(outside) - 1), outside**-0.5, -0.5 * outside**-1.5 * (z > 1)


# Each gives its value and two derivatives.
LOSSES: dict[str, Callable[[Vector], Any] | None] = {
    "linear": None,
    "soft_l1": lambda z: (2 * z / (np.sqrt(1 + z) + 1), (1 + z) ** -0.5, -0.5 * (1 + z) ** -1.5),
    "huber": _huber,
    "cauchy": lambda z: (np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2),
    "arctan": lambda z: (np.arctan(z), 1 / (1 + z * z), -2 * z / (1 + z * z) ** 2),
}


class Misfit(NamedTuple):
    """The residuals and their cost. By each, the cost has the slope `weights · residuals` and a `curvature`."""

    residuals: Vector
    cost: float
    weights: Vector
    curvatures: Vector

    @property
    def forces(self) -> Vector:
        return self.weights * self.residuals


@np.errstate(all="ignore")
def weigh(residuals: Vector, loss: Any, scale: float) -> Misfit:
    function = loss if callable(loss) else LOSSES[loss]
    if function is None or not np.isfinite(residuals).all():  # a bounded loss would hide an infinite residual
        ones = np.ones(residuals.size)
        return Misfit(residuals, 0.5 * float(residuals @ residuals), ones, ones)
    z = (residuals / scale) ** 2
    table = arrays.real_array(function(z.copy()), "the value of loss")
    if table.shape != (3, z.size):
        raise ValueError(f"the value of loss must have shape {(3, z.size)}, not {table.shape}")
    values, first, second = table
    return Misfit(residuals, 0.5 * scale * scale * float(values.sum()), first, first + 2 * second * z)
