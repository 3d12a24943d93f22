"""The problem as the user states it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import arrays
from .arrays import Indices, Vector
from .residuals.loss import LOSSES

Limits = ArrayLike | Sequence[float | None] | None


class Differencing(NamedTuple):
    """What a front end may ask of differences. `step` is absolute; `objectives` evaluates many points at once."""

    step: Any = None
    relative_step: Any = None
    central: bool = False
    objectives: Callable[[list[Vector]], Any] | None = None


class PartialJacobian(NamedTuple):
    """A front end's `jacobian` where only some rows have one. The others are those of `jacobian_structure`.

    `given(x)` is a sparse matrix that lacks them, and `others(x)` is the constraints' value, right at least in them.
    """

    given: Callable[..., Any]
    others: Callable[..., Any]

    def __call__(self, *arguments: Any) -> Any:
        return self.given(*arguments)


class Problem:
    """Minimize `objective(x)` over `lower ≤ x ≤ upper` and `constraint_lower ≤ constraints(x) ≤ constraint_upper`.

    A limit is a scalar or an array; `None`, infinity and magnitudes from 1e19 mean no bound. With neither row limit
    given, `constraints(x) = 0`. `hessian(x, y, sigma)` is `sigma ∇²f + Σ yᵢ ∇²cᵢ`, full or one triangle. It and
    `jacobian(x)` return a dense array, a SciPy sparse matrix, or the values for their `*_structure=(rows, cols)`.
    Derivatives that are left out are approximated. With `parameters`, every callback takes them last.

    `residuals(x)` adds half the sum of their squares, or of a robust `loss`, to the objective, which may then be left
    out. `residual_jacobian` and `residual_structure` are as for the rows. `gradient` and `hessian` leave them out.
    """

    _differencing = Differencing()
    # Stored problems may lack these.
    residuals: Callable[..., Any] | None = None
    residual_jacobian: Callable[..., Any] | None = None
    residual_structure: tuple[Indices, Indices] | None = None
    loss: str | Callable[..., Any] = "linear"
    loss_scale = 1.0

    def __init__(
        self,
        x0: ArrayLike,
        objective: Callable[..., Any] | None = None,
        *,
        gradient: Callable[..., Any] | None = None,
        lower: Limits = None,
        upper: Limits = None,
        constraints: Callable[..., Any] | None = None,
        constraint_lower: Limits = None,
        constraint_upper: Limits = None,
        jacobian: Callable[..., Any] | None = None,
        jacobian_structure: tuple[ArrayLike, ArrayLike] | None = None,
        hessian: Callable[..., Any] | None = None,
        hessian_structure: tuple[ArrayLike, ArrayLike] | None = None,
        residuals: Callable[..., Any] | None = None,
        residual_jacobian: Callable[..., Any] | None = None,
        residual_structure: tuple[ArrayLike, ArrayLike] | None = None,
        loss: str | Callable[..., Any] = "linear",
        loss_scale: float = 1.0,
        parameters: Any = None,
        variable_names: Sequence[str] | None = None,
        constraint_names: Sequence[str] | None = None,
        objective_scale: float | None = None,
        variable_scale: ArrayLike | None = None,
        constraint_scale: ArrayLike | None = None,
    ) -> None:
        self.x0 = arrays.finite_vector(x0, None, "x0")
        n = self.x0.size
        if n == 0:
            raise ValueError("x0 is empty; a problem needs at least one variable")
        self.objective: Any = objective
        self.gradient, self.hessian = gradient, hessian
        self.constraints, self.jacobian = constraints, jacobian
        self.residuals, self.residual_jacobian = residuals, residual_jacobian
        for name in ("objective", "gradient", "constraints", "jacobian", "hessian", "residuals", "residual_jacobian"):
            function = getattr(self, name)
            if not callable(function) and (function is not None or (name == "objective" and residuals is None)):
                raise TypeError(f"{name} must be callable, not {function!r:.60}")
        if objective is None and gradient is not None:
            raise ValueError("gradient needs objective; the derivative of residuals is residual_jacobian")
        if residuals is not None:
            self._set_fit(residual_structure, loss, loss_scale)
        elif residual_jacobian is not None or residual_structure is not None or (loss, loss_scale) != ("linear", 1):
            raise ValueError("residual_jacobian, residual_structure, loss and loss_scale need residuals")
        self.parameters = parameters.copy() if isinstance(parameters, np.ndarray) else parameters
        self.lower, self.upper = arrays.limits(lower, upper, n)
        self._set_row_limits(constraint_lower, constraint_upper)

        self.jacobian_structure = self.hessian_structure = None
        if jacobian_structure is not None:
            self.jacobian_structure = arrays.structure(jacobian_structure, "jacobian_structure")
        if hessian_structure is not None:
            self.hessian_structure = arrays.structure(hessian_structure, "hessian_structure")
            arrays.check_structure(self.hessian_structure, (n, n), "hessian_structure")

        self.variable_names = None if variable_names is None else tuple(variable_names)
        self.constraint_names = None if constraint_names is None else tuple(constraint_names)
        _check_names(self.variable_names, n, "variable_names")
        self.objective_scale = self.variable_scale = None
        if objective_scale is not None:
            self.objective_scale = float(arrays.scale_factors(objective_scale, 1, "objective_scale")[0])
        if variable_scale is not None:
            self.variable_scale = arrays.scale_factors(variable_scale, n, "variable_scale")
        self.constraint_scale = constraint_scale
        if self.constraint_lower.ndim:
            self._check_rows(self.constraint_lower.size)

    def _set_fit(self, structure: Any, loss: Any, scale: Any) -> None:
        if not (callable(loss) or (isinstance(loss, str) and loss in LOSSES)):
            raise ValueError(f"loss must be one of {', '.join(map(repr, LOSSES))} or a callable, not {loss!r:.60}")
        self.loss, self.loss_scale = loss, float(arrays.vector(scale, 1, "loss_scale")[0])
        if not 0 < self.loss_scale < np.inf:
            raise ValueError(f"loss_scale must be positive and finite, not {scale!r}")
        if structure is not None:
            self.residual_structure = arrays.structure(structure, "residual_structure")

    def _set_row_limits(self, lower: Any, upper: Any) -> None:
        """Two scalars stay scalars: only `constraints` can then tell how many rows there are."""
        sizes = [np.size(limit) for limit in (lower, upper) if not arrays.is_scalar(limit)]
        if self.constraints is None:
            if any(sizes) or self.jacobian is not None or (not sizes and (lower is not None or upper is not None)):
                raise ValueError("constraint_lower, constraint_upper and jacobian need constraints")
            sizes = [0]
        if lower is None and upper is None:
            lower = upper = 0.0
        low, high = arrays.limits(lower, upper, sizes[0] if sizes else 1, "constraint_")
        self.constraint_lower: Vector = low if sizes else low.reshape(())
        self.constraint_upper: Vector = high if sizes else high.reshape(())

    def _check_rows(self, m: int) -> None:
        """The checks that need the number of rows."""
        _check_names(self.constraint_names, m, "constraint_names")
        if self.jacobian_structure is not None:
            arrays.check_structure(self.jacobian_structure, (m, self.x0.size), "jacobian_structure")
        if self.constraint_scale is not None:
            self.constraint_scale = arrays.scale_factors(self.constraint_scale, m, "constraint_scale")

    def _replaced(self, data: Mapping[str, Any]) -> "Problem":
        """A checked copy with other parameters or limits."""
        new = object.__new__(Problem)
        vars(new).update(vars(self), **data)
        if "parameters" in data:
            old, given = self.parameters, new.parameters
            if (old is None) != (given is None):
                raise ValueError(
                    "parameters can change only for a Problem that was made with parameters, and not to None"
                )
            if isinstance(old, np.ndarray):
                new.parameters = np.array(given)
                if new.parameters.shape != old.shape:
                    raise ValueError(f"parameters must have shape {old.shape}, not {new.parameters.shape}")
        if "lower" in data or "upper" in data:
            new.lower, new.upper = arrays.limits(new.lower, new.upper, self.x0.size)
        if "constraint_lower" in data or "constraint_upper" in data:
            low, high = new.constraint_lower, new.constraint_upper
            if self.constraint_lower.ndim:
                new.constraint_lower, new.constraint_upper = arrays.limits(
                    low, high, self.constraint_lower.size, "constraint_"
                )
            else:
                new._set_row_limits(-np.inf if low is None else low, high)
        return new

    def __repr__(self) -> str:
        rows = f"{self.constraint_lower.size} constraints" if self.constraint_lower.ndim else "constraints"
        return f"<Problem with {self.x0.size} variables and {rows}>"


def _check_names(names: tuple[str, ...] | None, count: int, argument: str) -> None:
    if names is not None and len(names) != count:
        raise ValueError(f"{argument} must have {count} entries, not {len(names)}")


def variable_label(problem: Problem, j: int) -> str:
    return f"x[{j}]" if problem.variable_names is None else f"x[{j}] ({problem.variable_names[j]})"


def row_label(problem: Problem, i: int) -> str:
    return f"row {i}" if problem.constraint_names is None else f"row {i} ({problem.constraint_names[i]})"


def nonzero_parameters(problem: Problem) -> NDArray[np.bool_] | None:
    """Which parameters are not zero, or None if they are not an array of numbers."""
    try:
        values = np.asarray(problem.parameters)
    except (TypeError, ValueError):
        return None
    return np.asarray(values != 0) if values.dtype.kind in "fiu" else None
