"""What sIPOPT adds to Ipopt: the solution for moved parameters, and the inverse of the reduced Hessian.

A parameter is a variable that a row of its own holds at a value. As in sIPOPT, every multiplier here has the engine's
sign, and belongs to the objective that was minimized.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from regip_core import RegIP, Result

from ..bound_rows import BoundRows, LinearRows
from ..ipopt_options import flag
from .model import Model, Vector

OPTIONS = (
    *("run_sens", "n_sens_steps", "sens_boundcheck", "sens_bound_eps", "compute_red_hessian", "rh_eigendecomp"),
    # These tune sIPOPT's insides, or ask for what it gives only to C++.
    *("sens_max_pdpert", "sens_kkt_residuals", "sens_allow_inexact_backsolve", "ignore_suffix_error", "compute_dsdp"),
)
# sIPOPT's default for how far an estimate may pass a bound before sens_boundcheck acts.
_BOUND_EPS = 1e-3


class Estimate(NamedTuple):
    x: Vector
    y: Vector
    z_lower: Vector
    z_upper: Vector


class Sensitivities(NamedTuple):
    estimates: tuple[Estimate, ...] = ()  # one for each of n_sens_steps
    log: str = ""


class Questions:
    """What the options and suffixes ask for. They are checked here, before the solve."""

    def __init__(self, model: Model, options: Mapping[str, Any]) -> None:
        def is_on(name: str) -> bool:
            return flag(name, options.get(name, False))

        steps, self._eps = options.get("n_sens_steps", 1), options.get("sens_bound_eps", _BOUND_EPS)
        if not isinstance(steps, int) or steps < 0:
            raise ValueError(f"option n_sens_steps must be an integer of at least 0, not {steps!r}")
        if not isinstance(self._eps, int | float) or not self._eps > 0:
            raise ValueError(f"option sens_bound_eps must be positive, not {self._eps!r}")
        self._model, self._checks_bounds, self._eigenvalues = model, is_on("sens_boundcheck"), is_on("rh_eigendecomp")
        self._moves = [self._move(step) for step in range(1, steps + 1)] if is_on("run_sens") else []
        self._free = self._marked("red_hessian") if is_on("compute_red_hessian") else None
        if self and model.complements:
            raise ValueError("sIPOPT's sensitivities are not defined for a model with complementarity constraints")

    def __bool__(self) -> bool:
        return bool(self._moves) or self._free is not None

    def answer(self, solver: RegIP, result: Result, moved: BoundRows | None) -> Sensitivities:
        """`result` is the engine's, in which the rows `moved` are bounds."""
        if not self:
            return Sensitivities()
        if not result.success:
            return Sensitivities(log="There are no sensitivities, since the solve did not succeed.\n")
        from scipy.sparse import coo_array, eye_array

        n, m = result.x.size, result.y.size
        # The parameters given to the engine are forces on the variables, as from a term p·x in the objective.
        forward = solver.sensitivity(lambda *_: (np.zeros(n), eye_array(n, format="csr"), coo_array((m, n)))).forward
        estimates = tuple(self._estimate(forward, solver, result, moved, *move) for move in self._moves)
        if self._free is None:
            return Sensitivities(estimates)
        inverse = np.array([-forward(parameters=_unit(n, j)).x[self._free] for j in self._free])
        return Sensitivities(estimates, _report(inverse, self._eigenvalues))

    def _marked(self, suffix: str) -> Any:
        """The variables that have this suffix, in the order of its values."""
        marks = self._model._suffix("variable", suffix, self._model.header.variables)
        if not (marked := np.flatnonzero(marks > 0)).size:
            raise ValueError(f"sIPOPT's options need the suffix {suffix}, and no variable has it")
        return marked[np.argsort(marks[marked], kind="stable")]

    def _move(self, step: int) -> tuple[LinearRows, Vector]:
        """The rows that hold the parameters of this step, and the new values of those."""
        model, parameters = self._model, self._marked(f"sens_state_{step}")
        holds = (model._suffix("constraint", "sens_init_constr", model.header.rows) > 0) & (
            model.row_lower == model.row_upper
        )
        rows = LinearRows(*model.tape.rows_of_one_variable())
        rows = rows.select(holds[rows.rows] & np.isin(rows.columns, parameters))
        for j in np.setdiff1d(parameters, rows.columns):
            raise ValueError(
                f"variable {model.variable_names[j] if model.variable_names else j} has the suffix sens_state_{step}, "
                "but no constraint with the suffix sens_init_constr sets it equal to a number"
            )
        return rows, model._suffix("variable", f"sens_state_value_{step}", model.header.variables)[rows.columns]

    def _estimate(
        self, forward: Any, solver: RegIP, result: Result, moved: BoundRows | None, rows: LinearRows, values: Vector
    ) -> Estimate:
        n, shift = result.x.size, np.zeros(result.y.size)
        shift[rows.rows] = rows.slopes * (values - result.x[rows.columns])
        changes = [np.zeros(n), np.zeros(n), shift, shift]
        names = "lower", "upper", "constraint_lower", "constraint_upper"
        tangent = forward(**dict(zip(names, moved.limit_changes(changes) if moved else changes, strict=True)))
        point = np.r_[result.x, result.z, result.y] + np.r_[tangent.x, tangent.z, tangent.y]
        signs = result.z
        if self._checks_bounds:
            point, signs = _within_bounds(forward, solver.problem, result, point, self._eps)
        x, z, y = np.split(point, [n, 2 * n])
        if moved:
            y, z = moved.to_rows(y, z, signs)
        return Estimate(x, y, np.where(signs > 0, 0.0, 0.0 - z), np.where(signs > 0, z, 0.0))


def _within_bounds(forward: Any, problem: Any, result: Result, point: Vector, eps: float) -> tuple[Vector, Vector]:
    """The fix-relax of Pirnay, López-Negrete and Biegler (2012), for a `point` (x, z, y). Also gives the sides of z.

    A force holds each variable that passed a bound there, and a bound whose multiplier changed sign moves until that
    is zero. Each round adds such entries and removes none, so there are at most n.
    """
    n, lower, upper = result.x.size, problem.lower, problem.upper
    signs, corrected = np.sign(result.z), point
    targets: dict[int, float] = {}  # by the place in `point`
    responses = []
    while True:
        x, z = corrected[:n], corrected[n : 2 * n]
        is_open = (lower < upper) & ~np.isin(np.arange(n), [place % n for place in targets])
        passed = is_open & ((x < lower - eps) | (x > upper + eps))
        released = is_open & ~passed & (signs * z < -eps)
        if not (passed | released).any():
            return corrected, signs
        for j in np.flatnonzero(passed | released).tolist():
            unit = _unit(n, j)
            if passed[j]:
                tangent, force, signs[j] = forward(parameters=unit), unit, -1.0 if x[j] < lower[j] else 1.0
                targets[j] = lower[j] if x[j] < lower[j] else upper[j]
            else:
                tangent, force, targets[n + j] = forward(lower=unit, upper=unit), np.zeros(n), 0.0
            responses.append(np.r_[tangent.x, tangent.z + force, tangent.y])
        places, columns = list(targets), np.transpose(responses)
        misses = np.array(list(targets.values())) - point[places]
        corrected = point + columns @ np.linalg.lstsq(columns[places], misses)[0]


def _unit(size: int, index: int) -> Vector:
    return np.eye(1, size, index)[0]


def _report(inverse: Vector, with_eigenvalues: bool) -> str:
    """In sIPOPT's layout and under its names, which programs parse. Its "RedHessian" is the inverse too."""
    size, values = len(inverse), "Eigenvalues of reduced hessian matrix"
    lines = ["", f'DenseSymMatrix "RedHessian unscaled" of dimension {size} (only lower triangular part printed):']
    lines += [f"RedHessian unscaled[{i:5d},{j:5d}]={inverse[i, j]:23.16e}" for j in range(size) for i in range(j, size)]
    if with_eigenvalues:
        lines.append(f'DenseVector "{values}" with {size} elements:')
        lines += [f"{values}[{k:5d}]={value:23.16e}" for k, value in enumerate(np.linalg.eigvalsh(inverse), 1)]
    return "\n".join(lines) + "\n"
