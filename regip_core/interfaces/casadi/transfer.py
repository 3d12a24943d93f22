"""Numbers into and out of CasADi's `DM`.

`DM(array)` and `DM.full()` go entry by entry through Python, and on a control problem cost as much as the solve.
A `Callback` that works on buffers has CasADi copy whole vectors instead.
"""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from .functions import Vector


class BufferFunction(ca.Callback):
    """A `Function` of the given patterns, for a subclass's `eval_buffer` to evaluate."""

    def __init__(self, name: str, inputs: Sequence[ca.Sparsity], outputs: Sequence[ca.Sparsity]) -> None:
        super().__init__()
        self._inputs, self._outputs = inputs, outputs
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, i: int) -> ca.Sparsity:
        return self._inputs[i]

    def get_sparsity_out(self, i: int) -> ca.Sparsity:
        return self._outputs[i]

    def has_eval_buffer(self) -> bool:
        return True


def fill(buffers: Sequence[Any], values: Sequence[Any]) -> None:
    for buffer, value in zip(buffers, values, strict=True):
        if buffer:
            np.frombuffer(buffer)[:] = value


class Writer(BufferFunction):
    def __init__(self, patterns: Sequence[ca.Sparsity]) -> None:
        super().__init__("writer", [], patterns)

    def write(self, values: Sequence[Any]) -> list[ca.DM]:
        self._values = values
        return self.call([])

    def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
        fill(results, self._values)
        return 0


class Reader(BufferFunction):
    """Reads one argument of `nlpsol` as CasADi does: a scalar is repeated, a vector may be a row, nothing is zero."""

    def __init__(self, name: str, pattern: ca.Sparsity) -> None:
        super().__init__("reader", [pattern], [])
        self._name, self._shape, self._size = name, pattern.shape, pattern.nnz()
        vector = pattern.is_dense() and pattern.is_vector()
        self._plain = {(self._size,), (self._size, 1), (1, self._size)} if vector else set()
        self._list: list[float] | None = None

    def read(self, value: Any) -> Vector:
        if type(value) is np.ndarray:
            if value.shape in self._plain and value.dtype.kind in "fiu":
                return value.astype(np.float64, copy=False).ravel()
        elif type(value) is float or type(value) is int:
            return np.full(self._size, float(value))
        elif type(value) is list and (len(value),) in self._plain:
            if (values := self._read_list(value)) is not None:
                return values
        try:
            matrix = value if type(value) is ca.DM else ca.DM(value)
        except (NotImplementedError, RuntimeError, TypeError):
            raise TypeError(f"{self._name} must be numbers, not {value!r:.60}") from None
        if self._size == 0 and matrix.numel() <= 1:
            return np.zeros(0)
        try:
            self._calls = 0
            self.call([matrix])
            if self._calls == 1:  # CasADi would evaluate once for each of several columns
                return self._values
        except RuntimeError:
            pass
        raise ValueError(f"{self._name} must have shape {self._shape}, not {matrix.shape}")

    def _read_list(self, value: list[Any]) -> Vector | None:
        """Limits are often the same long list at every call, and comparing it is quicker than converting it."""
        try:
            if value != self._list:
                if not set(map(type, value)) <= {float, int, np.float64}:
                    return None
                self._from_list, self._list = np.array(value, np.float64), value.copy()
        except (ValueError, RuntimeError):
            return None
        return self._from_list

    def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
        self._values = np.frombuffer(arguments[0]).copy() if arguments[0] else np.zeros(self._size)
        self._calls += 1
        return 0
