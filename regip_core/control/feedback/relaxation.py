"""The program with its soft limits priced instead of imposed:

    minimize  f(x) + price · Σ weight · s   subject to   lower ≤ v(x) + s⁺ - s⁻ ≤ upper,   s ≥ 0,

where v is a soft variable or row. The penalty is exact: above some price, the solution has the least sum of
violations, and the least cost among such points. It wraps the program's callbacks, so nothing is differentiated twice.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from regip_core import Problem, RegIP

from ..records import Case, Outcome, Start, Units
from ..statement.values import Array
from ..transcription import Transcription


class Relaxation:
    """Its variables are (x, s). Its rows are the program's, and then one for each variable with soft bounds."""

    def __init__(self, transcription: Transcription, options: Mapping[str, Any]) -> None:
        self._transcription, self._functions = transcription, transcription.functions
        n, soft, labels = transcription.n, np.flatnonzero(transcription.soft), np.array(transcription.labels)
        self._n, self._moved = n, soft[soft < n]
        self._sources = np.concatenate([np.arange(n, transcription.outputs), self._moved])  # of the rows
        below, above = (soft[np.isfinite(limit[soft])] for limit in (transcription.lower, transcription.upper))
        self._relieved, self._signs = np.concatenate([below, above]), np.repeat([1.0, -1.0], [below.size, above.size])
        row_of = np.zeros(transcription.size, int)
        row_of[self._sources] = np.arange(self._sources.size)
        self._slack_rows = row_of[self._relieved]
        self._constants = np.concatenate([np.ones(self._moved.size), self._signs])
        self._weights = transcription.weights[self._relieved]
        self._prices, self._with_cost = self._weights, True

        rows, cols = self._functions.jacobian_structure
        problem = Problem(
            np.zeros(n + self._signs.size),
            self._objective,
            gradient=self._gradient,
            constraints=self._constraints,
            constraint_lower=[None] * self._sources.size,
            jacobian=self._jacobian,
            jacobian_structure=(
                np.concatenate([rows, row_of[self._moved], self._slack_rows]),
                np.concatenate([cols, self._moved, n + np.arange(self._signs.size)]),
            ),
            hessian=self._hessian,
            hessian_structure=self._functions.hessian_structure,
            variable_names=[*labels[:n], *(f"violation of {label}" for label in labels[self._relieved])],
            constraint_names=labels[self._sources].tolist(),
        )
        self.solver = RegIP(problem, **options)

    def solve(self, case: Case, start: Start, units: Units, price: float, with_cost: bool = True) -> Outcome:
        """The start and the outcome are in terms of the program itself."""
        n, moved, relieved, signs = self._n, self._moved, self._relieved, self._signs
        lower = np.concatenate([case.lower[:n], np.zeros(signs.size)])
        upper = np.concatenate([case.upper[:n], np.full(signs.size, np.inf)])
        lower[moved], upper[moved] = -np.inf, np.inf
        rows = {"constraint_lower": case.lower[self._sources], "constraint_upper": case.upper[self._sources]}
        self.solver.update(lower=lower, upper=upper, **rows)
        prices = self._prices = price * self._weights
        self._with_cost = with_cost

        x = np.clip(start.x, lower[:n], upper[:n])
        values = self._transcription.evaluate(case, x)[1][relieved]
        slacks = np.fmax(0.0, np.where(signs > 0, case.lower[relieved] - values, values - case.upper[relieved]))
        y = z = None
        if start.multipliers is not None:
            y = start.multipliers[self._sources]
            y[self._slack_rows] = np.clip(y[self._slack_rows], -prices, prices)
            z = np.concatenate([start.multipliers[:n], -prices - signs * y[self._slack_rows]])
            z[moved] = 0.0
        result = self.solver.run(np.concatenate([x, slacks]), y, z)

        m, z = self._functions.m, result.z[:n].copy()
        z[moved] = result.y[m:]
        point = self._transcription.point(result.x[:n], z, result.y[:m])
        return Outcome(
            point, *self._transcription.evaluate(case, point.x), units, result.status, result.message, result
        )

    def _objective(self, w: Array) -> float:
        return self._with_cost * self._functions.objective(w[: self._n]) + float(self._prices @ w[self._n :])

    def _gradient(self, w: Array) -> Array:
        return np.concatenate([self._with_cost * self._functions.gradient(w[: self._n]), self._prices])

    def _constraints(self, w: Array) -> Array:
        rows = np.concatenate([self._functions.constraints(w[: self._n]), w[self._moved]])
        return rows + np.bincount(self._slack_rows, self._signs * w[self._n :], rows.size)

    def _jacobian(self, w: Array) -> Array:
        return np.concatenate([self._functions.jacobian(w[: self._n]), self._constants])

    def _hessian(self, w: Array, y: Array, sigma: float) -> Array:
        return self._functions.hessian(w[: self._n], y[: self._functions.m], self._with_cost * sigma)
