"""The user's functions and all their derivatives, jitted, and run in double precision."""

import pickle
import warnings
from typing import Any

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from ...model.residuals.loss import Misfit, weigh
from .parameters import count, like, shift
from .sparsity import derivative, has_forward_mode
from .tracing import Function, trace

Vector = NDArray[np.float64]


class Model:
    """The public methods are the callbacks of a `Problem`. `p` is empty, or holds the parameters."""

    def __init__(
        self,
        objective: Function | None,
        constraints: Function | None,
        x: Vector,
        p: tuple[Any, ...],
        hessian: bool,
        residuals: Function | None = None,
    ) -> None:
        """`x` and `p` give the shapes, and a point at which the sparsity patterns are checked."""
        self._recipe = objective, constraints, x, p, hessian, residuals
        values, size = trace(objective or (lambda *at: 0.0), "objective", x, p)
        if size != 1:
            raise ValueError(f"objective must return a scalar, not {size} values")
        c, self.m = trace(constraints or (lambda *at: ()), "constraints", x, p)
        r, self.k = trace(residuals or (lambda *at: ()), "residuals", x, p)

        def f(x: Any, *p: Any) -> Any:
            return values(x, *p)[0]

        def lagrangian_gradient(x: Any, y: Any, sigma: Any, *p: Any) -> Any:
            return jax.grad(lambda x: sigma * f(x, *p) + y @ c(x, *p))(x)

        def cost(x: Any, misfit: Misfit, given: Any, step: Any) -> Any:
            """To second order in the residuals, which is all that is needed of a loss that may be NumPy code."""
            change = r(x, moved(step, given)) - misfit.residuals
            return f(x, moved(step, given)) + change @ (misfit.forces + 0.5 * misfit.curvatures * change)

        def moved(step: Any, given: Any) -> Any:
            return shift(like(given, p[0]), step)

        def conditions(x: Any, y: Any, misfit: Misfit, given: Any) -> Function:
            def rows(x: Any, step: Any) -> Any:
                return c(x, moved(step, given))

            gradient = jax.grad(lambda x, step: cost(x, misfit, given, step) + y @ rows(x, step))
            return lambda step: (gradient(x, step), rows(x, step))

        with jax.enable_x64(True):
            y = np.random.default_rng(0).uniform(1.0, 2.0, self.m)
            self.jacobian_structure, self._jacobian = derivative("Jacobian", c, (x, *p), self.m, False)
            self.residual_structure, self._residual_jacobian = derivative(
                "Jacobian of the residuals", r, (x, *p), self.k, False
            )
            at = x, y, np.float64(1), *p
            self.has_hessian = hessian and _has_derivative(lagrangian_gradient, at)
            if self.has_hessian:
                self.hessian_structure, self._hessian = derivative("Hessian", lagrangian_gradient, at, x.size, True)
        self._objective, self._gradient = jax.jit(f), jax.jit(jax.grad(f))
        self._constraints, self._residuals = jax.jit(c), jax.jit(r)
        self._slope = jax.jit(lambda x, misfit, p: jax.grad(cost, 3)(x, misfit, p, jnp.zeros(count(p))))
        self._push = jax.jit(lambda at, v: _pushed(conditions(*at), v))
        self._pull = jax.jit(lambda at, bars: jax.vjp(conditions(*at), jnp.zeros(count(at[-1])))[1](bars)[0])

    def __reduce__(self) -> tuple[Any, ...]:
        """Compiled code does not travel, so another process builds its own."""
        return _rebuild, (cloudpickle.dumps(self._recipe),)

    def objective(self, x: Vector, *p: Any) -> float:
        return float(_call(self._objective, x, *p))

    def gradient(self, x: Vector, *p: Any) -> Vector:
        return _call(self._gradient, x, *p)

    def constraints(self, x: Vector, *p: Any) -> Vector:
        return _call(self._constraints, x, *p)

    def jacobian(self, x: Vector, *p: Any) -> Vector:
        return _call(self._jacobian, x, *p)

    def hessian(self, x: Vector, y: Vector, sigma: float, *p: Any) -> Vector:
        return _call(self._hessian, x, y, np.float64(sigma), *p)

    def residuals(self, x: Vector, *p: Any) -> Vector:
        return _call(self._residuals, x, *p)

    def residual_jacobian(self, x: Vector, *p: Any) -> Vector:
        return _call(self._residual_jacobian, x, *p)

    def parameter_derivatives(
        self, x: Vector, y: Vector, p: Any, loss: Any = "linear", loss_scale: float = 1.0
    ) -> tuple[Vector, LinearOperator, LinearOperator]:
        """The derivatives of `f`, `∇ₓL` and `c` by the parameters. The matrices are never formed.

        Here `f` and `L` include the cost of the residuals.
        """
        misfit = weigh(self.residuals(x, p) if self.k else np.zeros(0), loss, loss_scale)
        at = x, y, misfit, p

        def block(part: int) -> LinearOperator:
            def push(v: Vector) -> Vector:
                return _call(lambda *given: self._push(*given)[part], at, np.ravel(v).astype(float))

            def pull(w: Vector) -> Vector:
                bars = [np.zeros(x.size), np.zeros(self.m)]
                bars[part] += np.ravel(w)
                return _call(self._pull, at, tuple(bars))

            return LinearOperator(((x.size, self.m)[part], count(p)), push, pull, dtype=float)

        return _call(self._slope, x, misfit, p), block(0), block(1)


def _has_derivative(gradient: Function, at: tuple[Any, ...]) -> bool:
    """The rule of a `custom_vjp` may be one that JAX cannot differentiate, such as a callback."""
    try:
        if has_forward_mode(gradient, at):
            jax.eval_shape(lambda x, *rest: jax.jvp(lambda x: gradient(x, *rest), (x,), (x,)), *at)
        else:
            jax.eval_shape(jax.grad(lambda *at: gradient(*at).sum()), *at)
    except (ValueError, TypeError, NotImplementedError) as error:
        reason = str(error).partition(". ")[0].rstrip(".")
        warnings.warn(f"JAX has no second derivatives of this model: {reason}. They are approximated.", stacklevel=4)
        return False
    return True


def _pushed(function: Function, v: Any) -> Any:
    """The derivative at zero along `v`. Without forward mode, it is the transpose of the linear map of reverse mode."""
    zero = jnp.zeros_like(v)
    if has_forward_mode(function, (zero,)):
        return jax.jvp(function, (zero,), (v,))[1]
    values, pull = jax.vjp(function, zero)
    return jax.grad(lambda bars: pull(bars)[0] @ v)(jax.tree.map(jnp.zeros_like, values))


def _rebuild(recipe: bytes) -> Model:
    # Otherwise a worker would round the float64 JAX arrays that the functions hold.
    with jax.enable_x64(True):
        arguments = pickle.loads(recipe)
    return Model(*arguments)


def _call(function: Function, *arguments: Any) -> Vector:
    # The setting holds for this thread alone, until the block ends. JAX may remember the user's arrays as float32.
    with jax.enable_x64(True):
        return np.asarray(function(*jax.tree.map(np.array, arguments)))
