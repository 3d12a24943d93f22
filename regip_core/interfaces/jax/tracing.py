"""Traces one of the user's functions, once and in double precision, leaving JAX's setting as it was."""

import gc
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from .parameters import like

Function = Callable[..., Any]


def trace(function: Function, name: str, x: Any, p: tuple[Any, ...]) -> tuple[Function, int]:
    """Return a stand-in for `function` whose value is a float64 vector, and the length of that."""

    def record() -> tuple[ClosedJaxpr, list[Any]]:
        captured: list[Any] = []
        with jax.enable_x64(True):
            arguments = x, *(like(own, own) for own in p)
            return _detach(jax.make_jaxpr(lambda *at: _checked(function, name, at))(*arguments), captured), captured

    program, captured = record()
    if captured and jnp.result_type(float) != jnp.float64:
        # While a trace holds a NumPy array, JAX reuses its conversion of that array in either precision. So the user's
        # earlier traces would break ours, and ours the user's later ones.
        _forget()
        program, _ = record()
        _forget()

    def replay(x: Any, *given: Any) -> Any:
        return jaxpr_as_fun(program)(x, *jax.tree.leaves(list(map(like, given, p))))[0]

    return replay, program.out_avals[0].size


def _forget() -> None:
    jax.clear_caches()
    gc.collect()


def _detach(part: Any, captured: list[Any]) -> Any:
    """The program with its own copies of the NumPy arrays that it captured, whose shapes are added to `captured`."""
    if isinstance(part, np.ndarray):
        captured.append(part.shape)
        return jnp.array(part)
    if type(part) is tuple:
        return tuple(_detach(inner, captured) if isinstance(inner, ClosedJaxpr) else inner for inner in part)
    if not isinstance(part, ClosedJaxpr):
        return part
    equations = [
        equation.replace(params={key: _detach(value, captured) for key, value in equation.params.items()})
        for equation in part.jaxpr.eqns
    ]
    return ClosedJaxpr(part.jaxpr.replace(eqns=equations), [_detach(constant, captured) for constant in part.consts])


def _checked(function: Function, name: str, arguments: tuple[Any, ...]) -> Any:
    try:
        value = function(*arguments)
    except jax.errors.JAXTypeError as error:
        error.add_note(f"RegIP jits {name}: write it in jax.numpy, with jnp.where in place of `if`.")
        raise
    parts = [jnp.ravel(jnp.asarray(part)) for part in jax.tree.leaves(value)]
    if value is None or any(jnp.iscomplexobj(part) for part in parts):
        raise TypeError(f"{name} must return real numbers, not {'None' if value is None else 'complex ones'}")
    if any(jnp.issubdtype(part.dtype, jnp.floating) and part.dtype != jnp.float64 for part in parts):
        warnings.warn(f"{name} returns single precision, which is too coarse for the default tol.", stacklevel=1)
    return jnp.concatenate([jnp.zeros(0), *parts])
