"""Sums over cohorts, and the two forms of reduction from which XLA makes one loop with several results."""

from collections.abc import Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

Tree = TypeVar("Tree")

OLDER_XLA = jax.__version_info__ < (0, 11, 1)
"""It vectorises a loop that ends in sums. Later versions add the terms in order, and so vectorise none of the loop."""

_PARTS = 8


def sums(tree: Tree) -> Tree:
    """The sum of each leaf over its last axis."""
    return jax.tree.map(lambda terms: jnp.sum(terms, axis=-1), tree)


def summed(terms: Sequence[jax.Array]) -> list[jax.Array]:
    """The sums over the last axis of arrays of one shape, in one pass."""
    *others, count = terms[0].shape
    if not OLDER_XLA and count % _PARTS == 0 and count > 2 * _PARTS:
        terms = [_together([each.reshape(*others, _PARTS, -1)], len(others))[0] for each in terms]
    # XLA hands a sum on its own to slower code.
    return _together(terms, len(others)) if len(terms) > 1 else _together([terms[0], -terms[0]], len(others))[:1]


def _together(terms: Sequence[jax.Array], axis: int) -> list[jax.Array]:
    zeros = [np.zeros((), each.dtype) for each in terms]
    return jax.lax.reduce(list(terms), zeros, lambda a, b: list(map(jax.lax.add, a, b)), (axis,))


def stored(arrays: Sequence[jax.Array]) -> list[jax.Array]:
    """The same arrays, computed in one loop and only once.

    XLA never repeats a reduction, and this one compiles to nothing. Its own barrier is gone before it fuses.
    """
    twice = [jax.lax.broadcast_in_dim(each, (*each.shape, 2), range(each.ndim)) for each in map(jnp.asarray, arrays)]
    zeros = [np.zeros((), each.dtype) for each in twice]
    return jax.lax.reduce(twice, zeros, lambda _, later: later, (twice[0].ndim - 1,))
