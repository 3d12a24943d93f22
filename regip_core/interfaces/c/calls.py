"""What the functions of the shared library do, over the cyipopt route. Pointers arrive as integers."""

import os
import sys
from ctypes import c_double
from itertools import count
from typing import Any

import numpy as np

from regip_core.options import resolve

from .. import ipopt_options
from ..cyipopt import IPOPT_VERSION
from ..cyipopt.methods import Vector
from ..cyipopt.stand_ins import Problem
from .callbacks import Callbacks

_INVALID_PROBLEM, _INVALID_OPTION, _INVALID_NUMBER, _OUT_OF_MEMORY = -11, -12, -13, -102
# What each call hands back, in the order of its arguments.
_SOLUTION = "x", "g", "obj_val", "mult_g", "mult_x_L", "mult_x_U"
_ITERATE = "x", "mult_x_L", "mult_x_U", "g", "mult_g"
_VIOLATIONS = "x_L_violation", "x_U_violation", "compl_x_L", "compl_x_U", "grad_lag_x", "g_violation", "compl_g"

# A handle is a number that is never used again, so one that is stale or foreign is refused, and not followed.
_handles = count(1)
_statements: dict[int, "Statement"] = {}


def answer(name: str, failure: int, arguments: tuple[Any, ...]) -> int:
    """The library's one way in. An error is printed, and becomes `failure`."""
    try:
        if name == "version":
            return int.from_bytes(IPOPT_VERSION)
        if name == "create":
            statement = Statement(*arguments)
            _statements[handle := next(_handles)] = statement
            return handle
        if name == "free":
            return _statements.pop(arguments[0], None) is not None
        if arguments[0] not in _statements:
            return _told(_INVALID_PROBLEM if name == "solve" else failure, "the problem is NULL, or has been freed")
        return int(getattr(_statements[arguments[0]], name)(*arguments[1:]))
    except MemoryError:
        return _told(_OUT_OF_MEMORY if name == "solve" else failure, "out of memory")
    except Exception as error:
        return _told(failure, error)


class Statement:
    """An `IpoptProblem`. Its structures are asked for at each solve, since only then is the user's data known."""

    def __init__(
        self,
        n: int,
        m: int,
        limits: tuple[int, ...],
        entries: tuple[int, int],
        first_index: int,
        functions: tuple[int, ...],
    ) -> None:
        f, g, gradient, jacobian, _ = functions
        if n < 1 or min(m, *entries) < 0 or first_index not in (0, 1):
            raise ValueError("CreateIpoptProblem needs n ≥ 1, no negative count, and an index style of 0 or 1")
        if not all((f, gradient, *limits[:2])) or (m and not all((g, jacobian, *limits[2:]))):
            raise ValueError("CreateIpoptProblem got NULL for a limit or a callback that it needs")
        self._n, self._m, self._rest = n, m, (entries, first_index, functions)
        self._limits = [_copy(address, size) for address, size in zip(limits, (n, n, m, m), strict=True)]
        # A C program believes that it runs Ipopt, and so expects its file to be read.
        self._options: dict[str, Any] = {"option_file_name": ipopt_options.DEFAULT_FILE}
        self._scaling: tuple[float, Any, Any] = 1.0, None, None
        self._intermediate = 0
        self._running: Problem | None = None

    def add_option(self, name: bytes | None, value: Any) -> bool:
        if name is None or value is None:
            raise ValueError("an option's name or value is NULL")
        option = {name.decode(): os.fsdecode(value) if isinstance(value, bytes) else value}
        resolve(ipopt_options.read({"option_file_name": ""} | option, serves=ipopt_options.BY_HAND).keywords)
        self._options |= option
        return True

    def open_output_file(self, path: bytes) -> bool:
        open(path, "a").close()
        return self.add_option(b"output_file", path)

    def set_scaling(self, of_f: float, of_x: int, of_g: int) -> bool:
        self._scaling = of_f, _copy(of_x, self._n), _copy(of_g, self._m)
        return True

    def set_intermediate(self, address: int) -> bool:
        self._intermediate = address
        return True

    def solve(self, places: tuple[int, ...], data: int) -> int:
        n, m, (at_x, _, _, at_y, at_lower, at_upper) = self._n, self._m, places
        if (x := _copy(at_x, n)) is None or self._running is not None:
            return _told(_INVALID_PROBLEM, "IpoptSolve needs a start, and a problem that is not being solved")
        if not np.isfinite(x).all():
            return _told(_INVALID_NUMBER, "the start is not finite")
        try:
            options = ipopt_options.read(self._options, serves=ipopt_options.BY_HAND, warn=False)
            resolve(options.keywords)
        except (ValueError, OSError) as error:
            return _told(_INVALID_OPTION, error)
        exact = options.keywords.get("hessian_approximation", "auto") == "auto"
        try:
            methods = Callbacks(n, m, *self._rest, data).methods(exact, self._intermediate)
            problem = Problem(n, m, methods, *self._limits)
        except ValueError as error:
            return _told(_INVALID_PROBLEM, error)
        problem._set_options(self._options)
        problem.set_problem_scaling(*self._scaling)
        # Unless they are asked for, these arrays are only for the answer, and may hold anything.
        warm = "warm_start_init_point" in options.options and options.warm_start
        multipliers = (_copy(at_y, m), _copy(at_lower, n), _copy(at_upper, n)) if warm else ()
        self._running = problem
        try:
            _, info = problem.solve(x, *multipliers)
        finally:
            self._running = None
            if sys.stdout is not None:
                sys.stdout.flush()
        _hand_back(info, _SOLUTION, places)
        return info["status"]

    def get_iterate(self, scaled: bool, n: int, m: int, places: tuple[int, ...]) -> bool:
        return _hand_back(self._being_solved(n, m).get_current_iterate(scaled), _ITERATE, places)

    def get_violations(self, scaled: bool, n: int, m: int, places: tuple[int, ...]) -> bool:
        return _hand_back(self._being_solved(n, m).get_current_violations(scaled), _VIOLATIONS, places)

    def _being_solved(self, n: int, m: int) -> Problem:
        if self._running is None or (n, m) != (self._n, self._m):
            raise ValueError(f"the current iterate exists only during a solve, with n = {self._n} and m = {self._m}")
        return self._running


def _view(address: int, size: int) -> Vector:
    return np.ctypeslib.as_array((c_double * size).from_address(address))


def _copy(address: int, size: int) -> Vector | None:
    return _view(address, size).copy() if address and size else None


def _hand_back(values: dict[str, Any], names: tuple[str, ...], places: tuple[int, ...]) -> bool:
    for name, address in zip(names, places, strict=True):
        if address and (size := np.size(values[name])):
            _view(address, size)[:] = values[name]
    return True


def _told(code: int, cause: object) -> int:
    print(f"RegIP: {cause}", file=sys.stderr)
    return code
