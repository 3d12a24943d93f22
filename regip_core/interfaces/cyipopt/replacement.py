"""`replace_ipopt` for cyipopt: a module that stands in if it is not installed, and changes to it if it is."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial, wraps
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from ..replacement import active, patch_everywhere, report_real_ipopt
from .stand_ins import Problem, minimize_ipopt

# The release of cyipopt whose interface is given here.
VERSION = "1.7.0"
_SUBMODULES = ("exceptions", "ipopt_wrapper", "scipy_interface", "utils", "version")
_METHODS = ("add_option", "set_problem_scaling", "solve", "close", "get_current_iterate", "get_current_violations")


def stand_in(undo: ExitStack) -> ModuleSpec:
    return ModuleSpec("cyipopt", _StandIn(undo), origin=__file__, is_package=True)  # type: ignore[arg-type]


class _StandIn:
    """The loader of a `cyipopt` that has this route's names, in itself and in each of its submodules."""

    def __init__(self, undo: ExitStack) -> None:
        self._undo = undo

    def create_module(self, spec: ModuleSpec) -> None:
        pass

    def exec_module(self, package: ModuleType) -> None:
        route = sys.modules[str(__package__)]
        names = {name: getattr(route, name) for name in route.__all__}
        names |= {"Problem": Problem, "minimize_ipopt": minimize_ipopt}
        submodules = {name: ModuleType(f"cyipopt.{name}") for name in _SUBMODULES}
        for module in package, *submodules.values():
            vars(module).update(names, __all__=list(names), __version__=VERSION)
            sys.modules[module.__name__] = module
            self._undo.callback(sys.modules.pop, module.__name__, None)
        vars(package).update(submodules)


def install(undo: ExitStack) -> None:
    """cyipopt's `Problem` is compiled and cannot be changed, so a subclass of it goes wherever it was named."""
    package = sys.modules["cyipopt"]
    theirs, function = package.Problem, package.minimize_ipopt
    if theirs is Problem:
        return
    base, subclass = _subclasses(theirs)
    for child in theirs.__subclasses__():
        if child is not base:  # this stays, since its instances may outlive the replacement
            child.__bases__ = tuple(base if parent is theirs else parent for parent in child.__bases__)

    patch_everywhere(undo, (theirs, subclass), (function, _either(function)))


@cache
def _either(theirs: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(theirs)  # so that pickle finds it under cyipopt's name
    def either(*arguments: Any, **named: Any) -> Any:
        return (minimize_ipopt if active() else theirs)(*arguments, **named)

    return either


@cache
def _subclasses(theirs: Any) -> tuple[type, type]:
    """A base with the layout of `theirs`, and a class to make problems of. Both are idle outside the replacement."""
    messages = getattr(sys.modules.get(theirs.__module__), "STATUS_MESSAGES", {})

    def init(self: Any, n: int, m: int, problem_obj: Any = None, *limits: Any, **named: Any) -> None:
        if active():
            self._regip = Problem(n, m, self if problem_obj is None else problem_obj, *limits, **named)
        else:
            theirs.__init__(self, n, m, problem_obj, *limits, **named)

    def forwarded(name: str) -> Callable[..., Any]:
        def method(self: Any, *arguments: Any, **named: Any) -> Any:
            ours = vars(self).get("_regip")
            if ours is None and name == "solve":
                report_real_ipopt("cyipopt", "Make the problem after the call of replace_ipopt().")
            answer = (getattr(ours, name) if ours else partial(getattr(theirs, name), self))(*arguments, **named)
            if ours and name == "solve":  # Pyomo reads the status from these words
                info = answer[1]
                info["status_msg"] = messages.get(info["status"], info["status_msg"])
            return answer

        return method

    base = type(
        "Problem", (theirs,), {"__slots__": (), "__init__": init} | {name: forwarded(name) for name in _METHODS}
    )
    return base, type("Problem", (base,), {"__module__": "cyipopt"})
