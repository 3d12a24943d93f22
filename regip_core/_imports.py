"""A way to act around the loading of a module, for finders on `sys.meta_path`."""

import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

Around = Callable[[], AbstractContextManager[None]]


def spec_after(finder: object, name: str, path: Sequence[str] | None) -> ModuleSpec | None:
    """What the finders that come after this one find."""
    later = sys.meta_path[sys.meta_path.index(finder) + 1 :]  # type: ignore[arg-type]
    return next(filter(None, (each.find_spec(name, path) for each in later if hasattr(each, "find_spec"))), None)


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
