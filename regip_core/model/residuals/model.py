"""A fit as the method sees it: f is the objective plus the residuals' cost, whose Hessian comes as `Squares`."""

from typing import Any, NamedTuple

import numpy as np

from .._errors import measure
from .._form import Point
from ..arrays import Indices, Vector
from ..derivatives.first import COARSE, FirstOrder
from ..derivatives.learnt import Learnt, Site
from ..functions import Functions
from ..model import NO_HESSIAN, Model, Triplets
from ..problem import variable_label
from .curvature import MOST_GROUPS, Groups, Secant
from .functions import Jacobian, Residuals
from .loss import Misfit
from .squares import Layout, Squares

# The rounding error of a factorization: of R if it is dense, and else of RᵀR.
ROUNDING = 4e-15


class Parts(NamedTuple):
    """What a point's f and ∇f are the sums of, in the user's units."""

    objective: float
    misfit: Misfit
    gradient: Vector | None = None
    jacobian: Jacobian | None = None


class FitModel(Model):
    """The methods of `Model` serve the objective and the rows. They are shown points that lack the residuals' part."""

    def __init__(self, functions: Functions, approximation: str, memory: int) -> None:
        super().__init__(functions, approximation, memory)
        self.residuals, self._sizes = Residuals(functions), FirstOrder(functions).sizes
        self.is_fit = True
        self.has_differences |= functions.problem.residual_jacobian is None
        self._is_bare = functions.problem.objective is None and not functions.m
        if self._is_bare:
            self._first = self._approximation = None
        self._secant: Secant | None = None
        self._layout: Layout | None = None
        self._groups: Groups | None = None
        self._diagonal = np.arange(functions.n, dtype=np.int32)
        self._pattern: tuple[Any, bytes, Indices, Indices] = None, b"", self._diagonal, self._diagonal

    def _own(self, point: Point) -> Point:
        if self._first is None:  # only approximations read more than x
            return point
        own, parts = point.clone(), point.parts
        own.objective = parts.objective * self.form.objective_scale
        if parts.gradient is not None:
            own.store_gradient(parts.gradient)
        return own

    def evaluate(self, point: Point) -> bool:
        misfit = self.residuals.misfit(point.user_x())
        defined = Model.evaluate(self, point)
        point.parts = Parts(point.objective / self.form.objective_scale, misfit)
        point.objective += misfit.cost * self.form.objective_scale
        return defined and bool(np.isfinite(point.objective))

    @np.errstate(all="ignore")
    def differentiate(self, point: Point) -> bool:
        (objective, misfit, _, _), total = point.parts, point.objective
        point.objective = objective * self.form.objective_scale
        try:
            defined = Model.differentiate(self, point)
        finally:
            point.objective = total
        gradient, jacobian = point.user_gradient(), self._jacobian(point)
        defined &= point.store_gradient(gradient + jacobian.transposed_times(misfit.forces))
        if self.form.fixed:
            moves = (self.form.lower < self.form.upper)[jacobian.cols]
            errors = None if jacobian.errors is None else np.where(moves, jacobian.errors, 0.0)
            jacobian = jacobian._replace(values=np.where(moves, jacobian.values, 0.0), errors=errors)
        point.parts = Parts(objective, misfit, gradient, jacobian)
        return defined

    def _jacobian(self, point: Point) -> Jacobian:
        residuals, differences = self.residuals, self.residuals.differences
        if differences is None:
            return residuals.jacobian(point.user_x())
        values, sampler = differences(site := self._site(point)), differences.sampler
        found, slopes = Jacobian(residuals.shape, sampler.rows, sampler.cols, values), differences.learnt.slopes
        if slopes is None or slopes.precise:
            return found._replace(errors=slopes and slopes.errors)
        # One-sided differences have this bias if a slope changes by itself over the size of its variable.
        bias = found.scaled(np.ones(residuals.shape[0]), slopes.steps / site.sizes)
        return found._replace(errors=slopes.errors + abs(bias))

    def _site(self, point: Point) -> Site:
        assert self.residuals.differences is not None
        sizes = self._sizes(point, self.residuals.differences.learnt.slopes is None)
        return Site(point.user_x(), point.parts.misfit.residuals, sizes)

    def hessian(self, point: Point, weight: float) -> Triplets:
        """Without the `squares`. Their `floor` keeps a flat direction solvable."""
        (_, misfit, _, jacobian), x = point.parts, point.user_x()
        secant = self._secant = self._secant.after(x, misfit, jacobian) if self._secant else Secant(x, misfit, jacobian)
        if secant.is_wanted and secant.differenced is None and self._groups_of(jacobian).are_few:
            secant = self._secant = secant._replace(differenced=self._second_order(point))
        own = NO_HESSIAN if self._is_bare else Model.hessian(self, self._own(point), weight)
        second, sigma = secant.triplets(), weight * self.form.objective_scale
        return *self._joined(own[:2], second), np.concatenate((own[2], sigma * self.floor(point), sigma * second[2]))

    def floor(self, point: Point, margin: float = 1.0) -> Vector:
        """The curvature that the errors of R could feign, if they were `margin` times as large."""
        _, misfit, _, jacobian = point.parts
        layout = self._layout_of(jacobian)
        rounding = (margin * ROUNDING) ** (1 + layout.is_dense) * self._stiffness(point)
        return rounding + margin**2 * jacobian.errors_times(misfit.weights, 2)

    def _stiffness(self, point: Point) -> Vector:
        """The diagonal of `Rᵀ W R`. A variable with none gets the mean of the others', in the solver's units."""
        own, units = self._diagonal_of(point), self.form.unit[: self.form.n] ** 2
        mean = own @ units / np.count_nonzero(own) if own.any() else 1 / self.form.objective_scale
        return np.where(own > 0, own, mean / units)

    def _diagonal_of(self, point: Point) -> Vector:
        _, misfit, _, jacobian = point.parts
        return jacobian.transposed_times(misfit.weights, 2)

    def _joined(self, own: tuple[Indices, Indices], second: Triplets) -> tuple[Indices, Indices]:
        """The Newton system tells by their identity that the arrays have not changed."""
        key = second[0].tobytes() + second[1].tobytes()
        if own[0] is not self._pattern[0] or key != self._pattern[1]:
            self._pattern = (
                own[0],
                key,
                np.r_[own[0], self._diagonal, second[0]],
                np.r_[own[1], self._diagonal, second[1]],
            )
        return self._pattern[-2:]

    def _groups_of(self, jacobian: Jacobian) -> Groups:
        if self._groups is None or self._groups.pattern is not jacobian.rows:
            self._groups = Groups(jacobian)
        return self._groups

    def _layout_of(self, jacobian: Jacobian) -> Layout:
        if self._layout is None or self._layout.pattern is not jacobian.rows:
            self._layout = Layout(jacobian)
        return self._layout

    def squares(self, point: Point, weight: float) -> Squares:
        """For the latest `hessian`."""
        return self.squares_for(point, weight * self._weights(point.parts.misfit))

    def _weights(self, misfit: Misfit) -> Vector:
        """A robust loss first gets the safe weights of reweighted least squares."""
        return np.maximum(misfit.curvatures if self._secant and self._secant.is_used else misfit.weights, 0.0)

    def squares_for(self, point: Point, weights: Vector) -> Squares:
        jacobian, form = point.parts.jacobian, self.form
        return self._layout_of(jacobian).squares(jacobian, form.objective_scale * weights, form.unit)

    def hessian_pattern(self, point: Point) -> tuple[Indices, Indices]:
        own = NO_HESSIAN[:2] if self._is_bare else Model.hessian_pattern(self, self._own(point))
        return self._joined(own, NO_HESSIAN)

    def true_hessian(self, point: Point) -> Triplets:
        """All of it, so no `squares` belong to it."""
        from scipy import sparse

        misfit, slopes, second = point.parts.misfit, point.parts.jacobian.sparse(), self._second_order(point)
        product = sparse.tril(slopes.T @ sparse.diags_array(misfit.curvatures) @ slopes, format="coo")
        own = NO_HESSIAN if self._is_bare else Model.true_hessian(self, self._own(point))
        return (
            np.r_[own[0], product.row, second[0]].astype(np.int32),
            np.r_[own[1], product.col, second[1]].astype(np.int32),
            np.r_[own[2], self.form.objective_scale * np.r_[product.data, second[2]]],
        )

    def own_hessian(self, point: Point) -> Triplets:
        """That of the objective alone."""
        own = self._own(point.clone())
        own.y[:] = 0.0
        return Model.true_hessian(self, own)

    def objective_hessian(self, point: Point) -> Triplets:
        has_own = self.functions.problem.objective is not None
        rows, cols, values = Model.objective_hessian(self, self._own(point)) if has_own else NO_HESSIAN
        return np.r_[rows, self._diagonal], np.r_[cols, self._diagonal], np.r_[values, self._diagonal_of(point)]

    def curvatures(self, point: Point) -> Vector | None:
        """Those of the residuals. An objective beside them would have its own."""
        if self.functions.problem.objective is not None:
            return None
        return self._scaled(self._diagonal_of(point)) * self.form.unit[: self.form.n]

    def missed_slope(self, point: Point, trial: Point) -> Vector:
        """`Rᵀ W` times what the linearization at the point misses of the residuals at the trial, scaled."""
        _, misfit, _, jacobian = point.parts
        missed = trial.parts.misfit.residuals - misfit.residuals - jacobian.times(trial.user_x() - point.user_x())
        return self._scaled(jacobian.transposed_times(self._weights(misfit) * missed))

    def rounding(self, point: Point) -> Vector:
        _, misfit, _, jacobian = point.parts
        terms = abs(misfit.residuals) + jacobian.times(abs(point.user_x()), 1)
        return self._scaled(jacobian.transposed_times(abs(misfit.weights) * terms, 1))

    def uncertainty(self, point: Point, of_slopes: bool = False) -> Vector | None:
        own = self._own(point)
        if own is not point and not of_slopes:  # other differences are fine enough if the residuals' effect dwarfs them
            own.store_gradient(abs(point.parts.gradient) + self._diagonal_of(point) * self._sizes(point))
        others, differences = Model.uncertainty(self, own, of_slopes), self.residuals.differences
        if differences is None or differences.learnt.slopes is None:
            return others
        _, misfit, _, jacobian = point.parts
        errors = jacobian.errors_times(abs(misfit.forces), 1)
        errors += jacobian.transposed_times(abs(misfit.weights) * differences.learnt.slopes.noise, 1)
        if not of_slopes:
            # They must be small beside the cost, beside the model's terms, or beside the variable's own effect.
            sizes, diagonal = self._sizes(point), self._diagonal_of(point)
            effects = np.maximum(diagonal * sizes**2, max(misfit.cost, (diagonal * point.user_x() ** 2).max()))
            errors[errors * sizes > COARSE * effects] = np.nan
        return self._scaled(errors) + (0.0 if others is None else others)

    def _scaled(self, slopes: Vector) -> Vector:
        return slopes * self.form.objective_scale * self.form.unit[: self.form.n]

    def finds_entries(self, point: Point) -> bool:
        differences = self.residuals.differences
        has_grown = (
            differences is not None and differences.sampler.is_probed and differences.completes(self._site(point))
        )
        if has_grown := has_grown | (self._first is not None and self._first.completes(self._own(point))):
            self.differentiate(point)
            measure(point)
        return has_grown

    def _refines_slopes(self, point: Point, failed: bool) -> bool:
        differences = self.residuals.differences
        better = differences is not None and differences.refine(self._site(point), failed)
        return Model._refines_slopes(self, self._own(point), failed) | better

    def _refines_hessian(self, point: Point, failed: bool) -> bool:
        if failed and self._secant is not None and self._secant.is_used:
            self._secant = None
            return True
        if not failed and self._may_hide_saddle(point):
            _, misfit, _, jacobian = point.parts
            self._secant = Secant(point.user_x(), misfit, jacobian, None, True, True, self._second_order(point))
            return True
        return Model._refines_hessian(self, self._own(point), failed)

    def _may_hide_saddle(self, point: Point) -> bool:
        """Along a direction that R does not see, S alone has a say."""
        (_, misfit, _, jacobian), secant, form = point.parts, self._secant, self.form
        if not self._is_bare or form.n > MOST_GROUPS or not misfit.cost or (secant and secant.differenced):
            return False
        dense = np.bincount(jacobian.rows * form.n + jacobian.cols, jacobian.values, misfit.residuals.size * form.n)
        columns = (dense.reshape(-1, form.n) / np.sqrt(self._stiffness(point)))[:, form.lower < form.upper]
        return bool(np.linalg.matrix_rank(columns, np.sqrt(self.derivative_precision())) < columns.shape[1])

    def _second_order(self, point: Point) -> Triplets:
        steps, problem = np.sqrt(self.derivative_precision()) * self._sizes(point), self.functions.problem
        _, misfit, _, jacobian = point.parts
        return self._groups_of(jacobian).differenced(
            self.residuals.jacobian, problem, point.user_x(), misfit.forces, steps
        )

    def reproduces(self, point: Point) -> bool:
        self.residuals.clear()
        return Model.reproduces(self, point)

    def forget(self) -> None:
        Model.forget(self)
        self.residuals.clear()
        self.rollback((Model.checkpoint(self), None, None))

    def checkpoint(self) -> Any:
        differences = self.residuals.differences
        return Model.checkpoint(self), self._secant, differences and differences.learnt

    def rollback(self, token: Any) -> None:
        Model.rollback(self, token[0])
        self._secant = token[1]
        if self.residuals.differences is not None:
            self.residuals.differences.learnt = token[2] or Learnt()

    def undefined_entry(self, point: Point) -> str:
        _, misfit, _, jacobian = point.parts
        for i in np.flatnonzero(~np.isfinite(misfit.residuals)).tolist():
            return f"residual {i} is {misfit.residuals[i]}"
        for k in np.flatnonzero(~np.isfinite(jacobian.values)) if jacobian else ():
            variable = variable_label(self.functions.problem, jacobian.cols[k])
            return f"the slope of residual {jacobian.rows[k]} by {variable} is {jacobian.values[k]}"
        return Model.undefined_entry(self, point)
