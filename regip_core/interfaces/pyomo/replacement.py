"""RegIP under Ipopt's names in Pyomo.

The classes themselves change, and not the factories' entries: IDAES keeps the classes that it has looked up, others
derive from them, and programs hold solvers that they made earlier.
"""

import os
import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import wraps
from typing import Any, NoReturn

from pyomo.common.errors import ApplicationError
from pyomo.solvers.plugins.solvers.ASL import ASL
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

from ..replacement import patch
from . import appsi, classic
from .run import SERVES_CONTRIB

# Programs choose options by Ipopt's version, and those of this one are read.
_IPOPT_VERSION = (3, 14, 0)
_EARLIER_CONTRIB_MODULES = "pyomo.contrib.solver.ipopt", "pyomo.contrib.solver.solvers.ipopt"


def install(undo: ExitStack) -> None:
    methods: tuple[str, ...] = "executable", "_execute_command"
    _lend(undo, classic.Solver, IPOPT, _classic_is_served, "solve", "has_linear_solver", *methods)
    _lend(undo, classic.Solver, ASL, _asl_is_served, *methods)
    patch(undo, IPOPT, "set_executable", _setter(IPOPT.set_executable, "ipopt"))
    patch(undo, ASL, "set_executable", _setter(ASL.set_executable, "ipopt", "ipopt_sens"))
    _lend(undo, appsi.Solver, appsi.Ipopt, _config_is_served, "available", "has_linear_solver", "_apply_solver")
    if SERVES_CONTRIB:
        from . import contrib

        methods = "solve", "available", "has_linear_solver", "_run_ipopt"
        _lend(undo, contrib.Solver, contrib.Ipopt, _config_is_served, *methods)
    else:
        for module in map(sys.modules.get, _EARLIER_CONTRIB_MODULES):
            if module is not None:
                patch(undo, module.Ipopt, "solve", _refuse)


def _lend(undo: ExitStack, ours: type, theirs: type, is_served: Callable[..., bool], *names: str) -> None:
    """Give Pyomo's class our methods, for those of its solvers that would run Ipopt."""
    for name, method in ({name: vars(ours)[name] for name in names} | {"version": _version}).items():
        patch(undo, theirs, name, _either(method, getattr(theirs, name), is_served))


def _either(ours: Callable[..., Any], theirs: Callable[..., Any], is_served: Callable[..., bool]) -> Callable[..., Any]:
    @wraps(theirs)
    def method(self: Any, *arguments: Any, **keywords: Any) -> Any:
        return (ours if is_served(self, *arguments) else theirs)(self, *arguments, **keywords)

    return method


def _classic_is_served(solver: Any, *_: Any) -> bool:
    return _program(solver._user_executable or "ipopt") == "ipopt"


def _asl_is_served(solver: Any, *_: Any) -> bool:
    """This class runs whatever it is told to, as for `SolverFactory("asl:ipopt")` and `SolverFactory("ipopt_sens")`."""
    return _program(solver._user_executable or solver.options.solver) in ("ipopt", "ipopt_sens")


def _config_is_served(solver: Any, *arguments: Any) -> bool:
    """A call may bring a configuration of its own, as the second argument."""
    executable = getattr(arguments[1] if arguments[1:] else None, "executable", solver.config.executable)
    return _program(getattr(executable, "_registered_name", executable)) == "ipopt"


def _setter(theirs: Callable[..., None], *served: str) -> Callable[..., None]:
    """A program that is served need not exist."""

    def set_executable(self: Any, name: str | None = None, validate: bool = True) -> None:
        if _program(name or self.options.solver or "ipopt") in served:
            self._user_executable, self._version = name and os.fspath(name), None
        else:
            theirs(self, name, validate)

    return set_executable


def _program(path: object) -> str:
    return os.path.basename(str(path)).lower().removesuffix(".exe")


def _version(self: Any) -> tuple[int, ...]:
    return _IPOPT_VERSION


def _refuse(*_: Any, **__: Any) -> NoReturn:
    raise ApplicationError("RegIP stands in for Ipopt, and cannot serve ipopt_v2 before Pyomo 6.11.")
