"""`replace_ipopt` for the ways to Ipopt that RegIP cannot serve. A program that takes one is told."""

import os
import re
import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import wraps
from typing import Any

from .replacement import patch, patch_everywhere, report_real_ipopt

_BUILT_IN = "It has Ipopt compiled in; state the problem through cyipopt instead."
# A command line that runs Ipopt or a variant such as ipopt_sens, and does not only ask for its version or options.
_COMMAND = re.compile(r"""(?ix) ("[^"]*[/\\] | [^\s]*[/\\] | "?) ipopt (_\w+)? (\.exe)? "? \s+ (?!-[v=?-]) \S""")
# Whoever called these is the package to name.
_CARRIERS = ("subprocess", "asyncio", "os", "regip_core")


def watch_processes(undo: ExitStack) -> None:
    popen = sys.modules["subprocess"].Popen
    if not isinstance(popen, type):  # a test's stand-in
        return
    start = popen.__init__  # type: ignore[misc]

    @wraps(start)
    def init(self: Any, args: Any, *more: Any, **named: Any) -> None:
        _check(args)
        start(self, args, *more, **named)

    patch(undo, popen, "__init__", init)


def watch_shell(undo: ExitStack) -> None:
    run = os.system

    @wraps(run)
    def system(command: Any) -> int:
        _check(command)
        return run(command)

    patch(undo, os, "system", system)


def watch_ipyopt(undo: ExitStack) -> None:
    """Its `Problem` is compiled and cannot be changed, so a class that makes one goes wherever it was named."""
    theirs = sys.modules["ipyopt"].Problem

    class StandsFor(type):
        def __instancecheck__(cls, instance: object) -> bool:
            return isinstance(instance, theirs)

        __call__ = staticmethod(_reporting("ipyopt", theirs))

    patch_everywhere(undo, (theirs, StandsFor("Problem", (), {"__doc__": theirs.__doc__})))


def watch_pygmo(undo: ExitStack) -> None:
    if (algorithm := getattr(sys.modules["pygmo"], "ipopt", None)) is not None:
        patch(undo, algorithm, "__init__", _reporting("pygmo", algorithm.__init__))


def watch_pyoptsparse(undo: ExitStack) -> None:
    """Its later versions use cyipopt, and have no such module."""
    core = sys.modules["pyoptsparse.pyIPOPT.pyipoptcore"]
    patch(undo, core, "create", _reporting("pyoptsparse", core.create))


def _reporting(package: str, function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any, **named: Any) -> Any:
        report_real_ipopt(package, _BUILT_IN)
        return function(*arguments, **named)

    return call


def _check(command: Any) -> None:
    if _COMMAND.match(_line(command)):
        report_real_ipopt(_caller(), "It runs Ipopt as a program; have it run the command regip instead.")


def _line(args: Any) -> str:
    if isinstance(args, str | bytes):
        return os.fsdecode(args).lstrip()
    if isinstance(args, list | tuple) and args and isinstance(args[0], str | bytes | os.PathLike):
        return " ".join([f'"{os.fsdecode(args[0])}"', *map(str, args[1:2])])
    return ""


def _caller() -> str:
    frame = sys._getframe()
    while (package := str(frame.f_globals.get("__name__")).partition(".")[0]) in _CARRIERS and frame.f_back:
        frame = frame.f_back
    return "This program" if package == "__main__" else package
