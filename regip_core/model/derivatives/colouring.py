"""Groups of variables that one difference can serve, because no row depends on two of them."""

from typing import NamedTuple

import numpy as np

from ..arrays import Indices
from ._colouring import greedy


class Group(NamedTuple):
    """Moving `variables` together reveals these `entries` of the pattern."""

    variables: Indices
    entries: Indices


def distinct(rows: Indices, cols: Indices, width: int) -> tuple[Indices, Indices]:
    """The pattern without duplicates, row by row."""
    keys = np.sort(rows.astype(np.int64) * width + cols)  # np.unique hashes, which is far slower
    i, j = np.divmod(keys[np.diff(keys, prepend=-1) > 0], width)
    return i.astype(np.int32), j.astype(np.int32)


def column_groups(rows: Indices, cols: Indices, shape: tuple[int, int]) -> list[Group]:
    return _groups(_colours(rows, cols, shape), cols)


def symmetric_groups(rows: Indices, cols: Indices, n: int) -> tuple[Indices, Indices, list[Group]]:
    """One triplet for each pair of a symmetric pattern, turned so that its column reveals it, and the groups.

    A crowded row would force all its columns apart. Its own column is taken alone instead, and gives it by symmetry.
    """
    rows, cols = distinct(np.r_[rows, cols], np.r_[cols, rows], n)
    degree = np.bincount(rows, minlength=n)
    # With the k fullest rows set aside, the rest need at least as many colours as their fullest row has entries.
    order = np.argsort(-degree, kind="stable")
    aside = order[: np.argmin(np.arange(n + 1) + np.r_[degree[order], 0])]
    crowded = np.zeros(n, bool)
    crowded[aside] = True
    plain = ~(crowded[rows] | crowded[cols])
    colours = _colours(rows[plain], cols[plain], (n, n))
    colours[aside] = colours.max() + 1 + np.arange(aside.size)
    keep = np.where(crowded[rows] == crowded[cols], rows >= cols, crowded[cols])
    return rows[keep], cols[keep], _groups(colours, cols[keep])


def _colours(rows: Indices, cols: Indices, shape: tuple[int, int]) -> Indices:
    return greedy(*_compressed(cols, rows, shape[1]), *_compressed(rows, cols, shape[0]))


def _compressed(major: Indices, minor: Indices, count: int) -> tuple[Indices, Indices]:
    starts = np.r_[0, np.cumsum(np.bincount(major, minlength=count))]
    return starts.astype(np.int32), minor[np.argsort(major, kind="stable")].astype(np.int32)


def _groups(colours: Indices, cols: Indices) -> list[Group]:
    order = np.argsort(colours[cols], kind="stable").astype(np.int32)
    parts = np.split(order, np.flatnonzero(np.diff(colours[cols][order])) + 1)
    return [Group(np.unique(cols[entries]), entries) for entries in parts if entries.size]
