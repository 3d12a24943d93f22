"""What the `regip` command does with Pyomo's .nl file, without a process of its own."""

import functools
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pyomo.common.errors import ApplicationError
from pyomo.core import Suffix, TransformationFactory, Var
from pyomo.core.base.block import BlockData
from pyomo.mpec import Complementarity
from pyomo.version import version_info

from regip_core import Iteration, __version__

from .. import ipopt_log
from ..ampl.files import sibling
from ..ampl.settings import parse_options, request
from ..ampl.solution import write_solution
from ..ampl.solve import Outcome, solve
from ..ipopt_options import warn

VERSION = tuple(int(part) for part in __version__.split(".")[:3])
# Earlier releases give pyomo.contrib.solver's Ipopt no place to put another run.
SERVES_CONTRIB = version_info[:2] >= (6, 11)
HOW_TO_DIAGNOSE = "regip_core.interfaces.pyomo.diagnose(model) may show the cause."
# What Pyomo's transformation adds to the block of a complementarity condition.
_ADDED = ("c", "bc", "e", "bv", "v")


def run(
    path: str,
    options: Mapping[str, object],
    libraries: str,
    streams: Sequence[Any],
    as_ipopt: bool,
    write: Callable[[Path, Outcome], None] = write_solution,
) -> str:
    """Write the .sol file, and return the log, which `streams` get as it grows.

    The log has Ipopt's layout, since programs parse it. `as_ipopt` relaxes integer variables and reads the variable
    ipopt_options, as Ipopt does.
    """

    def show(text: str) -> None:
        for stream in streams:
            stream.write(text)
            stream.flush()

    def show_iteration(record: Iteration) -> None:
        show(ipopt_log.iteration_line(record, model.sense))

    try:
        if as_ipopt:
            options = {**parse_options(os.environ.get("ipopt_options", ""), (), "ipopt_options"), **options}
        asked = request({"relax_integers": as_ipopt, **options})
        model, settings = asked.load(path, libraries), asked.settings
        if as_ipopt and "relax_integers" not in options and (discrete := model.discrete_variables()):
            warn(f"The model has {discrete}. Like Ipopt, RegIP solves its continuous relaxation.")
        verbose = settings.keywords.get("verbose", True)
        if not (verbose or settings.summary_only):
            streams = ()
        settings.write_output("")
        show(settings.heading() + f"\n{ipopt_log.COLUMNS}" * bool(verbose))
        callback = show_iteration if streams and verbose else None
        outcome = solve(model, settings, HOW_TO_DIAGNOSE, verbose=False, callback=callback)
        write(sibling(model.path, ".sol"), outcome)
    except (ValueError, OSError, MemoryError) as error:  # programs expect a solver to fail with this class
        raise ApplicationError(f"RegIP: {error}") from error
    if outcome.result is None:
        show(f"{outcome.verdict}\n")
        return f"{settings.heading()}\n{outcome.verdict}\n"
    show(ipopt_log.summary(outcome.result, model.sense) + outcome.sensitivities.log)
    return f"{settings.heading()}\n{ipopt_log.report(outcome.result, model.sense)}{outcome.sensitivities.log}"


def taking_complementarity(method: Callable[..., Any], presolves: bool) -> Callable[..., Any]:
    """A solver's `solve`, for models with `Complementarity` too. A writer that `presolves` may drop their variables."""

    @functools.wraps(method)
    def wrapped(self: Any, model: Any, *arguments: Any, **keywords: Any) -> Any:
        conditions = list(model.component_objects(Complementarity, active=True)) if isinstance(model, BlockData) else []
        if not conditions:
            return method(self, model, *arguments, **keywords)
        with as_rows(model, conditions) as for_the_writer:
            if presolves:
                for_the_writer["linear_presolve"] = False
                keywords["writer_config"] = {**keywords.get("writer_config", {}), **for_the_writer}
            else:
                keywords |= for_the_writer
            return method(self, model, *arguments, **keywords)

    return wrapped


@contextmanager
def as_rows(model: Any, conditions: list[Any]) -> Iterator[dict[str, Any]]:
    """Gives the options that Pyomo's writer then needs. The rows stay for their duals, until the next solve.

    The transformation turns a condition's limits into bounds of its variable, which must not outlast the solve.
    """
    bounds = {
        id(variable): (variable, variable._lb, variable._ub) for variable in model.model().component_data_objects(Var)
    }
    suffixes = list(model.component_objects(Suffix))
    blocks = [block for condition in conditions for block in condition.values()]
    for block in blocks:
        for older in (block.component(name) for name in _ADDED):
            if older is not None:
                for suffix in suffixes:
                    suffix.pop(older, None)
                block.del_component(older)
    TransformationFactory("mpec.nl").apply_to(model)
    held = [bounds[key] for block in blocks if (key := getattr(block.component("c"), "_vid", None)) in bounds]
    try:
        # The writer would leave out a variable that occurs in its condition alone.
        yield {"export_nonlinear_variables": [variable for variable, _, _ in held if not variable.fixed]}
    finally:
        for variable, lower, upper in held:
            variable._lb, variable._ub = lower, upper
        for condition in conditions:
            condition.parent_block().reclassify_component_type(condition, Complementarity)
