"""Parameters are any pytree. Derivatives by them are one vector: the leaves end to end, zero for integers."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def as_parameters(value: Any) -> Any:
    """A number, or a list of numbers or of such lists, is one float array and not a tree of scalars."""
    if not _is_table(value):
        return value
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))
    return jnp.asarray(value, float) if traced else np.asarray(value, float)


def _is_table(value: Any) -> bool:
    if isinstance(value, list):
        return all(map(_is_table, value)) and len({np.shape(jax.tree.map(lambda _: 0, row)) for row in value}) <= 1
    return isinstance(value, int | float) or (getattr(value, "ndim", None) == 0 and _is_real(value))


def _is_real(leaf: Any) -> bool:
    return jnp.issubdtype(leaf.dtype, jnp.floating)


def like(given: Any, own: Any) -> Any:
    """`given` in the types of the problem's `own` parameters, as wide as JAX's current setting allows."""
    given = as_parameters(given) if isinstance(own, np.ndarray) else given
    forms = [(jax.tree.structure(tree), [np.shape(leaf) for leaf in jax.tree.leaves(tree)]) for tree in (own, given)]
    if forms[0] != forms[1]:
        words = [jax.tree.map(np.shape, tree) for tree in (own, given)]
        raise ValueError(f"parameters must have the shape {words[0]}, not {words[1]}")

    def convert(path: Any, new: Any, old: Any) -> jax.Array:
        if _is_real(old):
            return jnp.asarray(new, float)
        if _is_real(jnp.asarray(new)):
            raise TypeError(
                f"parameters{jax.tree_util.keystr(path)} cannot be a float: the problem has an integer there"
            )
        return jnp.asarray(new, bool if old.dtype == bool else int)

    return jax.tree.map_with_path(convert, given, own)


def count(tree: Any) -> int:
    return sum(map(np.size, jax.tree.leaves(tree)))


def flatten(tree: Any) -> jax.Array:
    parts = (jnp.ravel(leaf) if _is_real(leaf) else jnp.zeros(leaf.size) for leaf in jax.tree.leaves(tree))
    return jnp.concatenate([jnp.zeros(0), *parts])


def shift(tree: Any, step: jax.Array) -> Any:
    """`tree` moved by a vector in the order of `flatten`."""
    leaves, structure = jax.tree.flatten(tree)
    parts = jnp.split(step, np.cumsum([leaf.size for leaf in leaves])[:-1])
    moved = (
        leaf + part.reshape(leaf.shape) if _is_real(leaf) else leaf for leaf, part in zip(leaves, parts, strict=False)
    )
    return jax.tree.unflatten(structure, moved)
