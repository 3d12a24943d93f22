"""Columns of the inverse of the information matrix along the active limits, one solve each.

That matrix is `RᵀR` for a fit, and the Hessian of an objective. A diagonal D, a little above its errors, keeps it
solvable. The share of a variance that is owed to D then shows whether the data determine that variable.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..method.kkt.system import USELESS, NewtonSystem
from ..model._form import Point
from ..model.arrays import Vector, scattered
from ..model.derivatives.sampling import DOUBLE
from ..model.model import NO_HESSIAN
from ..model.problem import Problem
from ..model.residuals.model import FitModel
from ..model.units._fit import diagonal_of
from .covariance import Covariance
from .reduced import RHO, ReducedSystem

# D is this many times the errors, and grows by this factor until the matrix can be factored.
MARGIN = 100.0
# The relative error of a Hessian from differences, over that margin.
DIFFERENCED = 1e-9
# A variable is undetermined if this share of its variance is owed to D. A smaller share is corrected for.
OWED = 0.1
# A variable belongs to a combination if it makes this share of the largest move.
MEMBER = 1e-3
# Dependent rows and flat directions are counted up to this number.
MOST_COUNTED = 100


class Information:
    """`floor` is D, in the user's units. `variance` and `degrees_of_freedom` are those of the residuals."""

    def __init__(self, kkt: NewtonSystem, point: Point, is_absolute: bool) -> None:
        model, form, self.n = kkt.model, point.form, point.form.n
        self.problem, self.x = model.functions.problem, point.user_x()
        fit = model if isinstance(model, FitModel) else None
        hessian, squares, self.floor = NO_HESSIAN, None, np.zeros(self.n)
        if self.problem.objective is not None:
            hessian = fit.own_hessian(point) if fit else model.true_hessian(point)
            self.floor += _floor_of_hessian(self.problem, point, diagonal_of(self.n, *hessian), fit is None)
        if fit:
            # Huber (1981), section 7.6: with a robust loss, every residual counts by the loss's mean curvature.
            bend = max(float(point.parts.misfit.curvatures.mean()), DOUBLE)
            squares = fit.squares_for(point, np.full(point.parts.misfit.residuals.size, bend))
            self.floor += bend * fit.floor(point, MARGIN)
        index = np.arange(self.n, dtype=np.int32)
        rows, cols = np.r_[hessian[0], index], np.r_[hessian[1], index]

        def floored() -> Any:
            return rows, cols, np.r_[hessian[2], form.objective_scale * self.floor]

        self.system = ReducedSystem(kkt, point, floored(), squares)
        while not (self.system.factor(floored(), False) and self._is_solvable()) and np.isfinite(self.floor).all():
            self.floor = MARGIN * self.floor
        self.variance, self.degrees_of_freedom = 1.0, np.inf
        if fit and not is_absolute:
            forces = point.parts.misfit.forces
            self.degrees_of_freedom = left = forces.size - self._determined()
            self.variance = float(forces @ forces) / left / bend if left > 0 else np.nan

    def _is_solvable(self) -> bool:
        self.column(np.sqrt(self.floor) * scattered(self.n))
        return self.system.error <= USELESS

    def column(self, force: Vector) -> Vector:
        right = np.zeros(self.system.unknown.size)
        right[: self.n] = force
        return self.system.solve(right)[: self.n]

    def _determined(self) -> int:
        """How many directions the active limits leave free, and the data determine."""
        system, n, roots = self.system, self.n, np.sqrt(self.floor)
        rows = int(system.held[n:].sum())
        if rows:
            rows -= _rank(lambda y: -RHO * system.solve_scaled(np.r_[np.zeros(n), y])[n:], system.held.size - n)
        return n - int(system.held[:n].sum()) - rows - _rank(lambda v: roots * self.column(roots * v), n)

    def covariance(self, variables: NDArray[np.intp]) -> Covariance:
        size, roots = variables.size, np.sqrt(self.floor)
        matrix, undetermined, is_named = np.zeros((size, size)), np.zeros(size, bool), np.zeros(self.n, bool)
        combinations = []
        for k, j in enumerate(variables):
            if self.system.held[j]:
                continue
            column = self.column(np.eye(1, self.n, j)[0])
            owed = self.column(self.floor * column)
            matrix[k] = (column + owed)[variables]
            # Where the rows alone fix a variable, what rho lets through is all of its variance.
            undetermined[k] = owed[j] > OWED * abs(column[j]) and owed[j] * self.floor[j] > DOUBLE
            if undetermined[k] and not is_named[j]:
                members = np.flatnonzero(abs(roots * owed) >= MEMBER * abs(roots * owed).max())
                combinations.append(tuple(map(self._name, np.union1d(members, j))))
                is_named[members] = True
        matrix = (matrix + matrix.T) / 2 * self.variance
        np.fill_diagonal(matrix, np.maximum(matrix.diagonal(), 0.0))
        matrix[undetermined] = matrix[:, undetermined] = np.nan
        names, held = tuple(map(self._name, variables)), self.system.held[variables]
        noise = self.variance, self.degrees_of_freedom
        return Covariance(variables, names, self.x[variables], matrix, held, undetermined, tuple(combinations), *noise)

    def _name(self, j: int) -> str:
        return f"x[{j}]" if self.problem.variable_names is None else self.problem.variable_names[j]


def _floor_of_hessian(problem: Problem, point: Point, diagonal: Vector, is_alone: bool) -> Vector:
    """The errors of the Hessian, and those that the solution's own leave in it."""
    form, n = point.form, point.form.n
    scaled = abs(np.nan_to_num(diagonal, posinf=0.0, neginf=0.0)) * form.unit[:n] ** 2
    errors = (DIFFERENCED if problem.hessian is None else DOUBLE) * scaled
    if is_alone:
        errors = np.where(scaled > 0, errors, DOUBLE * (scaled.max() or 1.0))
    return MARGIN * errors * form.scale[:n] ** 2 / form.objective_scale


def _rank(project: Callable[[Vector], Vector], size: int) -> int:
    """Of a symmetric map that is nearly a projection, by power iterations."""
    basis = np.zeros((0, size))
    for seed in range(min(size, MOST_COUNTED)):
        unit = scattered(size, seed)
        for least in np.sqrt(DOUBLE), 0.0, 0.5:
            image = project(unit - (basis @ unit) @ basis)
            image -= (basis @ image) @ basis
            if not (length := np.linalg.norm(image)) > least:
                return len(basis)
            unit = image / length
        basis = np.vstack((basis, unit))
    return len(basis)


def chosen(problem: Problem, variables: Any, argument: str) -> NDArray[np.intp]:
    """The places of variables that are given by place or by name."""
    n, names = problem.x0.size, problem.variable_names or ()
    if variables is None or isinstance(variables, slice):
        return np.arange(n)[variables or slice(None)]
    places = []
    for each in [variables] if isinstance(variables, str) or not np.iterable(variables) else variables:
        if isinstance(each, str) and each in names:
            places.append(names.index(each))
        elif isinstance(each, int | np.integer) and not isinstance(each, bool) and -n <= each < n:
            places.append(int(each) % n)
        else:
            raise ValueError(f"{argument} holds {each!r}, which is neither in variable_names nor an index below {n}")
    return np.array(places, np.intp)
