"""Conversion of what users pass and return into arrays, with errors that name the culprit."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._checks import first_not_finite, first_outside, is_vector, open_limits

Vector = NDArray[np.float64]
Indices = NDArray[np.int32]

NO_BOUND = 1e19


def real_array(value: Any, name: str) -> Vector:
    """A float64 copy of `value`, of any shape."""
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "fiubO" or (array.dtype.kind == "O" and any(v is None for v in array.flat)):
            raise TypeError
        return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be real numbers, not {value!r:.60}") from None


def vector(value: Any, size: int | None, name: str) -> Vector:
    """A float64 copy of a vector, a single column or a single row. Nothing is broadcast."""
    if type(value) is np.ndarray and is_vector(value, value.size if size is None else size):
        return value.copy()
    array = real_array(value, name)
    flat = array.ndim < 2 or (array.ndim == 2 and 1 in array.shape)
    if not flat or (size is not None and array.size != size):
        raise ValueError(f"{name} must have shape ({'n' if size is None else size},), not {array.shape}")
    return array if array.ndim == 1 else array.reshape(-1)


def finite_vector(value: Any, size: int | None, name: str) -> Vector:
    array = vector(value, size, name)
    if (k := first_not_finite(array)) >= 0:
        raise ValueError(f"{name}[{k}] is {array[k]}; it must be finite")
    return array


def is_scalar(value: Any) -> bool:
    return value.ndim == 0 if isinstance(value, np.ndarray) else np.ndim(value) == 0


def limits(lower: Any, upper: Any, size: int, prefix: str = "") -> tuple[Vector, Vector]:
    """Both limits as arrays, with infinities where there is no bound."""
    low, high = _limit(lower, size, -np.inf, f"{prefix}lower"), _limit(upper, size, np.inf, f"{prefix}upper")
    if (k := open_limits(low, high, NO_BOUND)) >= 0:
        raise ValueError(f"no value lies between {prefix}lower[{k}] = {low[k]} and {prefix}upper[{k}] = {high[k]}")
    return low, high


def _limit(value: Any, size: int, missing: float, name: str) -> Vector:
    if value is None:
        return np.full(size, missing)
    if is_vector(value, size):
        return value.copy()
    if isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.object_:
        value = [missing if entry is None else entry for entry in value]
    return np.full(size, real_array(value, name)) if is_scalar(value) else vector(value, size, name)


def structure(value: Any, name: str) -> tuple[Indices, Indices]:
    """The rows and columns of a sparsity structure."""
    try:
        rows, cols = value
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a pair (rows, cols)") from None
    rows, cols = _indices(rows, name), _indices(cols, name)
    if rows.ndim != 1 or rows.shape != cols.shape:
        raise ValueError(f"{name} must be two vectors of one length, not of shapes {rows.shape} and {cols.shape}")
    return rows, cols


def _indices(value: Any, name: str) -> Indices:
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold integers, not {array.dtype}")
    if array.dtype == np.int32:
        return array.copy()
    with np.errstate(invalid="ignore"):
        indices = array.astype(np.int32, order="C")
    if np.count_nonzero(changed := indices != array):
        raise ValueError(f"{name} holds {array[changed][0]}, which is not a valid index")
    return indices


def check_structure(pattern: tuple[Indices, Indices], shape: tuple[int, int], name: str) -> None:
    rows, cols = pattern
    if (k := first_outside(rows, shape[0])) >= 0 or (k := first_outside(cols, shape[1])) >= 0:
        raise ValueError(f"{name}: entry {k} is ({rows[k]}, {cols[k]}), outside a matrix of shape {shape}")


def scale_factors(value: Any, size: int, name: str) -> Vector:
    """Positive factors, with NaN where the solver is to choose."""
    factors = _limit(value, size, np.nan, name)
    if (wrong := (factors <= 0) | np.isinf(factors)).any():
        raise ValueError(f"{name}[{wrong.argmax()}] is {factors[wrong][0]}; it must be positive and finite")
    return factors


def scattered(size: int, seed: int = 0) -> Vector:
    """Fixed values in (-1, 1) that share no symmetry with a model."""
    k = np.arange(1.0 + seed, size + 1.0 + seed)
    return 2 * np.modf(k * (0.7548776662466927 + 0.5698402909980532 * np.sqrt(k)))[0] - 1
