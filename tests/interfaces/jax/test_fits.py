import pickle

import cloudpickle
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from regip_core import RegIP

jax = pytest.importorskip("jax")
pytest.importorskip("asdex")

import jax.numpy as jnp  # noqa: E402

from regip_core.interfaces.jax import Problem, differentiable  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error")

T = np.linspace(0, 2, 6)
DATA = 2 * np.exp(-T) + np.array([0.1, -0.2, 0.9, 0.1, -0.3, 0.2])


def decay(x, data, library=jnp):
    return x[0] * library.exp(-x[1] * T) - data


def test_a_fit_has_scipys_estimates_and_errors_also_after_pickling():
    expected = least_squares(decay, [1, 1], args=(DATA, np), ftol=1e-15, xtol=1e-15, gtol=1e-15)
    problem = Problem([1, 1], residuals=decay, parameters=DATA)
    solver = RegIP(pickle.loads(cloudpickle.dumps(problem)), tol=1e-10)
    result = solver.run()
    assert_allclose(np.r_[result.x, result.objective], np.r_[expected.x, expected.cost], rtol=1e-6)
    covariance = np.linalg.inv(expected.jac.T @ expected.jac) * 2 * expected.cost / (T.size - 2)
    assert_allclose(solver.covariance().matrix, covariance, rtol=1e-5)


def test_sparse_residuals_have_a_sparse_jacobian():
    problem = Problem(np.full(40, 0.5), residuals=lambda x: [3 * (x[1:] - x[:-1] ** 2), 1 - x])
    assert problem.residual_structure[0].size == 2 * 39 + 40
    assert_allclose(RegIP(problem).run().x, 1, atol=1e-6)


def soft(z):
    return 2 * np.sqrt(1 + z) - 2, (1 + z) ** -0.5, -0.5 * (1 + z) ** -1.5


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {
            "loss": soft,
            "loss_scale": 0.3,
            "objective": lambda x, data: 0.1 * data[0] * x[1] ** 2,
            "constraints": lambda x, data: x @ x - 2 * data[1] ** 2,
        },
    ],
    ids=["plain", "robust with a prior and a row"],
)
def test_derivatives_of_a_fit_by_its_data_match_differences(keywords):
    solve = differentiable(Problem([1, 1], residuals=decay, parameters=DATA, **keywords), tol=1e-11)

    def outputs(data):
        solution = solve(data)
        return jnp.hstack([solution.x, solution.y, solution.objective])

    with jax.enable_x64(True):
        differences = np.transpose([np.subtract(outputs(DATA + e), outputs(DATA - e)) / 2e-4 for e in 1e-4 * np.eye(6)])
        assert abs(differences).max(axis=1).min() > 0.05
        for jacobian in jax.jacfwd, jax.jacrev:
            assert_allclose(jax.jit(jacobian(outputs))(DATA), differences, atol=1e-5)


def test_the_jacobian_of_the_residuals_cannot_be_given():
    with pytest.raises(TypeError, match="residual_jacobian comes from JAX"):
        Problem([1, 1], residuals=jnp.sin, residual_jacobian=jnp.cos)
