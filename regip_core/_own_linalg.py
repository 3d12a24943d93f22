"""Lets a program have a module `linalg` of its own, beside our package of that name.

Where the name would not lead to our package, it is lent to that package only while one of our modules loads.
"""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType

from ._imports import loaded_within, spec_after

_TOP = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
_OURS = os.path.join(_TOP, "linalg", "__init__.py")


class _Finder:
    def __init__(self) -> None:
        self._modules: dict[str, ModuleType] = {}  # ours, between loans
        self._is_lent = False
        self._origin = _OURS  # as the import system spells it

    def find_spec(self, name: str, path: Sequence[str] | None = None, target: object = None) -> ModuleSpec | None:
        if self._is_lent:
            return PathFinder.find_spec(name, [_TOP]) if name == "linalg" else None
        if name.startswith("regip_core.") and (self._modules or not self._leads_to_ours()):
            return loaded_within(spec_after(self, name, path), self._loan)
        return None

    def _named(self) -> ModuleSpec | None:
        if "linalg" in sys.modules:
            return getattr(sys.modules["linalg"], "__spec__", None)
        return spec_after(self, "linalg", None)

    def _leads_to_ours(self) -> bool:
        origin = getattr(self._named(), "origin", None)
        if origin and origin != self._origin and os.path.realpath(origin) == os.path.realpath(_OURS):
            self._origin = origin
        return origin == self._origin

    @contextmanager
    def _loan(self) -> Iterator[None]:
        folders = getattr(self._named(), "submodule_search_locations", None) or []
        folders, theirs, self._is_lent = list(folders), _take_out(), True
        sys.modules.update(self._modules)
        try:
            yield
            if "linalg" in sys.modules and not self._modules:
                _load_all()
        finally:
            self._modules, self._is_lent = _take_out(), False
            # An import inside one of our functions finds these by their full names.
            for name, module in self._modules.items():
                if name != "linalg" and not PathFinder.find_spec(name.split(".")[1], folders):
                    sys.modules[name] = module
            sys.modules.update(theirs)


def _take_out() -> dict[str, ModuleType]:
    return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] == "linalg"}


def _load_all() -> None:
    from pkgutil import walk_packages

    for module in walk_packages(sys.modules["linalg"].__path__, "linalg."):
        import_module(module.name)


sys.meta_path.insert(0, _Finder())
