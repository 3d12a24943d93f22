"""A factorization that repeats the short pivots of an earlier one from a schedule, and searches only among the rest."""

from linalg._matrix import SymmetricMatrix
from linalg.backend import Indices, Vector
from linalg.native.analysis import SHORT, analyse_in_order
from linalg.native.multifrontal.factorization import Multifrontal, Thresholds
from linalg.native.refactor._pattern import FactorPattern
from linalg.native.refactor._refactorization import StaticFactors
from linalg.native.refactor._schedule import Schedule
from linalg.native.threads.mapping import deal_subtrees
from linalg.native.threads.pool import TaskPool

LEAST_USUAL = 1e6  # entries of L up to this size are never remarkable
THREADS_PAY = 50_000  # updates, each of about a nanosecond
LONGEST_SCHEDULE = 1 << 27  # updates and values, of four bytes each


class Refactorization:
    def __init__(self, schedule: Schedule, pool: TaskPool) -> None:
        self.static = StaticFactors(schedule)
        self.schur: Multifrontal | None = None
        if schedule.schur.size:
            self.schur = Multifrontal(
                analyse_in_order(schedule.schur, schedule.schur_order, pool), schedule.schur_primal, pool
            )
        self._inertia = 0, 0

    def factor(self, thresholds: Thresholds, learn: bool = False) -> float:
        """Returns the growth of L beyond its usual size, as `StaticFactors.factor` defines it."""
        static, self._inertia = self.static, (0, 0)
        if static.factor(LEAST_USUAL if learn else 0.0):
            positive, negative = 0, 0
            if self.schur:
                self.schur.factor(thresholds, False, static.schur_part, static.excess)
                positive, negative = self.schur.inertia()
            self._inertia = positive + static.schedule.scheduled - static.negative, negative + static.negative
        return static.growth

    def inertia(self) -> tuple[int, int]:
        return self._inertia

    def solve(self, rhs: Vector, out: Vector) -> None:
        static = self.static
        static.forward(rhs)
        if self.schur:
            self.schur.solve(static.schur_part, static.schur_part)
        static.backward(out)


def record(
    matrix: SymmetricMatrix, positive: int, sequence: Indices, widths: Indices, pool: TaskPool
) -> Refactorization | None:
    """Schedule the pivots of a finished factorization. None if that would take too much memory."""
    pattern = FactorPattern(matrix, sequence, widths, SHORT)
    if pattern.updates + len(matrix.values) > LONGEST_SCHEDULE:
        return None
    owners, lots = deal_subtrees(*pattern.forest()) if pattern.updates > THREADS_PAY else (None, 0)
    schedule = Schedule(pattern, positive, pool.poll, owners, lots)
    del pattern
    return Refactorization(schedule, pool)
