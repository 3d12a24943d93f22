"""The multifrontal factorization of one matrix: the lots of its subtrees at once, and then the fronts above."""

from typing import NamedTuple

from linalg.backend import Indices, Vector
from linalg.native.analysis import Analysis
from linalg.native.multifrontal._factorization import FrontalFactors
from linalg.native.threads.pool import Abandoned, TaskPool


class Thresholds(NamedTuple):
    """The qualities asked of a pivot. Its quality is the reciprocal of the largest entry that it puts in L."""

    good: float  # ends the search for a better pivot in the same front
    usual: float  # below this, a pivot is delayed to the parent front,
    lenient: float  # and where delays have piled up, only below this


class Multifrontal:
    def __init__(self, analysis: Analysis, positive: int, pool: TaskPool) -> None:
        self.factors = FrontalFactors(analysis.tree, positive, analysis.partition)
        self.solve, self.inertia = self.factors.solve, self.factors.inertia
        self.pool, self.top = pool, len(analysis.partition) - 1

    def factor(
        self,
        thresholds: Thresholds,
        thorough: bool = False,
        diagonal: Vector | None = None,
        excess: Indices | None = None,
    ) -> None:
        """For the arguments, see `FrontalFactors.prepare`."""
        factors, pool = self.factors, self.pool
        factors.prepare(thresholds, thorough, pool, diagonal, excess)
        pool.abandoned = False
        try:
            with pool.team:
                if self.top:
                    pool.run(self._factor_part, self.top)
                    pool.poll()
                self._factor_part(self.top)
        except Abandoned:
            pass

    def _factor_part(self, part: int) -> None:
        if not self.factors.factor(part):
            raise Abandoned
