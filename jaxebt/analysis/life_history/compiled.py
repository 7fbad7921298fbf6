"""The two bridges between the searches, which run in NumPy, and JAX."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxebt.errors import ComputationError, InputError
from jaxebt.modelling.parameters import is_traced


def fused(function: Callable) -> Callable:
    """`function`, compiled as one routine and run at once even while a caller is being traced.

    XLA runs a loop as one routine, but hands other operations to threads one by one, which costs more than a whole
    life history. So the body runs in a loop of one turn, tied to the counter so that nothing is moved out of it.
    """

    @jax.jit
    def looped(turns: jax.Array, *arguments: Any) -> Any:
        once = jax.jit(function)

        def turn(index: jax.Array, _: Any) -> Any:
            return once(*(argument + index for argument in arguments))

        shapes = jax.eval_shape(lambda: turn(turns, None))
        return jax.lax.fori_loop(0, turns, turn, jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), shapes))

    def run(*arguments: Any) -> Any:
        with jax.core.eval_context():
            return looped(1, *arguments)

    return run


def combined(weights: Any, rows: Any) -> jax.Array:
    """`weights @ rows`. XLA hands a matrix product to a library, which would break up a `fused` routine."""
    return (weights[..., None] * rows).sum(axis=-2)


def differentiable(solve: Callable[[np.ndarray, bool], Any], numbers: jax.Array, size: int) -> jax.Array:
    """`size` results of a search on the host, under grad, jit or vmap.

    `solve(numbers, derivatives)` gives the results, and their Jacobian if asked. Where the numbers are not known
    until run time, a failed search gives NaN.
    """

    def table(numbers: Any, derivatives: bool) -> np.ndarray:
        values, jacobian = solve(np.asarray(numbers), derivatives)
        return np.column_stack([values, jacobian]) if derivatives else values[:, None]

    def call(numbers: jax.Array, derivatives: bool) -> jax.Array:
        if not is_traced(numbers):
            return jnp.asarray(table(numbers, derivatives))
        shape = (size, 1 + len(numbers) * derivatives)

        def guarded(numbers: Any) -> np.ndarray:
            try:
                return table(numbers, derivatives)
            except ComputationError:
                return np.full(shape, np.nan)

        return jax.pure_callback(guarded, jax.ShapeDtypeStruct(shape, float), numbers, vmap_method="sequential")

    def refuse(*_: Any) -> Any:
        raise InputError("Demography and equilibria have first derivatives only. Take differences of the gradient.")

    results = jax.custom_jvp(lambda numbers: call(numbers, False)[:, 0])
    with_jacobian = jax.custom_jvp(functools.partial(call, derivatives=True))
    with_jacobian.defjvp(refuse)

    @results.defjvp
    def _(primals: Any, tangents: Any) -> Any:
        found = with_jacobian(primals[0])
        return found[:, 0], found[:, 1:] @ tangents[0]

    return results(numbers)
