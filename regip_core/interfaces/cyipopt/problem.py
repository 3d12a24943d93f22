"""cyipopt's `Problem`."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import regip_core

from ... import Iteration, RegIP
from ..ipopt_options import BY_HAND, Settings, print_derivative_test, read, warn
from .conventions import ipopt_multipliers, prepare, report, text
from .methods import Vector, flat, read_methods


class Problem:
    """Minimize over `lb ≤ x ≤ ub` and `cl ≤ constraints(x) ≤ cu`, with `n` variables and `m` rows.

    `problem_obj`, or else a subclass, has cyipopt's methods: `objective`, `gradient`, `constraints`, `jacobian`,
    `jacobianstructure`, `hessian`, `hessianstructure` and `intermediate`. A missing derivative is approximated.
    """

    # Users subclass this and name their attributes freely, so ours are mangled.
    def __init__(
        self, n: int, m: int, problem_obj: Any = None, lb: Any = None, ub: Any = None, cl: Any = None, cu: Any = None
    ) -> None:
        for name, count, least in (("n", n, 1), ("m", m, 0)):
            if not isinstance(count, Integral) or count < least:
                raise TypeError(f"{name} must be an integer of at least {least}, not {count!r}")
        self.__owner: Any = self if problem_obj is None else problem_obj
        self.__data = {"lower": flat(lb, n, "lb"), "upper": flat(ub, n, "ub")} | read_methods(self.__owner, n, m)
        if m:
            if cl is None and cu is None:
                raise ValueError("with m > 0, at least one of cl and cu must be given")
            self.__data |= {"constraint_lower": flat(cl, m, "cl"), "constraint_upper": flat(cu, m, "cu")}
        self.__checked = regip_core.Problem(np.zeros(n), **self.__data)
        self.__options: dict[str, Any] = {"print_level": 5}
        self.__scaling: tuple[float, Any, Any] = 1.0, None, None
        self.__solver: RegIP | None = None
        self.__current: Iteration | None = None
        self.__sign = 1.0

    def add_option(self, keyword: str | bytes, val: Any) -> None:
        """Set one of Ipopt's options, or of RegIP's. A bad value raises TypeError, as in cyipopt."""
        option = {text(keyword): text(val)}
        try:
            RegIP(self.__checked, **read({"option_file_name": ""} | option, serves=BY_HAND).keywords)
        except ValueError as error:
            raise TypeError(f"cannot set {text(keyword)}={val!r}: {error}") from None
        self.__options |= option
        self.__solver = None

    def _set_options(self, options: dict[str, Any]) -> None:
        """For options that have been checked."""
        self.__options |= options

    def set_problem_scaling(self, obj_scaling: float = 1.0, x_scaling: Any = None, g_scaling: Any = None) -> None:
        """Factors for the option `nlp_scaling_method="user-scaling"`. A negative `obj_scaling` maximizes."""
        n, m = self.__checked.lower.size, self.__checked.constraint_lower.size
        self.__scaling = float(obj_scaling), flat(x_scaling, n, "x_scaling"), flat(g_scaling, m, "g_scaling")
        self.__solver = None

    def close(self) -> None:
        """Free what was kept for the next solve."""
        self.__solver = None

    def solve(self, x: ArrayLike, lagrange: Any = (), zl: Any = (), zu: Any = ()) -> tuple[Vector, dict[str, Any]]:
        """Return the solution and cyipopt's `info`. Multipliers make it a warm start."""
        n, m = self.__checked.lower.size, self.__checked.constraint_lower.size
        x0 = flat(x, n, "x")
        given = {"lagrange": (lagrange, m), "zl": (zl, n), "zu": (zu, n)}
        found = {name: flat(v, size, name) for name, (v, size) in given.items() if v is not None and np.size(v)}
        settings = read(self.__options, serves=BY_HAND, warn=False)
        warm = bool(found) and settings.warm_start
        solver = self.__solver = self.__solver if warm and self.__solver else self.__build(x0, settings)
        y0 = z0 = None
        if warm:
            y0 = self.__sign * found.get("lagrange", np.zeros(m))
            z0 = self.__sign * (found.get("zu", np.zeros(n)) - found.get("zl", np.zeros(n)))
        result = settings.run(solver, x0, y0, z0, self.__sign)
        return result.x, report(result, self.__sign, settings)

    def get_current_iterate(self, scaled: bool = False) -> dict[str, Vector]:
        """In `intermediate`: `x`, `g`, `mult_g`, `mult_x_L` and `mult_x_U`."""
        x, y, z = self.__iterate("get_current_iterate", scaled)
        rows = self.__checked.constraints
        return {"x": x, "g": rows(x.copy()) if rows else np.zeros(0), **ipopt_multipliers(y, z, self.__sign)}

    def get_current_violations(self, scaled: bool = False) -> dict[str, Vector]:
        """In `intermediate`: the residuals of the optimality conditions, under cyipopt's names."""
        x, y, z = self.__iterate("get_current_violations", scaled)
        problem, rows = self.__checked, np.zeros(0)
        if problem.gradient is None or (problem.constraints and problem.jacobian is None):
            raise RuntimeError("get_current_violations needs the gradient and jacobian callbacks")
        residual = self.__sign * problem.gradient(x.copy()) + z
        if problem.constraints and problem.jacobian and problem.jacobian_structure:
            rows, (i, j) = problem.constraints(x.copy()), problem.jacobian_structure
            residual += np.bincount(j, problem.jacobian(x.copy()) * y[i], x.size)
        low, high = problem.constraint_lower, problem.constraint_upper
        return {
            "x_L_violation": np.maximum(problem.lower - x, 0.0),
            "x_U_violation": np.maximum(x - problem.upper, 0.0),
            "compl_x_L": _product(-z, x - problem.lower),
            "compl_x_U": _product(z, problem.upper - x),
            "grad_lag_x": self.__sign * residual,
            "g_violation": np.maximum(np.maximum(low - rows, rows - high), 0.0),
            "compl_g": _product(-y, rows - low) + _product(y, high - rows),
        }

    # The names before cyipopt 1.0.
    addOption, setProblemScaling = add_option, set_problem_scaling

    def __iterate(self, caller: str, scaled: bool) -> tuple[Vector, Vector, Vector]:
        if self.__current is None:
            raise RuntimeError(f"{caller} can only be called during a call to solve, from intermediate")
        if scaled:
            warn("scaled=True is ignored: the values are in the problem's own units.")
        return np.array(self.__current.x), np.array(self.__current.y), np.array(self.__current.z)

    def __build(self, x0: Vector, settings: Settings) -> RegIP:
        keywords, data = dict(settings.keywords), dict(self.__data)
        factor = 1.0
        if settings.options.get("nlp_scaling_method") == "user-scaling":
            factor, data["variable_scale"], data["constraint_scale"] = self.__scaling
        self.__sign, problem = prepare(x0, data, settings, factor)
        if getattr(self.__owner, "intermediate", None):
            keywords["callback"] = self.__listen
        if settings.derivative_test:
            print_derivative_test(problem)
        return RegIP(problem, **keywords)

    def __listen(self, record: Iteration) -> bool:
        self.__current = record
        try:
            answer = self.__owner.intermediate(
                int(record.phase == "restoration"),
                record.iteration,
                self.__sign * record.objective,
                record.primal_error,
                record.dual_error,
                record.mu,
                record.step_norm,
                record.delta,
                record.alpha_dual,
                record.alpha_primal,
                record.trials,
            )
        finally:
            self.__current = None
        return answer is not None and not answer


def _product(multiplier: Vector, distance: Vector) -> Vector:
    return np.maximum(multiplier, 0.0) * np.where(np.isfinite(distance), distance, 0.0)
