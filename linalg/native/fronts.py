"""The multifrontal factorization of one matrix, on the threads that its analysis planned for."""

from linalg.backend import Indices, Vector
from linalg.native.analysis import Analysis
from linalg.native.crew import Abandoned, Crew
from linalg.native.multifrontal import Factorization

GOOD = 0.1  # where any pivot costs the same, look no further than this quality
BLAS_WOULD_THREAD = 2e7  # flops a factorization


class Fronts:
    def __init__(self, analysis: Analysis, positive: int, crew: Crew) -> None:
        self.factors = Factorization(analysis.tree, positive, analysis.shares)
        self.solve, self.inertia = self.factors.solve, self.factors.inertia
        self.crew, self.top = crew, len(analysis.shares) - 1
        self.needs_crew = self.top > 0 or analysis.flops > BLAS_WOULD_THREAD

    def factor(
        self, threshold: float, thorough: bool = False, diagonal: Vector | None = None, excess: Indices | None = None
    ) -> None:
        """For the arguments, see `Factorization.prepare`."""
        factors, crew = self.factors, self.crew
        factors.prepare(GOOD, threshold, thorough, crew, diagonal, excess)
        crew.abandoned = False
        if not self.needs_crew:
            factors.factor(0)
            return
        try:
            with crew.at_work():
                crew.run(self._factor_share, self.top, shared=True)
                crew.poll()
                self._factor_share(self.top)
        except Abandoned:
            pass

    def _factor_share(self, share: int) -> None:
        if not self.factors.factor(share):
            raise Abandoned
