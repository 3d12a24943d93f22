"""Imported functions: loads their libraries as an AMPL solver does, by the convention of AMPL's funcadd.h."""

import atexit
import ctypes
import functools
import os
import sys
from collections.abc import Sequence
from ctypes import CFUNCTYPE, c_char_p, c_int, c_long, c_ulong, c_void_p
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._evaluator import TEMPORARY_MEMORY
from .tape import Call

ENVIRONMENT = "AMPLFUNC"
_LOADED_BY_AMPL = "ampl_funclibs"  # the variable in which AMPL lists the libraries of its `load` commands
_DEFAULT_LIBRARY = "amplfunc.dll"  # in the working folder, on every system

# The table that a library is handed, in its order. A name in lower case is the C library's function of that name.
_EXPORTS = """
    STDERR ADD_FUNCTION DATE fprintf printf sprintf vfprintf vsprintf strtod CRYPTO SOLVER AT_EXIT AT_RESET
    TEMPORARY_MEMORY ADD_TABLE_HANDLER PRIVATE QSORT STDIN STDOUT clearerr fclose fdopen feof ferror fflush fgetc fgets
    fileno fopen fputc fputs fread freopen fscanf fseek ftell fwrite pclose perror popen puts rewind scanf setbuf
    setvbuf sscanf tempnam tmpfile tmpnam ungetc AUXILIARY getenv BREAK BREAK_ARGUMENT snprintf vsnprintf ADD_RANDOM
    ADD_SEEDING
    """.split()
_DATE = 20160307  # a version of the table that has all of these entries
_TAKES_STRINGS, _NOT_REAL_VALUED = 1, 6  # bits of a function's kind
_Handler = CFUNCTYPE(None, c_void_p)


class _Exports(ctypes.Structure):
    _fields_ = [(name, c_long if name == "DATE" else c_void_p) for name in _EXPORTS]


class _Function(NamedTuple):
    address: int
    kind: int
    arity: int  # -1 - k means at least k arguments
    info: int


class _Library:
    """One build of a library. It stays loaded until the process ends."""

    def __init__(self, path: str, library: ctypes.CDLL) -> None:
        self.functions: dict[str, _Function] = {}
        self.handle = library._handle
        register = getattr(library, "funcadd_ASL", None) or getattr(library, "funcadd", None)
        if register is None:
            raise OSError(f"{path} has no function funcadd_ASL")
        at_exit = CFUNCTYPE(None, c_void_p, _Handler, c_void_p)(_at_exit)
        ignore = CFUNCTYPE(None)(lambda: None)
        self._services = {
            "ADD_FUNCTION": CFUNCTYPE(None, c_char_p, c_void_p, c_int, c_int, c_void_p, c_void_p)(self._add),
            "ADD_SEEDING": CFUNCTYPE(None, c_void_p, CFUNCTYPE(None, c_void_p, c_ulong), c_void_p)(_seed),
            "AT_EXIT": at_exit,
            "AT_RESET": at_exit,
            "ADD_TABLE_HANDLER": ignore,
            "ADD_RANDOM": ignore,
        }
        addresses = {name: ctypes.cast(service, c_void_p).value for name, service in self._services.items()}
        self.exports = _Exports(DATE=_DATE, TEMPORARY_MEMORY=TEMPORARY_MEMORY, **addresses, **_c_services())
        register.restype = None
        register(ctypes.byref(self.exports))

    def _add(self, name: bytes, address: int, kind: int, count: int, info: int | None, _: int) -> None:
        self.functions.setdefault(name.decode(errors="replace"), _Function(address, kind, count, info or 0))


# For each path, the builds that have been found there, by the inode, size and date of the file.
_builds: dict[str, dict[tuple[int, ...], _Library]] = {}


def _load(path: str) -> _Library:
    """The library as it is now, since a program may compile it anew between two solves."""
    builds = _builds.setdefault(path, {})
    if not os.path.isfile(path):  # it is for the system to find, or has been removed
        return next(reversed(builds.values())) if builds else builds.setdefault((), _Library(path, ctypes.CDLL(path)))
    status = os.stat(path)
    if (stamp := (status.st_ino, status.st_size, status.st_mtime_ns)) not in builds:
        # The loader answers a name that it has seen with the old build, so each build gets a spelling of its own.
        folder, name = os.path.split(path)
        library = ctypes.CDLL(os.path.join(folder, *"." * (len(builds) + 1), name))
        if any(library._handle == older.handle for older in builds.values()):
            raise OSError(f"{path} has been written to since it was loaded, and only a new process can load it again")
        builds[stamp] = _Library(path, library)
    return builds[stamp]


def find(calls: Sequence[tuple[str, tuple[bytes | None, ...]]], libraries: str | None) -> tuple[Call, ...]:
    """Give each call the first library that has its function. `libraries` has a path a line, as AMPLFUNC does."""
    given = os.environ.get(ENVIRONMENT, "") if libraries is None else libraries
    listed = given.splitlines() + os.environ.get(_LOADED_BY_AMPL, "").splitlines()
    if not listed and os.path.exists(_DEFAULT_LIBRARY):
        listed = [_DEFAULT_LIBRARY]
    names = filter(None, (line.strip().strip("\"'") for line in listed))  # Pyomo quotes a path with a space
    paths = [os.path.abspath(name) if os.path.exists(name) else name for name in names]
    found = tuple(Call(_library_with(name, paths), name, arguments) for name, arguments in calls)
    for call in found:
        _check(call, _load(call.library).functions[call.name])
    return found


def bind(calls: Sequence[Call]) -> tuple[NDArray[np.int64], list[Any]]:
    """The table of addresses that the evaluator calls by, and the memory that those point into."""
    rows, buffers = [], []
    for call in calls:
        library = _load(_library_with(call.name, [call.library]))
        function = library.functions[call.name]
        _check(call, function)
        is_string = np.array([argument is not None for argument in call.arguments], bool)
        places = np.where(is_string, -np.cumsum(is_string), np.cumsum(~is_string) - 1).astype(np.int32)
        strings = (c_char_p * int(is_string.sum()))(*(text for text in call.arguments if text is not None))
        buffers.append((places, strings))
        exports, count = ctypes.addressof(library.exports), len(call.arguments)
        rows.append((function.address, function.info, exports, count, places.ctypes.data, ctypes.addressof(strings)))
    return np.array(rows, np.int64), buffers


def _library_with(name: str, paths: Sequence[str]) -> str:
    failures = []
    for path in paths:
        try:
            if name in _load(path).functions:
                return path
            failures.append(f"{path} does not have it")
        except OSError as error:
            failures.append(str(error))
    cause = "; ".join(failures) or f"set the environment variable {ENVIRONMENT} to the path of its library"
    raise ValueError(f"the imported function {name!r} is not available: {cause}")


def _check(call: Call, function: _Function) -> None:
    """A library trusts its caller to have done this."""
    count = len(call.arguments)
    if function.kind & _NOT_REAL_VALUED:
        raise ValueError(f"the imported function {call.name!r} returns strings or random numbers")
    if count != function.arity if function.arity >= 0 else count < -1 - function.arity:
        wanted = function.arity if function.arity >= 0 else f"at least {-1 - function.arity}"
        raise ValueError(f"the imported function {call.name!r} takes {wanted} arguments, not {count}")
    if not function.kind & _TAKES_STRINGS and any(argument is not None for argument in call.arguments):
        raise ValueError(f"the imported function {call.name!r} takes no strings")


@functools.cache
def _c_services() -> dict[str, int | None]:
    c = ctypes.CDLL("msvcrt" if os.name == "nt" else None)

    def function(name: str) -> Any:
        return getattr(c, name, None) or getattr(c, f"_{name}", None)

    services = {name: ctypes.cast(function(name), c_void_p).value for name in _EXPORTS if name.islower()}
    if sys.platform == "linux":  # elsewhere qsort_r has its arguments in another order
        services["QSORT"] = ctypes.cast(function("qsort_r"), c_void_p).value
    open_stream = function("fdopen")
    open_stream.restype = c_void_p
    for descriptor, (name, mode) in enumerate([("STDIN", b"r"), ("STDOUT", b"w"), ("STDERR", b"w")]):
        if stream := open_stream(descriptor, mode):
            function("setbuf")(c_void_p(stream), None)
            services[name] = stream
    return services


def _at_exit(_: int, handle: Any, data: int | None) -> None:
    atexit.register(handle, data)


def _seed(_: int, set_seed: Any, data: int | None) -> None:
    set_seed(data, 1)
