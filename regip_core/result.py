"""What a run reports: one record an iteration, and the result."""

from dataclasses import dataclass
from typing import NamedTuple

from .model.arrays import Vector
from .status import Status


class Iteration(NamedTuple):
    """The state after a step. The objective, errors and vectors are in the user's units; the rest are scaled.

    Iteration 0 is the start. `x`, `y` and `z` are set for the callback, and are None in the history.
    """

    iteration: int
    phase: str
    objective: float
    primal_error: float
    dual_error: float
    complementarity_error: float
    mu: float
    rho: float
    delta: float
    step_norm: float
    alpha_primal: float
    alpha_dual: float
    trials: int
    x: Vector | None = None
    y: Vector | None = None
    z: Vector | None = None


class Evaluations(NamedTuple):
    """Calls of each of the user's callbacks."""

    objective: int
    gradient: int
    constraints: int
    jacobian: int
    hessian: int


@dataclass(repr=False, eq=False, kw_only=True)
class Result:
    """The returned point, with `∇f + Jᵀy + z = 0` at a solution, and how it was reached."""

    x: Vector
    y: Vector
    z: Vector
    objective: float
    constraints: Vector
    gradient: Vector
    status: Status
    message: str
    primal_error: float
    dual_error: float
    complementarity_error: float
    tolerance: float
    iterations: int
    evaluations: Evaluations
    factorizations: int
    seconds: float
    callback_seconds: float
    history: list[Iteration]
    residuals: Vector | None = None

    @property
    def success(self) -> bool:
        return self.status in (Status.SOLVED, Status.ACCEPTABLE)

    def __repr__(self) -> str:
        import numpy as np

        calls = ", ".join(f"{name} {count}" for name, count in self.evaluations._asdict().items() if count)
        lines = {
            "objective": f"{self.objective:.10g}",
            "x": np.array2string(self.x, precision=6, threshold=8, max_line_width=200),
            "errors": f"primal {self.primal_error:.1e}, dual {self.dual_error:.1e}, "
            f"complementarity {self.complementarity_error:.1e} (tolerance {self.tolerance:g})",
            "iterations": f"{self.iterations}, with {self.factorizations} factorizations",
            "calls": calls,
            "seconds": f"{self.seconds:.3g}, of which {self.callback_seconds:.3g} in callbacks",
        }
        return "\n".join([f"{self.status.name}: {self.message}", *(f"  {k:<11}{v}" for k, v in lines.items())])
