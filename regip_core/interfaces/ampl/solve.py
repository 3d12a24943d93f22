"""Solves a model as an AMPL solver does, for the command and for Pyomo. The result is in the terms of the file."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from regip_core import Diagnosis, Finding, RegIP, Result, Status, __version__

from ..bound_rows import BoundRows, LinearRows, ModelNames
from ..ipopt_options import Settings
from ..replacement import count_solve
from .model import Model, with_remedy
from .sipopt import Questions, Sensitivities

PROGRAM = f"RegIP {__version__}"


class Outcome(NamedTuple):
    model: Model
    status: Status
    message: str
    result: Result | None  # None if crossed limits made a run pointless
    diagnose: Callable[[], Diagnosis]
    sensitivities: Sensitivities = Sensitivities()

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
        count_solve()
        crossed = Finding("conflict", message, "Correct one of the two limits.", (), (), (), ())
        return Outcome(model, Status.INFEASIBLE, message, None, lambda: Diagnosis(Status.INFEASIBLE, (crossed,)))
    keywords, moved = settings.keywords | keywords, _bound_rows(model)
    result, diagnose, sensitivities = _run(model, settings, keywords, moved, how_to_diagnose)
    if moved and result.status is Status.EVALUATION_ERROR:
        # A row can be approached where its bound cannot be reached, as in x log x with x ≤ 0.
        result, diagnose, sensitivities = _run(model, settings, keywords, None, how_to_diagnose)
    if not result.success:
        result.message += model.complaint()
    settings.record(result, model.sense, may_print=False, more=sensitivities.log)
    return Outcome(model, result.status, result.message, result, diagnose, sensitivities)


def _run(
    model: Model, settings: Settings, keywords: dict[str, Any], moved: BoundRows | None, how_to_diagnose: str = ""
) -> tuple[Result, Callable[[], Diagnosis], Sensitivities]:
    questions = Questions(model, settings.options)
    exact = keywords.get("hessian_approximation") != "lbfgs"
    y0, z0 = model.multipliers() if settings.warm_start else (None, None)
    if moved:
        y0, z0 = moved.to_bounds(y0, z0)
    scaling_factors = settings.options.get("nlp_scaling_method", "user-scaling") == "user-scaling"
    has_scale = scaling_factors and model._suffix("objective", "scaling_factor", model.header.objectives).any()
    factor = settings.options.get("obj_scaling_factor", 1) if has_scale else settings.objective_factor
    problem = model.problem(moved.limits if moved else model.limits, exact, scaling_factors, abs(factor))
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
    sensitivities = questions.answer(solver, result, moved)
    if pairs:
        result = pairs.restored(result)
    if moved:
        result = moved.restored(result)
    return result, lambda: solver._diagnose(ModelNames(problem, moved)), sensitivities


def _bound_rows(model: Model) -> BoundRows | None:
    """A complemented variable keeps its rows: its multiplier's sign does not tell which bound it belongs to."""
    linear = LinearRows(*model.tape.rows_of_one_variable())
    if model.complements:
        linear = linear.select(~np.isin(linear.columns, [variable for _, variable, _ in model.complements]))
    return BoundRows(linear, model.limits) if linear.rows.size else None
