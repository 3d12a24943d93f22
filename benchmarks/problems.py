"""Problems of any size, in vectorized NumPy with exact sparse derivatives. Each takes a rough number of variables."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from regip_core import Problem


def pattern(*blocks: tuple[Any, Any]) -> tuple[np.ndarray, np.ndarray]:
    """One structure from blocks of rows and columns, either of which may be a single index."""
    rows, cols = zip(*(np.broadcast_arrays(np.atleast_1d(i), j) for i, j in blocks), strict=True)
    return np.concatenate(rows, dtype=np.int32), np.concatenate(cols, dtype=np.int32)


def oscillator(variables: int) -> Problem:
    """A Van der Pol oscillator, `p' = v`, `v' = (1 − p²) v − p + u`, tracks a signal with limits on `p` and `u`.

    The trapezoidal rule has a fixed step, so more variables mean a longer horizon.
    """
    nodes, h, effort = variables // 3, 0.05, 0.1
    time = h * np.arange(nodes)
    signal = np.sin(0.7 * time) + 0.4 * np.sin(0.23 * time)
    P, V, U = np.arange(3 * nodes).reshape(3, nodes)
    first, second = np.arange(2 * (nodes - 1)).reshape(2, -1)
    one = np.ones(nodes - 1)

    def objective(x: np.ndarray) -> float:
        p, _, u = x.reshape(3, nodes)
        return h / 2 * ((p - signal) @ (p - signal) + effort * u @ u)

    def gradient(x: np.ndarray) -> np.ndarray:
        p, v, u = x.reshape(3, nodes)
        return h * np.concatenate([p - signal, np.zeros_like(v), effort * u])

    def constraints(x: np.ndarray) -> np.ndarray:
        p, v, u = x.reshape(3, nodes)
        a = (1 - p**2) * v - p + u
        return np.concatenate([np.diff(p) - h / 2 * (v[:-1] + v[1:]), np.diff(v) - h / 2 * (a[:-1] + a[1:])])

    def jacobian(x: np.ndarray) -> np.ndarray:
        p, v, _ = x.reshape(3, nodes)
        by_p, by_v, half = h / 2 * (2 * p * v + 1), h / 2 * (p**2 - 1), -h / 2 * one
        return np.concatenate([-one, one, half, half, by_p[:-1], by_p[1:], by_v[:-1] - 1, by_v[1:] + 1, half, half])

    def hessian(x: np.ndarray, y: np.ndarray, sigma: float) -> np.ndarray:
        p, v, _ = x.reshape(3, nodes)
        weight = h * np.convolve(y[nodes - 1 :], [1, 1])
        return np.concatenate([sigma * h + weight * v, weight * p, np.full(nodes, sigma * h * effort)])

    upper = np.repeat([1.1, np.inf, 0.8], nodes)
    lower = -upper
    lower[[P[0], V[0]]] = upper[[P[0], V[0]]] = 0.5, 0.0
    touched = (first, P), (first, V), (second, P), (second, V), (second, U)
    return Problem(
        np.zeros(3 * nodes),
        objective,
        gradient=gradient,
        lower=lower,
        upper=upper,
        constraints=constraints,
        constraint_lower=np.zeros(2 * (nodes - 1)),
        constraint_upper=0,
        jacobian=jacobian,
        jacobian_structure=pattern(*((rows, end) for rows, cols in touched for end in (cols[:-1], cols[1:]))),
        hessian=hessian,
        hessian_structure=pattern((P, P), (V, P), (U, U)),
    )


def elliptic(side: int, dimensions: int) -> Problem:
    """A source `u` steers `−Δs + s³ = u` on the unit square or cube towards a target, with limits on `s` and `u`."""
    nodes, h, effort = side**dimensions, 1 / (side + 1), 1e-4
    stencil = line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    for _ in range(dimensions - 1):
        stencil = sp.kronsum(stencil, line)
    stencil = sp.coo_array(stencil)
    stencil.eliminate_zeros()
    axes = np.meshgrid(*[h * np.arange(1, side + 1)] * dimensions)
    target = (2 * (1 + axes[0]) * np.prod(np.sin(np.pi * np.array(axes)), axis=0)).ravel()
    S, U = np.arange(2 * nodes).reshape(2, nodes)

    def objective(x: np.ndarray) -> float:
        s, u = x.reshape(2, nodes)
        return ((s - target) @ (s - target) + effort * u @ u) / 2

    return Problem(
        np.zeros(2 * nodes),
        objective,
        gradient=lambda x: np.concatenate([x[:nodes] - target, effort * x[nodes:]]),
        lower=np.repeat([-np.inf, 0], nodes),
        upper=np.repeat([2, 30 * dimensions], nodes),
        constraints=lambda x: stencil @ x[:nodes] + h**2 * (x[:nodes] ** 3 - x[nodes:]),
        constraint_lower=np.zeros(nodes),
        constraint_upper=0,
        jacobian=lambda x: np.concatenate([stencil.data, 3 * h**2 * x[:nodes] ** 2, np.full(nodes, -(h**2))]),
        jacobian_structure=pattern((stencil.row, stencil.col), (S, S), (S, U)),
        hessian=lambda x, y, sigma: np.concatenate([sigma + 6 * h**2 * y * x[:nodes], np.full(nodes, sigma * effort)]),
        hessian_structure=pattern((S, S), (U, U)),
    )


def elliptic_2d(variables: int) -> Problem:
    return elliptic(round((variables / 2) ** (1 / 2)), 2)


def elliptic_3d(variables: int) -> Problem:
    return elliptic(round((variables / 2) ** (1 / 3)), 3)


def sprint(variables: int) -> Problem:
    """A car with drag, `p' = v`, `v' = u − v²/2`, goes from rest to rest in the least time `T`, by Euler's rule.

    `T` is in every step, which makes a dense column. A limit on the mean of `u²` makes a dense row.
    """
    steps = variables // 3
    P, V, U = np.split(np.arange(3 * steps + 2), [steps + 1, 2 * steps + 2])
    T, budget = 3 * steps + 2, 2 * steps
    first, second = np.arange(2 * steps).reshape(2, steps)
    one = np.ones(steps)

    def constraints(x: np.ndarray) -> np.ndarray:
        v, u, h = x[V[:-1]], x[U], x[T] / steps
        return np.concatenate([np.diff(x[P]) - h * v, np.diff(x[V]) - h * (u - v**2 / 2), [u @ u / steps]])

    def jacobian(x: np.ndarray) -> np.ndarray:
        v, u, h = x[V[:-1]], x[U], x[T] / steps
        by_time = -v / steps, (v**2 / 2 - u) / steps
        return np.concatenate([-one, one, -h * one, h * v - 1, one, -h * one, *by_time, 2 * u / steps])

    def hessian(x: np.ndarray, y: np.ndarray, sigma: float) -> np.ndarray:
        weight = y[second]
        return np.concatenate([x[T] * weight, 2 * y[budget] * one, weight * x[V[:-1]] - y[first], -weight]) / steps

    lower, upper = np.full(T + 1, -np.inf), np.full(T + 1, np.inf)
    lower[U], upper[U], upper[V], lower[T] = -1, 1, 0.8, 0.1
    ends = [P[0], P[-1], V[0], V[-1]]
    lower[ends] = upper[ends] = 0, 2, 0, 0
    unit = np.zeros(T + 1)
    unit[T] = 1
    return Problem(
        np.concatenate([np.linspace(0, 2, steps + 1), np.full(steps + 1, 0.5), np.zeros(steps), [4]]),
        lambda x: x[T],
        gradient=lambda x: unit,
        lower=lower,
        upper=upper,
        constraints=constraints,
        constraint_lower=np.r_[np.zeros(2 * steps), -np.inf],
        constraint_upper=np.r_[np.zeros(2 * steps), 0.4],
        jacobian=jacobian,
        jacobian_structure=pattern(
            *((first, cols) for cols in (P[:-1], P[1:], V[:-1])),
            *((second, cols) for cols in (V[:-1], V[1:], U)),
            (first, T),
            (second, T),
            (budget, U),
        ),
        hessian=hessian,
        hessian_structure=pattern((V[:-1], V[:-1]), (U, U), (T, V[:-1]), (T, U)),
    )


PROBLEMS = {build.__name__: build for build in (oscillator, elliptic_2d, elliptic_3d, sprint)}
