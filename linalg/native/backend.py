"""The native backend's policy: how strictly to pivot, and when to repeat the last pivots in place of a search."""

from math import inf
from operator import attrgetter

import numpy as np

from linalg._matrix import SymmetricMatrix
from linalg.backend import Backend, Indices, Mask, Vector
from linalg.native.analysis import Analysis, analyse, needs_no_search, order
from linalg.native.multifrontal._tiny import TinyBackend
from linalg.native.multifrontal.factorization import Multifrontal, Thresholds
from linalg.native.refactor.refactorization import Refactorization, record
from linalg.native.threads.pool import TaskPool

TINY = 48  # up to this order, an analysis costs more than it saves
HUGE = 500_000  # above this one, the tree of fronts is built again when needed, and not kept beside a recording
# A delayed pivot costs fill. So start lenient, and go up a level whenever refinement fails.
LEVELS = (
    Thresholds(0.01, 1e-6, 1e-9),
    Thresholds(0.1, 1e-4, 1e-6),
    Thresholds(0.1, 1e-2, 1e-4),
    Thresholds(0.1, 0.1, 0.1),
)
# One hard matrix should not slow all later ones. After so many factorizations at a level, the one below is tried again.
# The wait doubles each time.
RELAX_AFTER = 8
RECORDED = 1e-3  # the quality preferred in pivots that will be recorded, since they must suit other values too
# Refactorization saves so many nanoseconds on each short pivot,
SAVING = 200
# and is used if that is this share of a search.
WORTHWHILE = 0.4
# Pivots are recorded after so many searches,
FIRST_SEARCHES = 1
# and as many more as make up this fixed cost of recording, in nanoseconds.
RECORDING = 1e5
# The wait doubles whenever a recording is dropped before it has been used this often.
PAID = 4
# How far the entries of L may outgrow their usual size. Refinement will test factors that have the right inertia,
GROWTH_IF_RIGHT = 1e6
# but only a search can test the verdict that it is wrong. Each time that one agrees, this trust grows.
GROWTH_IF_WRONG = 1e2

# What one factorization hands to the next. Recorded pivots never change, so a reference to them is enough.
LEARNT = "level _at_level _relaxed _is_first _shift_follows _recorded _uses _trust _searched _drops".split()
_learnt = attrgetter(*LEARNT)


def native_backend(matrix: SymmetricMatrix, positive: int, weak: Mask | None, threads: int) -> Backend:
    if matrix.size <= TINY:
        return TinyBackend(matrix, positive, LEVELS[-1].usual)
    return NativeBackend(matrix, positive, weak, threads)


class NativeBackend:
    """Searches for pivots until they have settled, and then repeats them for as long as they do."""

    searches = recordings = 0
    level = _at_level = _relaxed = 0  # in `LEVELS`; the factorizations since it changed; the times that it fell
    _is_first, _shift_follows = True, False
    _analysis: Analysis | None = None
    _search: Multifrontal | None = None
    _recorded: Refactorization | None = None
    _current: Multifrontal | Refactorization
    _uses, _trust = 0, GROWTH_IF_WRONG  # of `_recorded`
    _searched, _drops = 0.0, 0.0  # searches since the wait for a recording began; recordings dropped before they paid

    def __init__(self, matrix: SymmetricMatrix, positive: int, weak: Mask | None, threads: int) -> None:
        self.matrix, self.positive, self.weak = matrix, positive, weak
        self.pool = TaskPool(threads)
        self._right = positive, matrix.size - positive

    def analyse(self, deadline: float) -> None:
        self.pool.deadline, self.pool.abandoned = deadline, False
        self._ordering = ordering = order(self.matrix, self.positive, self.weak, self.pool)
        self._looks_stable = ordering is not None and needs_no_search(self.matrix, self.positive, self.weak, ordering)

    @property
    def analysis(self) -> Analysis:
        """Only a search needs the tree of fronts."""
        self._analysis = self._analysis or analyse(self.matrix, self._ordering, self.pool)
        return self._analysis

    def factor(self, deadline: float) -> None:
        self.pool.deadline, self.pool.abandoned = deadline, False
        if self.level:
            self._relax_in_time()
        # After a wrong inertia comes a shifted matrix. Pivots that suit the first suit the second, but not conversely.
        shifted, self._shift_follows = self._shift_follows, False
        first, self._is_first = self._is_first, False
        if first and self._looks_stable and self._record_ordering():
            return
        if self._recorded is None:
            self._searched += 1
            thorough = self._recording_is_due() and not shifted
            self._run_search(thorough)
        else:
            thorough = not self._refactor(self._recorded)
        if thorough and not self._is_complete():
            return  # it is singular, so the next matrix is the first that can be recorded
        if thorough and self._recorded is None and self._recording_is_due() and not self._record_search():
            self._run_search(thorough=False)
        self._shift_follows = not self._is_right()

    def _relax_in_time(self) -> None:
        self._at_level += 1
        if self._at_level > RELAX_AFTER * 2**self._relaxed:
            self.level, self._at_level, self._relaxed = self.level - 1, 0, self._relaxed + 1

    def _run_search(self, thorough: bool) -> None:
        """A `thorough` search finds pivots fit to be recorded, and goes on when the inertia is wrong."""
        search = self._current = self._search = self._search or Multifrontal(self.analysis, self.positive, self.pool)
        self.searches += 1
        good, usual, _ = thresholds = LEVELS[self.level]
        search.factor(Thresholds(good, max(usual, RECORDED), usual) if thorough else thresholds, thorough)

    def _refactor(self, recorded: Refactorization) -> bool:
        """False if the recorded pivots could not be trusted, and a thorough search has taken their place."""
        self._current = recorded
        growth = recorded.factor(LEVELS[self.level])
        right = self._is_right()
        if growth <= (GROWTH_IF_RIGHT if right else self._trust):
            self._uses += 1
            return True
        self._run_search(thorough=True)
        if growth < inf and not right and not self._is_right():
            self._trust = GROWTH_IF_WRONG * growth
        elif self._is_complete():
            self._drop_recording()
        return False

    def _record_ordering(self) -> bool:
        """Take the ordering as the sequence of pivots, with no search at all. False if it is not fit for that."""
        assert self._ordering is not None
        if self._record(self._ordering.steps.order, np.ones(self.matrix.size, np.int32)) > 1 / RECORDED:
            self._recorded = None
            return False
        self._uses, self._searched = PAID, inf  # it has saved a search, and one may replace it with no wait
        return True

    def _record_search(self) -> bool:
        """Replace the factors of the last search by a refactorization. False if that leaves no factors."""
        assert self._search is not None
        sequence, right = self._search.factors.sequence(), self._is_right()
        self._search = None  # so that the recording can have its memory
        if self.matrix.size > HUGE:
            self._analysis = None
        del self._current
        if self._record(*sequence) == inf or self._is_right() != right:
            self._drop_recording()
        return self._recorded is not None

    def _record(self, sequence: Indices, widths: Indices) -> float:
        """Record these pivots and factor with them. Returns the largest entry that they put in L."""
        self._uses, self._trust = 0, GROWTH_IF_WRONG
        recorded = record(self.matrix, self.positive, sequence, widths, self.pool)
        if recorded is None:
            self._searched, self._drops = 0, inf  # it is too large, and always will be
            return inf
        self.recordings += 1
        self._current = self._recorded = recorded
        return recorded.factor(LEVELS[self.level], learn=True)

    def _drop_recording(self) -> None:
        self._recorded = None
        if self._uses < PAID:
            self._searched = 0
            self._drops += 1

    def _recording_is_due(self) -> bool:
        saving = SAVING * self.analysis.short
        if not saving > WORTHWHILE * self.analysis.time:
            return False
        return self._searched >= (FIRST_SEARCHES + RECORDING / saving) * 2**self._drops

    def _is_right(self) -> bool:
        return self._current.inertia() == self._right

    def _is_complete(self) -> bool:
        return sum(self._current.inertia()) == self.matrix.size

    def inertia(self) -> tuple[int, int]:
        return self._current.inertia()

    def solve(self, rhs: Vector, out: Vector) -> None:
        self._current.solve(rhs, out)

    def tighten(self) -> bool:
        """Give up pivots that were chosen for other values, or else raise the thresholds."""
        if self._recorded is None or self._uses == 0:
            self._at_level = 0
            if self.level + 1 == len(LEVELS):
                return False
            self.level += 1
        if self._recorded is not None:
            self._drop_recording()
        return True

    def checkpoint(self) -> tuple:
        return _learnt(self)

    def rollback(self, token: tuple) -> None:
        vars(self).update(zip(LEARNT, token, strict=True))
