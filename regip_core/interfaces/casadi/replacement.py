"""`replace_ipopt` for CasADi.

Every function and method of the package passes its arguments to the extension module `_casadi`, and looks the name up
there at each call. A change in that one place reaches names that were imported, and subclasses that were made, before.
"""

import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from typing import Any

import casadi as ca

from ..replacement import patch, report_real_ipopt
from .replaced_opti import OPTI_METHODS, STATES, with_log
from .solver import EMBEDDED, NOT_PORTABLE, nlpsol


def install(undo: ExitStack) -> None:
    undo.callback(STATES.clear)
    extension = sys.modules[ca.Opti.__module__]._casadi
    for name, function in (OPTI_METHODS | _FUNCTIONS).items():
        if hasattr(extension, name):
            patch(undo, extension, name, partial(function, getattr(extension, name)))
    if _was_in_use():
        patch(undo, extension, "Function_call", partial(_call, extension.Function_call))


def _was_in_use() -> bool:
    """Whether the program may have made a solver before the replacement began. If not, calls need no check."""
    return not getattr(ca.__spec__, "_initializing", False)


def _call(original: Callable[..., Any], function: ca.Function, *arguments: Any) -> Any:
    if not function.is_null() and function.class_name() == "IpoptInterface":
        report_real_ipopt("casadi", f"Make the solver {function.name()} after the call of replace_ipopt().")
    return original(function, *arguments)


def _nlpsol(original: Callable[..., Any], *arguments: Any) -> Any:
    if len(arguments) not in (3, 4) or not isinstance(arguments[1], str) or arguments[1] != "ipopt":
        return _unless_built_on_ipopt(original, *arguments)
    return nlpsol(*arguments[:3], with_log(arguments[3] if arguments[3:] else {}))


def _unless_built_on_ipopt(original: Callable[..., Any], *arguments: Any) -> Any:
    """For solvers that can be told, by an option such as `"nlpsol": "ipopt"`, to call Ipopt from C++."""
    if any(map(_names_ipopt, arguments)):
        raise NotImplementedError(
            "RegIP stands in for Ipopt, but cannot serve inside another of CasADi's solvers. "
            "State the problem for nlpsol itself, or choose another plugin."
        )
    return original(*arguments)


def _names_ipopt(options: Any) -> bool:
    return isinstance(options, Mapping) and any(
        _names_ipopt(value) or (isinstance(value, str) and value == "ipopt" and str(key).endswith("nlpsol"))
        for key, value in options.items()
    )


def _opti_solver(original: Callable[..., Any], *arguments: Any) -> None:
    _unless_built_on_ipopt(partial(OPTI_METHODS["Opti_solver"], original), *arguments)


def _unless_it_calls_regip(original: Callable[..., Any], *arguments: Any) -> Any:
    """CasADi would write C code that does not compile, or a file that it cannot read."""
    for function in arguments if EMBEDDED else ():
        if isinstance(function, ca.Function) and any(hash(part) in EMBEDDED for part in _parts(function)):
            raise NotImplementedError(f"{function.name()} asks for Ipopt, and gets RegIP. {NOT_PORTABLE}.")
    return original(*arguments)


def _unless_it_holds_ipopt(original: Callable[..., Any], *arguments: Any) -> ca.Function:
    function = original(*arguments)
    if any(part.class_name() == "IpoptInterface" for part in _parts(function)):
        raise NotImplementedError(
            f"The stored function {function.name()} has Ipopt built in, and RegIP cannot take its place. Build it anew."
        )
    return function


def _parts(function: ca.Function) -> list[ca.Function]:
    return [] if function.is_null() else [function, *function.find_functions()]


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "nlpsol": _nlpsol,
    "Opti_solver": _opti_solver,
    **dict.fromkeys(("qpsol", "conic", "rootfinder", "integrator"), _unless_built_on_ipopt),
    **dict.fromkeys(
        ("Function_generate", "Function_save", "Function_serialize", "CodeGenerator_add"), _unless_it_calls_regip
    ),
    **dict.fromkeys(("Function_load", "Function_deserialize"), _unless_it_holds_ipopt),
}
