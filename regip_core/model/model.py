"""The problem as the method sees it: a standard form, and evaluations at its points."""

import numpy as np

from . import arrays
from ._form import Form, Point
from .arrays import Indices, Vector
from .functions import Functions
from .problem import Problem, row_label, variable_label

_NO_ROWS = np.zeros(0)


class Model:
    def __init__(self, functions: Functions) -> None:
        self.functions = functions
        self.form = Form(functions.n, *self.limits(functions.problem))

    def limits(self, problem: Problem) -> tuple[Vector, Vector]:
        """The limits of w = (x, s), in the user's units."""
        low, high = problem.constraint_lower, problem.constraint_upper
        if not low.ndim:
            low, high = arrays.limits(low, high, self.functions.m, "constraint_")
        return np.concatenate((problem.lower, low)), np.concatenate((problem.upper, high))

    def evaluate(self, point: Point) -> bool:
        """Store f and c at the point. Return whether they are defined."""
        functions = self.functions
        objective = functions.objective(point.user_x())
        return point.store_values(objective, functions.constraints(point.user_x()) if functions.m else _NO_ROWS)

    def differentiate(self, point: Point) -> bool:
        """Store ∇f and J at an evaluated point. Return whether they are defined."""
        functions = self.functions
        defined = point.store_gradient(functions.gradient(point.user_x()))
        if not functions.m:
            return defined
        values, reader = functions.jacobian(point.user_x()), functions.jacobian_reader
        if reader.rows is not self.form.rows:
            self.form.set_pattern(reader.rows, reader.cols)
        return point.store_jacobian(values) and defined

    def hessian(self, point: Point, weight: float) -> tuple[Indices, Indices, Vector]:
        """Triplets of the Hessian of `weight · f + yᵀc`, scaled but for the variables' own factors."""
        functions = self.functions
        values = functions.hessian(point.user_x(), point.row_weights(), weight * self.form.objective_scale)
        return functions.hessian_reader.rows, functions.hessian_reader.cols, values

    def hessian_pattern(self) -> tuple[Indices, Indices]:
        return self.functions.hessian_reader.rows, self.functions.hessian_reader.cols

    def objective_curvature(self, point: Point) -> float:
        """The largest second derivative of the user's objective."""
        values = self.functions.hessian(point.user_x(), np.zeros(self.form.m), 1.0)
        return float(abs(values[np.isfinite(values)]).max(initial=0.0))

    def undefined_entry(self, point: Point) -> str:
        """Words for the first value at the point that is NaN or infinite."""
        problem, form = self.functions.problem, self.form
        if not np.isfinite(point.objective):
            return f"the objective is {point.objective}"
        for i in np.flatnonzero(~np.isfinite(point.c)):
            return f"{row_label(problem, i)} of the constraints is {point.c[i]}"
        moving = form.lower < form.upper
        for j in np.flatnonzero(~np.isfinite(point.gradient) & moving[: form.n]):
            return f"the gradient is {point.gradient[j]} for {variable_label(problem, j)}"
        for k in np.flatnonzero(~np.isfinite(point.jacobian) & moving[form.cols[: point.jacobian.size]]):
            row, j = row_label(problem, form.rows[k]), form.cols[k]
            return f"the Jacobian is {point.jacobian[k]} in {row}, column {j}, for {variable_label(problem, j)}"
        return "a value overflows"
