"""Solves a model as an AMPL solver does, for the command and for Pyomo. The result is in the terms of the file."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from regip_core import Diagnosis, Finding, RegIP, Result, Status, __version__

from ..bound_rows import BoundRows, LinearRows, ModelNames
from ..ipopt_options import Settings
from .model import Model, with_remedy

PROGRAM = f"RegIP {__version__}"


class Outcome(NamedTuple):
    model: Model
    status: Status
    message: str
    result: Result | None  # None if crossed limits made a run pointless
    diagnose: Callable[[], Diagnosis]

    @property
    def objective(self) -> float:
        """With the sign that it has in the model, and never -0."""
        return self.model.sense * self.result.objective + 0.0 if self.result else np.nan

    @property
    def verdict(self) -> str:
        text = f"{PROGRAM}: {self.status.name}. {self.message}"
        return f"{text} Objective {self.objective:.10g} at iteration {self.result.iterations}." if self.result else text


def solve(model: Model, settings: Settings, how_to_diagnose: str = "", **keywords: Any) -> Outcome:
    """`keywords` are those of `RegIP`, and override the settings'."""
    if message := model.crossed_bounds():
        settings.write_output(f"{settings.heading()}\n{message}\n")
        crossed = Finding("conflict", message, "Correct one of the two limits.", (), (), (), ())
        return Outcome(model, Status.INFEASIBLE, message, None, lambda: Diagnosis(Status.INFEASIBLE, (crossed,)))
    keywords, moved = settings.keywords | keywords, _bound_rows(model)
    result, diagnose = _run(model, settings, keywords, moved, how_to_diagnose)
    if moved and result.status is Status.EVALUATION_ERROR:
        # A row can be approached where its bound cannot be reached, as in x log x with x ≤ 0.
        result, diagnose = _run(model, settings, keywords, None, how_to_diagnose)
    if not result.success:
        result.message += model.complaint()
    settings.record(result, model.sense)
    return Outcome(model, result.status, result.message, result, diagnose)


def _run(
    model: Model, settings: Settings, keywords: dict[str, Any], moved: BoundRows | None, how_to_diagnose: str = ""
) -> tuple[Result, Callable[[], Diagnosis]]:
    exact = keywords.get("hessian_approximation") != "lbfgs"
    y0, z0 = model.multipliers() if settings.warm_start else (None, None)
    if moved:
        y0, z0 = moved.to_bounds(y0, z0)
    scaling_factors = settings.options.get("nlp_scaling_method", "user-scaling") == "user-scaling"
    problem = model.problem(
        moved.limits if moved else model.limits, exact, scaling_factors, abs(settings.objective_factor)
    )
    pairs = None
    if model.complements:
        from .complementarity import Complementarity

        pairs = Complementarity(problem, model.complements)
        problem, (y0, z0) = pairs.problem(), pairs.lifted(y0, z0)

    solver = RegIP(problem, **keywords)
    solver._how_to_diagnose = how_to_diagnose
    try:
        result = solver.run(y0=y0, z0=z0)
    except MemoryError as error:
        raise with_remedy(error) if exact else error from None
    if pairs:
        result = pairs.restored(result)
    return moved.restored(result) if moved else result, lambda: solver._diagnose(ModelNames(problem, moved))


def _bound_rows(model: Model) -> BoundRows | None:
    """A complemented variable keeps its rows: its multiplier's sign does not tell which bound it belongs to."""
    linear = LinearRows(*model.tape.rows_of_one_variable())
    if model.complements:
        linear = linear.select(~np.isin(linear.columns, [variable for _, variable, _ in model.complements]))
    return BoundRows(linear, model.limits) if linear.rows.size else None
