"""sIPOPT's suffixes and reduced Hessian. A quadratic program's estimates are exact, so solving again checks them."""

import re

import numpy as np
import pytest

from regip_core import replace_ipopt

pyo = pytest.importorskip("pyomo.environ")

from pyomo.common.errors import ApplicationError  # noqa: E402
from pyomo.contrib.sensitivity_toolbox.sens import sensitivity_calculation  # noqa: E402


@pytest.fixture(autouse=True)
def replacement():
    with replace_ipopt(strict=True) as replacement:
        yield replacement


def projection(p, *moved, sense=pyo.minimize):
    """The bound on b is active for p < 1, and that on a for p > 5."""
    m = pyo.ConcreteModel()
    m.p, m.a, m.b, m.c = pyo.Var(), pyo.Var(bounds=(None, 3)), pyo.Var(bounds=(0, None)), pyo.Var()
    m.hold, m.total = pyo.Constraint(expr=2 * m.p == 2 * p), pyo.Constraint(expr=m.a + m.b == m.p)
    m.cap = pyo.Constraint(expr=2 * m.c <= -20)  # a row that is solved as a bound
    m.cost = pyo.Objective(expr=sense * ((m.a - 1) ** 2 + m.b**2 + (m.c - m.p) ** 2), sense=sense)

    def suffix(name, direction=pyo.Suffix.IMPORT):
        m.add_component(name, pyo.Suffix(direction=direction))
        return m.component(name)

    for name in "dual", "ipopt_zL_out", "ipopt_zU_out":
        suffix(name)
    suffix("sens_init_constr", pyo.Suffix.EXPORT)[m.hold] = 1
    for k, value in enumerate(moved, 1):
        suffix(f"sens_state_{k}", pyo.Suffix.EXPORT)[m.p] = 1
        suffix(f"sens_state_value_{k}", pyo.Suffix.EXPORT)[m.p] = value
        for part in "", "_z_L", "_z_U":
            suffix(f"sens_sol_state_{k}{part}")
    return m


def solved(model, **options):
    solver = pyo.SolverFactory("ipopt_sens", solver_io="nl")
    solver.solve(model, options=options)
    return solver._log


def estimate(m, k=1):
    state, lower, upper = (m.component(f"sens_sol_state_{k}{part}") for part in ("", "_z_L", "_z_U"))
    return [state[each] for each in (m.p, m.a, m.b, m.c, m.hold, m.total, m.cap)] + [lower[m.b], upper[m.a]]


def exact(p):
    solved(m := projection(p))
    multipliers = [-m.dual[row] for row in (m.hold, m.total, m.cap)] + [m.ipopt_zL_out[m.b], -m.ipopt_zU_out[m.a]]
    return pytest.approx([p, m.a(), m.b(), m.c(), *multipliers], abs=1e-5)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("p, moved", [(2, (3, 1.5)), (0.5, (0, -2)), (7, (6, 9))])
def test_each_step_estimates_the_point_and_the_multipliers(p, moved, sense):
    solved(model := projection(p, *moved, sense=sense), run_sens="yes", n_sens_steps=2)
    assert model.p() == pytest.approx(p)
    assert [estimate(model, 1), estimate(model, 2)] == [exact(value) for value in moved]


@pytest.mark.parametrize("p, moved", [(2, 0), (0.5, 2), (2, 8), (0.5, 8)])
def test_sens_boundcheck_holds_and_releases_bounds(p, moved):
    solved(model := projection(p, moved), run_sens="yes")
    assert estimate(model) != exact(moved)
    solved(model, run_sens="yes", sens_boundcheck="yes")
    assert estimate(model) == exact(moved)


def test_the_toolbox_moves_the_solution_of_a_nonlinear_model(replacement):
    model = pyo.ConcreteModel()
    model.p, model.x = pyo.Param(initialize=3, mutable=True), pyo.Var()
    model.cost = pyo.Objective(expr=pyo.exp(model.x) - model.p * model.x)
    moved = sensitivity_calculation("sipopt", model, [model.p], [3.3])
    assert moved.sens_sol_state_1[moved.x] == pytest.approx(np.log(3) + 0.3 / 3) and replacement.solves == 1


def test_the_log_has_the_inverse_of_the_reduced_hessian_in_the_order_of_the_suffix():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3))
    model.row = pyo.Constraint(expr=model.x[0] == model.x[1] + 2 * model.x[2])
    model.cost = pyo.Objective(expr=sum((model.x[k] - k) ** 2 for k in range(3)))
    model.red_hessian = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.red_hessian[model.x[2]], model.red_hessian[model.x[1]] = 1, 2
    log, inverse = solved(model, compute_red_hessian="yes", rh_eigendecomp="yes"), np.linalg.inv([[10, 4], [4, 4]])
    entries = {(int(i), int(j)): float(v) for i, j, v in re.findall(r"RedHessian unscaled\[(.*),(.*)\]=(.*)", log)}
    assert entries == pytest.approx({place: inverse[place] for place in ((0, 0), (1, 0), (1, 1))})
    assert list(map(float, re.findall(r"matrix\[.*\]=(.*)", log))) == pytest.approx(np.linalg.eigvalsh(inverse))


def test_a_missing_suffix_is_named_and_a_failed_solve_gives_no_estimate():
    with pytest.raises(ApplicationError, match="suffix sens_state_1"):
        solved(projection(2), run_sens="yes")
    (model := projection(2, 3)).sens_init_constr.clear()
    with pytest.raises(ApplicationError, match="no constraint with the suffix sens_init_constr"):
        solved(model, run_sens="yes")
    assert "no sensitivities" in solved(model := projection(2, 3), run_sens="yes", max_iter=0)
    assert not model.sens_sol_state_1
