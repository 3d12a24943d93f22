"""The user's callbacks: called, counted, timed and checked for shape. Everything here is in the user's units."""

from collections.abc import Iterable, Iterator
from time import perf_counter
from typing import Any

import numpy as np

from . import arrays
from ._checks import is_vector
from .arrays import Vector
from .derivatives.differences import Differences
from .derivatives.sampling import DOUBLE, Sampler
from .matrices import HessianReader, MatrixReader
from .problem import PartialJacobian, Problem

OBJECTIVE, GRADIENT, CONSTRAINTS, JACOBIAN, HESSIAN = KINDS = range(5)


class OutOfTime(Exception):
    """The deadline passed before a callback was to be called."""


class Functions:
    """Each method hands its arguments to the user as they are, and may return the user's own array.

    A first derivative that is left out has its `differences`, which serve a run and learn from it. `gradient` and
    `jacobian` serve any other point, with plain central differences.
    """

    def __init__(self, problem: Problem, x: Vector) -> None:
        """`x` is a point within the bounds, at which the rows are counted if their limits do not tell."""
        self.differences: dict[int, Differences] = {}
        self._rounding: dict[int, Vector] = {}
        self._first_rows: tuple[Vector, Vector] | None = None
        self.reset(problem)
        self.n, self.m = x.size, problem.constraint_lower.size
        if not problem.constraint_lower.ndim:
            value = self.call(CONSTRAINTS, problem.constraints, (x.copy(),))
            self._first_rows = x.copy(), arrays.vector(value, None, "the value of constraints")
            self.m = self._first_rows[1].size
            problem._check_rows(self.m)
        structure = problem.jacobian_structure
        if problem.gradient is None and problem.objective is not None:
            self._add_differences(GRADIENT, Sampler(self._objectives, (1, self.n), None))
        if self.m and (problem.jacobian is None or isinstance(problem.jacobian, PartialJacobian)):
            self._add_differences(JACOBIAN, sampler := Sampler(self._rows, (self.m, self.n), structure))
            structure = sampler.rows, sampler.cols
        self.jacobian_reader = MatrixReader("jacobian", (self.m, self.n), structure)
        self.hessian_reader = HessianReader("hessian", (self.n, self.n), problem.hessian_structure)

    def _add_differences(self, kind: int, sampler: Sampler) -> None:
        sampler.reset(self.problem.lower, self.problem.upper)
        self.differences[kind] = Differences(sampler, self.problem._differencing, kind == GRADIENT)

    def reset(self, problem: Problem) -> None:
        """Begin a run, perhaps with new parameters."""
        self.problem = problem
        self.counts = [0] * len(KINDS)
        self.seconds = 0.0
        self.deadline = np.inf
        self._first_rows = None
        for each in self.differences.values():
            each.sampler.reset(problem.lower, problem.upper)

    def call(self, kind: int, function: Any, arguments: tuple[Any, ...]) -> Any:
        parameters = self.problem.parameters
        if parameters is not None:
            arguments += (parameters.copy() if type(parameters) is np.ndarray else parameters,)
        start = perf_counter()
        if start > self.deadline:
            raise OutOfTime
        self.counts[kind] += 1
        value = function(*arguments)
        self.seconds += perf_counter() - start
        return value

    def objective(self, x: Vector) -> float:
        if self.problem.objective is None:
            return 0.0
        value = self.call(OBJECTIVE, self.problem.objective, (x,))
        return value if isinstance(value, float) else _scalar(value)

    def gradient(self, x: Vector) -> Vector:
        if self.problem.gradient is None:
            return np.zeros(self.n) if self.problem.objective is None else self._central(GRADIENT, x)
        value = self.call(GRADIENT, self.problem.gradient, (x,))
        return value if is_vector(value, self.n) else arrays.vector(value, self.n, "the value of gradient")

    def constraints(self, x: Vector) -> Vector:
        if self._first_rows is not None:
            (at, value), self._first_rows = self._first_rows, None
            if np.array_equal(at, x):
                return value
        value = self.call(CONSTRAINTS, self.problem.constraints, (x,))
        return value if is_vector(value, self.m) else arrays.vector(value, self.m, "the value of constraints")

    def jacobian(self, x: Vector) -> Vector:
        if JACOBIAN in self.differences:
            return self.whole_jacobian(x, self._central(JACOBIAN, x))
        return self.jacobian_reader.read(self.call(JACOBIAN, self.problem.jacobian, (x,)))

    def given_jacobian(self, x: Vector) -> Vector:
        return self.jacobian_reader.read(self.call(JACOBIAN, self.problem.jacobian, (x,)))

    def whole_jacobian(self, x: Vector, differenced: Vector) -> Vector:
        """The differenced entries, which come first in the pattern, and any that the user gives."""
        if self.problem.jacobian is None:
            reader, sampler = self.jacobian_reader, self.differences[JACOBIAN].sampler
            reader.rows, reader.cols = sampler.rows, sampler.cols  # a probed pattern grows
            return differenced
        return np.concatenate((differenced, self.given_jacobian(x)[differenced.size :]))

    def hessian(self, x: Vector, y: Vector, sigma: float) -> Vector:
        return self.hessian_reader.read(self.call(HESSIAN, self.problem.hessian, (x, y, sigma)))

    def lagrangian_gradient(self, x: Vector, y: Vector, sigma: float) -> Vector:
        gradient = sigma * self.gradient(x.copy())
        if not self.m:
            return gradient
        values, reader = self.jacobian(x.copy()), self.jacobian_reader
        return gradient + np.bincount(reader.cols, values * y[reader.rows], self.n)

    def _objectives(self, points: Iterable[Vector]) -> Iterator[Vector]:
        at_once = self.problem._differencing.objectives
        if at_once is None:
            return (np.array([self.objective(x)]) for x in points)
        values = self.call(OBJECTIVE, lambda: list(at_once(list(points))), ())
        self.counts[OBJECTIVE] += len(values) - 1
        return (np.array([_scalar(value)]) for value in values)

    def _rows(self, points: Iterable[Vector]) -> Iterator[Vector]:
        jacobian = self.problem.jacobian
        if isinstance(jacobian, PartialJacobian):
            return (self.call(CONSTRAINTS, jacobian.others, (x,)) for x in points)
        return (self.constraints(x).copy() for x in points)

    def _central(self, kind: int, x: Vector) -> Vector:
        (sampler := self.differences[kind].sampler).survey(x, self.sizes(x))
        curvature = self.differences[kind].learnt.curvature
        steps = DOUBLE ** (1 / 3) * self.sizes(x) if curvature is None else curvature.best_steps
        found = sampler.parabolas(x, centre := next(sampler.at([x])), steps)
        self._rounding[kind] = DOUBLE * abs(centre)[sampler.rows] / (2 * found.steps[sampler.cols])
        return found.slopes

    def sizes(self, x: Vector) -> Vector:
        """The variables' typical magnitudes, for differences that have no units of a run to go by."""
        scale = self.problem.variable_scale
        return np.maximum(abs(x), 1.0 if scale is None else 1 / np.nan_to_num(scale, nan=1.0))

    def errors(self, kind: int) -> Vector:
        """Of each entry of the run's latest gradient, or of each differenced entry of its Jacobian."""
        if kind not in self.differences:
            return np.zeros(self.n * (kind == GRADIENT))
        slopes = self.differences[kind].learnt.slopes
        return np.zeros(self.differences[kind].sampler.rows.size) if slopes is None else slopes.errors

    def derivative_precision(self) -> float:
        """The relative accuracy of `gradient` and `jacobian`."""
        return DOUBLE ** (2 / 3) if self.differences else DOUBLE

    def derivative_rounding(self, y: Vector) -> Vector:
        """How far rounding may have moved the latest `lagrangian_gradient`."""
        return self.in_lagrangian(self._rounding, y)

    def in_lagrangian(self, errors: dict[int, Vector], y: Vector) -> Vector:
        """What errors in the differenced entries can add up to in the Lagrangian's gradient."""
        total, weights = np.zeros(self.n), {GRADIENT: np.ones(1), JACOBIAN: abs(y)}
        for kind, entries in errors.items():
            sampler = self.differences[kind].sampler
            total += sampler.by_variable(weights[kind][sampler.rows] * np.where(np.isfinite(entries), entries, 0.0))
        return total


def _scalar(value: Any) -> float:
    array = arrays.real_array(value, "the value of objective")
    if array.size != 1:
        raise ValueError(f"the value of objective must be a scalar, of shape (), not {array.shape}")
    return float(array.item())
