"""A linear map whose transpose is given separately.

JAX gets reverse mode by transposing forward mode, which it cannot do through an adaptive loop. With this, one
function serves both `jacfwd` and `grad`, and users need not choose an adjoint.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

# forward(known, tangents) gives a list. backward(known, cotangents) does too, and takes None for a zero.
Map = Callable[[Sequence[Any], Sequence[Any]], list[Any]]

_linear = Primitive("jaxebt_linear")
_linear.multiple_results = True


def linear_map(forward: Map, backward: Map, known: Sequence[Any], tangents: Sequence[Any], like: Sequence[Any]) -> Any:
    """`forward(known, tangents)`, whose results are shaped `like` the given arrays."""
    shapes = tuple(jax.core.ShapedArray(each.shape, each.dtype) for each in like)
    return _linear.bind(*known, *tangents, forward=forward, backward=backward, split=len(known), shapes=shapes)


def _evaluate(*values: Any, forward: Map, split: int, **_: Any) -> list[Any]:
    return forward(values[:split], values[split:])


def _differentiate(values: Sequence[Any], tangents: Sequence[Any], **settings: Any) -> Any:
    moving = [index for index, tangent in enumerate(tangents) if type(tangent) is not ad.Zero]

    def evaluate(*varied: Any) -> list[Any]:
        new = dict(zip(moving, varied, strict=True))
        return _evaluate(*(new.get(index, value) for index, value in enumerate(values)), **settings)

    return jax.jvp(evaluate, [values[index] for index in moving], [tangents[index] for index in moving])


def _transpose(cotangents: Sequence[Any], *values: Any, backward: Map, split: int, **_: Any) -> list[Any]:
    pulled = backward(values[:split], [None if type(each) is ad.Zero else each for each in cotangents])
    wanted = map(ad.is_undefined_primal, values[split:])
    return [None] * split + [each if want else None for each, want in zip(pulled, wanted, strict=True)]


def _batch(values: Sequence[Any], axes: Sequence[Any], *, forward: Map, backward: Map, split: int, shapes: Any) -> Any:
    size = next(value.shape[axis] for value, axis in zip(values, axes, strict=True) if axis is not None)
    values = [value if axis is None else jnp.moveaxis(value, axis, 0) for value, axis in zip(values, axes, strict=True)]
    known, tangents = ([None if axis is None else 0 for axis in part] for part in (axes[:split], axes[split:]))

    def batched_forward(fixed: Sequence[Any], varied: Sequence[Any]) -> list[Any]:
        return jax.vmap(forward, (known, tangents))(list(fixed), list(varied))

    def batched_backward(fixed: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        pulled = jax.vmap(backward, (known, 0), axis_size=size)(list(fixed), list(cotangents))
        return [each.sum(0) if axis is None else each for each, axis in zip(pulled, tangents, strict=True)]

    like = [jax.ShapeDtypeStruct((size, *each.shape), each.dtype) for each in shapes]
    return linear_map(batched_forward, batched_backward, values[:split], values[split:], like), [0] * len(like)


_linear.def_impl(_evaluate)
_linear.def_abstract_eval(lambda *_, shapes, **__: shapes)
mlir.register_lowering(_linear, mlir.lower_fun(_evaluate, multiple_results=True))
ad.primitive_jvps[_linear] = _differentiate
ad.primitive_transposes[_linear] = _transpose
batching.primitive_batchers[_linear] = _batch
