"""The user's two functions and all their derivatives, jitted, and run in double precision."""

import pickle
import warnings
from typing import Any

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from .parameters import count, like, shift
from .sparsity import derivative, has_forward_mode
from .tracing import Function, trace

Vector = NDArray[np.float64]


class Model:
    """The public methods are the callbacks of a `Problem`. `p` is empty, or holds the parameters."""

    def __init__(
        self, objective: Function, constraints: Function | None, x: Vector, p: tuple[Any, ...], hessian: bool
    ) -> None:
        """`x` and `p` give the shapes, and a point at which the sparsity patterns are checked."""
        self._recipe = objective, constraints, x, p, hessian
        values, size = trace(objective, "objective", x, p)
        if size != 1:
            raise ValueError(f"objective must return a scalar, not {size} values")
        c, self.m = trace(constraints or (lambda *at: ()), "constraints", x, p)

        def f(x: Any, *p: Any) -> Any:
            return values(x, *p)[0]

        def lagrangian_gradient(x: Any, y: Any, sigma: Any, *p: Any) -> Any:
            return jax.grad(lambda x: sigma * f(x, *p) + y @ c(x, *p))(x)

        def moved(step: Any, given: Any) -> Any:
            return shift(like(given, p[0]), step)

        def conditions(x: Any, y: Any, given: Any) -> Function:
            return lambda step: (lagrangian_gradient(x, y, 1.0, moved(step, given)), c(x, moved(step, given)))

        with jax.enable_x64(True):
            y = np.random.default_rng(0).uniform(1.0, 2.0, self.m)
            self.jacobian_structure, self._jacobian = derivative("Jacobian", c, (x, *p), self.m, False)
            at = x, y, np.float64(1), *p
            self.has_hessian = hessian and _has_derivative(lagrangian_gradient, at)
            if self.has_hessian:
                self.hessian_structure, self._hessian = derivative("Hessian", lagrangian_gradient, at, x.size, True)
        self._objective, self._gradient, self._constraints = jax.jit(f), jax.jit(jax.grad(f)), jax.jit(c)
        self._slope = jax.jit(lambda x, p: jax.grad(lambda step: f(x, moved(step, p)))(jnp.zeros(count(p))))
        self._push = jax.jit(lambda x, y, p, v: _pushed(conditions(x, y, p), v))
        self._pull = jax.jit(lambda x, y, p, bars: jax.vjp(conditions(x, y, p), jnp.zeros(count(p)))[1](bars)[0])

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

    def parameter_derivatives(self, x: Vector, y: Vector, p: Any) -> tuple[Vector, LinearOperator, LinearOperator]:
        """The derivatives of `f`, `∇ₓL` and `c` by the parameters. The matrices are never formed."""

        def block(part: int) -> LinearOperator:
            def push(v: Vector) -> Vector:
                return _call(lambda *at: self._push(*at)[part], x, y, p, np.ravel(v).astype(float))

            def pull(w: Vector) -> Vector:
                bars = [np.zeros(x.size), np.zeros(self.m)]
                bars[part] += np.ravel(w)
                return _call(self._pull, x, y, p, tuple(bars))

            return LinearOperator(((x.size, self.m)[part], count(p)), push, pull, dtype=float)

        return _call(self._slope, x, p), block(0), block(1)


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
