"""Functions compiled as one routine, for the searches, which run in NumPy."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, PyTree

from jaxebt._runtime import while_tracing


def fused(function: Callable) -> Callable:
    """`function`, compiled as one routine and run at once even while a caller is being traced.

    XLA runs a loop as one routine, but hands other operations to threads one by one, which costs more than a whole
    life history. So the body runs in a loop of one turn, tied to the counter so that nothing is moved out of it.
    """

    @jax.jit
    def looped(turns: jax.Array, *arguments: jax.Array) -> PyTree:
        once = jax.jit(function)

        def turn(index: jax.Array, _: PyTree) -> PyTree:
            return once(*(argument + index for argument in arguments))

        shapes = jax.eval_shape(lambda: turn(turns, None))
        return jax.lax.fori_loop(0, turns, turn, jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), shapes))

    def run(*arguments: ArrayLike) -> PyTree:
        with jax.core.eval_context(), while_tracing():
            return looped(1, *arguments)

    return run


def combined(weights: jax.Array | np.ndarray, rows: jax.Array) -> jax.Array:
    """`weights @ rows`. XLA hands a matrix product to a library, which would break up a `fused` routine."""
    return (weights[..., None] * rows).sum(axis=-2)
