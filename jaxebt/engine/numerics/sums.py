"""Sums over cohorts, several in one pass.

On a CPU, XLA fuses a reduction of several arrays with the arithmetic that feeds it, but not one of a single array.
JAX's own derivative of such a reduction is slow, so this is a linear primitive.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

_sums = Primitive("jaxebt_sums")
_sums.multiple_results = True


def sums(tree: Any) -> Any:
    """The sum of each leaf over its last axis. All leaves have one shape."""
    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, _sums.bind(*leaves) if leaves else [])


def _apart(*terms: Any) -> list[Any]:
    return [jnp.sum(each, axis=-1) for each in terms]


def _together(*terms: Any) -> list[Any]:
    def add(first: Sequence[Any], second: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(a + b for a, b in zip(first, second, strict=True))

    zeros = tuple(np.zeros((), each.dtype) for each in terms)
    return list(jax.lax.reduce(terms, zeros, add, (terms[0].ndim - 1,)))


def _differentiate(terms: Sequence[Any], tangents: Sequence[Any]) -> Any:
    totals = _sums.bind(*terms)
    changes = sums([None if type(each) is ad.Zero else each for each in tangents])
    return totals, [
        ad.Zero(jax.typeof(a).to_tangent_aval()) if b is None else b for a, b in zip(totals, changes, strict=True)
    ]


def _transpose(cotangents: Sequence[Any], *terms: Any) -> list[Any]:
    return [
        jnp.broadcast_to(each[..., None], term.aval.shape)
        if ad.is_undefined_primal(term) and type(each) is not ad.Zero
        else None
        for each, term in zip(cotangents, terms, strict=True)
    ]


def _batch(terms: Sequence[Any], axes: Sequence[Any]) -> Any:
    batched = sums(
        [None if axis is None else jnp.moveaxis(each, axis, 0) for each, axis in zip(terms, axes, strict=True)]
    )
    single = sums([each if axis is None else None for each, axis in zip(terms, axes, strict=True)])
    return [b if a is None else a for a, b in zip(batched, single, strict=True)], [
        None if axis is None else 0 for axis in axes
    ]


_sums.def_impl(_apart)
_sums.def_abstract_eval(lambda *terms: [jax.core.ShapedArray(each.shape[:-1], each.dtype) for each in terms])
mlir.register_lowering(_sums, mlir.lower_fun(_apart, multiple_results=True))
mlir.register_lowering(_sums, mlir.lower_fun(_together, multiple_results=True), platform="cpu")
ad.primitive_jvps[_sums] = _differentiate
ad.primitive_transposes[_sums] = _transpose
batching.primitive_batchers[_sums] = _batch
