"""The problem as the method sees it: a standard form, and evaluations at its points."""

from typing import Any

import numpy as np

from . import arrays
from ._errors import measure
from ._form import Form, Point
from .arrays import Indices, Vector
from .derivatives.choice import HessianApproximation
from .derivatives.first import FirstOrder
from .derivatives.hessians import Exact, Hessian
from .derivatives.lbfgs import LimitedMemory
from .derivatives.partitioned import Partitioned
from .derivatives.sampling import DOUBLE
from .functions import GRADIENT, Functions
from .problem import Problem, row_label, variable_label

_NO_ROWS = np.zeros(0)
Triplets = tuple[Indices, Indices, Vector]
NO_HESSIAN: Triplets = np.zeros(0, np.int32), np.zeros(0, np.int32), _NO_ROWS


class Model:
    def __init__(self, functions: Functions, approximation: str, memory: int) -> None:
        self.functions = functions
        self.form = Form(functions.n, *self.limits(functions.problem))
        self.latest_hessian: tuple[tuple[Indices, Indices, Vector], float] = NO_HESSIAN, 0.0  # and f's weight in it
        self.is_fit, self.has_differences = False, bool(functions.differences)
        self._exact = Exact(functions)
        self._first: FirstOrder | None = None
        self._approximation: HessianApproximation | None = None
        if approximation != "auto" or functions.problem.hessian is None:
            self._first = FirstOrder(functions)
            self._approximation = HessianApproximation(self._first, self.form, approximation, memory)
        elif functions.differences:
            self._first = FirstOrder(functions)

    @property
    def quasi_newton(self) -> LimitedMemory | None:
        """The matrix whose part of low rank the latest `hessian` left out."""
        source = self._approximation and self._approximation.source
        return source if isinstance(source, LimitedMemory) else None

    @property
    def has_secants(self) -> bool:
        """Whether the Hessian comes from changes in the slopes that the user gives."""
        return self._approximation is not None and not self.has_second_differences

    @property
    def has_second_differences(self) -> bool:
        """Whether it comes from the objective's values alone."""
        return self._approximation is not None and GRADIENT in self.functions.differences

    @property
    def may_lack_curvature(self) -> bool:
        """Whether the latest `hessian` came from rank-one updates, which can leave it all but singular by chance."""
        return self._approximation is not None and isinstance(self._approximation.source, Partitioned)

    def review_parameters(self) -> None:
        if self._approximation is not None:
            self._approximation.review_parameters()

    def limits(self, problem: Problem) -> tuple[Vector, Vector]:
        """The limits of w = (x, s), in the user's units."""
        low, high = problem.constraint_lower, problem.constraint_upper
        if not low.ndim:
            low, high = arrays.limits(low, high, self.functions.m, "constraint_")
        return np.concatenate((problem.lower, low)), np.concatenate((problem.upper, high))

    def evaluate(self, point: Point) -> bool:
        """Store f and c at the point. Return whether they are defined."""
        if self._first is not None:
            objective, constraints = self._first.values(point.user_x())
            return point.store_values(objective, constraints)
        functions = self.functions
        objective = functions.objective(point.user_x())
        return point.store_values(objective, functions.constraints(point.user_x()) if functions.m else _NO_ROWS)

    def differentiate(self, point: Point) -> bool:
        """Store ∇f and J at an evaluated point. Return whether they are defined."""
        functions, first = self.functions, self._first
        defined = point.store_gradient(functions.gradient(point.user_x()) if first is None else first.gradient(point))
        if not functions.m:
            return defined
        values = functions.jacobian(point.user_x()) if first is None else first.jacobian(point)
        reader = functions.jacobian_reader
        if reader.rows is not self.form.rows:
            self.form.set_pattern(reader.rows, reader.cols)
        return point.store_jacobian(values) and defined

    def reproduces(self, point: Point) -> bool:
        """Whether the callbacks still give the point's values. They may read data that the solver does not see."""
        again, fields = point.clone(), ("c",) if self.has_differences else ("c", "gradient", "jacobian")
        if self._first is not None:
            self._first.clear()
        if not self.evaluate(again) or again.objective != point.objective:
            return False
        if not (self.has_differences or self.differentiate(again)):
            return False
        return all(np.array_equal(getattr(again, k), getattr(point, k), True) for k in fields)

    def hessian(self, point: Point, weight: float) -> tuple[Indices, Indices, Vector]:
        """Triplets of the Hessian of `weight · f + yᵀc`, scaled but for the variables' own factors."""
        return self._triplets(
            self._exact if self._approximation is None else self._approximation.for_step(point), point, weight
        )

    def _triplets(self, source: Hessian, point: Point, weight: float) -> tuple[Indices, Indices, Vector]:
        values = source.values(point, point.row_weights(), sigma := weight * self.form.objective_scale)
        self.latest_hessian = (triplets := (*source.pattern(), values)), sigma
        return triplets

    def hessian_pattern(self, point: Point) -> tuple[Indices, Indices]:
        if self._approximation is not None:
            return self._approximation.chosen(point).pattern()
        if not self._exact.pattern()[0].size and not self.functions.problem.hessian_structure:
            self._exact.values(point, np.ones(self.form.m), 1.0)
        return self._exact.pattern()

    def true_hessian(self, point: Point) -> tuple[Indices, Indices, Vector]:
        """As `hessian`, but never a quasi-Newton matrix, nor on a pattern probed elsewhere."""
        if self._approximation is None or self.functions.problem.hessian is not None:
            return self._triplets(self._exact, point, 1.0)
        return self._triplets(self._approximation.differences_at(point), point, 1.0)

    def objective_hessian(self, point: Point) -> tuple[Indices, Indices, Vector]:
        """Triplets of the objective's own Hessian, in the user's units. There are none if it is not known."""
        source = self._exact if self._approximation is None else self._approximation.for_units(point)
        if source is None:
            diagonal = None if self._first is None else self._first.diagonal()
            if diagonal is None:
                return NO_HESSIAN
            return (index := np.arange(diagonal.size, dtype=np.int32)), index, diagonal
        values = source.values(point, np.zeros(self.form.m), 1.0)
        return *source.pattern(), values

    def curvatures(self, point: Point) -> Vector | None:
        """The objective's own in each variable, scaled, if differences have shown them."""
        diagonal = self._first.diagonal() if self._first is not None and self.has_differences else None
        return None if diagonal is None else diagonal * self.form.objective_scale * self.form.unit[: self.form.n] ** 2

    def squares(self, point: Point, weight: float) -> Any:
        """The rows that stand for a fit's part of the latest `hessian`."""
        return None

    def rounding(self, point: Point) -> Vector | None:
        """The size of the terms that those rows have in the gradient, scaled."""
        return None

    def derivative_precision(self) -> float:
        """The relative accuracy of first derivatives."""
        return DOUBLE ** (2 / 3) if self.has_differences else DOUBLE

    def uncertainty(self, point: Point, of_slopes: bool = False) -> Vector | None:
        """How much of each entry of the Lagrangian's gradient differences or noise leave open, scaled; or None.

        It is NaN where they are too coarse to confirm anything. `of_slopes` asks for their own errors alone.
        """
        if self._first is None:
            return None
        if self.functions.differences:
            errors = self._first.slope_errors(point) if of_slopes else self._first.uncertainty(point)
        elif self._approximation is None or (noise := self._approximation.noise(point)) is None:
            return None
        else:
            errors = noise
        return errors * self.form.objective_scale * self.form.unit[: self.form.n]

    def slope_error(self, point: Point) -> float:
        """The largest error that differences leave in the Lagrangian's gradient, scaled."""
        errors = self.uncertainty(point, of_slopes=True)
        return 0.0 if errors is None else float(errors.max())

    def refine(self, point: Point, failed: bool = False) -> bool:
        """Make approximate derivatives more accurate, after a failed step or to confirm a solution.

        Return whether that was possible. The point then has them.
        """
        if self._refines_slopes(point, failed):
            self.differentiate(point)
            measure(point)
            return True
        return self._refines_hessian(point, failed)

    def _refines_slopes(self, point: Point, failed: bool) -> bool:
        return self._first is not None and self._first.refine(point, failed)

    def _refines_hessian(self, point: Point, failed: bool) -> bool:
        return self._approximation is not None and self._approximation.refine(point, failed)

    def finds_entries(self, point: Point) -> bool:
        """Before a verdict: whether a probed pattern lacked entries that show at the point. The point then has them."""
        if self._first is None or not self._first.completes(point):
            return False
        self.differentiate(point)
        measure(point)
        return True

    def forget(self) -> None:
        """Begin a run that owes nothing to earlier ones."""
        if self._first is not None:
            self._first.clear()
            self._first.rollback(None)
        if self._approximation is not None:
            self._approximation.forget()

    def checkpoint(self) -> Any:
        """A token for `rollback`, which undoes what the approximations have learnt since."""
        return self._first and self._first.checkpoint(), self._approximation and self._approximation.checkpoint()

    def rollback(self, token: Any) -> None:
        if self._first is not None:
            self._first.rollback(token[0])
        if self._approximation is not None:
            self._approximation.rollback(token[1])

    def undefined_entry(self, point: Point) -> str:
        """Words for the first value at the point that is NaN or infinite."""
        problem, form = self.functions.problem, self.form
        if not np.isfinite(point.objective):
            return f"the objective is {point.objective}"
        for i in np.flatnonzero(~np.isfinite(point.c)).tolist():
            return f"{row_label(problem, i)} of the constraints is {point.c[i]}"
        moving = form.lower < form.upper
        for j in np.flatnonzero(~np.isfinite(point.gradient) & moving[: form.n]).tolist():
            return f"the gradient is {point.gradient[j]} for {variable_label(problem, j)}"
        for k in np.flatnonzero(~np.isfinite(point.jacobian) & moving[form.cols[: point.jacobian.size]]):
            row, j = row_label(problem, form.rows[k]), form.cols[k]
            return f"the Jacobian is {point.jacobian[k]} in {row}, column {j}, for {variable_label(problem, j)}"
        return "a value overflows"
