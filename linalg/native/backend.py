"""The native backend's policy: how strictly to pivot, and on which threads."""

from linalg.backend import Mask, Vector
from linalg.matrix import SymmetricMatrix
from linalg.native.analysis import TINY, analyse
from linalg.native.crew import Abandoned, Crew
from linalg.native.multifrontal import Factorization

# A pivot's quality is the reciprocal of the largest entry that it puts in L. Below the threshold it is put off, which
# costs fill. So start lenient, and tighten if refinement fails.
THRESHOLDS = (1e-6, 1e-4, 1e-2, 0.1)
GOOD = 0.1  # where any pivot costs the same, look no further than this
BLAS_WOULD_THREAD = 2e7  # flops a factorization


class NativeBackend:
    def __init__(self, matrix: SymmetricMatrix, positive: int, weak: Mask | None, threads: int) -> None:
        self.matrix, self.positive, self.weak = matrix, positive, weak
        self.crew = Crew(threads)
        self.threshold = THRESHOLDS[-1] if matrix.size <= TINY else THRESHOLDS[0]

    def analyse(self, deadline: float) -> None:
        self.crew.deadline = deadline
        tree, shares, self.entries, self.flops = analyse(
            self.matrix, self.positive, self.weak, self.crew.threads, self.crew.poll
        )
        self.factors = Factorization(tree, self.positive, shares)
        self.top = len(shares) - 1
        self.needs_crew = self.top > 0 or self.flops > BLAS_WOULD_THREAD

    def factor(self, deadline: float) -> None:
        self.crew.deadline, self.crew.abandoned = deadline, False
        if not self.needs_crew:
            self.factors.factor(0, GOOD, self.threshold, self.crew)
            return
        self.factors.clear()
        try:
            with self.crew.at_work():
                self.crew.run(self._factor_share, self.top, shared=True)
                self.crew.poll()
                self._factor_share(self.top)
        except Abandoned:
            pass

    def _factor_share(self, share: int) -> None:
        if not self.factors.factor(share, GOOD, self.threshold, self.crew):
            raise Abandoned

    def inertia(self) -> tuple[int, int]:
        return self.factors.inertia()

    def solve(self, rhs: Vector, out: Vector) -> None:
        self.factors.solve(rhs, out)

    def tighten(self) -> bool:
        if self.threshold == THRESHOLDS[-1]:
            return False
        self.threshold = THRESHOLDS[THRESHOLDS.index(self.threshold) + 1]
        return True
