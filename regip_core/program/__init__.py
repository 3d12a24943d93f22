"""`regip script.py`: a fresh Python runs the script, and a `sitecustomize` calls `replace_ipopt` as it starts.

The script is then the real `__main__`. Every Python of this environment that it starts inherits the path to that
module, and so is served too.
"""

import atexit
import os
import sys
from contextlib import suppress

from ..interfaces.replacement import Replacement, replace_ipopt

START_UP = os.path.join(os.path.dirname(os.path.abspath(__file__)), "start_up")
# The environment whose Pythons are served; the file that a worker makes once it has served a solve; and the script's
# name, which only its own process sees.
PREFIX, MARK, SCRIPT = "REGIP_PROGRAM_PREFIX", "REGIP_PROGRAM_MARK", "REGIP_PROGRAM_SCRIPT"


def run(words: list[str], in_place: bool) -> int:
    """Return the exit code of `python *words`. With `in_place` this process becomes that one, where the system can."""
    import subprocess
    import tempfile

    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(filter(None, [START_UP, os.environ.get("PYTHONPATH")])),
        PREFIX: sys.prefix,
        MARK: os.path.join(tempfile.gettempdir(), f"regip-{os.urandom(8).hex()}"),
        SCRIPT: words[0],
    }
    command = [sys.executable, *_interpreter_flags(), *words]
    sys.stdout.flush()
    if in_place and os.name == "posix":
        os.execve(sys.executable, command, environment)
    with subprocess.Popen(command, env=environment) as process:
        while process.returncode is None:
            with suppress(KeyboardInterrupt):  # the script gets it too, and decides
                process.wait()
    return process.returncode


def begin() -> None:
    """In the script's process and in each of its workers, before their first line."""
    replacement, mark, script = replace_ipopt(), os.environ.get(MARK, ""), os.environ.pop(SCRIPT, None)
    main = os.getpid() if script else None

    def leave_mark() -> None:
        if os.getpid() != main:
            with suppress(OSError):  # another worker was first
                open(mark, "x").close()

    replacement._on_first_solve = leave_mark
    if script:
        atexit.register(_conclude, replacement, mark, script, main)  # the first to be registered is the last to run


def _conclude(replacement: Replacement, mark: str, script: str, main: int | None) -> None:
    if os.getpid() != main:
        return
    try:
        os.remove(mark)
    except OSError:
        if not replacement.solves:
            with suppress(OSError, ValueError, AttributeError):  # the script may have closed the stream
                sys.stderr.write(f"regip: RegIP served no solve for {script}. Any solve was another solver's.\n")


def _interpreter_flags() -> list[str]:
    """Those of `python -O -m regip_core script.py`, but for the ones that change the module search path."""
    flags = ["-O"] * sys.flags.optimize + ["-B"] * sys.flags.dont_write_bytecode
    flags += ["-u"] * ("-u" in sys.orig_argv[: len(sys.orig_argv) - len(sys.argv)])
    flags += [f"-W{option}" for option in sys.warnoptions]
    return flags + [f"-X{name}" if value is True else f"-X{name}={value}" for name, value in sys._xoptions.items()]
