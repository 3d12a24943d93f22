"""What stands in for a missing Hessian at each step. The choice rests on counted evaluations, so runs repeat.

A quasi-Newton matrix is free, and differences are right. So differences are bought once the steps since the last
purchase have cost as many gradients as they would, and also to confirm a solution and to mend a failure.
"""

from typing import Any, NamedTuple

import numpy as np

from .._form import Form, Point
from ..arrays import Vector
from ..problem import nonzero_parameters
from .first import FirstOrder
from .hessians import Differenced, Hessian, differenced
from .lbfgs import LimitedMemory
from .partitioned import SLIGHT, Elements, Partitioned
from .quotients import FIRST_STEP
from .sampling import PROBE

# Differences on a given pattern are used from the start if they take no more gradients than this,
FEW_GROUPS = 2
# or than this for a problem that is too large for the partitioned matrices.
FEW_GROUPS_IF_LARGE = 12
# Quasi-Newton matrices get this many steps at first.
PATIENCE = 12
# Beyond this many steps, differences come ever more often.
LONG_RUN = 100
# A solution is confirmed by differences if they add at most this share to the gradients so far,
CONFIRMING = 0.5
# or at most this many.
FEW_GRADIENTS = 4
# After a failed step they may cost this many gradients more than the steps since the last ones.
MENDING = 50


class Account(NamedTuple):
    """The points at which a Hessian was asked for: how many, the latest, and the last to have had differences."""

    steps: int = 0
    latest: bytes = b""
    renewed_at: Vector | None = None
    renewed_after: int = 0
    renewals: int = 0
    noise: tuple[Vector, Vector] | None = None  # of the slopes that the user gives, and the point of that measure


class HessianApproximation:
    """`source` gives the values. `mode` is the option `hessian_approximation`."""

    def __init__(self, first: FirstOrder, form: Form, mode: str, memory: int) -> None:
        self.first, self.functions, self.form, self.mode, self.memory = first, first.functions, form, mode, memory
        self.source: Hessian | None = None
        self.account = Account()
        # The source that a run begins with, and the differences that take over from a limited-memory matrix.
        self._first: Hessian | None = None
        self._later: Differenced | None = None
        self._parameters = nonzero_parameters(self.functions.problem)

    def review_parameters(self) -> None:
        """After they changed: forget a probed pattern, of which a parameter that was zero may have hidden a part."""
        seen, now = self._parameters, nonzero_parameters(self.functions.problem)
        if seen is None or now is None or seen.shape != now.shape or (now > seen).any():
            self._later = None
            if isinstance(self._first, Differenced) and self._first.is_probed:
                self._first = None
        self._parameters = now

    def forget(self) -> None:
        """Begin a run. What rests only on the problem's structure is kept."""
        self.source, self.account = self._first, Account()
        if isinstance(self.source, Partitioned | LimitedMemory):
            self.source.learnt = None

    def checkpoint(self) -> Any:
        return self.source, self.account, getattr(self.source, "learnt", None)

    def rollback(self, token: Any) -> None:
        self.source, self.account, learnt = token
        if isinstance(self.source, Partitioned | LimitedMemory):
            self.source.learnt = learnt
        elif self.source is None:
            self.forget()

    def chosen(self, point: Point) -> Hessian:
        source = self.source
        if source is None or (isinstance(source, Partitioned) and source.elements.pattern is not self.form.rows):
            source = self.source = self._first = self._choose(point)
        return source

    def _choose(self, point: Point) -> Hessian:
        functions, form, mode = self.functions, self.form, self.mode
        if mode == "lbfgs":
            return LimitedMemory(form, self.memory)
        small = (elements := Elements(form)).fits()
        if not (small and functions.differences):
            source = None
            if mode == "differences":
                source = differenced(functions, point.user_x(), np.inf)
            elif functions.problem.hessian_structure is not None:
                source = differenced(functions, point.user_x(), FEW_GROUPS if small else FEW_GROUPS_IF_LARGE)
            if source is not None:
                return source
        return Partitioned(self.first, form, elements, self.noise) if small else LimitedMemory(form, self.memory)

    def for_step(self, point: Point) -> Hessian:
        """The source for a step from this point, with differences taken if they are due."""
        source, account, key = self.chosen(point), self.account, point.user_x().tobytes()
        if key != account.latest and not isinstance(source, Differenced) and self.mode != "lbfgs":
            steps, cost = account.steps + 1, self._cost()
            self.account = account._replace(steps=steps, latest=key)
            if isinstance(source, LimitedMemory):
                due = steps == min(self.form.n, LONG_RUN)
            else:
                due = steps > PATIENCE and steps - account.renewed_after >= cost * min(1, (LONG_RUN / steps) ** 2)
            if self.mode == "differences":
                self._renew(point, SLIGHT)
            elif due:
                self._renew(point, self._mirrored())
        return self.chosen(point)

    def for_units(self, point: Point) -> Hessian | None:
        """The source, if it knows the curvature at the start of a run."""
        source = self.chosen(point)
        return source if isinstance(source, Differenced) else None

    def differences_at(self, point: Point) -> Hessian:
        """A source that is right at this point, whatever it costs."""
        source = self.chosen(point)
        if isinstance(source, Partitioned) and self._renew(point, 0.0, thorough=True):
            return source
        if isinstance(source, Differenced) and not source.is_probed:
            return source
        found = differenced(self.functions, point.user_x(), np.inf)
        assert found is not None
        return found

    def refine(self, point: Point, failed: bool) -> bool:
        """Take differences at the point, or begin afresh if a step failed and they are too dear. Return if it did."""
        source, x = self.chosen(point), point.user_x()
        if failed and self._finds_noise(point):
            if isinstance(source, Partitioned):  # it has learnt that noise
                self._renew(point, self._mirrored())
            return True
        account = self.account
        if self.mode == "lbfgs" or isinstance(source, Differenced):
            return False
        if (
            account.renewed_at is not None
            and (abs(x - account.renewed_at) <= FIRST_STEP * self.first.sizes(point)).all()
        ):
            return False
        if not failed:
            return self._cost() <= max(CONFIRMING * account.steps, FEW_GRADIENTS) and self._renew(point, SLIGHT)
        if isinstance(source, Partitioned) and self._cost() > MENDING + account.steps - account.renewed_after:
            source.learnt, self.account = None, account._replace(renewed_at=x)
            return True
        return self._renew(point, self._mirrored(), thorough=True)

    def noise(self, point: Point) -> Vector | None:
        """In the Lagrangian's gradient as the user gives it, if a failed step near the point has shown any."""
        if self.account.noise is None or not self._is_near(point, self.account.noise[1]):
            return None
        return self.account.noise[0] if self.account.noise[0].any() else None

    def _is_near(self, point: Point, x: Vector) -> bool:
        return bool((abs(point.user_x() - x) <= PROBE * self.first.sizes(point)).all())

    def _finds_noise(self, point: Point) -> bool:
        known = self.account.noise
        if self.functions.differences or (known is not None and self._is_near(point, known[1])):
            return False
        level = self.first.noise_of_given(point)
        self.account = self.account._replace(noise=(level, point.user_x()))
        return bool(level.any())

    def _mirrored(self) -> float:
        """Short of a solution all negative curvature is mirrored, but a long run on given slopes is Newton's own."""
        return 1.0 if self.functions.differences or self.account.steps <= LONG_RUN else SLIGHT

    def _cost(self) -> float:
        """Of one Hessian, in gradients."""
        return self.form.n + 1 if self.functions.differences else self.form.n

    def _renew(self, point: Point, mirrored: float, thorough: bool = False) -> bool:
        source, account, renewed = self.chosen(point), self.account, False
        if isinstance(source, Partitioned):
            learnt = self.first.checkpoint()
            self.first.sharpen(point)
            if renewed := self.first.is_precise_at(point):
                source.renew(point, mirrored, thorough)
            self.first.rollback(learnt)  # the point keeps the slopes that it had
        elif account.renewals == 0:
            self._later = self._later or differenced(self.functions, point.user_x(), None)
            self.source, renewed = self._later or source, self._later is not None
        self.account = account._replace(
            renewed_at=point.user_x(), renewed_after=account.steps, renewals=account.renewals + 1
        )
        return renewed
