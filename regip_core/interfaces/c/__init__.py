"""Ipopt's C interface: the shared library `_library`, which hands each call to `calls`, and how to link to it."""

import os
import sys

__all__: list[str] = []


def library() -> str:
    """The path of the shared library. Its name has no "ipopt", since YAPSS refuses a process with two of those."""
    from importlib.util import find_spec

    spec = find_spec(f"{__name__}._library")
    if spec is None or spec.origin is None:
        raise OSError("RegIP's library for Ipopt's C interface has not been built. Install RegIP again.")
    return spec.origin


def link_flags() -> list[str]:
    """What a C compiler needs to build a program for Ipopt with RegIP."""
    from sysconfig import get_config_var

    if sys.platform != "linux":
        raise OSError("a C program can be linked to RegIP on Linux only")
    folder, version = get_config_var("LIBDIR"), get_config_var("LDVERSION")
    names = f"libpython{version}.so", f"libpython{version}.so.1.0"
    folders = folder, os.path.join(folder, get_config_var("MULTIARCH") or ""), os.path.join(sys.base_prefix, "lib")
    for python in (os.path.join(place, name) for place in folders for name in names):
        if os.path.exists(python):
            headers = os.path.join(os.path.dirname(os.path.abspath(__file__)), "include")
            return [f"-I{headers}", library(), python, f"-Wl,-rpath,{os.path.dirname(python)}"]
    raise OSError(f"a C program needs Python's shared library, and this Python has no {names[0]} in {folder}")
