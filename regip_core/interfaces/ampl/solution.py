"""Writes .sol files, which AMPL and Pyomo read back."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from regip_core import Result, Status

from .model import Model, Vector
from .numbers import decimals
from .solve import Outcome

# The hundreds are AMPL's classes: solved, infeasible, unbounded, stopped by a limit, failed.
SOLVE_CODES = {
    Status.SOLVED: 0,
    Status.ACCEPTABLE: 1,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.ITERATION_LIMIT: 400,
    Status.TIME_LIMIT: 401,
    Status.STOPPED: 402,
    Status.STALLED: 500,
    Status.EVALUATION_ERROR: 501,
}
_USUAL_OPTIONS = (1, 1, 0)
_REAL_VARIABLE_SUFFIX, _REAL_ROW_SUFFIX = 4, 5


def write_solution(path: Path, outcome: Outcome) -> None:
    """Replace `path` in one step, so that it is never half written. Without a result, the point is the start."""
    text = "\n".join(map(str, _lines(outcome))) + "\n"
    draft = path.with_name(f".regip-{os.urandom(8).hex()}.tmp")
    try:
        with open(draft, "x", encoding="ascii", errors="backslashreplace") as file:
            file.write(text)
        os.replace(draft, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def _lines(outcome: Outcome) -> Iterator[object]:
    model, status, result = outcome.model, outcome.status, outcome.result
    header = model.header
    options = header.options or _USUAL_OPTIONS
    duals = [] if result is None else decimals(0.0 - model.sense * result.y)
    yield " ".join(outcome.verdict.split()).replace(": ", " - ")  # Pyomo would show a colon as \x3a
    yield from ("", "Options")
    yield len(options) + (0 if header.bound_tolerance is None else 2)
    yield from (*options, header.rows, len(duals), header.variables, header.variables)
    if header.bound_tolerance is not None:
        yield header.bound_tolerance
    yield from duals
    yield from decimals(model.x0 if result is None else result.x)
    yield f"objno 0 {SOLVE_CODES[status]}"
    if result is None:
        return
    # Ipopt's names, since models and scripts already use them.
    of_lower, of_upper = bound_duals(model, result)
    yield from _of_bounded(model, {"ipopt_zL_out": of_lower, "ipopt_zU_out": of_upper})
    for step, (x, y, z_lower, z_upper) in enumerate(outcome.sensitivities.estimates, 1):
        name = f"sens_sol_state_{step}"
        yield from suffix(name, x, np.arange(x.size))
        yield from suffix(name, y, np.arange(y.size), _REAL_ROW_SUFFIX)
        yield from _of_bounded(model, {f"{name}_z_L": z_lower, f"{name}_z_U": z_upper})


def bound_duals(model: Model, result: Result) -> tuple[Vector, Vector]:
    """The derivatives of the optimum by the lower and by the upper bounds."""
    of_upper, duals = result.z > 0, 0.0 - model.sense * result.z
    for _, j, _ in model.complements:  # whose multiplier may have either sign
        of_upper[j] = model.upper[j] - result.x[j] < result.x[j] - model.lower[j]
    return np.where(of_upper, 0.0, duals), np.where(of_upper, duals, 0.0)


def suffix(name: str, values: Vector, indices: NDArray[np.intp], kind: int = _REAL_VARIABLE_SUFFIX) -> Iterator[str]:
    if indices.size:
        yield f"suffix {kind} {indices.size} {len(name) + 1} 0 0\n{name}"
        yield from map("{} {}".format, indices.tolist(), decimals(values[indices]))


def _of_bounded(model: Model, lower_and_upper: dict[str, Vector]) -> Iterator[str]:
    for (name, values), bounds in zip(lower_and_upper.items(), (model.lower, model.upper), strict=True):
        yield from suffix(name, values, np.flatnonzero(np.isfinite(bounds)))
