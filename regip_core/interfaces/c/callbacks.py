"""A C program's callbacks, as the methods of a cyipopt problem object."""

from ctypes import CFUNCTYPE, c_bool, c_double, c_int, c_void_p
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..cyipopt.methods import CyIpoptEvaluationError, Vector

_AT_X = c_int, c_void_p, c_bool  # n, x and whether x is new
_MATRIX = c_int, c_void_p, c_void_p, c_void_p  # the number of entries, and their rows, columns and values
_OBJECTIVE = CFUNCTYPE(c_bool, *_AT_X, c_void_p, c_void_p)
_CONSTRAINTS = CFUNCTYPE(c_bool, *_AT_X, c_int, c_void_p, c_void_p)
_JACOBIAN = CFUNCTYPE(c_bool, *_AT_X, c_int, *_MATRIX, c_void_p)
_HESSIAN = CFUNCTYPE(c_bool, *_AT_X, c_double, c_int, c_void_p, c_bool, *_MATRIX, c_void_p)
_INTERMEDIATE = CFUNCTYPE(c_bool, c_int, c_int, *[c_double] * 8, c_int, c_void_p)


class Callbacks:
    """For one solve. `functions` are the addresses of f, g, ∇f, the Jacobian and the Hessian, or 0."""

    def __init__(
        self, n: int, m: int, entries: tuple[int, int], first_index: int, functions: tuple[int, ...], data: int
    ) -> None:
        self._n, self._m, self._entries, self._first_index, self._data = n, m, entries, first_index, data
        types = _OBJECTIVE, _CONSTRAINTS, _OBJECTIVE, _JACOBIAN, _HESSIAN
        self._f, self._g, self._gradient, self._jacobian, self._hessian = (
            kind(address) for kind, address in zip(types, functions, strict=True)
        )
        # The callbacks get these, and not the engine's own arrays, which nothing in C would keep them from changing.
        self._x, self._y, self._out = np.zeros(n), np.zeros(m), np.zeros(max(n, m, *entries))
        self._at_x, self._at_y, self._at_out = (array.ctypes.data for array in (self._x, self._y, self._out))
        self._last_x: bytes | None = None

    def methods(self, wants_hessian: bool, intermediate: int) -> SimpleNamespace:
        """Asks for the structures. A Hessian that gives none is left out, and so approximated."""
        n, m, data = self._n, self._m, self._data
        methods = SimpleNamespace(objective=self.objective, gradient=self.gradient)
        if m:
            in_rows = self._structure(self._jacobian, (n, None, False, m), self._entries[0])
            if in_rows is None:
                raise ValueError("jacobian_structure: the Jacobian's callback returned false")
            methods.constraints, methods.jacobian = self.constraints, self.jacobian
            methods.jacobianstructure = lambda: in_rows
        if wants_hessian and self._hessian:
            lower = self._structure(self._hessian, (n, None, False, 0.0, m, None, False), self._entries[1])
            if lower is not None:
                # Ipopt takes an entry from either triangle.
                methods.hessian, methods.hessianstructure = self.hessian, lambda: (lower.max(0), lower.min(0))
        if intermediate:
            listener = _INTERMEDIATE(intermediate)
            methods.intermediate = lambda *columns: listener(*columns, data)
        return methods

    def objective(self, x: Vector) -> Vector:
        return self._values(1, self._f, x)

    def gradient(self, x: Vector) -> Vector:
        return self._values(self._n, self._gradient, x)

    def constraints(self, x: Vector) -> Vector:
        return self._values(self._m, self._g, x, self._m)

    def jacobian(self, x: Vector) -> Vector:
        size = self._entries[0]
        return self._values(size, self._jacobian, x, self._m, size, None, None) if size else np.zeros(0)

    def hessian(self, x: Vector, y: Vector, sigma: float) -> Vector:
        size, self._y[:] = self._entries[1], y
        arguments = sigma, self._m, self._at_y, True, size, None, None
        return self._values(size, self._hessian, x, *arguments) if size else np.zeros(0)

    def _values(self, size: int, function: Any, x: Vector, *arguments: Any) -> Vector:
        last, self._last_x, self._x[:] = self._last_x, x.tobytes(), x
        values = self._out[:size]
        values.fill(0.0)
        if not function(self._n, self._at_x, last != self._last_x, *arguments, self._at_out, self._data):
            self._last_x = None  # whatever the model kept of this point may be half made
            raise CyIpoptEvaluationError
        return values

    def _structure(self, function: Any, arguments: tuple[Any, ...], size: int) -> Any:
        indices = np.zeros((2, size), np.intc)
        if not function(*arguments, size, indices[0].ctypes.data, indices[1].ctypes.data, None, self._data):
            return None
        return indices - self._first_index
