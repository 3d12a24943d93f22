"""Checks of the numbers and expressions that a user gives. A trajectory is an array with one row a node."""

from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def count(value: Any, label: str, most: float = np.inf) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or not 1 <= int(value) <= most:
        span = "of at least 1" if most == np.inf else f"from 1 to {most}"
        raise ValueError(f"{label} must be an integer {span}, not {value!r}")
    return int(value)


def instant(value: Any, label: str) -> float:
    if not isinstance(value, Real) or not np.isfinite(float(value)):
        raise ValueError(f"{label} must be a finite number, not {value!r:.60}")
    return float(value)


def fraction(value: Any, label: str) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{label} must be a number between 0 and 1, not {value!r}")
    return float(value)


def numbers(value: Any, label: str, *, none: float | None = None, finite: bool = True) -> Array:
    """A copy as floats. `none` takes the place of each None; without it, None is refused."""
    array, missing = _floats(value, label, none)
    if np.isfinite(array).all():
        return array
    if (wrong := (~np.isfinite(array) if finite else np.isnan(array)) & ~missing).any():
        raise ValueError(f"{label} must {'be finite' if finite else 'not be NaN'}, but holds {array[wrong][0]}")
    return array


def _floats(value: Any, label: str, none: float | None) -> tuple[Array, Any]:
    """The numbers, and where None was."""
    try:
        given = np.asarray(value.full() if isinstance(value, ca.DM) else value)
        if given.dtype.kind in "fiub":
            return given.astype(np.float64), np.False_
        missing = np.equal(given, np.array(None))
        symbolic = any(isinstance(entry, ca.SX | ca.MX) for entry in given.flat)
        if symbolic or given.dtype != object or (none is None and missing.any()):
            raise TypeError
        array = np.where(missing, 0.0, given).astype(np.float64)
    except Exception:  # NumPy's conversion of a CasADi symbol raises a bare Exception
        raise TypeError(f"{label} must be numbers, not {value!r:.60}") from None
    array[missing] = none
    return array, missing


def with_gaps(value: Any, label: str) -> Array:
    """Data in which NaN, None or a mask marks a gap."""
    if np.ma.isMaskedArray(value):
        value = np.ma.filled(np.ma.asarray(value, float), np.nan)
    array = _floats(value, label, np.nan)[0]
    if np.isinf(array).any():
        raise ValueError(f"{label} must be finite or NaN, but holds {array[np.isinf(array)][0]}")
    return array


def rows(array: Array, label: str, shape: tuple[int, int]) -> Array:
    """The trajectory of `shape` that a constant, or a row for each node, stands for."""
    nodes, size = shape
    if array.size == 1 or array.shape in ((size,), (size, 1), (1, size)):
        return np.broadcast_to(array.ravel(), shape)
    if array.shape == shape or (size == 1 and array.shape == (nodes,)):
        return array.reshape(shape)
    wanted = "a scalar" + f", {size} numbers" * (size > 1) + f", or of shape {shape}" * (nodes > 1)
    raise ValueError(f"{label} must be {wanted}, but has shape {array.shape}")


def positive(value: Any, label: str, shape: tuple[int, int], none: float) -> Array:
    array = numbers(value, label, none=none, finite=none < np.inf)
    if (array <= 0).any():
        raise ValueError(f"{label} must be positive, but holds {array.min():g}")
    return rows(array, label, shape)


def is_symbolic(value: Any) -> bool:
    return isinstance(value, ca.SX) or (isinstance(value, list | tuple) and any(isinstance(e, ca.SX) for e in value))


def of_parameters(value: Any, label: str, size: int, parameters: ca.SX, none: float) -> ca.SX:
    """A column of `size` expressions of the parameters alone."""
    vector = column(value if isinstance(value, ca.SX) else [none if e is None else e for e in value], label)
    if others := strays(vector, [parameters]):
        raise TypeError(f"{label} must be numbers or depend on parameters alone, but holds {others}")
    return column(ca.repmat(vector, size) if vector.is_scalar() else vector, label, size)


def strays(expression: ca.SX, symbols: list[ca.SX]) -> str:
    """The names of its other symbols."""
    return ", ".join(ca.Function("check", symbols, [expression], {"allow_free": True}).get_free())


def named(given: Any, label: str, known: Collection[str]) -> Mapping[str, Any]:
    if not isinstance(given, Mapping | None):
        raise TypeError(f"{label} must be a dict of values by name, not {given!r:.60}")
    for name in given or ():
        if name not in known:
            raise ValueError(
                f"{label} has an entry {name!r}; the names that it takes are: {', '.join(known) or 'none'}"
            )
    return {} if given is None else given


def column(expression: Any, label: str, size: int | None = None) -> ca.SX:
    """A dense SX column, from a number, a vector or a list of these."""
    try:
        vector = ca.SX(ca.vertcat(*expression) if isinstance(expression, list | tuple) else expression)
    except (NotImplementedError, RuntimeError, TypeError):
        raise TypeError(f"{label} must be an SX expression of the problem's symbols, not {expression!r:.60}") from None
    if not (vector.is_vector() and vector.numel()) or size not in (None, vector.numel()):
        wanted = "a vector" if size is None else "a scalar" if size == 1 else f"a vector of {size} entries"
        raise ValueError(f"{label} must be {wanted}, but has shape {vector.shape}")
    return ca.densify(ca.vec(vector))
