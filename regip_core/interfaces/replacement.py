"""`replace_ipopt`: RegIP under whatever asks for Ipopt in this process.

Each host has a module whose `install(undo)` changes the host and books on `undo` how to change it back. This module
only decides when that happens, and keeps the count. It imports no host, and nothing heavy.
"""

import sys
from _thread import get_ident
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from .._imports import is_searching, keep_first, loaded_within, spec_after
from .caller import warn

# The module whose import makes a host ready, and the function that installs us there.
_HOSTS = {
    "casadi": "casadi.replacement:install",
    "cyipopt": "cyipopt.replacement:install",
    "pyomo.solvers.plugins.solvers.IPOPT": "pyomo.replacement:install",
    "pyomo.contrib.solver.solvers.ipopt": "pyomo.replacement:install",
    "pyomo.contrib.appsi.solvers.ipopt": "pyomo.replacement:install",
    "ctypes": "c.replacement:install_in_ctypes",
    "yapss._private.mseipopt": "c.replacement:install_in_yapss",
    "pyoptinterface.ipopt": "c.replacement:install_in_pyoptinterface",
    "os": "unserved:watch_shell",
    "subprocess": "unserved:watch_processes",
    "ipyopt": "unserved:watch_ipyopt",
    "pygmo": "unserved:watch_pygmo",
    "pyoptsparse.pyIPOPT.pyipoptcore": "unserved:watch_pyoptsparse",
}
_PACKAGES = {name.partition(".")[0] for name in _HOSTS}
_MISSING = object()


def replace_ipopt(*, strict: bool = False) -> "Replacement":
    """From now on, whatever asks for Ipopt through CasADi, Pyomo, cyipopt or Ipopt's C interface gets RegIP.

    It does not matter whether those were imported already. In `with replace_ipopt():`, the block's end puts Ipopt
    back, unless an earlier call still holds. The returned object counts the solves that RegIP serves. A package that
    is seen to reach the real Ipopt draws one warning, or a `RuntimeError` each time if `strict` is true.
    """
    with ExitStack() as undo:
        if (finder := _finder()) is None:
            finder = _Finder()
            keep_first(undo, finder)
            undo.callback(finder.undo.close)
            finder.install()
        replacement = Replacement(undo.pop_all(), strict)
    finder.replacements.append(replacement)
    replacement._undo.callback(finder.replacements.remove, replacement)
    return replacement


def active() -> bool:
    """Whether RegIP now stands in for Ipopt."""
    return _finder() is not None


def count_solve() -> None:
    if finder := _finder():
        for replacement in finder.replacements:
            replacement._count()


def report_real_ipopt(package: str, advice: str) -> None:
    """Tell the program that `package` is about to use the real Ipopt."""
    if (finder := _finder()) is None:
        return
    message = f"{package} uses the real Ipopt, and RegIP cannot take its place. {advice}"
    if any(replacement._strict for replacement in finder.replacements):
        raise RuntimeError(message)
    if package not in finder.reported:
        finder.reported.add(package)
        warn(message)


def patch(undo: ExitStack, owner: Any, name: str, value: Any) -> None:
    """Set an attribute of a class or module until `undo` closes."""
    old = vars(owner).get(name, _MISSING)
    setattr(owner, name, value)
    undo.callback(lambda: delattr(owner, name) if old is _MISSING else setattr(owner, name, old))


def patch_everywhere(undo: ExitStack, *pairs: tuple[Any, Any]) -> None:
    """Put the second of each pair wherever a module names the first, until `undo` closes."""
    new = {id(theirs): ours for theirs, ours in pairs}
    for module in list(sys.modules.values()):
        if issubclass(type(module), ModuleType):
            # Going around a lazy module's own look-up keeps it from loading.
            for name, value in list(object.__getattribute__(module, "__dict__").items()):
                if id(value) in new:
                    patch(undo, module, name, new[id(value)])


class Replacement:
    """Lasts for the process, or to the end of the `with` block that it opens.

    `solves` is the number of solves that RegIP has served in this process while it lasted.
    """

    def __init__(self, undo: ExitStack, strict: bool = False) -> None:
        self.solves = 0
        self._undo, self._strict = undo, strict
        self._on_first_solve: Callable[[], None] | None = None

    def __enter__(self) -> "Replacement":
        return self

    def __exit__(self, *_: object) -> None:
        self._undo.close()

    def __repr__(self) -> str:
        state = "RegIP stands in for Ipopt" if active() else "Ipopt is back"
        return f"<{state}; solves served: {self.solves}>"

    def _count(self) -> None:
        self.solves += 1
        if self.solves == 1 and self._on_first_solve:
            self._on_first_solve()


class _Finder:
    """Sees the hosts' later imports. A host is changed once the outermost import of its package has ended."""

    def __init__(self) -> None:
        self.undo = ExitStack()
        self.replacements: list[Replacement] = []
        self.reported: set[str] = set()
        self._installed: set[str] = set()
        self._loading: set[tuple[str, int]] = set()  # packages, each with its thread

    def install(self, package: str | None = None) -> None:
        for name, installer in _HOSTS.items():
            is_due = package in (None, name.partition(".")[0]) and installer not in self._installed
            if is_due and sys.modules.get(name) is not None and self in sys.meta_path:
                self._installed.add(installer)
                module, function = installer.split(":")
                getattr(import_module(f"{__package__}.{module}"), function)(self.undo)

    def find_spec(self, name: str, path: Sequence[str] | None = None, target: Any = None) -> ModuleSpec | None:
        package = name.partition(".")[0]
        if package not in _PACKAGES or (package, get_ident()) in self._loading or is_searching(self, name):
            return None
        spec = spec_after(self, name, path)
        if name == "cyipopt" and (spec is None or spec.loader is None):
            return import_module(f"{__package__}.cyipopt.replacement").stand_in(self.undo)
        return loaded_within(spec, partial(self._import_of, package))

    @contextmanager
    def _import_of(self, package: str) -> Iterator[None]:
        self._loading.add((package, get_ident()))
        try:
            yield
        finally:
            self._loading.discard((package, get_ident()))
        self.install(package)


def _finder() -> _Finder | None:
    return next((finder for finder in sys.meta_path if isinstance(finder, _Finder)), None)
