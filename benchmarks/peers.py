"""Uno and PIQP on a `Problem`. Each returns x, y and z in RegIP's signs, its claim, a status and its steps."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from regip_core import Problem
from regip_core.optional import require

MODULES = {"uno": "unopy", "piqp": "piqp"}


def _into(function: Callable[..., Any]) -> Callable[..., None]:
    """Uno passes the array to fill as the last argument."""

    def call(x: Any, *others: Any) -> None:
        others[-1][:] = function(np.asarray(x), *others[:-1])

    return call


def uno(problem: Problem, max_iter: int, limit: float | None) -> tuple[Any, ...]:
    """With its preset `ipopt`."""
    unopy, n, m = require("unopy", "peers"), problem.x0.size, problem.constraint_lower.size
    model = unopy.Model(unopy.PROBLEM_NONLINEAR, n, unopy.ZERO_BASED_INDEXING)
    model.set_initial_primal_iterate(problem.x0.tolist())
    model.set_variables_lower_bounds(problem.lower.tolist())
    model.set_variables_upper_bounds(problem.upper.tolist())
    model.set_objective(unopy.MINIMIZE, lambda x: problem.objective(np.asarray(x)), _into(problem.gradient))
    model.set_lagrangian_sign_convention(unopy.MULTIPLIER_POSITIVE)
    i, j = problem.hessian_structure
    hessian = _into(lambda x, sigma, y: problem.hessian(x, np.asarray(y), sigma))
    model.set_lagrangian_hessian(i.size, unopy.LOWER_TRIANGLE, i.tolist(), j.tolist(), hessian)
    if m:
        i, j = problem.jacobian_structure
        limits = problem.constraint_lower.tolist(), problem.constraint_upper.tolist()
        pattern = i.size, i.tolist(), j.tolist()
        model.set_constraints(m, _into(problem.constraints), *limits, *pattern, _into(problem.jacobian))
    solver = unopy.UnoSolver()
    solver.set_preset("ipopt")
    solver.set_option("logger", "SILENT")
    solver.set_option("max_iterations", max_iter)
    if limit is not None:
        solver.set_option("time_limit", float(limit))
    found = solver.optimize(model)
    x, y = np.array(found.primal_solution[:n]), np.array(found.constraint_dual_solution)
    z = np.array(found.lower_bound_dual_solution[:n]) + found.upper_bound_dual_solution[:n]
    status = found.solution_status.name
    return x, y, z, status == "FEASIBLE_KKT_POINT", status, found.number_iterations


def piqp(problem: Problem, max_iter: int, limit: float | None) -> tuple[Any, ...]:
    """It solves the problem's quadratic model at the origin, so only a convex quadratic program passes the check."""
    module, n, m = require("piqp", "peers"), problem.x0.size, problem.constraint_lower.size
    origin, y = np.zeros(n), np.zeros(m)
    upper_triangle = sparse.csc_matrix((problem.hessian(origin, y, 1.0), problem.hessian_structure[::-1]), (n, n))
    rows = sparse.csc_matrix((problem.jacobian(origin), problem.jacobian_structure) if m else (0, n), (m, n))
    constants = problem.constraints(origin) if m else y
    low, high = problem.constraint_lower - constants, problem.constraint_upper - constants
    is_range = low < high
    equalities, ranges = (rows[~is_range], low[~is_range]), (rows[is_range], low[is_range], high[is_range])
    solver = module.SparseSolver()
    solver.settings.max_iter = max_iter
    solver.setup(upper_triangle, problem.gradient(origin), *equalities, *ranges, problem.lower, problem.upper)
    status, found = solver.solve(), solver.result
    y[~is_range], y[is_range] = found.y, found.z_u - found.z_l
    return found.x, y, found.z_bu - found.z_bl, status == module.PIQP_SOLVED, status.name, found.info.iter
