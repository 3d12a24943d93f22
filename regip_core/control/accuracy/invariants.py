"""Finds end conditions that repeat what the dynamics conserve, such as the length of a quaternion.

Such conditions are dependent in the true problem, but on a grid they hold only up to the integration's error. The
solver then makes that error vanish, at any cost, and a finer grid does not help. Every scheme keeps a linear invariant
exactly, so the quadratic ones are sought: the sums of monomials whose rate is zero at random points.
"""

from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from ..records import Case
from ..statement.values import Array
from ..transcription import Segment, Transcription

# The work grows with the sixth power of the entries that are examined together.
MOST_ENTRIES = 24
# A singular value below this share of the largest is rounding.
ROUNDING = 1e-11

_found: WeakKeyDictionary[Transcription, dict[tuple[int, ...], bool]] = WeakKeyDictionary()


def conserved(transcription: Transcription, case: Case, x: Array) -> str:
    """What there is to warn of. `x` shows the sizes of the unknowns."""
    known = _found.setdefault(transcription, {})
    for run in transcription.statement.experiments():
        segments = [transcription.segments[k] for k in run]
        states = segments[0].phase.of("state")
        names = np.repeat([q.name for q in states], [q.shape[1] for q in states])
        ends = [segments[0].of("state")[0], segments[-1].of("state")[-1]]
        fixed = (case.lower[ends] == case.upper[ends]).all(axis=0)
        for segment in segments:
            fixed &= segment.phase.flows() & ~np.isin(names, list(segment.phase.jumps))
        for chosen in [*(fixed & (names == q.name) for q in states), fixed]:
            if 1 < (entries := np.flatnonzero(chosen)).size <= MOST_ENTRIES:
                if (key := (run[0], *entries)) not in known:
                    known[key] = _has_invariant(segments, case, x, entries)
                if known[key]:
                    return (
                        f"The dynamics conserve a quadratic function of {', '.join(dict.fromkeys(names[entries]))}, so "
                        f"one of the final values{segments[-1].phase.where} is redundant or out of reach. The solver "
                        "must then cancel the grid's error, which can spoil the solution. Leave one entry as None."
                    )
    return ""


def _has_invariant(segments: list[Segment], case: Case, x: Array, entries: np.ndarray) -> bool:
    i, j = np.triu_indices(entries.size)
    sizes = _sizes(np.hstack([x[segment.of("state")].T for segment in segments]))
    samples = [_sample(segment, case, x, sizes, 3 * (entries.size + i.size)) for segment in segments]
    states, rates = (np.vstack(parts)[:, entries] for parts in zip(*samples, strict=True))
    with np.errstate(all="ignore"):
        rates = rates / abs(rates).max(axis=1, keepdims=True)
    usable = np.isfinite(rates).all(axis=1)
    columns = np.hstack([rates, states[:, i] * rates[:, j] + states[:, j] * rates[:, i]])[usable]
    if len(columns) <= columns.shape[1]:
        return False
    columns /= np.maximum(abs(columns).max(axis=0), np.finfo(float).tiny)
    linear, found = (
        part.shape[1] - np.linalg.matrix_rank(part, ROUNDING * np.linalg.norm(part))
        for part in (columns[:, : entries.size], columns)
    )
    return found > linear + linear * (linear + 1) // 2  # which are the linear ones and their products


def _sample(segment: Segment, case: Case, x: Array, sizes: Array, count: int) -> tuple[Array, Array]:
    """States and their rates at random points about the nodes, a row each, relative to the states' `sizes`."""
    phase, random = segment.phase, np.random.default_rng(0)
    nodes, points = random.integers(phase.grid.size, size=count), []
    for k, matrix in enumerate(segment.node_values(case, x)):
        spread = _sizes(matrix) if k else sizes
        points.append(matrix[:, nodes] + spread * random.uniform(-0.5, 0.5, (len(matrix), count)))
    rates = [phase.rates.get(q.name, ca.SX(q.shape[1], 1)) for q in phase.of("state")]
    function = ca.Function("rates", phase.node_symbols(), [ca.vertcat(*rates)]).map(count)
    return (points[0] / sizes).T, (function(*points).full() / sizes).T


def _sizes(matrix: Array) -> Array:
    largest = abs(matrix).max(axis=1, keepdims=True)
    return np.where(largest > 0, largest, 1.0)
