"""The report of `diagnose`, and the names in it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from textwrap import fill

from ..model.problem import Problem
from ..status import Status

# A finding prints this many of its names. Its fields have them all.
PRINTED_NAMES = 12
LINE_WIDTH = 100

Bound = tuple[int, str]  # a variable, and "lower" or "upper"


class Names:
    """What the user calls each row and variable. A front end overrides what it knows better."""

    # Derivatives that a modelling tool made need no check.
    has_automatic_derivatives = False

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def row(self, i: int) -> str:
        return f"row {i}" if self.problem.constraint_names is None else self.problem.constraint_names[i]

    def variable(self, j: int) -> str:
        return f"x[{j}]" if self.problem.variable_names is None else self.problem.variable_names[j]

    def row_of(self, bound: Bound) -> int | None:
        """The row that the user stated in place of this bound, if there is one."""
        return None


@dataclass(frozen=True)
class Finding:
    """`rows`, `variables` and `bounds` hold indices, and `names` has a name for each of them, in that order."""

    kind: str
    text: str
    advice: str
    rows: tuple[int, ...]
    variables: tuple[int, ...]
    bounds: tuple[Bound, ...]
    names: tuple[str, ...]

    def __str__(self) -> str:
        more = len(self.names) - PRINTED_NAMES
        names = [*self.names[:PRINTED_NAMES], *[f"and {more} more"] * (more > 0)]
        advice = fill(self.advice, LINE_WIDTH, initial_indent="  ", subsequent_indent="  ")
        return "\n".join([fill(self.text, LINE_WIDTH), *(f"    {name}" for name in names), advice])


def finding(
    names: Names,
    kind: str,
    text: str,
    advice: str,
    rows: Iterable[int] = (),
    variables: Iterable[int] = (),
    bounds: Sequence[Bound] = (),
) -> Finding:
    """A bound that the user stated as a row is given as that row."""
    stated = [names.row_of(bound) for bound in bounds]
    rows = tuple(dict.fromkeys([*(i for i in stated if i is not None), *map(int, rows)]))
    variables, bounds = tuple(map(int, variables)), [each for each, i in zip(bounds, stated, strict=True) if i is None]
    words = [*map(names.row, rows), *map(names.variable, variables)]
    words += [f"the {side} bound of {names.variable(j)}" for j, side in bounds]
    return Finding(kind, text, advice, rows, variables, tuple(bounds), tuple(words))


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """The `status` of a run, and the `findings` at its last point. A healthy model has none."""

    status: Status
    findings: tuple[Finding, ...]

    @property
    def ok(self) -> bool:
        return not self.findings

    def __repr__(self) -> str:
        if self.ok:
            return f"The run ended {self.status.name}, and nothing was found wrong with the model."
        count = f"{len(self.findings)} findings" if len(self.findings) > 1 else "one finding"
        return "\n\n".join([f"The run ended {self.status.name}, with {count}.", *map(str, self.findings)])
