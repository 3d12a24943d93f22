"""The callbacks of a program whose last rows are no constraints, but outputs to be fitted to data."""

from typing import Any

import casadi as ca
import numpy as np

from regip_core import Problem

from ...interfaces.casadi.functions import Functions
from ...interfaces.casadi.options import Settings
from ..records import Observations
from ..statement.values import Array


class Measured(Functions):
    """It keeps the last `outputs` rows from the solver."""

    def __init__(self, model: ca.Function, settings: Settings, outputs: int) -> None:
        super().__init__(model, settings)
        self._multipliers, self.m = np.zeros(self.m), self.m - outputs
        rows, cols = self.whole_structure = self.jacobian_structure
        self._of_rows = np.flatnonzero(rows < self.m)
        self.jacobian_structure = rows[self._of_rows], cols[self._of_rows]

    rows_and_outputs, whole_jacobian = Functions.constraints, Functions.jacobian

    def constraints(self, x: Array) -> Array:
        return self.rows_and_outputs(x)[: self.m]

    def jacobian(self, x: Array) -> Array:
        return self.whole_jacobian(x).take(self._of_rows)

    def hessian(self, x: Array, y: Array, sigma: float) -> Array:
        self._multipliers[: self.m] = y
        return super().hessian(x, self._multipliers, sigma)


class Fitted(Measured):
    """The outputs that are `observed` become the solver's residuals, with the data and weights of `observations`."""

    def __init__(
        self, model: ca.Function, settings: Settings, observed: np.ndarray, observations: Observations
    ) -> None:
        super().__init__(model, settings, observed.size)
        (rows, cols), self._observed, self.observations = self.whole_structure, np.flatnonzero(observed), observations
        self._of_residuals = np.flatnonzero(np.isin(rows, self.m + self._observed))
        self._outputs_of_entries = rows[self._of_residuals] - self.m
        self._structure = np.searchsorted(self._observed, self._outputs_of_entries), cols[self._of_residuals]

    def problem(self, **keywords: Any) -> Problem:
        return super().problem(
            residuals=self.residuals, residual_jacobian=self._slopes, residual_structure=self._structure, **keywords
        )

    def residuals(self, x: Array) -> Array:
        (data, weights), observed = self.observations, self._observed
        return weights[observed] * (self.rows_and_outputs(x)[self.m + observed] - data[observed])

    def _slopes(self, x: Array) -> Array:
        return self.observations.weights[self._outputs_of_entries] * self.whole_jacobian(x)[self._of_residuals]


def with_misfits(model: ca.Function, outputs: int) -> ca.Function:
    """The model with the outputs' squared misfits in its cost. Their data and weights are its last parameters."""
    (x, p), data, weights = model.mx_in(), ca.MX.sym("data", outputs), ca.MX.sym("weights", outputs)
    cost, rows = model(x, p)
    misfits = ca.if_else(weights > 0, weights * (rows[-outputs:] - data), 0)
    return ca.Function("fit", [x, ca.vertcat(p, data, weights)], [cost + ca.sumsqr(misfits) / 2, rows])
