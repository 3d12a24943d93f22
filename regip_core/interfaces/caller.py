"""Warnings that point at the program's own line."""

import sys
import warnings

# The packages that only hand a call on to RegIP.
_CARRIERS = ("regip_core", "casadi", "cyipopt", "pyomo", "subprocess")


def warn(message: str) -> None:
    """A `UserWarning` at the line of the program that asked for the solve."""
    frame, level = sys._getframe(), 1
    while frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] in _CARRIERS:
        frame, level = frame.f_back, level + 1
    if frame.f_globals.get("__name__") == "regip_core.interfaces.c.calls":  # a C program has no such line
        print(f"RegIP: {message}", file=sys.stderr)
    else:
        warnings.warn(message, stacklevel=level)
