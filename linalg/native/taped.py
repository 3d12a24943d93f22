"""A factorization that repeats the short pivots of an earlier one from a tape, and searches only in the core."""

from linalg.backend import Vector
from linalg.native.analysis import analyse_in_order
from linalg.native.crew import Crew
from linalg.native.fronts import Fronts
from linalg.native.outline import Outline
from linalg.native.replay import Replay
from linalg.native.tape import Tape


class Taped:
    def __init__(self, outline: Outline, positive: int, crew: Crew) -> None:
        tape = Tape(outline, positive)
        crew.poll()
        self.replay = Replay(tape)
        self.core: Fronts | None = None
        if tape.core.size:
            self.core = Fronts(analyse_in_order(tape.core, tape.core_order, crew), tape.core_primal, crew)
        self._inertia = 0, 0

    def factor(self, threshold: float, learn: bool = False) -> float:
        """Returns the growth of L beyond its usual size, which with `learn` is the present one. See `Replay.factor`."""
        replay, self._inertia = self.replay, (0, 0)
        if replay.factor(1 / threshold if learn else 0.0):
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
