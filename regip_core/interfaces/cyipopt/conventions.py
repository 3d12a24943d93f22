"""Ipopt's conventions: maximizing by a negative scale, the signs of multipliers, and status codes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import regip_core

from ... import Result, Status
from ..ipopt_options import Settings
from .methods import Vector

# Ipopt's ApplicationReturnStatus.
_CODES = {
    Status.SOLVED: 0,
    Status.ACCEPTABLE: 1,
    Status.INFEASIBLE: 2,
    Status.STALLED: 3,
    Status.UNBOUNDED: 4,
    Status.STOPPED: 5,
    Status.ITERATION_LIMIT: -1,
    Status.TIME_LIMIT: -5,
    Status.EVALUATION_ERROR: -13,
}
_CPU_TIME_EXCEEDED = -4
STATUS_MESSAGES = {code: status.name.encode() for status, code in _CODES.items()}
STATUS_MESSAGES[_CPU_TIME_EXCEEDED] = Status.TIME_LIMIT.name.encode()


def prepare(
    x0: Vector, data: Mapping[str, Any], settings: Settings, factor: float = 1.0
) -> tuple[float, regip_core.Problem]:
    """The objective's sign, and the problem to minimize. Ipopt maximizes if the objective's factor is negative."""
    data, factor = dict(data) | dict.fromkeys(settings.differenced), factor * settings.objective_factor
    if abs(factor) != 1:
        data["objective_scale"] = abs(factor)
    if factor < 0:
        f, g, h = data["objective"], data["gradient"], data["hessian"]
        data["objective"] = lambda x: np.negative(f(x))
        data["gradient"] = g and (lambda x: np.negative(g(x)))
        data["hessian"] = h and (lambda x, y, sigma: h(x, y, -sigma))
    return (-1.0 if factor < 0 else 1.0), regip_core.Problem(x0, **data)


def text(value: Any) -> Any:
    return value.decode() if isinstance(value, bytes) else value


def ipopt_multipliers(y: Vector, z: Vector, sign: float) -> dict[str, Vector]:
    return {"mult_g": sign * y, "mult_x_L": sign * np.maximum(-z, 0.0), "mult_x_U": sign * np.maximum(z, 0.0)}


def report(result: Result, sign: float, settings: Settings) -> dict[str, Any]:
    return {
        "x": result.x,
        "g": result.constraints,
        "obj_val": sign * result.objective,
        **ipopt_multipliers(result.y, result.z, sign),
        "status": _CPU_TIME_EXCEEDED if settings.ran_out_of_cpu_time(result) else _CODES[result.status],
        "status_msg": result.message.encode(),
    }
