"""A JAX primitive that calls NumPy code.

Unlike `jax.pure_callback`, it can be transposed, so that one rule serves forward and reverse mode. Outside `jit` it is
a plain call, whose exceptions and warnings reach the user as they are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir


@dataclass(frozen=True)
class HostFunction:
    """`function` maps a vector and further arrays to `size` numbers. It has a `transpose` if linear in the vector."""

    function: Callable[..., Any]
    size: int
    transpose: Callable[..., Any] | None = None

    def __call__(self, vector: Any, *rest: Any) -> Any:
        return _call.bind(vector, *rest, host=self)


def _evaluate(*arrays: Any, host: HostFunction) -> Any:
    """The axes of the vector before its last are those of `vmap`, and all arguments have them."""
    arrays = tuple(map(np.asarray, arrays))
    values = np.empty((*arrays[0].shape[:-1], host.size), arrays[0].dtype)
    for index in np.ndindex(values.shape[:-1]):
        values[index] = host.function(*(array[(*index, ...)] for array in arrays))
    return values


def _shape(vector: Any, *rest: Any, host: HostFunction) -> Any:
    return jax.core.ShapedArray((*vector.shape[:-1], host.size), vector.dtype)


def _callback(*arrays: Any, host: HostFunction) -> Any:
    """The callback's thread may not share our `enable_x64`, and JAX would round there. So numbers cross as bytes."""
    types, result = [array.dtype for array in arrays], _shape(*arrays, host=host)

    def call(*raw: Any) -> Any:
        decoded = (np.array(part).view(dtype)[..., 0] for part, dtype in zip(raw, types, strict=True))
        return _evaluate(*decoded, host=host)[..., None].view(np.uint8)

    def encode(array: Any) -> Any:
        return array[..., None].view(np.uint8)

    shape = jax.ShapeDtypeStruct((*result.shape, result.dtype.itemsize), np.uint8)
    return jax.pure_callback(call, shape, *map(encode, arrays)).view(result.dtype)[..., 0]


def _batch(arrays: Any, axes: Any, host: HostFunction) -> Any:
    size = next(array.shape[axis] for array, axis in zip(arrays, axes, strict=True) if axis is not None)
    return host(*(batching.bdim_at_front(array, axis, size) for array, axis in zip(arrays, axes, strict=True))), 0


def _transpose(cotangent: Any, vector: Any, *rest: Any, host: HostFunction) -> Any:
    assert host.transpose is not None
    transposed = HostFunction(host.transpose, vector.aval.shape[-1], host.function)
    return transposed(ad.instantiate_zeros(cotangent), *rest), *(None for _ in rest)


def _refuse(*arguments: Any, **keywords: Any) -> None:
    raise NotImplementedError("a solve has first derivatives only")


_call = Primitive("regip")
_call.def_impl(lambda *arrays, host: jax.numpy.asarray(_evaluate(*arrays, host=host)))
_call.def_abstract_eval(_shape)
mlir.register_lowering(_call, mlir.lower_fun(_callback, multiple_results=False), cacheable=False)
batching.primitive_batchers[_call] = _batch
ad.primitive_transposes[_call] = _transpose
ad.primitive_jvps[_call] = _refuse
