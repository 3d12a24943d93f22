"""A symmetric indefinite system: factored by a backend, judged by its inertia, solved with refinement."""

from math import inf

from linalg.backend import Backend, Mask, Vector
from linalg.dense import DenseBackend
from linalg.external import QdldlBackend
from linalg.matrix import SymmetricMatrix
from linalg.refinement import refine
from linalg.residual import Residual

BACKENDS = ("native", "qdldl", "cholmod")
NOISE_GUARD = 1e-6


class LinearSystem:
    """Solves with `matrix`, whose first `positive` unknowns are primal and whose others have a negative diagonal."""

    def __init__(
        self,
        matrix: SymmetricMatrix,
        positive: int,
        backend: str = "native",
        threads: int = 1,
        weak: Mask | None = None,
    ) -> None:
        self.matrix, self.positive = matrix, positive
        self.deadline = inf
        self.factorizations = self.solves = 0
        kind = DenseBackend if backend == "native" and matrix.size <= 400 else QdldlBackend
        self._backend: Backend = kind(matrix, positive, weak, threads)
        self._residual = Residual(matrix, positive, NOISE_GUARD)
        self._analysed = False

    def factor(self) -> bool:
        if not self._analysed:
            self._backend.analyse(self.deadline)
            self._analysed = True
        self.factorizations += 1
        self._backend.factor(self.deadline)
        positive, negative = self._backend.inertia()
        return positive + negative == self.matrix.size and positive >= self.positive

    def solve(self, rhs: Vector, out: Vector, tolerance: float) -> float:
        self.solves += 1
        self._backend.solve(rhs, out)
        if tolerance == inf:
            return 0.0
        error = self._residual.measure(rhs, out)
        if tolerance < error < inf:
            error = refine(self._backend, self._residual, rhs, out, error, tolerance)
        return error
