"""What the `regip` command does with Pyomo's .nl file, without a process of its own."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

from pyomo.common.errors import ApplicationError
from pyomo.core import Suffix, TransformationFactory
from pyomo.core.base.block import BlockData
from pyomo.mpec import Complementarity
from pyomo.version import version_info

from regip_core import Iteration, __version__

from .. import ipopt_log
from ..ampl.files import sibling
from ..ampl.settings import request
from ..ampl.solution import write_solution
from ..ampl.solve import solve
from ..ipopt_options import warn

VERSION = tuple(int(part) for part in __version__.split(".")[:3])
# Earlier releases give pyomo.contrib.solver's Ipopt no place to put another run.
SERVES_CONTRIB = version_info[:2] >= (6, 11)
HOW_TO_DIAGNOSE = "regip_core.interfaces.pyomo.diagnose(model) may show the cause."
# What Pyomo's transformation adds to the block of a complementarity condition.
_ADDED = ("c", "bc", "e", "bv", "v")


def run(path: str, options: Mapping[str, object], libraries: str, streams: Sequence[TextIO], as_ipopt: bool) -> str:
    """Write the .sol file, and return the log, which `streams` get as it grows.

    The log has Ipopt's layout, since programs parse it. `as_ipopt` relaxes integer variables, as Ipopt does.
    """

    def show(text: str) -> None:
        for stream in streams:
            stream.write(text)
            stream.flush()

    def show_iteration(record: Iteration) -> None:
        show(ipopt_log.iteration_line(record, model.sense))

    try:
        asked = request({"relax_integers": as_ipopt, **options})
        model, settings = asked.load(path, libraries), asked.settings
        if as_ipopt and "relax_integers" not in options and (discrete := model.discrete_variables()):
            warn(f"The model has {discrete}. Like Ipopt, RegIP solves its continuous relaxation.")
        if not settings.keywords.get("verbose", True):
            streams = ()
        settings.write_output("")
        show(f"{settings.heading()}\n{ipopt_log.COLUMNS}")
        outcome = solve(model, settings, HOW_TO_DIAGNOSE, verbose=False, callback=show_iteration if streams else None)
        write_solution(sibling(model.path, ".sol"), outcome)
    except (ValueError, OSError, MemoryError) as error:  # programs expect a solver to fail with this class
        raise ApplicationError(f"RegIP: {error}") from error
    if outcome.result is None:
        show(f"{outcome.verdict}\n")
        return f"{settings.heading()}\n{outcome.verdict}\n"
    show(ipopt_log.summary(outcome.result, model.sense))
    return f"{settings.heading()}\n{ipopt_log.report(outcome.result, model.sense)}"


def taking_complementarity(method: Callable[..., Any], presolves: bool) -> Callable[..., Any]:
    """A solver's `solve`, for models with `Complementarity` too. A writer that `presolves` may drop their variables."""

    @functools.wraps(method)
    def wrapped(self: Any, model: Any, *arguments: Any, **keywords: Any) -> Any:
        conditions = list(model.component_objects(Complementarity, active=True)) if isinstance(model, BlockData) else []
        if not conditions:
            return method(self, model, *arguments, **keywords)
        if presolves:
            keywords["writer_config"] = {**keywords.get("writer_config", {}), "linear_presolve": False}
        with as_rows(model, conditions):
            return method(self, model, *arguments, **keywords)

    return wrapped


@contextmanager
def as_rows(model: Any, conditions: list[Any]) -> Iterator[None]:
    """The rows stay for their duals, until the next solve makes them anew."""
    suffixes = list(model.component_objects(Suffix))
    for block in (block for condition in conditions for block in condition.values()):
        for older in (block.component(name) for name in _ADDED):
            if older is not None:
                for suffix in suffixes:
                    suffix.pop(older, None)
                block.del_component(older)
    TransformationFactory("mpec.nl").apply_to(model)
    try:
        yield
    finally:
        for condition in conditions:
            condition.parent_block().reclassify_component_type(condition, Complementarity)
