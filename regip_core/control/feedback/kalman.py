"""The Kalman filter's recursion in square-root form, linearized along an estimator's window.

One step of it gives the arrival cost when the window moves on, and all steps give the covariance of the estimate. It is
exact for a linear plant.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..records import Case
from ..statement.values import Array
from ..transcription import Transcription
from ..transcription.fitting import Fitted


class Belief(NamedTuple):
    """A normal distribution, with the covariance `root @ root.T`."""

    mean: Array
    root: Array


class _Node(NamedTuple):
    """The places of a node's equations and then its outputs, and of what they `determine` and then are given.

    `entries` are those of the program's Jacobian that lie in this block, at `cells`.
    """

    rows: np.ndarray
    columns: np.ndarray
    determine: int
    entries: np.ndarray
    cells: tuple[np.ndarray, np.ndarray]


class Recursion:
    """`measured` has the places of the plant's outputs, with a row for each node."""

    def __init__(self, transcription: Transcription, measured: np.ndarray, noise_root: Array) -> None:
        assert isinstance(transcription.functions, Fitted)
        self._transcription, self._functions, self._noise_root = transcription, transcription.functions, noise_root
        (segment,) = transcription.segments
        self._states, z, w = segment.of("state"), segment.of("algebraic"), segment.of("control")
        self._nodes = []
        for k in range(len(measured)):
            rows, unknown, given = [segment.equations[k]], [z[k]], [self._states[k]]
            if k < segment.phase.steps:
                rows += [segment.dynamics[k], segment.inner_equations[k]]
                unknown += [segment.inner[k], segment.inner_algebraic[k], self._states[k + 1]]
                given.append(w[k])
            self._nodes.append(self._node(np.concatenate([*rows, measured[k]]), np.concatenate(unknown), given))

    def _node(self, rows: np.ndarray, unknown: np.ndarray, given: list[np.ndarray]) -> _Node:
        columns, local = np.concatenate([unknown, *given]), np.full(self._transcription.size, -1)
        local[rows], local[columns] = np.arange(rows.size), np.arange(columns.size)
        i, j = self._functions.whole_structure
        i, j = local[i + self._transcription.n], local[j]
        entries = np.flatnonzero((i >= 0) & (j >= 0))
        return _Node(rows, columns, unknown.size, entries, (i[entries], j[entries]))

    def arrival(self, prior: Belief, case: Case, values: Array) -> Belief:
        """The prior for the second node. Where the model has no linearization, it is that node's own estimate."""
        belief = self._through(prior, case, values, 0, predict=True)
        if np.isfinite(belief.mean).all() and np.isfinite(belief.root).all():
            return belief
        return Belief(values[self._states[1]], triangular(np.hstack([prior.root, self._noise_root])))

    def covariance(self, prior: Belief, case: Case, values: Array, node: int) -> Array:
        """That of the state at a node, given the data up to it."""
        root = self._through(prior, case, values, node, predict=False).root
        return root @ root.T

    def _through(self, belief: Belief, case: Case, values: Array, last: int, predict: bool) -> Belief:
        transcription, size = self._transcription, self._states.shape[1]
        transcription.load(case)
        jacobian = self._functions.whole_jacobian(values[: transcription.n])
        assert case.observations is not None
        with np.errstate(all="ignore"):
            for k, node in enumerate(self._nodes[: last + 1]):
                determined, outputs = _linearized(node, jacobian, values)
                own, offset = node.rows[node.determine :], belief.mean - values[self._states[k]]
                data, weights = (part[own - transcription.outputs] for part in case.observations)
                outputs = np.where(weights[:, None] > 0, weights[:, None] * outputs, 0.0)
                misfit = weights * data - outputs[:, -1] - outputs[:, :size] @ offset
                offset, root = _updated(offset, belief.root, outputs[:, :size], misfit)
                if k == last and not predict:
                    return Belief(values[self._states[k]] + offset, root)
                by_state, by_noise = determined[-size:, :size], determined[-size:, size:-1]
                noise = values[node.columns[node.determine + size :]]
                mean = values[self._states[k + 1]] + determined[-size:, -1] + by_state @ offset - by_noise @ noise
                belief = Belief(mean, triangular(np.hstack([by_state @ root, by_noise])))
        return belief


def _linearized(node: _Node, jacobian: Array, values: Array) -> tuple[Array, Array]:
    """The change of the determined unknowns, and the outputs: a column for each given entry, and last the constant."""
    block, count = np.zeros((node.rows.size, node.columns.size + 1)), node.determine
    block[node.cells], block[:, -1] = jacobian[node.entries], values[node.rows]
    if not count:
        return block[:0], block
    *_, determined, singular = lapack.dgesv(block[:count, :count], -block[:count, count:])
    determined = determined * np.nan if singular else determined
    return determined, block[count:, count:] + block[count:, :count] @ determined


def _updated(mean: Array, root: Array, slopes: Array, misfit: Array) -> Belief:
    """After data with unit variances, which the `mean` misses by `misfit`. It minimizes |e|² + |H S e - misfit|²."""
    size, count = mean.size, misfit.size
    stacked = np.zeros((count + size, size + 1))
    stacked[:count, :size], stacked[:count, size], stacked[count:, :size] = slopes @ root, misfit, np.eye(size)
    factored = lapack.dgeqrf(stacked)[0][:size]
    root = lapack.dtrtrs(factored[:, :size], root.T, trans=1)[0].T
    return Belief(mean + root @ factored[:, size], root)


def triangular(root: Array) -> Array:
    """A square, lower triangular root of the same covariance as one with at least as many columns as rows."""
    return np.tril(lapack.dgeqrf(root.T)[0][: len(root)].T)
