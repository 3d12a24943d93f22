"""Derivatives by the parameters from central differences, each with a step that has been checked.

A parameter's size is the first guess of the scale on which it acts. That fails for an offset that happens to be near
zero, or for a date. So a second, shorter step measures the error, and other steps are tried until that is small.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..model.arrays import Vector
from ..model.derivatives.sampling import DOUBLE
from ..model.functions import Functions
from ..model.problem import Problem
from ..model.residuals.functions import summed
from .active import ActiveSystem

# The check takes this share of the step.
SHORTER = 0.3
# Steps are tried this factor apart: so many shorter ones, and longer ones up to a share of max(1, |p|).
LADDER, MOST_SHORTER, LONGEST = 100.0, 4, 0.1
# A step is good if its error is this many times what the best one would leave in a function of unit curvature.
GOOD = 1e3
# A derivative with a larger relative error than this is in doubt, unless the error is negligible in the engine's units.
DOUBTFUL, NEGLIGIBLE = 1e-3, 1e-6


class Quotient(NamedTuple):
    """The slopes of f, ∇L and c by one parameter, and the errors of truncation and of rounding in each."""

    slopes: Vector
    truncation: Vector
    rounding: Vector


class ParameterDifferences:
    def __init__(self, problem: Problem, system: ActiveSystem) -> None:
        problem = summed(problem)
        self._problem, self._x, self._y = problem, system.x, system.y
        self._functions, self._centre = Functions(problem, system.x), np.array(problem.parameters, dtype=float)
        # Only what enters the linearized conditions is judged, and each entry in the engine's units.
        self._weights = np.r_[system.objective_scale, system.scale * system.unknown]
        self._values = self._terms(self._centre)
        self._precision = self._functions.derivative_precision()
        precisions = np.repeat([DOUBLE, self._precision, DOUBLE], [1, system.x.size, system.y.size])
        self._noise = precisions * system.term_sizes
        self._noise[1 : 1 + system.x.size] += self._functions.derivative_rounding(system.y)

    def table(self) -> tuple[Vector, list[int]]:
        """A column of slopes for each parameter, and the parameters whose columns are in doubt."""
        table, doubtful = np.zeros((self._values.size, self._centre.size)), []
        for k in range(self._centre.size):
            table[:, k], trusted = self._column(k)
            if not trusted:
                doubtful.append(k)
        # Differences say nothing of a fixed variable, and an inactive row may be undefined.
        unused = self._weights == 0
        table[unused] = np.nan_to_num(table[unused])
        return table, doubtful

    def _column(self, k: int) -> tuple[Vector, bool]:
        good, tried = GOOD * self._precision ** (2 / 3), []
        for quotient in self._quotients(k):
            tried.append(quotient)
            if all(min(self._error(q, part)[0] for q in tried) <= min(good, DOUBTFUL) for part in _PARTS):
                break
        slopes, trusted = np.empty(self._values.size), True
        for part in _PARTS:
            relative, absolute = np.transpose([self._error(quotient, part) for quotient in tried])
            # Where no step finds a digit, the derivative may be zero.
            best = relative.argmin() if relative.min() < LONGEST else absolute.argmin()
            slopes[part] = tried[best].slopes[part]
            negligible = absolute[best] * max(1.0, abs(self._centre.flat[k])) <= max(NEGLIGIBLE, good)
            trusted &= relative[best] <= DOUBTFUL or negligible
        return slopes, trusted

    def _quotients(self, k: int) -> Iterator[Quotient]:
        """From the parameter's own step, first in the direction that lessens the larger kind of error."""
        size = abs(self._centre.flat[k])
        step = self._precision ** (1 / 3) * max(size or 1.0, DOUBLE**2)
        yield (first := self._quotient(k, step))
        shorter = step / LADDER ** np.arange(1, MOST_SHORTER + 1)
        longer = step * LADDER ** np.arange(1, np.log(LONGEST * max(1.0, size) / step) / np.log(LADDER))
        steps = (
            [*longer, *shorter] if self._norm(first.rounding) >= self._norm(first.truncation) else [*shorter, *longer]
        )
        yield from (self._quotient(k, step) for step in steps if SHORTER * step > 2 * DOUBLE * size)

    def _quotient(self, k: int, step: float) -> Quotient:
        (slopes, bend), (check, less_bend) = self._slopes(k, step), self._slopes(k, SHORTER * step)
        with np.errstate(invalid="ignore"):
            # The slopes to either side differ in proportion to the step, unless there is a kink.
            return Quotient(slopes, abs(slopes - check) + abs(less_bend - SHORTER * bend), self._noise / step)

    def _slopes(self, k: int, step: float) -> tuple[Vector, Vector]:
        """The mean of the slopes to either side, and half their difference."""
        sides = []
        with np.errstate(all="ignore"):
            for move in (step, -step):
                moved = self._centre.copy()
                moved.flat[k] += move
                try:
                    sides.append((self._terms(moved) - self._values) / (moved.flat[k] - self._centre.flat[k]))
                except (ArithmeticError, ValueError):  # the step has left the model's domain
                    sides.append(np.full(self._values.size, np.nan))
            return (sides[0] + sides[1]) / 2, (sides[0] - sides[1]) / 2

    def _terms(self, parameters: Vector) -> Vector:
        functions, x = self._functions, self._x
        functions.reset(self._problem._replaced({"parameters": parameters if parameters.ndim else float(parameters)}))
        rows = functions.constraints(x.copy()).copy() if functions.m else ()
        return np.r_[functions.objective(x.copy()), functions.lagrangian_gradient(x, self._y, 1.0), rows]

    def _error(self, quotient: Quotient, part: slice) -> tuple[float, float]:
        """Relative and absolute. The objective's slope is often zero, so it is also held against the others."""
        error = self._norm(quotient.truncation + quotient.rounding, part)
        size = self._norm(quotient.slopes, slice(part.start, None))
        return (error / size if 0 < size < np.inf else np.inf), error

    def _norm(self, values: Vector, part: slice = slice(None)) -> float:
        weights = self._weights[part]
        largest = abs(weights[weights > 0] * values[part][weights > 0]).max(initial=0.0)
        return float(largest) if np.isfinite(largest) else np.inf


# The objective, and the rest, may each have a step of their own.
_PARTS = (slice(0, 1), slice(1, None))
