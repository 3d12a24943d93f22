"""Problems stated with CasADi's `Opti`."""

from collections.abc import Mapping
from typing import Any

import casadi as ca

from .solver import Solver, nlpsol


class OptiSolution:
    """Answers like CasADi's `OptiSol`."""

    def __init__(self, opti: ca.OptiAdvanced, stats: dict[str, Any]) -> None:
        self.opti, self._stats = opti, stats

    def value(self, *arguments: Any) -> Any:
        return self.opti.value(*arguments)

    def value_variables(self) -> list[ca.MX]:
        return self.opti.value_variables()

    def value_parameters(self) -> list[ca.MX]:
        return self.opti.value_parameters()

    def stats(self) -> dict[str, Any]:
        return self._stats


class OptiSolver:
    """`OptiSolver(opti, options).solve()` stands in for `opti.solve()`. The options are those of `nlpsol`.

    Each solve reads the present parameter values and initial guesses. The derivatives are kept until the objective,
    the constraints or the scales change. After a solve, even a failed one, `debug` holds its last point.
    """

    def __init__(self, opti: ca.Opti, options: Mapping[str, Any] | None = None) -> None:
        if not isinstance(opti, ca.Opti):
            raise TypeError(f"opti must be a casadi.Opti, not {opti!r:.60}")
        self._opti, self._options = opti, dict(options or {})
        self._key: list[Any] = []
        self.debug: OptiSolution | None = None

    def solve(self) -> OptiSolution:
        """Raises RuntimeError unless the solve succeeds."""
        return self._solve(("SOLVER_RET_SUCCESS",))

    def solve_limited(self) -> OptiSolution:
        """Like `solve`, but reaching a limit on time or iterations is no error."""
        return self._solve(("SOLVER_RET_SUCCESS", "SOLVER_RET_LIMITED"))

    def _solve(self, accepted: tuple[str, ...]) -> OptiSolution:
        opti = self._opti.advanced  # a copy
        opti.bake()
        opti.solve_prepare()
        solver, arguments = self._solver_for(opti), opti.arg()
        if opti.ng:
            arguments["lam_g0"] = arguments["lam_g0"] * opti.g_linear_scale / opti.f_linear_scale
        opti.res(solver(**arguments))
        stats = solver.stats()
        self.debug = OptiSolution(opti, stats)
        if stats["unified_return_status"] not in accepted:
            raise RuntimeError(
                f"Solver failed: return_status is {stats['return_status']!r}. {stats['result'].message} "
                "The OptiSolver's debug.value gives the last values of the variables."
            )
        return self.debug

    def _solver_for(self, opti: ca.OptiAdvanced) -> Solver:
        scale, offset, rows = opti.x_linear_scale, opti.x_linear_scale_offset, opti.g_linear_scale
        expressions = [opti.objective(), *opti.constraints()]
        key = [*map(hash, expressions), opti.f_linear_scale, scale.nonzeros(), offset.nonzeros(), rows.nonzeros()]
        if key != self._key:
            variables = opti.active_symvar(ca.OPTI_VAR)
            if count := sum(v.numel() for v in variables if opti.get_meta(v).domain == ca.OPTI_DOMAIN_INTEGER):
                raise ValueError(f"{count} of the variables are discrete; RegIP solves continuous problems only")
            if any(opti.get_meta_con(constraint).type == ca.OPTI_PSD for constraint in expressions[1:]):
                raise ValueError("a matrix inequality is not supported; for one entry by entry, use casadi.vec")
            x, p = ca.MX.sym("x", opti.nx), ca.MX.sym("p", opti.np)
            f, g = ca.Function("opti", [opti.x, opti.p], [opti.f, opti.g])(x * scale + offset, p)
            nlp = {"x": x, "p": p, "f": f / opti.f_linear_scale, "g": g / rows if opti.ng else g}
            self._solver = nlpsol("opti", nlp, self._options)
            # Holding the expressions keeps their hashes, which are addresses, from being reused.
            self._key, self._expressions = key, expressions
        return self._solver
