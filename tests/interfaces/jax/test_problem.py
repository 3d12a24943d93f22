import pickle

import cloudpickle
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from regip_core import RegIP

jax = pytest.importorskip("jax")
pytest.importorskip("asdex")

import jax.numpy as jnp  # noqa: E402

from regip_core.interfaces.jax import Problem  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error")

N = 40


def chain_objective(x, p):
    return jnp.sum(p[0] * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def chain_rows(x, p):
    return x[:-2] * jnp.sin(x[2:]) - p[1]


def dense(structure, values, shape):
    return sparse.coo_array((values, structure), shape=shape).toarray()


def test_a_solve_is_in_double_precision_and_leaves_the_setting_alone():
    target = np.array([3 + 1e-10, 4.0])
    objective = jax.jit(lambda x: jnp.sum((x - target) ** 2))
    assert objective(jnp.zeros(2)).dtype == jnp.float32
    problem = Problem(
        [0, 0],
        objective,
        constraints=lambda x: [x[0] + x[1], x[:1]],
        constraint_upper=[7 + 1e-10, 9],
        constraint_lower=[7 + 1e-10, None],
    )
    assert_allclose(RegIP(problem, tol=1e-13).run().x, target, rtol=1e-12)
    assert objective(jnp.zeros(2)).dtype == (jnp.zeros(2) - target).dtype == jnp.float32


def test_sparse_derivatives_equal_dense_ones_for_other_parameters_too():
    chain = Problem(np.zeros(N), chain_objective, constraints=chain_rows, constraint_upper=0, parameters=[0, 0.5])
    random = np.random.default_rng(1)
    x, y, p = random.normal(size=N), random.normal(size=N - 2), np.array([3.0, 1.0])
    with jax.enable_x64(True):
        jacobian = jax.jit(jax.jacfwd(chain_rows))(x, p)
        hessian = jax.jit(jax.hessian(lambda x: 0.7 * chain_objective(x, p) + y @ chain_rows(x, p)))(x)
    assert chain.jacobian_structure[0].size == 2 * (N - 2) and chain.hessian_structure[0].size <= 3 * N
    assert_allclose(dense(chain.jacobian_structure, chain.jacobian(x, p), (N - 2, N)), jacobian, atol=1e-12)
    assert_allclose(dense(chain.hessian_structure, chain.hessian(x, y, 0.7, p), (N, N)), np.tril(hessian), atol=1e-12)


def test_a_pickled_problem_keeps_its_double_precision_data():
    with jax.enable_x64(True):
        target = jnp.array([1 + 1e-10])
    problem = pickle.loads(cloudpickle.dumps(Problem([0], lambda x: (x - target) ** 2)))
    assert_allclose(problem.gradient(np.ones(1)), -2e-10, rtol=1e-5)


def test_new_parameters_in_a_pytree_need_no_new_trace():
    traces = []

    def objective(x, p):
        traces.append(x)
        return (x[0] - p["targets"][p["which"]]) ** 2

    solver = RegIP(Problem([0], objective, parameters={"targets": np.array([2.0, 5.0]), "which": 0}))
    assert_allclose(solver.run().x, 2)
    traces.clear()
    solver.update(parameters={"targets": np.array([2.0, 7.0]), "which": np.int64(1)})
    assert_allclose(solver.run().x, 7)
    assert not traces
    solver.update(parameters={"targets": np.array([2, 7]), "which": 0.5})
    with pytest.raises(TypeError, match=r"parameters\['which'\] cannot be a float"):
        solver.run()


def test_a_sensitivity_takes_its_derivatives_by_a_pytree_from_jax():
    solver = RegIP(Problem([0], lambda x, p: (x[0] - p["a"] / p["b"]) ** 2, parameters={"a": 1e-6, "b": 2e-6}))
    solver.run()
    assert_allclose(solver.sensitivity().adjoint(x=1).parameters, [5e5, -2.5e5], rtol=1e-12)


def test_a_linear_program_has_an_empty_hessian():
    problem = Problem(np.ones(N), jnp.sum, lower=np.arange(N))
    assert problem.hessian_structure[0].size == 0
    assert_allclose(RegIP(problem).run().x, np.arange(N), atol=1e-5)


def test_a_pattern_that_misses_entries_gives_way_to_a_dense_matrix():
    @jax.custom_jvp
    def opaque(x):
        return jax.lax.stop_gradient(jnp.round(x * 1e15)) / 1e15

    opaque.defjvp(lambda primals, tangents: (opaque(*primals), *tangents))
    with pytest.warns(UserWarning, match="does not fit.*Jacobian is taken as dense"):
        problem = Problem(np.zeros(N), lambda x: x @ x, constraints=lambda x: opaque(x) - 1)
    assert_allclose(RegIP(problem).run().x, 1)


def test_an_operation_on_which_detection_fails_gives_way_to_a_dense_matrix():
    with pytest.warns(UserWarning, match="Hessian is taken as dense"):
        problem = Problem(np.arange(N, 0.0, -1), lambda x: jnp.sum((jnp.sort(x) - np.arange(N) / 2) ** 2))
    assert_allclose(np.sort(RegIP(problem).run().x), np.arange(N) / 2, atol=1e-6)


@pytest.fixture
def colourings(monkeypatch):
    """Those that asdex makes during the test."""
    import asdex

    def noted(*arguments, **keywords):
        made.append(colour(*arguments, **keywords))
        return made[-1]

    made, colour = [], asdex.jacobian_coloring_from_sparsity
    monkeypatch.setattr(asdex, "jacobian_coloring_from_sparsity", noted)
    return made


def test_a_long_row_and_a_long_column_take_few_products(colourings):
    def rows(x):
        return jnp.concatenate([x[1:] * x[0], (x @ x)[None], jnp.zeros(1), jnp.sin(x).sum()[None]])

    x = np.linspace(1, 2, N)
    problem = Problem(x, jnp.sum, constraints=rows, hessian=False)
    exact = np.vstack([np.c_[x[1:], x[0] * np.eye(N - 1)], 2 * x, np.zeros(N), np.cos(x)])
    assert_allclose(dense(problem.jacobian_structure, problem.jacobian(x), exact.shape), exact, atol=1e-12)
    assert sum(colouring.num_colors for colouring in colourings) == 4


def test_sparse_rows_take_integer_and_single_precision_parameters_and_a_custom_vjp():
    square = jax.custom_vjp(lambda x: x**2)
    square.defvjp(lambda x: (x**2, x), lambda x, bar: (2 * x * bar,))
    problem = Problem(
        np.zeros(N),
        lambda x, p: -jnp.sum(x),
        constraints=lambda x, p: square(x) - p[0] * p[1],
        constraint_upper=0,
        parameters=(np.float32(2), 2),
        hessian=False,
    )
    assert problem.hessian is None and problem.jacobian_structure[0].size == N
    assert_allclose(RegIP(problem).run().x, 2, atol=1e-6)


@pytest.fixture
def sine():
    """Like `odeint`, it has no forward mode, and its rule for reverse mode calls it again."""
    sine = jax.custom_vjp(lambda x: jnp.sin(x))
    sine.defvjp(lambda x: (sine(x), x), lambda x, bar: (bar * sine(x + np.pi / 2),))
    return sine


@pytest.mark.parametrize("n", [2, N])
def test_reverse_mode_alone_gives_the_hessian_and_sensitivities(sine, n):
    solver = RegIP(Problem(np.zeros(n), lambda x, p: jnp.sum(x**2 / 2 + sine(x - p)), parameters=0.5))
    x = solver.run().x
    assert_allclose(x, -np.cos(x - 0.5), atol=1e-7)
    slope = np.sin(x - 0.5)
    assert_allclose(solver.sensitivity().forward(parameters=[1.0]).x, slope / (slope - 1), atol=1e-6)


def test_a_gradient_that_jax_cannot_differentiate_gets_an_approximate_hessian():
    square = jax.custom_vjp(lambda x: x**2)
    square.defvjp(lambda x: (x**2, x), lambda x, bar: (bar * jax.pure_callback(lambda x: x + x, x, x),))
    with pytest.warns(UserWarning, match="no second derivatives"):
        problem = Problem([3.0, 1.0], lambda x: square(x - 2).sum())
    assert problem.hessian is None
    assert_allclose(RegIP(problem).run().x, 2, atol=1e-6)


def test_a_few_variables_that_meet_all_the_others_take_few_hessian_products(colourings):
    def objective(x):
        return jnp.sum(jnp.sin(x[:3, None] * x[3:]))

    x = np.linspace(0.1, 1, N)
    problem = Problem(x, objective)
    assert [colouring.num_colors for colouring in colourings] == [4]
    assert problem.hessian_structure[0].size == N + 3 * (N - 3)
    with jax.enable_x64(True):
        expected = np.tril(jax.jit(jax.hessian(objective))(x))
    assert_allclose(
        dense(problem.hessian_structure, problem.hessian(x, np.zeros(0), 1.0), (N, N)), expected, atol=1e-12
    )


def test_a_model_in_single_precision_gets_a_warning():
    with pytest.warns(UserWarning, match="objective returns single precision"):
        Problem([1], lambda x: jnp.sum(x.astype(jnp.float32) ** 2))


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"objective": lambda x: x}, "objective must return a scalar, not 2 values"),
        ({"objective": lambda x: None}, "objective must return real numbers"),
        ({"objective": lambda x: np.sin(x).sum()}, "RegIP jits objective"),
        ({"constraints": lambda x: x if x[0] > 0 else -x}, "RegIP jits constraints"),
        ({"constraints": lambda x: x, "constraint_lower": [0, 0, 0]}, "returns 2 values, but has 3 limits"),
        ({"gradient": jnp.sin}, "gradient comes from JAX"),
        ({"parameters": {"name": "a"}}, "parameters must be real numbers"),
    ],
)
def test_bad_input_is_named(keywords, words):
    with pytest.raises((TypeError, ValueError), match=words):
        Problem(**{"x0": [1, 2], "objective": jnp.sum} | keywords)
