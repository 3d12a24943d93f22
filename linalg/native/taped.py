"""A factorization that repeats the short pivots of an earlier one from a tape, and searches only in the core."""

from linalg.backend import Indices, Vector
from linalg.matrix import SymmetricMatrix
from linalg.native.analysis import SHORT, analyse_in_order
from linalg.native.crew import Crew
from linalg.native.fronts import Fronts
from linalg.native.outline import Outline
from linalg.native.replay import Replay
from linalg.native.tape import Tape

LEAST_USUAL = 1e6  # entries of L up to this size are never remarkable
LONGEST_TAPE = 1 << 27  # updates and values, of four bytes each


class Taped:
    def __init__(self, tape: Tape, crew: Crew) -> None:
        self.replay = Replay(tape)
        self.core: Fronts | None = None
        if tape.core.size:
            self.core = Fronts(analyse_in_order(tape.core, tape.core_order, crew), tape.core_primal, crew)
        self._inertia = 0, 0

    def factor(self, threshold: float, learn: bool = False) -> float:
        """Returns the growth of L beyond its usual size, which with `learn` is the present one. See `Replay.factor`."""
        replay, self._inertia = self.replay, (0, 0)
        if replay.factor(LEAST_USUAL if learn else 0.0):
            positive, negative = 0, 0
            if self.core:
                self.core.factor(threshold, False, replay.core_part, replay.excess)
                positive, negative = self.core.inertia()
            self._inertia = positive + replay.tape.taped - replay.negative, negative + replay.negative
        return replay.growth

    def inertia(self) -> tuple[int, int]:
        return self._inertia

    def solve(self, rhs: Vector, out: Vector) -> None:
        replay = self.replay
        replay.forward(rhs)
        if self.core:
            self.core.solve(replay.core_part, replay.core_part)
        replay.backward(out)


def record(matrix: SymmetricMatrix, positive: int, sequence: Indices, widths: Indices, crew: Crew) -> Taped | None:
    """Tape the pivots of a finished factorization. None if that would take too much memory."""
    outline = Outline(matrix, sequence, widths, SHORT)
    if outline.updates + len(matrix.values) > LONGEST_TAPE:
        return None
    tape = Tape(outline, positive, crew.poll)
    del outline
    return Taped(tape, crew)
