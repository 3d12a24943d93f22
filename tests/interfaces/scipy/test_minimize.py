import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse.linalg import aslinearoperator

from regip_core import Status
from regip_core.interfaces.scipy import minimize

pytestmark = pytest.mark.filterwarnings("error")

ROSEN = dict(fun=rosen, x0=[-1.2, 1], jac=rosen_der, hess=rosen_hess)
BOWL = dict(fun=lambda x: (x - [3, 4]) @ (x - [3, 4]), x0=[0, 0], jac=lambda x: 2 * (x - [3, 4]))
EXACT_BOWL = BOWL | {"hess": lambda x: 2 * np.eye(2)}


def through_scipy(**arguments):
    return optimize.minimize(method=minimize, **arguments)


@pytest.fixture(params=[minimize, through_scipy])
def solve(request):
    return request.param


def disc(form=np.asarray):
    return NonlinearConstraint(
        lambda x: x @ x, -np.inf, 1, jac=lambda x: form(2 * x[None]), hess=lambda x, v: form(2 * v[0] * np.eye(2))
    )


def test_the_result_is_an_optimize_result_with_true_counts(solve):
    calls = []
    result = solve(**ROSEN | {"fun": lambda x: calls.append(x) or rosen(x)})
    assert isinstance(result, optimize.OptimizeResult)
    assert (result.success, result.status, result.nfev) == (True, 0, len(calls))
    assert_allclose(result.x, 1, atol=1e-7)
    assert_allclose(result.jac, rosen_der(result.x), atol=1e-14)
    assert result.nit == result.regip.iterations
    assert "optimality conditions" in repr(result)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, sparse.coo_matrix, aslinearoperator])
def test_multipliers_have_the_signs_and_layout_of_trust_constr(solve, form):
    rows = [disc(form), LinearConstraint(sparse.csr_array([[1, 1], [1, -1]]), -5, 5)]
    arguments = EXACT_BOWL | dict(constraints=rows, bounds=Bounds([0.7, -2], [2, 2]))
    ours = solve(**arguments)
    arguments["constraints"] = [disc(sparse.csr_array), rows[1]]
    theirs = optimize.minimize(**arguments, method="trust-constr", options={"gtol": 1e-12, "barrier_tol": 1e-10})
    assert_allclose(ours.x, [0.7, 0.51**0.5], atol=1e-7)
    for field in ("v", "constr"):
        for mine, reference in zip(ours[field], theirs[field], strict=True):
            assert_allclose(mine, reference, atol=1e-4)


@pytest.mark.parametrize(
    "bounds", [[(None, 1), (5, None)], [(-np.inf, 1), (5, np.inf)], np.array([[0, 1], [5, 9]]), Bounds([0, 5], [1, 9])]
)
def test_every_form_of_bounds_is_read(solve, bounds):
    assert_allclose(solve(**EXACT_BOWL, bounds=bounds).x, [1, 5], atol=1e-7)


@pytest.mark.parametrize("bounds", [Bounds(0, 1), [(0, 1)]])
def test_one_pair_of_bounds_holds_for_all_variables(bounds):
    assert_allclose(minimize(**EXACT_BOWL, bounds=bounds).x, 1, atol=1e-7)


@pytest.mark.parametrize("args", [(2.0,), 2.0])
def test_args_reach_every_function(solve, args):
    result = solve(
        fun=lambda x, a: (x[0] - a) ** 2, x0=0, args=args, jac=lambda x, a: 2 * (x - a), hess=lambda x, a: 2.0
    )
    assert_allclose(result.x, [2])


def test_jac_true_saves_calls_and_may_reuse_its_array():
    points, gradient = [], np.zeros(2)

    def both(x):
        points.append(x.tobytes())
        gradient[:] = rosen_der(x)
        return rosen(x), gradient

    joint, apart = minimize(both, [-1.2, 1], jac=True, hess=rosen_hess), minimize(**ROSEN)
    assert_allclose(joint.x, apart.x, rtol=0)
    assert joint.nit == apart.nit
    assert len(points) < apart.nfev + apart.njev / 4


def test_hessp_gives_the_steps_of_hess(solve):
    products = solve(**ROSEN | {"hess": None, "hessp": rosen_hess_prod})
    assert products.success and products.nit == solve(**ROSEN).nit


def test_a_function_may_overwrite_its_argument():
    def spoiling(function):
        def call(x, *rest):
            value = function(x.copy(), *rest)
            x[:] = np.nan
            return value

        return call

    row = NonlinearConstraint(spoiling(disc().fun), -np.inf, 1, spoiling(disc().jac), spoiling(disc().hess))
    functions = {name: spoiling(EXACT_BOWL[name]) for name in ("fun", "jac", "hess")}
    assert_allclose(minimize(**functions, x0=[0, 0], constraints=[row, row]).x, [0.6, 0.8], atol=1e-7)


def test_constraints_are_never_called_outside_the_bounds():
    def row(x):
        assert x.min() >= 0
        return x @ x

    constraint = NonlinearConstraint(row, -np.inf, 1, disc().jac, disc().hess)
    assert minimize(**EXACT_BOWL | {"x0": [-3, -3]}, bounds=Bounds(0, 9), constraints=constraint).success


def test_each_form_of_callback_is_called_once_a_step(solve):
    points, results, pairs = [], [], []
    result = solve(**ROSEN, callback=points.append)
    solve(**ROSEN, callback=lambda intermediate_result: results.append(intermediate_result))
    solve(**ROSEN, callback=lambda x, state: pairs.append((x, state.nit)))
    assert len(points) == len(results) == len(pairs) == result.nit
    assert_allclose(points[-1], result.x)
    assert_allclose([r.fun for r in results], [rosen(x) for x in points])
    assert [nit for _, nit in pairs] == list(range(1, result.nit + 1))


def test_stop_iteration_ends_the_solve_as_in_scipy(solve):
    def stop(x):
        raise StopIteration

    ours, theirs = solve(**ROSEN, callback=stop), optimize.minimize(**ROSEN, method="trust-ncg", callback=stop)
    assert (ours.success, ours.status, ours.nit) == (theirs.success, theirs.status, theirs.nit)


def test_only_the_callback_of_trust_constr_stops_by_returning_true():
    assert minimize(**ROSEN, callback=lambda x: True).success
    assert minimize(**ROSEN, callback=lambda x, state: state.nit == 2).nit == 2


def test_options_of_scipy_ipopt_and_regip_are_taken(solve, capsys):
    limited = solve(**ROSEN, options={"maxiter": 3.0, "disp": False})
    assert (limited.nit, limited.status, limited.success) == (3, 1, False)
    assert solve(**ROSEN, tol=1e-3).regip.tolerance == 1e-3
    assert solve(**ROSEN, tol=1e-3, options={"gtol": 1e-5, "ftol": 0}).regip.tolerance == 1e-5
    assert solve(**ROSEN, options={"max_wall_time": 0.0}).regip.status is Status.TIME_LIMIT
    assert capsys.readouterr().out == ""
    solve(**ROSEN, options={"disp": True, "backend": "qdldl"})
    assert "SOLVED" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"method": "SLSQP"}, "SLSQP"),
        ({"options": {"initial_tr_radius": 2}}, "initial_tr_radius"),
        ({"constraints": LinearConstraint([1, 1], -9, 9, keep_feasible=True)}, "keep_feasible"),
    ],
)
def test_what_is_ignored_gets_a_warning(arguments, words):
    with pytest.warns(UserWarning, match=words):
        assert minimize(**ROSEN, **arguments).success


@pytest.mark.parametrize("method", ["trust-constr", "SLSQP", "BFGS"])
@pytest.mark.parametrize("options", [{}, {"maxiter": 2}])
def test_a_named_method_gets_its_own_status_codes(method, options):
    arguments = ROSEN | {"hess": None, "method": method, "options": options}
    with pytest.warns(UserWarning, match="is ignored"):
        assert minimize(**arguments).status == optimize.minimize(**arguments).status


@pytest.mark.parametrize("jac", [None, False, "2-point", "3-point", rosen_der])
@pytest.mark.parametrize("hess", [None, "2-point", optimize.BFGS()])
def test_missing_derivatives_are_approximated(jac, hess):
    result = minimize(rosen, [-1.2, 1], jac=jac, hess=hess)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-4)


def test_dicts_give_the_solution_and_multipliers_of_slsqp(solve):
    arguments = dict(
        fun=lambda x: (x - [3, 4, 1]) @ (x - [3, 4, 1]),
        x0=[0, 0, 0],
        constraints=[
            {"type": "ineq", "fun": lambda x, r: [r - x @ x, x[0] + 5], "args": (4,)},
            {"type": "eq", "fun": lambda x: x[2] - x[0], "jac": lambda x: [-1, 0, 1]},
            LinearConstraint([0, 1, 0], -1, 1),
        ],
        tol=1e-10,
    )
    ours, theirs = solve(**arguments), optimize.minimize(**arguments, method="SLSQP")
    assert_allclose(ours.x, theirs.x, atol=1e-5)
    if "multipliers" in theirs:  # Older versions of SciPy have none.
        assert_allclose(ours.multipliers, theirs.multipliers, atol=1e-4)
    assert_allclose(ours.multipliers[[1, 2, 3]], [2 / 1.5**0.5 - 1, 0, 0], atol=1e-5)


def test_a_sparsity_pattern_saves_calls_of_the_constraint():
    def calls(pattern):
        points = []
        rows = NonlinearConstraint(lambda x: points.append(x) or x**2, -np.inf, 1, finite_diff_jac_sparsity=pattern)
        result = minimize(np.sum, np.zeros(40), jac=np.ones_like, constraints=rows)
        assert_allclose(result.x, -1, atol=1e-5)
        return len(points)

    assert 3 * calls(sparse.eye_array(40)) < calls(None)


def test_a_hessian_that_cannot_be_used_gets_a_warning():
    with pytest.warns(UserWarning, match=r"constraints\[0\] has no hess"):
        result = minimize(**EXACT_BOWL, constraints={"type": "ineq", "fun": lambda x: 1 - x @ x})
    assert_allclose(result.x, [0.6, 0.8], atol=1e-6)


def test_it_serves_as_the_local_method_of_basinhopping():
    result = optimize.basinhopping(
        lambda x: (x[0] ** 2 - 1) ** 2 + 0.1 * x[0], [1], 8, stepsize=2, minimizer_kwargs={"method": minimize}, seed=1
    )
    assert_allclose(result.x, np.roots([4, 0, -4, 0.1]).min(), atol=1e-6)


def test_an_infeasible_problem_is_no_success():
    result = minimize(**EXACT_BOWL, constraints=[disc(), LinearConstraint([1, 1], 3)])
    assert (result.success, result.status) == (False, 2)
    assert result.maxcv == pytest.approx(3 - result.x.sum())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"bounds": [(0, 1)] * 3}, "bounds must have length 1 or 2, not 3"),
        ({"bounds": [(0, 1), (0, 1, 2)]}, r"bounds\[1\]"),
        ({"bounds": [(0, 1), (3, 2)]}, r"lower\[1\] = 3"),
        ({"constraints": {"type": "less", "fun": sum}}, r"type of constraints\[0\]"),
        ({"constraints": {"type": "eq"}}, r"fun of constraints\[0\]"),
        ({"constraints": [disc(), sum]}, r"constraints\[1\] must be a dict"),
        ({"constraints": LinearConstraint([[1, 2, 3]], 0, 1)}, r"A of constraints\[0\] must have shape \(1, 2\)"),
        ({"constraints": NonlinearConstraint(lambda x: x, [0] * 3, 1)}, r"lb of constraints\[0\]"),
        ({"jac": True}, r"must return \(value, derivative\)"),
        ({"jac": "4-point"}, "jac must be"),
        ({"hess": "exact"}, "hess must be"),
        ({"hess": lambda x: np.ones(2)}, r"hess must have shape \(2, 2\)"),
        ({"callback": 3}, "callback must be callable"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises((TypeError, ValueError), match=words):
        minimize(**ROSEN | arguments)
