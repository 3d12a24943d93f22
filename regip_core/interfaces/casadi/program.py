"""A CasADi model with the one `RegIP` that solves it again and again. All numbers here are NumPy vectors."""

from collections.abc import Mapping
from threading import RLock
from typing import Any

from regip_core import RegIP, Result

from .functions import Functions, Vector

LIMITS = ("lower", "upper", "constraint_lower", "constraint_upper")


class Program:
    def __init__(self, functions: Functions, options: Mapping[str, Any], **problem: Any) -> None:
        """`options` are the keywords of `RegIP`, and `problem` further keywords of `Problem`, such as names."""
        self.functions = functions
        if functions.m:
            problem["constraint_lower"] = [None] * functions.m
        self.solver = RegIP(functions.problem(**problem), **options)
        self.lock = RLock()  # for callers on several threads, who would share the buffers
        self._limits = dict.fromkeys(LIMITS, b"")

    def solve(self, x0: Vector, p: Vector, limits: list[Vector], z0: Vector | None, y0: Vector | None) -> Result:
        """`limits` are those of the variables and then the rows, lower before upper. Multipliers make it warm."""
        changes = {
            name: limit for name, limit in zip(LIMITS, limits, strict=True) if limit.tobytes() != self._limits[name]
        }
        if changes:
            self.solver.update(**changes)
            self._limits.update((name, limit.tobytes()) for name, limit in changes.items())
        self.functions.set_parameters(p)
        return self.solver.run(x0, y0, z0)
