"""The Kalman filter's recursion in square-root form, linearized along an estimator's window.

One step of it gives the arrival cost when the window moves on, and all steps give the covariance of the estimate. It is
exact for a linear plant.
"""

from functools import cache
from math import isfinite
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..records import Case
from ..statement.values import Array
from ..transcription import Transcription
from ..transcription.fitting import Measured

_ONE = np.ones(1)


class Belief(NamedTuple):
    """A normal distribution, with the covariance `root @ root.T`."""

    mean: Array
    root: Array


class _Node(NamedTuple):
    """A node's block of the program's Jacobian, whose `entries` lie at `cells`.

    Its rows are the node's equations and then its `outputs`. Its columns are the unknowns that the equations
    `determine`, of which the next state is last, then the `state` and the `noise`, and then one for the rows' values.
    """

    rows: np.ndarray
    outputs: np.ndarray
    state: np.ndarray
    noise: np.ndarray
    determine: int
    entries: np.ndarray
    cells: tuple[np.ndarray, np.ndarray]


class Recursion:
    """`measured` has the places of the plant's outputs, with a row for each node."""

    def __init__(self, transcription: Transcription, measured: np.ndarray, noise_root: Array) -> None:
        assert isinstance(transcription.functions, Measured)
        self._transcription, self._functions, self._noise_root = transcription, transcription.functions, noise_root
        (segment,) = transcription.segments
        self._states, z, w = segment.of("state"), segment.of("algebraic"), segment.of("control")
        self._nodes, (i, j) = [], self._functions.whole_structure
        for k, outputs in enumerate(measured):
            equations, unknown, noise = [segment.equations[k]], [z[k]], w[k, :0]
            if k < segment.phase.steps:
                equations += [segment.dynamics[k], segment.inner_equations[k]]
                unknown, noise = [z[k], segment.inner[k], segment.inner_algebraic[k], self._states[k + 1]], w[k]
            rows, columns = np.concatenate([*equations, outputs]), np.concatenate([*unknown, self._states[k], noise])
            local = np.full(transcription.size, -1)
            local[rows], local[columns] = np.arange(rows.size), np.arange(columns.size)
            entries = np.flatnonzero((local[i + transcription.n] >= 0) & (local[j] >= 0))
            cells = local[i[entries] + transcription.n], local[j[entries]]
            places = rows, outputs - transcription.outputs, self._states[k], noise
            self._nodes.append(_Node(*places, rows.size - outputs.size, entries, cells))

    def arrival(self, prior: Belief, case: Case, values: Array) -> Belief:
        """The prior for the second node. Where the model has no linearization, it is that node's own estimate."""
        with np.errstate(all="ignore"):
            belief = self._predicted(0, prior, case, values)
            if isfinite(belief.mean.sum() + belief.root.sum()):
                return belief
        return Belief(values[self._states[1]], triangular(np.hstack([prior.root, self._noise_root])))

    def covariance(self, belief: Belief, case: Case, values: Array, node: int) -> Array:
        """That of the state at a node, given the prior for the first and the data up to it."""
        with np.errstate(all="ignore"):
            for k in range(node):
                belief = self._predicted(k, belief, case, values)
            root = self._updated(node, belief, case, values)[1]
            return root @ root.T

    def _predicted(self, k: int, belief: Belief, case: Case, values: Array) -> Belief:
        offset, root, determined = self._updated(k, belief, case, values)
        size = offset.size
        following = determined[-size:]
        mean = values[self._states[k + 1]] + following @ np.concatenate([offset, -values[self._nodes[k].noise], _ONE])
        following[:, :size] = following[:, :size] @ root
        return Belief(mean, triangular(following[:, :-1]))

    def _updated(self, k: int, belief: Belief, case: Case, values: Array) -> tuple[Array, Array, Array]:
        """The mean's offset from the window and the root, after a node's data; and the slopes of what it determines.

        With the weighted slopes H of the outputs, the update minimizes |e|² + |H S e - misfit|² by a QR factorization.
        """
        node, size, transcription = self._nodes[k], belief.mean.size, self._transcription
        transcription.load(case)
        determined, outputs = _linearized(node, self._functions.whole_jacobian(values[: transcription.n]), values)
        assert case.observations is not None
        data, weights = case.observations.data[node.outputs], case.observations.weights[node.outputs, None]
        offset, slopes, stacked = (
            belief.mean - values[node.state],
            outputs[:, :size],
            np.eye(size + data.size, size + 1),
        )
        stacked[size:, :size], stacked[size:, size] = slopes @ belief.root, data - outputs[:, -1] - slopes @ offset
        stacked[size:] = np.where(weights, weights * stacked[size:], 0.0)
        factored = lapack.dgeqrf(stacked)[0][:size]
        root = lapack.dtrtrs(factored[:, :size], belief.root.T, trans=1)[0].T
        return offset + root @ factored[:, size], root, determined


def _linearized(node: _Node, jacobian: Array, values: Array) -> tuple[Array, Array]:
    """The change of the determined unknowns, and the outputs: by the state, by the noise, and last the constant."""
    count = node.determine
    block = np.zeros((node.rows.size, count + node.state.size + node.noise.size + 1))
    block[node.cells], block[:, -1] = jacobian[node.entries], values[node.rows]
    if not count:
        return block[:0], block
    *_, determined, singular = lapack.dgesv(block[:count, :count], -block[:count, count:])
    determined = determined * np.nan if singular else determined
    return determined, block[count:, count:] + block[count:, :count] @ determined


def triangular(root: Array) -> Array:
    """A square, lower triangular root of the same covariance as one with at least as many columns as rows."""
    return lapack.dgeqrf(root.T)[0][: len(root)].T * _lower(len(root))


_lower = cache(np.tri)
