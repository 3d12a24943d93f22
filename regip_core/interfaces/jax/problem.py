"""A `Problem` whose derivatives come from JAX."""

from functools import partial
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

import regip_core

from .model import Model, Vector
from .parameters import as_parameters
from .tracing import Function

_DERIVED = (
    "gradient",
    "jacobian",
    "jacobian_structure",
    "hessian_structure",
    "residual_jacobian",
    "residual_structure",
)
# The patterns are checked this far from the start, relative to its size: a start of zeros hides entries.
PROBE_DISTANCE = 1e-2


class Problem(regip_core.Problem):
    """`regip_core.Problem` for functions in `jax.numpy`, with the same keywords but no derivatives.

    Everything is jitted and runs in float64, whatever JAX's global setting. `parameters` is an array or any pytree.
    With `hessian=False`, the solver approximates the Hessian. `RegIP.sensitivity` takes exact derivatives by the
    parameters from `parameter_derivatives`.
    """

    def __init__(
        self,
        x0: ArrayLike,
        objective: Function | None = None,
        *,
        residuals: Function | None = None,
        constraints: Function | None = None,
        parameters: Any = None,
        hessian: bool = True,
        **keywords: Any,
    ) -> None:
        for name in _DERIVED:
            if name in keywords:
                raise TypeError(f"{name} comes from JAX here. To give your own, use regip_core.Problem")
        if not isinstance(hessian, bool):
            raise TypeError(f"hessian must be True or False, as it comes from JAX here, not {hessian!r:.60}")
        parameters = jax.tree.map(_host_copy, as_parameters(parameters))
        stated = regip_core.Problem(x0, objective, constraints=constraints, residuals=residuals, **keywords)
        p = () if parameters is None else (parameters,)
        has_curvature = objective is not None or constraints is not None
        model = Model(objective, constraints, _probe_point(stated), p, hessian and has_curvature, residuals)
        if objective is not None:
            keywords |= {"objective": model.objective, "gradient": model.gradient}
        if residuals is not None:
            keywords |= {
                "residuals": model.residuals,
                "residual_jacobian": model.residual_jacobian,
                "residual_structure": model.residual_structure,
            }
        if constraints is not None:
            if stated.constraint_lower.ndim and stated.constraint_lower.size != model.m:
                raise ValueError(f"constraints returns {model.m} values, but has {stated.constraint_lower.size} limits")
            keywords |= {
                "constraints": model.constraints,
                "constraint_lower": np.broadcast_to(stated.constraint_lower, model.m),
                "constraint_upper": np.broadcast_to(stated.constraint_upper, model.m),
                "jacobian": model.jacobian,
                "jacobian_structure": model.jacobian_structure,
            }
        if model.has_hessian:
            keywords |= {"hessian": model.hessian, "hessian_structure": model.hessian_structure}
        super().__init__(x0, parameters=parameters, **keywords)
        self.parameter_derivatives = partial(model.parameter_derivatives, loss=self.loss, loss_scale=self.loss_scale)


def _host_copy(leaf: Any) -> Any:
    array = np.array(leaf)
    if array.dtype.kind not in "fiub":
        raise TypeError(f"parameters must be real numbers, or a pytree of them, but holds {leaf!r:.60}")
    return array


def _probe_point(problem: regip_core.Problem) -> Vector:
    x = np.clip(problem.x0, problem.lower, problem.upper)
    reach = PROBE_DISTANCE * np.maximum(1.0, abs(x))
    return np.random.default_rng(0).uniform(np.maximum(x - reach, problem.lower), np.minimum(x + reach, problem.upper))
