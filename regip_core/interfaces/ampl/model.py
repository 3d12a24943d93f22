"""A .nl file as a `Problem`, and what the solver protocol needs beside it."""

import os
import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from regip_core import Problem

from . import files
from .evaluator import Evaluator
from .header import read_header
from .segments import Segments
from .simplify import simplify

Vector = NDArray[np.float64]

# Suffixes that put variables into special ordered sets, which are as discrete as integers.
_SET_SUFFIXES = ("sosno", "sos")


class Model:
    """AMPL's duals are derivatives of the optimum by the limits, so they are `-sense` times RegIP's `y` and `z`."""

    def __init__(self, path: Path, data: bytes) -> None:
        self.path = path
        self.header = read_header(data)
        segments = Segments(data, self.header)
        self.tape = simplify(segments.graph, self.header.rows)
        self.sense = -1.0 if segments.maximize else 1.0
        self.lower, self.upper = segments.bounds
        self.row_lower, self.row_upper = segments.row_bounds
        self.x0 = _dense(segments.start, self.header.variables)
        self.variable_names = files.names(files.sibling(path, ".col"), self.header.variables)
        self.row_names = files.names(files.sibling(path, ".row"), self.header.rows, spare=self.header.objectives)
        self._duals, self._suffixes = segments.duals, segments.suffixes

    def problem(self, hessian: bool = True) -> Problem:
        evaluator, header = Evaluator(self.tape), self.header
        objective_scale = self._scale("objective", header.objectives)
        try:
            return Problem(
                x0=self.x0,
                objective=evaluator.objective,
                gradient=evaluator.gradient,
                lower=self.lower,
                upper=self.upper,
                constraints=evaluator.constraints,
                constraint_lower=self.row_lower,
                constraint_upper=self.row_upper,
                jacobian=evaluator.jacobian,
                jacobian_structure=evaluator.jacobian_structure(),
                hessian=evaluator.hessian if hessian else None,
                hessian_structure=evaluator.hessian_structure() if hessian else None,
                variable_names=self.variable_names,
                constraint_names=self.row_names,
                objective_scale=None if objective_scale is None else objective_scale[0],
                variable_scale=self._scale("variable", header.variables),
                constraint_scale=self._scale("constraint", header.rows),
            )
        except ValueError as error:
            raise ValueError(f"{self.path}: {error}") from None

    def multipliers(self) -> tuple[Vector | None, Vector | None]:
        """The file's warm start as `y0` and `z0`; None for a part that it does not give."""
        y0 = -self.sense * _dense(self._duals, self.header.rows)
        z0 = -self.sense * sum(self._suffix("variable", f"ipopt_z{side}_in", self.header.variables) for side in "LU")
        return y0 if np.any(y0) else None, np.asarray(z0) if np.any(z0) else None

    def crossed_bounds(self) -> str | None:
        """Describe the first variable or constraint whose limits leave it no value."""
        for kind, lower, upper, names in (
            ("variable", self.lower, self.upper, self.variable_names),
            ("constraint", self.row_lower, self.row_upper, self.row_names),
        ):
            crossed = (lower > upper) | np.isposinf(lower) | np.isneginf(upper)
            if crossed.any():
                k = int(crossed.argmax())
                return f"No value of {kind} {names[k] if names else k} lies between {lower[k]} and {upper[k]}."
        return None

    def discrete_variables(self) -> str | None:
        """Say how many variables are not continuous, if any."""
        in_sets = sum(np.count_nonzero(self._suffix("variable", name, self.header.variables)) for name in _SET_SUFFIXES)
        counts = (self.header.integer_variables, "integer variable{}"), (in_sets, "variable{} in special ordered sets")
        return (
            " and ".join(f"{count} {what.format('' if count == 1 else 's')}" for count, what in counts if count) or None
        )

    def _suffix(self, target: str, name: str, size: int) -> Vector:
        return _dense(self._suffixes.get((target, name)), size)

    def _scale(self, target: str, size: int) -> Vector | None:
        factors = self._suffix(target, "scaling_factor", size)
        return np.where(factors == 0, np.nan, factors) if factors.any() else None  # to AMPL, 0 is "not set"


def load(path: str | os.PathLike[str], relax_integers: bool = False) -> Model:
    path = Path(path)
    try:
        model = Model(path, files.contents(path))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if not relax_integers and (discrete := model.discrete_variables()):
        raise ValueError(
            f"{path}: the model has {discrete}, and RegIP solves continuous problems. "
            "The option relax_integers=True solves its relaxation."
        )
    if model.header.objectives > 1:
        warnings.warn(f"{path} has {model.header.objectives} objectives; the first is used.", stacklevel=3)
    return model


def _dense(entries: tuple[NDArray[np.int32], Vector] | None, size: int) -> Vector:
    values = np.zeros(size)
    if entries is not None:
        values[entries[0]] = entries[1]
    return values
