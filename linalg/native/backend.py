"""The native backend's policy: how strictly to pivot, and when to repeat the last pivots in place of a search."""

from math import inf

from linalg.backend import Backend, Mask, Vector
from linalg.matrix import SymmetricMatrix
from linalg.native.analysis import analyse
from linalg.native.crew import Crew
from linalg.native.fronts import Fronts
from linalg.native.taped import Taped, record
from linalg.native.tiny import TinyBackend

TINY = 48  # up to this order, an analysis costs more than it saves
# A pivot's quality is the reciprocal of the largest entry that it puts in L. Below the threshold it is put off, which
# costs fill. So start lenient, and tighten if refinement fails.
THRESHOLDS = (1e-6, 1e-4, 1e-2, 0.1)
# A tape saves so many nanoseconds on each short pivot, and is used if that is this share of a search.
SAVING, WORTHWHILE = 200, 0.25
# It is recorded after so many searches, and as many more as make up the fixed cost of recording, in nanoseconds. The
# wait doubles whenever a tape is dropped before it has paid.
FIRST_SEARCHES, RECORDING, PAID = 2, 1e5, 4
# How far the entries of L may outgrow the recorded ones. Refinement will test factors that have the right inertia,
# but only a search can test the verdict that it is wrong. Each time that one agrees, the trust grows.
GROWTH_IF_RIGHT, GROWTH_IF_WRONG = 1e4, 1e2


def native_backend(matrix: SymmetricMatrix, positive: int, weak: Mask | None, threads: int) -> Backend:
    if matrix.size <= TINY:
        return TinyBackend(matrix, positive, THRESHOLDS[-1])
    return NativeBackend(matrix, positive, weak, threads)


class NativeBackend:
    """Searches for pivots with `Fronts`. Once those have settled, repeats them with `Taped` for as long as they do."""

    searches = recordings = 0
    _search: Fronts | None = None
    _taped: Taped | None = None
    _current: Fronts | Taped
    _trust: float

    def __init__(self, matrix: SymmetricMatrix, positive: int, weak: Mask | None, threads: int) -> None:
        self.matrix, self.positive, self.weak = matrix, positive, weak
        self.crew = Crew(threads)
        self.threshold = THRESHOLDS[0]

    def analyse(self, deadline: float) -> None:
        self.crew.deadline, self.crew.abandoned = deadline, False
        self.analysis = analysis = analyse(self.matrix, self.positive, self.weak, self.crew)
        saving = SAVING * analysis.short
        self._wait = FIRST_SEARCHES + RECORDING / saving if saving > WORTHWHILE * analysis.time else inf
        self._patience = self._wait

    def factor(self, deadline: float) -> None:
        self.crew.deadline, self.crew.abandoned = deadline, False
        if self._taped is not None and self._replay(self._taped):
            return
        self._wait -= 1
        # Pivots that suit a matrix with the wrong inertia tend to suit its shifts too, but not the other way round.
        due = self._wait <= 0
        self._run_search(thorough=due)
        if due and sum(self.inertia()) == self.matrix.size and not self._record():
            self._run_search(thorough=False)

    def _run_search(self, thorough: bool) -> Fronts:
        search = self._current = self._search = self._search or Fronts(self.analysis, self.positive, self.crew)
        self.searches += 1
        search.factor(self.threshold, thorough)
        return search

    def _replay(self, taped: Taped) -> bool:
        """False if the tape no longer suits the values, and a search is still to be made."""
        self._current = taped
        growth, right = taped.factor(self.threshold), self._is_right(taped)
        if growth <= (GROWTH_IF_RIGHT if right else self._trust):
            self._replays += 1
            return True
        if right or growth == inf:
            self._drop_tape()
            return False
        if self._is_right(self._run_search(thorough=False)):
            self._drop_tape()
        else:
            self._trust = GROWTH_IF_WRONG * growth
        return True

    def _record(self) -> bool:
        """Replace the factors of the last search by a tape of its pivots. False if that leaves no factors."""
        assert self._search is not None
        sequence, right = self._search.factors.sequence(), self._is_right(self._search)
        self._search = None  # so that the tape can have its memory
        del self._current
        self._replays, self._trust = 0, GROWTH_IF_WRONG
        taped = record(self.matrix, self.positive, *sequence, self.crew)
        if taped is None:
            self._wait = inf
            return False
        self.recordings += 1
        if taped.factor(self.threshold, learn=True) == inf or self._is_right(taped) != right:
            self._drop_tape()
            return False
        self._current = self._taped = taped
        return True

    def _drop_tape(self) -> None:
        self._taped = None
        if self._replays < PAID:
            self._wait = self._patience
            self._patience *= 2

    def _is_right(self, factors: Fronts | Taped) -> bool:
        return factors.inertia() == (self.positive, self.matrix.size - self.positive)

    def inertia(self) -> tuple[int, int]:
        return self._current.inertia()

    def solve(self, rhs: Vector, out: Vector) -> None:
        self._current.solve(rhs, out)

    def tighten(self) -> bool:
        """Give up pivots that were chosen for other values, or else raise the threshold."""
        if self._taped is None or self._replays == 0:
            if self.threshold == THRESHOLDS[-1]:
                return False
            self.threshold = THRESHOLDS[THRESHOLDS.index(self.threshold) + 1]
        if self._taped is not None:
            self._drop_tape()
        return True
