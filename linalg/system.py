"""A symmetric indefinite system: factored by a backend, judged by its inertia, solved with refinement."""

from math import inf

from linalg._matrix import SymmetricMatrix
from linalg._residual import Residual
from linalg.backend import Backend, Mask, Vector
from linalg.native.backend import native_backend
from linalg.refinement import accelerate, refine

BACKENDS = ("native", "qdldl", "cholmod")
# The guard of `Residual`.
NOISE_GUARD = 1e-6
# A large system always has some rows whose terms nearly vanish, and refining for them gains nothing.
LARGE_NOISE_GUARD = 1e-2
# A system is large from this order on.
LARGE = 2000
INACCURATE = 1e-9  # a backward error that refinement leaves above this is the factorization's fault


class LinearSystem:
    """Solves with `matrix`, whose first `positive` unknowns are primal and whose others have a negative diagonal.

    `weak` marks those other rows whose diagonal is tiny. Past `deadline`, a time on `time.perf_counter`, a long
    analysis or factorization raises `Interrupted`. The values must not change between `factor` and `solve`.
    The work is shared by the caller's `Team`, but `threads` gives the search for pivots a team of its own.
    """

    def __init__(
        self,
        matrix: SymmetricMatrix,
        positive: int,
        backend: str = "native",
        threads: int = 1,
        weak: Mask | None = None,
    ) -> None:
        if backend not in BACKENDS:
            raise ValueError(f"backend must be one of {', '.join(BACKENDS)}; got {backend!r}")
        if not 0 <= positive <= matrix.size:
            raise ValueError(f"positive must be from 0 to the order, {matrix.size}; got {positive}")
        if threads < 1:
            raise ValueError(f"threads must be at least 1; got {threads}")
        if weak is not None and len(weak) != matrix.size - positive:
            raise ValueError(f"weak must have an entry for each of the {matrix.size - positive} rows; got {len(weak)}")
        self.matrix, self.positive = matrix, positive
        self.deadline = inf
        self.factorizations = self.solves = 0
        if backend == "native":
            self.backend: Backend = native_backend(matrix, positive, weak, threads)
        else:
            from linalg.external import CholmodBackend, QdldlBackend

            self.backend = (QdldlBackend if backend == "qdldl" else CholmodBackend)(matrix, positive)
        self._inertia = (positive, matrix.size - positive)
        self._residual = Residual(matrix, positive, NOISE_GUARD if matrix.size < LARGE else LARGE_NOISE_GUARD)
        self._analysed = self._factored = False

    def factor(self) -> bool:
        """Factor the present values. True if the inertia is `(positive, size - positive, 0)`."""
        self._factored = False
        if not self._analysed:
            self.backend.analyse(self.deadline)
            self._analysed = True
        self.factorizations += 1
        self.backend.factor(self.deadline)
        self._factored = self.backend.inertia() == self._inertia
        return self._factored

    def solve(self, rhs: Vector, out: Vector, tolerance: float) -> float:
        """Solve into `out`, refine until the backward error is at most `tolerance` or stalls, and return that error.

        It is infinite if the solution is not finite, or there is no factorization with the right inertia.
        An infinite tolerance asks for one plain solve, whose error is not measured: the result is 0.
        """
        self.solves += 1
        if not self._factored:
            out.fill(0.0)
            return inf
        self.backend.solve(rhs, out)
        if tolerance == inf:
            return 0.0
        error = self._residual.measure(rhs, out)
        return error if error <= tolerance else self._improve(rhs, out, error, tolerance)

    def checkpoint(self) -> object:
        """A token for `rollback`. Backends adapt to the values that they have seen, and this records how far."""
        return self.backend.checkpoint()

    def rollback(self, token: object) -> None:
        """From now on, the calls that followed `checkpoint` give the same bits again. The first must be `factor`.

        A finished analysis is kept, since those calls would only repeat it.
        """
        self._factored = False
        self.backend.rollback(token)

    def _improve(self, rhs: Vector, out: Vector, error: float, tolerance: float) -> float:
        """Try the remedies in order of cost: plain refinement, a more careful factorization, GMRES."""
        enough = max(tolerance, INACCURATE)
        error = refine(self.backend, self._residual, rhs, out, error, tolerance)
        while enough < error < inf and self.backend.tighten():
            if not self.factor():
                return inf
            self.backend.solve(rhs, out)
            error = refine(self.backend, self._residual, rhs, out, self._residual.measure(rhs, out), tolerance)
        if enough < error < inf:
            error = accelerate(self.backend, self._residual, rhs, out, tolerance)
        return error
