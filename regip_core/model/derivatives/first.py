"""A run's values and first derivatives where the user left some derivative out, so that every call counts."""

import numpy as np
from numpy.typing import NDArray

from .._form import Point
from ..arrays import Vector
from ..functions import GRADIENT, JACOBIAN, Functions
from . import noise
from .learnt import Learnt, Site
from .noise import CLEAR
from .quotients import FIRST_STEP, LONGEST
from .sampling import DOUBLE, TRIALS, Cache, Sampler

# A variable of more than this many units is mostly an offset, which says nothing of the step that suits it.
MOST_UNITS = 1024.0
# Differences confirm nothing if they may be off by this share of the largest effect of a variable.
COARSE = 1e-3


class FirstOrder:
    def __init__(self, functions: Functions) -> None:
        self.functions, self.differences = functions, functions.differences
        self._values = Cache(TRIALS, functions.n + functions.m)
        self._gradients = Cache(2, 1)

    def clear(self) -> None:
        """Empty the caches, since the callbacks may read data that have changed between runs."""
        self._values.clear()
        self._gradients.clear()

    def checkpoint(self) -> list[Learnt]:
        return [each.learnt for each in self.differences.values()]

    def rollback(self, token: list[Learnt] | None) -> None:
        """Go back to a checkpoint, or to the state before any run."""
        for k, each in enumerate(self.differences.values()):
            each.learnt = Learnt() if token is None else token[k]

    def values(self, x: Vector) -> tuple[float, Vector]:
        key, functions = x.tobytes(), self.functions
        if key not in self._values:
            objective = functions.objective(x.copy())
            self._values.keep(key, (objective, functions.constraints(x).copy() if functions.m else np.zeros(0)))
        return self._values[key]

    def gradient(self, point: Point) -> Vector:
        if GRADIENT in self.differences:
            return self.differences[GRADIENT](self._site(GRADIENT, point))
        x = point.user_x()
        if (key := x.tobytes()) not in self._gradients:
            self._gradients.keep(key, self.functions.gradient(x).copy())
        return self._gradients[key]

    def jacobian(self, point: Point) -> Vector:
        if JACOBIAN not in self.differences:
            return self.functions.jacobian(point.user_x())
        differenced = self.differences[JACOBIAN](self._site(JACOBIAN, point))
        return self.functions.whole_jacobian(point.user_x(), differenced)

    def _site(self, kind: int, point: Point) -> Site:
        form = point.form
        centre = (
            np.array([point.objective / form.objective_scale]) if kind == GRADIENT else point.c * form.unit[form.n :]
        )
        return Site(point.user_x(), centre, self.sizes(point, self.differences[kind].learnt.slopes is None))

    def sizes(self, point: Point, at_start: bool = False) -> Vector:
        """Each variable's magnitude, or its unit near zero. A run's unit may be far too long for a difference."""
        x, problem = point.user_x(), self.functions.problem
        if at_start:
            units = np.where(x == 0, np.minimum(problem.upper - problem.lower, 1.0), abs(x))
        else:
            units = np.minimum(point.form.unit[: x.size], np.maximum(abs(problem.x0), 1.0))
        if problem.variable_scale is not None:
            units = np.where(np.isnan(problem.variable_scale), units, 1 / problem.variable_scale)
        found = point.form.unit[: x.size]  # the user's own unit of 1 tells of no offset
        magnitudes = abs(x) if at_start else np.minimum(abs(x), np.where(found == 1, np.inf, MOST_UNITS * found))
        return np.maximum(magnitudes, np.where(units > 0, units, 1.0))

    def diagonal(self) -> Vector | None:
        """Of the objective's Hessian, where differences last showed it."""
        learnt = self._of_objective()
        return learnt.first_curvatures if learnt.curvature is None else learnt.curvature.diagonal

    def _of_objective(self) -> Learnt:
        return self.differences[GRADIENT].learnt if GRADIENT in self.differences else Learnt()

    def refine(self, point: Point, failed: bool) -> bool:
        """Take better differences at the point. Return whether there were any."""
        better = False
        for kind, each in self.differences.items():
            better |= each.refine(self._site(kind, point), failed)
        return better

    def sharpen(self, point: Point) -> None:
        for kind, each in self.differences.items():
            each.sharpen(self._site(kind, point), False)

    def completes(self, point: Point) -> bool:
        """Check the probed patterns at the point. Return whether any has grown."""
        return any(
            each.sampler.is_probed and each.completes(self._site(kind, point))
            for kind, each in self.differences.items()
        )

    def noise_of_given(self, point: Point) -> Vector:
        """The scatter of the Lagrangian's gradient as the user gives it. It is zero unless it is noise, and fine.

        Rounding in x causes some, which the stopping test knows of. A kink causes as much as a long move does.
        """
        functions, x, y, sizes = self.functions, point.user_x(), point.user_multipliers()[0], self.sizes(point)
        none = np.zeros(0, np.int32)
        sampler = Sampler(
            lambda points: (functions.lagrangian_gradient(at, y, 1.0) for at in points), (x.size, x.size), (none, none)
        )
        sampler.reset(functions.problem.lower, functions.problem.upper)
        centre = next(sampler.at([x]))
        effect = abs(sampler.jointly(x, slice(None), LONGEST * sizes)[1] - centre) / LONGEST
        rounding = DOUBLE * (effect + abs(point.user_gradient()))
        level = noise.measured(sampler, x, centre, FIRST_STEP * sizes, LONGEST * sizes, rounding)
        return np.where((level > CLEAR**2 * rounding) & (level < COARSE * effect), level, 0.0)

    def is_noisy(self) -> bool:
        """Whether any differenced function has shown more noise than rounding explains."""
        known = (each.learnt.noise for each in self.differences.values())
        return any(noise is not None and (noise.level > CLEAR * noise.rounding).any() for noise in known)

    def is_precise_at(self, point: Point) -> bool:
        """Whether second differences could be taken."""
        x, learnt = point.user_x(), self.checkpoint()
        return all(
            each.linear or (each.curvature and each.slopes and np.array_equal(each.slopes.x, x)) for each in learnt
        )

    def slope_errors(self, point: Point) -> Vector:
        """What the errors of the differences can add up to in the Lagrangian's gradient, in the user's units."""
        errors = {kind: self.functions.errors(kind) for kind in self.differences}
        return self.functions.in_lagrangian(errors, point.user_multipliers()[0])

    def uncertainty(self, point: Point) -> Vector:
        """The slopes' errors, or NaN where they are too coarse.

        Once no better ones can mend a failed step, they include the slope whose whole gain would be lost in noise.
        """
        errors, learnt = self.slope_errors(point), self._of_objective()
        errors[self._too_coarse(point, errors)] = np.nan
        if learnt.at_floor and learnt.slopes and learnt.curvature:
            errors += np.sqrt(2 * learnt.slopes.noise * abs(learnt.curvature.diagonal))
        return errors

    def _too_coarse(self, point: Point, errors: Vector) -> NDArray[np.bool_]:
        curvatures, noisy = {}, False
        for kind, each in self.differences.items():
            slopes, curvature, known = each.learnt[:3]
            if slopes and curvature:
                # Noise that is more than rounding may pass for a little curvature.
                level = (
                    np.zeros(each.sampler.m) if known is None else known.level * (known.level > CLEAR * known.rounding)
                )
                change = abs(curvature.diagonal) * curvature.steps[each.sampler.cols] ** 2
                curvatures[kind] = abs(curvature.diagonal) * (change > CLEAR * level[each.sampler.rows])
                noisy |= kind == GRADIENT and bool(level.any())
        sizes, (y, z) = self.sizes(point), point.user_multipliers()
        effects = (
            np.nan_to_num(abs(point.user_gradient())) + self.functions.in_lagrangian(curvatures, y) * sizes
        ) * sizes
        # A variable that its bound holds with a larger force stays there, whatever the error.
        return ((errors - abs(z)) * sizes > COARSE * effects.max()) & bool(curvatures and (effects.any() or noisy))
