"""The user's residuals and their Jacobian: called, checked, and differenced where need be, in the user's units."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .. import arrays
from ..arrays import Indices, Vector
from ..derivatives.differences import Differences
from ..derivatives.sampling import DOUBLE, Sampler
from ..functions import GRADIENT, OBJECTIVE, Functions
from ..matrices import MatrixReader
from ..problem import Problem
from ._products import product, scaled
from .loss import Misfit, weigh


class Jacobian(NamedTuple):
    """Triplets of the residuals' Jacobian R, which are zero for fixed variables. Differences have `errors`."""

    shape: tuple[int, int]
    rows: Indices
    cols: Indices
    values: Vector
    errors: Vector | None = None

    def times(self, move: Vector, power: int = 0) -> Vector:
        """With a `power`, the entries' magnitudes to that power take their place."""
        return product(self.rows, self.cols, self.values, move, self.shape, power)

    def transposed_times(self, forces: Vector, power: int = 0) -> Vector:
        return product(self.cols, self.rows, self.values, forces, (self.shape[1], self.shape[0]), power)

    def errors_times(self, forces: Vector, power: int) -> Vector:
        """As `transposed_times`, for the errors."""
        return (
            np.zeros(self.shape[1])
            if self.errors is None
            else self._replace(values=self.errors).transposed_times(forces, power)
        )

    def scaled(self, of_rows: Vector, of_variables: Vector) -> Vector:
        return scaled(self.rows, self.cols, self.values, of_rows, of_variables, self.shape)

    def sparse(self) -> Any:
        from scipy.sparse import csr_array

        return csr_array((self.values, (self.rows, self.cols)), self.shape)


class Residuals:
    """The first call tells their `count`. Calls are counted with those of the objective and its gradient."""

    count: int | None = None
    differences: Differences | None = None

    def __init__(self, functions: Functions) -> None:
        self.functions = functions

    def misfit(self, x: Vector) -> Misfit:
        problem = self.functions.problem
        return weigh(self.values(x), problem.loss, problem.loss_scale)

    def values(self, x: Vector) -> Vector:
        value = self.functions.call(OBJECTIVE, self.functions.problem.residuals, (x,))
        values = arrays.vector(value, self.count, "the value of residuals")
        if self.count is None:
            self._prepare(values.size)
        return values

    def _prepare(self, count: int) -> None:
        problem, shape = self.functions.problem, (count, self.functions.n)
        if not count:
            raise ValueError("the value of residuals is empty")
        if problem.residual_structure is not None:
            arrays.check_structure(problem.residual_structure, shape, "residual_structure")
        self.count, self.shape = count, shape
        self._reader = MatrixReader("residual_jacobian", shape, problem.residual_structure)
        if problem.residual_jacobian is None:
            sampler = Sampler(self._at, shape, problem.residual_structure)
            # Slopes that are kept also keep their errors, which grow with the start's misfit and would damp the steps.
            self.differences = Differences(sampler, problem._differencing, False, may_keep=False)
            self.clear()

    def _at(self, points: Iterable[Vector]) -> Iterator[Vector]:
        at_once = self.functions.problem._differencing.objectives
        if at_once is None:
            return map(self.values, points)
        values = self.functions.call(OBJECTIVE, lambda: list(at_once(list(points))), ())
        self.functions.counts[OBJECTIVE] += len(values) - 1
        return (arrays.vector(value, self.count, "the value of residuals") for value in values)

    def clear(self) -> None:
        """Empty the cache, and take the present bounds."""
        if self.differences is not None:
            self.differences.sampler.reset(self.functions.problem.lower, self.functions.problem.upper)

    def jacobian(self, x: Vector) -> Jacobian:
        """The user's own, or else plain central differences. A run takes cheaper ones."""
        if self.differences is None:
            value = self.functions.call(GRADIENT, self.functions.problem.residual_jacobian, (x,))
            values = self._reader.read(value).copy()
            return Jacobian(self.shape, self._reader.rows, self._reader.cols, values)
        (sampler := self.differences.sampler).survey(x, self.functions.sizes(x))
        found = sampler.parabolas(x, next(sampler.at([x])), DOUBLE ** (1 / 3) * self.functions.sizes(x))
        return Jacobian(self.shape, sampler.rows, sampler.cols, found.slopes)


def summed(problem: Problem) -> Problem:
    """The same problem with the residuals' cost inside its objective, and no Hessian."""
    if problem.residuals is None:
        return problem
    functions = Functions(problem, np.clip(problem.x0, problem.lower, problem.upper))
    residuals = Residuals(functions)

    def objective(x: Vector, *parameters: Any) -> float:
        functions.problem = problem._replaced({"parameters": parameters[0]} if parameters else {})
        return residuals.misfit(x.copy()).cost + functions.objective(x)

    def gradient(x: Vector, *parameters: Any) -> Vector:
        functions.problem = problem._replaced({"parameters": parameters[0]} if parameters else {})
        forces = residuals.misfit(x.copy()).forces
        return residuals.jacobian(x.copy()).transposed_times(forces) + functions.gradient(x)

    is_given = problem.residual_jacobian is not None and GRADIENT not in functions.differences
    return problem._replaced(
        {"residuals": None, "objective": objective, "gradient": gradient if is_given else None, "hessian": None}
    )
