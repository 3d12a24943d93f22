"""A way to act around the loading of a module, for finders on `sys.meta_path`."""

import sys
from _thread import get_ident
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, SupportsIndex

Around = Callable[[], AbstractContextManager[None]]

_searches: set[tuple[int, str, int]] = set()  # under way: by which finder, for which module, on which thread


def keep_first(undo: ExitStack, finder: Any) -> None:
    """Keep `finder` at the head of `sys.meta_path` until `undo` closes.

    Test runners and type checkers insert finders that answer for all modules.
    """

    class Finders(list[Any]):
        def insert(self, index: SupportsIndex, other: Any) -> None:
            super().insert(index or 1, other)

    def restore() -> None:
        plain[:] = [each for each in sys.meta_path if each is not finder]
        sys.meta_path = plain

    plain = sys.meta_path
    sys.meta_path = Finders([finder, *plain])
    undo.callback(restore)


def is_searching(finder: object, name: str) -> bool:
    """A later finder may ask all the others in turn, and so come back to this one."""
    return (id(finder), name, get_ident()) in _searches


def spec_after(finder: object, name: str, path: Sequence[str] | None) -> ModuleSpec | None:
    """What the finders that come after this one find."""
    if is_searching(finder, name):
        return None
    later = sys.meta_path[sys.meta_path.index(finder) + 1 :]  # type: ignore[arg-type]
    _searches.add(search := (id(finder), name, get_ident()))
    try:
        return next(filter(None, (each.find_spec(name, path) for each in later if hasattr(each, "find_spec"))), None)
    finally:
        _searches.discard(search)


def loaded_within(spec: ModuleSpec | None, around: Around) -> ModuleSpec | None:
    """The spec, changed so that its module is run inside `with around():`."""
    if spec is not None and spec.loader is not None:
        spec.loader = _Loader(spec.loader, around)  # type: ignore[assignment]
    return spec


class _Loader:
    def __init__(self, loader: Any, around: Around) -> None:
        self._loader, self._around = loader, around

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        module.__loader__ = module.__spec__.loader = self._loader
        with self._around():
            self._loader.exec_module(module)
