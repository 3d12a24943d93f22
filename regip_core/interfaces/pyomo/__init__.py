"""Importing this registers RegIP with Pyomo's solver factories, as `regip`. It solves in this process."""

from ...optional import require

require("pyomo.environ", extra="pyomo")

from . import classic  # noqa: E402
from .diagnosis import diagnose  # noqa: E402
from .run import SERVES_CONTRIB  # noqa: E402

__all__ = ["diagnose"]

classic.register()
if SERVES_CONTRIB:
    from . import contrib

    contrib.register()
