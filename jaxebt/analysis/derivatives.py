"""A search that runs in NumPy, as a function that JAX can differentiate, compile and map."""

import functools
import warnings
from collections.abc import Callable, Sequence
from typing import NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxebt._types import Floats
from jaxebt.errors import AccuracyWarning, ComputationError, InputError
from jaxebt.modelling.parameters import is_traced
from jaxebt.modelling.slopes import is_unbounded

Search = Callable[[Floats, bool], tuple[Floats, Floats | None]]


def differentiable(
    solve: Search, numbers: Float[Array, " numbers"], results: Sequence[str], parameters: Sequence[str]
) -> Float[Array, " results"]:
    """The `results` of a search on the host, under grad, jit or vmap.

    `solve(numbers, derivatives)` gives them, and their Jacobian if asked. Where the numbers are not known until run
    time, a failed search gives NaN. A derivative that does not exist is NaN, with a warning that names it among
    `results` and `parameters`. An empty name hides a result, or a number that is not traced.
    """

    def table(numbers: Floats, derivatives: bool) -> Floats:
        values, jacobian = solve(np.asarray(numbers), derivatives)
        if jacobian is None:
            return values[:, None]
        finite, exists = np.isfinite(values)[:, None], np.isfinite(jacobian) & ~is_unbounded(jacobian)
        reason = "The slope is infinite, as that of a root at zero, or undefined."
        _warn_of_missing(finite & ~exists, results, parameters, reason)
        return np.column_stack([values, np.where(finite & exists, jacobian, np.nan)])

    def call(numbers: jax.Array, derivatives: bool) -> jax.Array:
        if not is_traced(numbers):
            return jnp.asarray(table(np.asarray(numbers), derivatives))
        shape = (len(results), 1 + len(numbers) * derivatives)

        def guarded(numbers: Floats) -> Floats:
            try:
                return table(numbers, derivatives)
            except ComputationError:
                return np.full(shape, np.nan)

        return jax.pure_callback(guarded, jax.ShapeDtypeStruct(shape, float), numbers, vmap_method="sequential")

    def refuse(*_: object) -> NoReturn:
        raise InputError("Demography and equilibria have first derivatives only. Take differences of the gradient.")

    values = jax.custom_jvp(lambda numbers: call(numbers, False)[:, 0])
    with_jacobian = jax.custom_jvp(functools.partial(call, derivatives=True))
    with_jacobian.defjvp(refuse)

    @values.defjvp
    def _(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
        found = with_jacobian(primals[0])
        if not is_traced(found) and not np.isnan(found).any():
            return found[:, 0], found[:, 1:] @ tangents[0]
        return found[:, 0], _product(found, tangents[0], tuple(results), tuple(parameters))

    return values(numbers)


@functools.partial(jax.jit, static_argnums=(2, 3))
def _product(
    table: Float[Array, "results 1+numbers"],
    tangent: Float[Array, " numbers"],
    results: tuple[str, ...],
    parameters: tuple[str, ...],
) -> Float[Array, " results"]:
    """The Jacobian in `table` times `tangent`. An entry that is NaN spoils only what uses it, in reverse mode too.

    `custom_linear_solve` is the one way to give a linear map its own transpose that also works under vmap.
    """
    size = max(table.shape)

    def apply(transposed: bool, table: Floats, vector: Floats) -> Floats:
        values, jacobian, vector = np.asarray(table)[:, :1], np.asarray(table)[:, 1:], np.asarray(vector)
        weights = vector[: len(results), None] if transposed else vector[None, : len(parameters)]
        # Only reverse mode tells which results are wanted. If all are NaN the search failed, and they say so.
        if transposed and not np.isnan(values).all():
            wanted = np.broadcast_to(~np.isfinite(values) & (weights != 0), jacobian.shape)
            _warn_of_missing(wanted, results, parameters, "The result itself is not finite.")
        sums = np.where(weights == 0, 0.0, weights * jacobian).sum(axis=0 if transposed else 1)
        return np.pad(sums, (0, size - len(sums)))

    def mapping(transposed: bool) -> Callable:
        shape, own = jax.ShapeDtypeStruct((size,), float), functools.partial(apply, transposed)
        return lambda _, vector: jax.pure_callback(own, shape, table, vector, vmap_method="sequential")

    padded = jnp.pad(tangent, (0, size - len(tangent)))
    return jax.lax.custom_linear_solve(lambda vector: vector, padded, mapping(False), mapping(True))[: len(results)]


def _warn_of_missing(missing: np.ndarray, results: Sequence[str], parameters: Sequence[str], reason: str) -> None:
    pairs = [(results[row], parameters[column]) for row, column in np.argwhere(missing)]
    if pairs := [pair for pair in pairs if all(pair)]:
        of, to = (", ".join(f"'{name}'" for name in dict.fromkeys(names)) for names in zip(*pairs, strict=True))
        message = f"The derivative of {of} with respect to {to} does not exist here, and is given as NaN. {reason}"
        warnings.warn(f"{message} Take it at a nearby value.", AccuracyWarning, stacklevel=2)
