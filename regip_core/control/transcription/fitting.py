"""The callbacks of a program whose last rows are outputs to be fitted to data."""

from typing import Any

import casadi as ca
import numpy as np

from regip_core import Problem

from ...interfaces.casadi.functions import Functions
from ...interfaces.casadi.options import Settings
from ..records import Observations
from ..statement.values import Array


class Fitted(Functions):
    """The outputs that are `observed` become residuals, with the data and weights of `observations`."""

    observations: Observations

    def __init__(self, model: ca.Function, settings: Settings, observed: np.ndarray) -> None:
        super().__init__(model, settings)
        self._multipliers, self.m = np.zeros(self.m), self.m - observed.size
        rows, cols = self.whole_structure = self.jacobian_structure
        self._observed = np.flatnonzero(observed)
        self._of_rows = np.flatnonzero(rows < self.m)
        self._of_residuals = np.flatnonzero(np.isin(rows, self.m + self._observed))
        self._outputs_of_entries = rows[self._of_residuals] - self.m
        self.jacobian_structure = rows[self._of_rows], cols[self._of_rows]
        self.residual_structure = np.searchsorted(self._observed, self._outputs_of_entries), cols[self._of_residuals]

    def problem(self, **keywords: Any) -> Problem:
        if self._observed.size:
            keywords.update(
                residuals=self.residuals,
                residual_jacobian=self.residual_jacobian,
                residual_structure=self.residual_structure,
            )
        return super().problem(**keywords)

    def rows_and_outputs(self, x: Array) -> Array:
        return super().constraints(x)

    def whole_jacobian(self, x: Array) -> Array:
        return super().jacobian(x)

    def constraints(self, x: Array) -> Array:
        return super().constraints(x)[: self.m]

    def jacobian(self, x: Array) -> Array:
        return super().jacobian(x)[self._of_rows]

    def residuals(self, x: Array) -> Array:
        data, weights = self.observations
        return (weights * (super().constraints(x)[self.m :] - data))[self._observed]

    def residual_jacobian(self, x: Array) -> Array:
        return self.observations.weights[self._outputs_of_entries] * super().jacobian(x)[self._of_residuals]

    def hessian(self, x: Array, y: Array, sigma: float) -> Array:
        self._multipliers[: self.m] = y
        return super().hessian(x, self._multipliers, sigma)
