"""`replace_ipopt` for the packages that load Ipopt's C library while they run."""

import os
import re
import sys
from contextlib import ExitStack, suppress
from functools import wraps
from typing import Any

from ..replacement import active, patch, patch_everywhere
from . import library

_IPOPT = re.compile(r"(?i)(lib)?ipopt([-.][\w.]*)?\.(so|dylib|dll)[.\d]*")
# The names under which the system knows an Ipopt that is loaded already.
_LOADED_NAMES = "libipopt.so.3", "libipopt.3.dylib", "libipopt-3.dll", "ipopt-3.dll"


def install_in_ctypes(undo: ExitStack) -> None:
    cdll = sys.modules["ctypes"].CDLL
    load = cdll.__init__

    @wraps(load)
    def init(self: Any, name: Any, *arguments: Any, **named: Any) -> None:
        if not (isinstance(name, str | bytes | os.PathLike) and _IPOPT.fullmatch(os.path.basename(os.fsdecode(name)))):
            return load(self, name, *arguments, **named)
        with suppress(OSError):  # it may be loaded only for the sake of another library, which needs the real one
            load(self, name, *arguments, **named)
        load(self, library())

    patch(undo, cdll, "__init__", init)


def install_in_yapss(undo: ExitStack) -> None:
    """YAPSS loads CasADi's Ipopt once, and checks it. Here it is told that this has been done."""
    import ctypes

    binding = sys.modules["yapss._private.mseipopt"]
    patch(undo, binding.bare, "_ipopt_lib", None)
    binding.bare.use_library(ctypes.CDLL(library()))
    patch(undo, binding.library, "_initialization_state", "ready")
    patch(undo, binding.library, "_initialization_path", library())


def install_in_pyoptinterface(undo: ExitStack) -> None:
    """It has one library at a time, and frees a model's problem with whichever that is.

    Ours ignores a problem of Ipopt's, but Ipopt would crash on one of ours. So each is freed straight after its solve.
    """
    host = sys.modules["pyoptinterface.ipopt"]
    load, optimize = host.load_library, host.Model.optimize
    theirs = list(_LOADED_NAMES) if host.is_library_loaded() else []

    def load_library(path: str) -> bool:
        if not active():
            return load(path)
        theirs.insert(0, path)
        return True

    @wraps(optimize)
    def optimize_and_free(self: Any) -> None:
        try:
            optimize(self)
        finally:
            self.close()

    if not load(library()):
        raise OSError(f"PyOptInterface cannot load {library()}")
    undo.callback(lambda: any(map(load, theirs)))
    patch_everywhere(undo, (load, load_library))
    patch(undo, host.Model, "optimize", optimize_and_free)
