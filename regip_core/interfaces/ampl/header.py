"""The ten lines of text that open every .nl file."""

import re
import sys
from typing import NamedTuple

# For lines 2 to 10: how many numbers every writer gives, and what they count.
_LINES = [
    (3, "variables, constraints and objectives"),
    (2, "nonlinear constraints and objectives"),
    (2, "network constraints"),
    (2, "nonlinear variables"),
    (2, "network variables and imported functions"),
    (2, "integer variables"),
    (2, "nonzeros"),
    (2, "characters in names"),
    (3, "defined variables"),
]
_BYTE_ORDERS = {0: sys.byteorder, 1: "little", 2: "big"}
_LINE = re.compile(rb"\s*([^#\n]*)[^\n]*\n?")
_LARGEST = 2**30  # nodes are numbered in 32 bits


class Header(NamedTuple):
    binary: bool
    swapped: bool  # the binary numbers are in the other byte order
    options: tuple[int, ...]  # AMPL's own, which a .sol file hands back
    bound_tolerance: float | None  # likewise
    variables: int
    rows: int
    objectives: int
    integer_variables: int
    defined_variables: int
    imported_functions: int
    jacobian_entries: int
    gradient_entries: int
    size: int  # in bytes


def read_header(data: bytes) -> Header:
    """Parse the header, and refuse sizes that the rest of `data` is too short to hold."""
    first, matches, counts = header_lines(data)
    options, bound_tolerance = _options(data, first)
    sizes, _, _, _, kinds, integers, nonzeros, _, defined = counts
    size = matches[-1].end()

    for k, claimed in (0, sum(sizes[:3])), (4, kinds[1]), (6, sum(nonzeros[:2])), (8, sum(defined)):
        if claimed > min(len(data) - size, _LARGEST):
            cause = f"the header claims {claimed} {_LINES[k][1]}, and only {len(data) - size} bytes follow it"
            raise _error(data, matches[k], f"{cause}: the file is cut short or damaged")
    if logical := sum(sizes[5:6]):
        raise _error(data, matches[0], f"logical constraints are not supported, and the model has {logical}")
    if not sizes[0]:
        raise _error(data, matches[0], "the model has no variables")
    binary, arithmetic = first[1].startswith(b"b"), sum(kinds[2:3])
    if binary and arithmetic not in _BYTE_ORDERS:
        raise _error(data, matches[4], f"the binary numbers are of kind {arithmetic}, which is not IEEE")

    return Header(
        binary=binary,
        swapped=binary and _BYTE_ORDERS[arithmetic] != sys.byteorder,
        options=options,
        bound_tolerance=bound_tolerance,
        variables=sizes[0],
        rows=sizes[1],
        objectives=sizes[2],
        integer_variables=sum(integers),
        defined_variables=sum(defined),
        imported_functions=kinds[1],
        jacobian_entries=nonzeros[0],
        gradient_entries=nonzeros[1],
        size=size,
    )


def header_lines(data: bytes) -> tuple[re.Match[bytes], list[re.Match[bytes]], list[list[int]]]:
    """The first line, the other nine, and their numbers. The start of a file is enough for this."""
    lines = _LINE.finditer(data)
    first = next(lines)
    if first[1][:1] not in (b"g", b"b"):
        found = f"starts with {repr(first[0][:20].strip())[1:]}" if data.strip() else "is empty"
        raise ValueError(f"line 1: a .nl file starts with 'g' (text) or 'b' (binary), and this one {found}")
    _options(data, first)
    matches = [next(lines, first) for _ in _LINES]
    return first, matches, [_counts(data, match, *line) for match, line in zip(matches, _LINES, strict=True)]


def _options(data: bytes, line: re.Match[bytes]) -> tuple[tuple[int, ...], float | None]:
    fields = line[1][1:].split() or [b"0"]
    try:
        count = max(int(fields[0]), 0)
        options = tuple(int(field) for field in fields[1 : count + 1])
        return options, float(fields[count + 1]) if options[1:2] == (3,) else None
    except (ValueError, IndexError):
        raise _error(data, line, f"expected a line such as 'g3 1 1 0', found {repr(line[1][:30])[1:]}") from None


def _counts(data: bytes, line: re.Match[bytes], least: int, what: str) -> list[int]:
    fields = line[1].split()
    if len(fields) >= least and all(field.isdigit() and len(field) < 100 for field in fields):
        return [int(field) for field in fields]
    if line.end() == len(data):
        raise _error(data, line, f"the file is cut short: expected the numbers of {what}")
    raise _error(data, line, f"expected the numbers of {what}, found {repr(line[1][:30].strip())[1:]}")


def _error(data: bytes, line: re.Match[bytes], cause: str) -> ValueError:
    number = data.count(b"\n", 0, min(line.start(1), len(data) - 1)) + 1
    return ValueError(f"line {number}: {cause}")
