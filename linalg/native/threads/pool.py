"""The long tasks of one factorization, and its checks for the deadline and for Ctrl-C."""

from collections.abc import Callable
from math import inf

from linalg.backend import check_deadline
from linalg.native.threads._team import Team, share_calls


class Abandoned(Exception):
    """Another thread has ended the factorization."""


class TaskPool:
    """Runs numbered tasks that do not depend on one another: on `threads`, or else on the caller's team."""

    deadline = inf
    abandoned = False

    def __init__(self, threads: int = 1) -> None:
        self.team = Team(threads)

    def poll(self) -> None:
        """Kernels call this often. Being Python, it also lets the interpreter raise a pending `KeyboardInterrupt`."""
        check_deadline(self.deadline)
        if self.abandoned:
            raise Abandoned

    def run(self, task: Callable[[int], object], count: int) -> None:
        """Call `task` on each number below `count`. An error in one ends the others at their next poll."""
        share_calls(task, count, self.poll, self._abandon)

    def _abandon(self) -> None:
        self.abandoned = True
